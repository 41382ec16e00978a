"""Symbols on the tones of OFDM."""

import numpy as np

from ..ofdm.tones import Tones


def modulate_ofdm(symbols: np.ndarray, tones: Tones, prefix: int) -> np.ndarray:
    """(..., count * tones), through all tones of each OFDM symbol in turn, as samples in time."""
    *lead, _ = symbols.shape
    grid = symbols.reshape(*lead, -1, len(tones.bins))
    spectra = np.zeros((*grid.shape[:-1], tones.fft_len), complex)
    spectra[..., tones.bins] = grid
    waves = np.fft.ifft(spectra, norm="ortho")
    return np.concatenate([waves[..., tones.fft_len - prefix :], waves], axis=-1).reshape(*lead, -1)
