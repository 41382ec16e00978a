"""Power spectra."""

import numpy as np
import scipy.fft


def periodograms(segments: np.ndarray) -> np.ndarray:
    """From (n_rx, count, size): the antennas' mean power density, as (count, size) in FFT order."""
    window = np.hanning(segments.shape[2] + 2)[1:-1]
    window = (window / np.sqrt(window @ window * len(segments))).astype(np.float32)
    spectra = scipy.fft.fft(segments * window).astype(complex)
    return np.sum(spectra.real**2 + spectra.imag**2, axis=0)
