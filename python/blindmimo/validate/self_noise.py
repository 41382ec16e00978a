"""Whether a stream's errors come from the antennas' noise, or from the stream itself.

Noise fills every dimension of the samples: each antenna, and both halves of a symbol. What is left
of a wrong constellation, or of another kind of signal, lies only along that stream's channel.
"""

import numpy as np

from ..frontend.history import Tuning
from ..frontend.vectors import power
from ..separation.algebra import adjoint

BINS = 64
NOISE_KEPT = 0.6  # by the sidelobe canceller, as its few frames let it fit the rest
LOADING = 1e-2  # of the channel's mean power, so that its nulls do not decide


def _noise_covariance(rows: int, tuning: Tuning) -> np.ndarray:
    """(BINS, rows, rows), of white noise behind the matched filter."""
    if (sps := tuning.pulse.sps) == 1:
        return np.tile(np.eye(rows), (BINS, 1, 1))
    aliases = np.fft.fftfreq(BINS, 1.0)[:, None] + np.arange(-1, 2)
    passed = tuning.pulse.spectrum(aliases - (tuning.centre - tuning.mixer.frequency) * sps)
    halves = np.exp(1j * np.pi * aliases[..., None] * np.arange(2))
    return np.kron(np.eye(rows // 2), np.einsum("fa,fai,faj->fij", passed, halves, halves.conj()))


def self_noise_ratios(taps: np.ndarray, residual: np.ndarray, tuning: Tuning) -> np.ndarray:
    """For each stream, the residual along its channel, over what the noise explains.

    The noise is that across all channels, or along the cleanest if that is less. `taps` and
    `residual` are from `fit_channel`. It is 1 where no dimension is spare.
    """
    rows, streams, length = taps.shape
    if rows <= streams:
        return np.ones(streams)
    turns = np.outer(np.arange(length) - length // 2, np.fft.fftfreq(BINS, 1.0))
    channel = (taps @ np.exp(-2j * np.pi * turns)).transpose(2, 0, 1)
    frames = np.lib.stride_tricks.sliding_window_view(residual, BINS, axis=1)[:, :: BINS // 4]
    spectra = np.fft.fft(frames * np.hanning(BINS)).transpose(2, 0, 1)
    noise, along = _noise_covariance(rows, tuning), np.linalg.pinv(channel)
    across = np.eye(rows) - channel @ along

    # A generalised sidelobe canceller takes out jammers, which also show across the channels.
    own, rest = along @ spectra, across @ spectra
    gram = rest @ adjoint(rest)
    gram += (1e-3 * np.einsum("fii->f", gram).mean() + 1e-30) * np.eye(rows)
    own -= own @ adjoint(rest) @ np.linalg.solve(gram, rest)

    def expected(filters: np.ndarray) -> np.ndarray:
        return np.einsum("fki,fij,fkj->fk", filters, noise, filters.conj()).real

    weights = 1 / (power(along).sum(axis=2) + LOADING / (power(channel).mean() + 1e-30))
    levels = np.sum(weights * power(own).sum(axis=2), axis=0)
    levels /= np.sum(weights * expected(along), axis=0) + 1e-30
    floor = NOISE_KEPT * power(rest).sum() / expected(across).sum()
    return levels / (levels.min(where=levels > 1e-6 * floor, initial=floor) + 1e-30)
