"""MIMO FIR filters at the symbol rate, and their least-squares fit.

Taps are (outputs, inputs, length). A channel's taps are centred: tap ``length // 2`` has no delay.
"""

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import as_strided

from ..dsp.sums import window_sums
from ..frontend.survey import without_tones
from ..frontend.vectors import power
from ..native import kernels

TONE_SHARE = 0.1  # of the power; the noise model copes with weaker tones
LEAST_COLOUR = 0.002  # of the power that can be predicted beyond chance: an echo at -27 dB


def delayed(x: np.ndarray, length: int) -> np.ndarray:
    """(rows * length, count - length + 1): for each row, `length` copies with growing delay."""
    rows, count = x.shape
    row_step, step = x.strides
    shape = (rows, length, count - length + 1)
    copies = as_strided(x[:, length - 1 :], shape, (row_step, -step, step), writeable=False)
    return copies.reshape(rows * length, -1)


def padded(x: np.ndarray, before: int, after: int) -> np.ndarray:
    """With zeros at both ends of the last axis."""
    out = np.zeros((*x.shape[:-1], before + x.shape[-1] + after), x.dtype)
    out[..., before : before + x.shape[-1]] = x
    return out


def around(x: np.ndarray, half_span: int) -> np.ndarray:
    """`delayed` by -half_span to half_span, at every column of `x`."""
    return delayed(padded(x, half_span, half_span), 2 * half_span + 1)


def shifted(x: np.ndarray, delay: int) -> np.ndarray:
    """Delayed along the last axis, with zeros shifted in."""
    start = max(-delay, 0)
    return padded(x, max(delay, 0), start)[..., start : start + x.shape[-1]]


def gram(x: np.ndarray) -> np.ndarray:
    return x @ x.conj().T


def moving_sum(x: np.ndarray, half_span: int) -> np.ndarray:
    """Over `half_span` on each side, along the last axis."""
    return window_sums(padded(x, half_span, half_span), 2 * half_span + 1)


def normalised_xcorr(x: np.ndarray, y: np.ndarray, size: int | None = None) -> np.ndarray:
    """The correlation coefficient of x[n + lag] and y[n], at each circular lag."""
    scale = np.linalg.norm(x) * np.linalg.norm(y) + 1e-30
    return scipy.fft.ifft(scipy.fft.fft(x, size) * scipy.fft.fft(y, size).conj()) / scale


def least_squares(
    target: np.ndarray, regressors: np.ndarray, ridge: float | np.ndarray = 1e-3
) -> np.ndarray:
    """W that minimises |target - W regressors|^2 + sum of ridge |W|^2."""
    adjoint = regressors.conj().T
    normal = regressors @ adjoint
    normal.flat[:: len(normal) + 1] += ridge
    return np.linalg.solve(normal.T, (target @ adjoint).T).T


def centroids(taps: np.ndarray) -> np.ndarray:
    """Each input's mean delay, in symbols from the centre tap."""
    profile = power(taps).sum(axis=0)
    delays = np.arange(taps.shape[2]) - taps.shape[2] // 2
    return profile @ delays / (profile.sum(axis=1) + 1e-30)


def fit_channel(
    samples: np.ndarray, symbols: np.ndarray, half_span: int, edge: int, var: np.ndarray | float = 0
) -> tuple[np.ndarray, np.ndarray]:
    """The taps from soft `symbols` of variance `var` to `samples`, and the residual.

    `edge` columns at each end are left out, and their residual is zero.
    """
    variances = (var + np.zeros(len(symbols))).tolist()
    return kernels.fit_channel(samples, symbols, half_span, edge, variances)


def impulse_responses(taps: np.ndarray, phases: int) -> np.ndarray:
    """(antennas, inputs, times), with each antenna's `phases` rows interleaved."""
    rows, inputs, length = taps.shape
    by_phase = taps.reshape(rows // phases, phases, inputs, length)
    return by_phase.transpose(0, 2, 3, 1).reshape(rows // phases, inputs, -1)


def less_tones(x: np.ndarray) -> np.ndarray:
    """With any narrow lines notched out. The ends are then tapered, as a cut tone splatters."""
    count = x.shape[1]
    ends = np.minimum(np.arange(count), np.arange(count)[::-1]) / max(count // 24, 32)
    spectra = scipy.fft.fft(x * np.sin(np.pi / 2 * np.minimum(ends, 1)).astype(np.float32) ** 2)
    notched = without_tones(spectra)
    has_tones = power(notched).sum() <= (1 - TONE_SHARE) * power(spectra).sum()
    return scipy.fft.ifft(notched) if has_tones else x


def is_coloured(values: np.ndarray) -> bool:
    """Whether (n_rx, count) vectors correlate with their neighbours, as echoes make them."""
    values = values[:8] / (np.abs(values).max() or 1)
    now, past = values[:, 2:], delayed(values[:, :-1], 2)
    total = power(now).sum() + 1e-20
    foreseen = power(least_squares(now, past, 1e-5 * total) @ past).sum() / total
    return bool(foreseen > LEAST_COLOUR + 4 * len(past) / now.shape[1])
