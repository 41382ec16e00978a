"""Finds antennas whose I and Q are swapped, while those of the others are not.

Two antennas that hear one signal correlate. If one of them is conjugated, the correlation moves
from E[a conj(b)] to E[a b], which for I/Q signals is otherwise zero.
"""

import numpy as np

CLEAR = 5  # times the correlations that a swap leaves at zero


def swap_warning(samples: np.ndarray) -> str | None:
    """`samples` is (n_rx, count), with no DC."""
    if not np.iscomplexobj(samples) or len(samples) < 2:
        return None
    unit = samples / (np.linalg.norm(samples, axis=1, keepdims=True) + 1e-100)
    plain, pseudo = np.abs(unit @ unit.conj().T), np.abs(unit @ unit.T)
    # BPSK and PAM correlate both ways, and so does data that is not scrambled.
    own = np.maximum.outer(pseudo.diagonal(), pseudo.diagonal())
    chance = np.maximum(np.maximum(plain, own), max(1.5 / np.sqrt(unit.shape[1]), 0.03))
    pairs = np.where(pseudo > CLEAR * chance, pseudo, 0)
    if not pairs.any():
        return None
    first, second = sorted(np.unravel_index(pairs.argmax(), pairs.shape))
    return (
        f"I and Q are swapped on antenna {first} or on antenna {second}, but not on both; "
        "exchange them on one, or conjugate its samples"
    )
