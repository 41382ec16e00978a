"""Cuts the window where its spatial covariance changes, which is where a sender comes or goes."""

from typing import NamedTuple

import numpy as np

from ..frontend.vectors import power

SIDE = 3  # cells on each side of a possible change that are compared
FLOOR = 1e-5  # of the mean power; it keeps the covariances of clean signals invertible


class Segments(NamedTuple):
    edges: np.ndarray  # in cells, from 0 to the window's end
    occupied: np.ndarray  # for each segment, whether it differs from white Gaussian noise
    levels: np.ndarray  # each one's mean power

    @property
    def noise(self) -> float:
        """Its power, or 0 if there is no quiet segment to measure it in."""
        quiet = ~self.occupied & (self.levels > 0)
        return float(self.levels[quiet][np.diff(self.edges)[quiet].argmax()]) if quiet.any() else 0


def _log_det(covariances: np.ndarray) -> np.ndarray:
    return np.linalg.slogdet(covariances)[1]


def _changes(sums: np.ndarray, cell: int, floor: np.ndarray) -> np.ndarray:
    """The peaks of a likelihood ratio test, from running sums of the cells' covariances."""
    sides = (sums[SIDE:] - sums[:-SIDE]) / SIDE + floor
    single = _log_det(sides)
    joint = _log_det((sides[SIDE:] + sides[:-SIDE]) / 2)
    ratios = SIDE * cell * (2 * joint - single[SIDE:] - single[:-SIDE])
    padded = np.concatenate([[0, 0], ratios, [0, 0]])
    rivals = np.maximum(np.maximum(padded[:-4], padded[1:-3]), padded[3:-1])
    antennas = sums.shape[1]
    # Where nothing changes, twice the ratio is chi-square, with antennas ** 2 degrees of freedom.
    least = antennas**2 / 2 + 2.5 * antennas + 4
    return SIDE + np.flatnonzero(ratios > np.maximum(np.maximum(rivals, padded[4:]), least))


def find_segments(samples: np.ndarray, phases: int, cell: int) -> Segments:
    """Of (n_rx, cells * cell * phases) samples."""
    antennas, step = len(samples), max(phases // 2, 1)
    cells = samples[:, ::step].reshape(antennas, -1, cell * phases // step).swapaxes(0, 1)
    cells = cells.astype(complex, order="C")
    sums = np.zeros((len(cells) + 1, antennas, antennas), complex)
    np.cumsum(cells @ cells.conj().swapaxes(1, 2) / cells.shape[2], axis=0, out=sums[1:])
    floor = (FLOOR * sums[-1].trace().real / antennas / len(cells) + 1e-100) * np.eye(antennas)
    edges = np.concatenate([[0], _changes(sums, cell, floor), [len(cells)]])

    sizes = np.diff(edges)
    covariances = np.diff(sums[edges], axis=0) / sizes[:, None, None]
    powers = np.einsum("sii->si", covariances).real
    symbols = sizes * cell
    # Senders correlate the antennas, and where they do not, they have less kurtosis than noise.
    correlation = symbols * (np.log(powers + floor[0, 0]).sum(1) - _log_det(covariances + floor))
    fourth = np.add.reduceat((power(cells) ** 2).mean(axis=2), edges[:-1]) / sizes[:, None]
    kurtosis = (fourth / (powers**2 + 1e-200) - 2).mean(axis=1) * np.sqrt(symbols * antennas) / 2
    occupied = (correlation > antennas**2 / 2 + 2 * antennas + 2) | (kurtosis < -2)
    return Segments(edges, occupied & powers.any(axis=1), powers.mean(axis=1))


def is_steady(samples: np.ndarray, phases: int) -> bool:
    """Whether there is a signal, and no sender comes or goes away from its ends."""
    cell = samples.shape[1] // phases // (4 * SIDE)
    found = find_segments(samples[:, : 4 * SIDE * cell * phases], phases, cell)
    return bool(found.occupied[0]) and len(found.occupied) == 1
