"""A first estimate of channels with echoes, one source at a time.

A space-time filter takes out the least Gaussian source, regression gives its channel, and the
next is looked for in what is left.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from . import stft
from .algebra import adjoint, diagonal
from .mixing import ECHOES, LONGEST_DELAY, Mixing, to_level
from .stft import Observed

REACH = 6  # samples each way, of the filter
FITTED = 8192  # samples, spread over the window, to which the filter is fitted
SIGNAL = 4  # times the noise; the filter takes no weaker component
ROUNDS = 12
LOADING = 0.03  # of a source's power, which keeps the taps small where it has none
LOUDEST = 100  # times the noise; no bin weighs more, or a carrier would decide alone


def _lagged(rows: np.ndarray, reach: int, step: int = 1) -> np.ndarray:
    """Each row at every delay from -reach to reach."""
    spans = sliding_window_view(np.pad(rows, ((0, 0), (reach, reach))), 2 * reach + 1, axis=1)
    return spans[:, ::step, ::-1].swapaxes(1, 2).reshape(len(rows) * spans.shape[2], -1)


def _least_gaussian(samples: np.ndarray) -> np.ndarray:
    """The filter's output with the least kurtosis, from a start at each antenna."""
    some = _lagged(samples, REACH, samples.shape[1] // FITTED + 1)
    values, vectors = np.linalg.eigh(some @ adjoint(some) / some.shape[1])
    is_signal = values >= min(SIGNAL, values[-1])
    whitener = adjoint(vectors[:, is_signal] / values[is_signal] ** 0.5)
    white, targets = whitener @ some, some[REACH :: 2 * REACH + 1]
    for done in range(2 * ROUNDS):
        filters = adjoint(white @ adjoint(targets))
        filters /= np.linalg.norm(filters, axis=1, keepdims=True)
        outputs = filters @ white
        powers = outputs.real**2 + outputs.imag**2
        # Constant modulus first, since kurtosis alone also finds filters that make a source spiky.
        targets = outputs * ((powers + 1e-9) ** -0.5 if done < ROUNDS else 2 - powers)
    return filters[np.mean(powers**2, axis=1).argmin()] @ whitener @ _lagged(samples, REACH)


def _strongest(samples: np.ndarray) -> np.ndarray:
    return np.linalg.eigh(samples @ adjoint(samples))[1][:, -1].conj() @ samples


def by_deflation(observed: Observed, count: int) -> Mixing:
    samples = stft.synthesise(observed.spectra)
    terms = ECHOES.at(observed.times, stft.frequencies(stft.BINS))[0]
    gains = []
    for left in range(count, 0, -1):
        source = _least_gaussian(samples) if left > 1 else _strongest(samples)
        past = _lagged(source[None] / (source.std() + 1e-30), LONGEST_DELAY)
        loading = LOADING * past.shape[1] * np.eye(len(past), dtype=np.float32)
        taps = samples @ adjoint(past) @ np.linalg.inv(past @ adjoint(past) + loading)
        heard = taps @ past
        samples -= heard
        powers = diagonal(stft.covariances(stft.analyse(heard), 1, stft.BINS)[0]).sum(axis=1)
        channel = terms @ taps.T
        channel = channel * np.exp(to_level(channel[..., None], powers[:, None]))
        weighted = adjoint(terms) * np.minimum(powers, LOUDEST)
        gains.append(
            np.linalg.solve(weighted @ terms + np.diag(1 / ECHOES.variances), weighted @ channel)
        )
    return Mixing(ECHOES, np.array(gains), np.ones((count, stft.BANDS), bool)).scaled(1)
