"""Unit phasors in single precision, from phases that have grown too large for it."""

import numpy as np


def phasors_of_cycles(cycles: np.ndarray) -> np.ndarray:
    radians = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    out = np.empty(radians.shape, np.complex64)
    out.real, out.imag = np.cos(radians), np.sin(radians)
    return out
