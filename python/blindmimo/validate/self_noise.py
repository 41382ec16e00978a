"""Whether a stream's errors come from the antennas' noise, or from the stream itself.

Noise fills every dimension of the samples: each antenna, and both halves of a symbol. What is left
of a wrong constellation, or of another kind of signal, lies only along that stream's channel.
"""

import numpy as np

from ..frontend.history import Tuning
from ..frontend.vectors import power

BINS = 64
LOADING = 1e-2  # of the channel's mean power, so that its nulls do not decide


def _noise_covariance(rows: int, tuning: Tuning) -> np.ndarray:
    """(BINS, rows, rows), of white noise behind the matched filter."""
    if (sps := tuning.pulse.sps) == 1:
        return np.tile(np.eye(rows), (BINS, 1, 1))
    aliases = np.fft.fftfreq(BINS)[:, None] + np.arange(-1, 2)
    passed = tuning.pulse.spectrum(aliases - (tuning.centre - tuning.mixer.frequency) * sps)
    halves = np.exp(1j * np.pi * aliases[..., None] * np.arange(2))
    return np.kron(np.eye(rows // 2), np.einsum("fa,fai,faj->fij", passed, halves, halves.conj()))


def self_noise_ratios(taps: np.ndarray, residual: np.ndarray, tuning: Tuning) -> np.ndarray:
    """For each stream, the residual along its channel, over what that across all channels implies.

    `taps` and `residual` are from `fit_channel`. It is 1 where no dimension is spare.
    """
    rows, streams, length = taps.shape
    if rows <= streams:
        return np.ones(streams)
    delays = np.arange(length) - length // 2
    channel = (taps @ np.exp(-2j * np.pi * np.outer(delays, np.fft.fftfreq(BINS)))).transpose(
        2, 0, 1
    )
    frames = np.lib.stride_tricks.sliding_window_view(residual, BINS, axis=1)[:, :: BINS // 4]
    spectra = np.fft.fft(frames * np.hanning(BINS)).transpose(2, 0, 1)
    noise, along = _noise_covariance(rows, tuning), np.linalg.pinv(channel)
    across = np.eye(rows) - channel @ along
    weights = 1 / (power(along).sum(axis=2) + LOADING / power(channel).mean())

    def powers(filters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        expected = np.einsum("fki,fij,fkj->fk", filters, noise, filters.conj()).real
        return power(filters @ spectra).sum(axis=2), expected

    (own, own_expected), (rest, rest_expected) = powers(along), powers(across)
    level = rest.sum() / rest_expected.sum() + 1e-30
    return np.sum(weights * own, axis=0) / (np.sum(weights * own_expected, axis=0) * level + 1e-30)
