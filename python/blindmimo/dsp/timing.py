"""Symbol timing without decisions, from the ripple in a signal's power (Oerder and Meyr)."""

import numpy as np


def ripple(levels: np.ndarray) -> np.ndarray:
    """The line at the symbol rate, in (phases, ...) powers taken evenly over a symbol.

    Its phase, in cycles, is the symbols from the first of the phases to the symbol instant.
    """
    return np.exp(2j * np.pi * np.arange(len(levels)) / len(levels)) @ levels


def oerder_meyr(powers: np.ndarray, phases: int) -> float:
    """Symbols from the first of `powers`, at `phases` a symbol, to the nearest symbol instant."""
    levels = powers.reshape(-1, phases).sum(axis=0, dtype=float)
    return float(np.angle(ripple(levels))) / (2 * np.pi)
