"""What receivers record that start apart, and perhaps have clocks of their own."""

import numpy as np
import scipy.signal

import blindmimo
from support import noise

MIXING = [[1, 0.7j], [0.6 - 0.2j, -0.9 + 0.3j], [-0.3j, 0.8]]


def on_air(count, mixing=MIXING, seed=0, sps=4, noise_rms=0.1):
    """Two QPSK transmitters."""
    sent = blindmimo.simulate("qpsk", 2, block_len=count // sps + 1, seed=seed).symbols[0]
    y = np.array(mixing) @ scipy.signal.resample_poly(sent, sps, 1, axis=1)[:, :count]
    return (y + noise_rms * noise(y.shape, seed)).astype(np.complex64)


def with_own_clock(row, ppm, cfo=3e-4):
    time = np.arange(len(row) - 100)
    fine = scipy.signal.resample_poly(row, 8, 1)
    taken = np.interp(8 * time * (1 + ppm * 1e-6), np.arange(len(fine)), fine)
    return (taken * np.exp(2j * np.pi * cfo * time)).astype(np.complex64)
