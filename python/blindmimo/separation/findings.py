"""What the separator could not do, as far as the pieces of a window show it."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from .algebra import squared_cosines
from .pieces import Piece

ONE_DIRECTION = 0.98  # squared cosine, at which a null on one costs the other 17 dB
HEARD = 0.02  # of a source's power, at one antenna
DEPENDENT = 0.04  # the cross-cumulant of two streams that share a third source
BLOCKS = 16  # from whose scatter that cumulant's error is taken
LONG = 4096  # samples, to measure it


def _are_dependent(first: Piece, second: Piece) -> bool:
    start, end = max(first.start, second.start), min(first.end, second.end)
    # A beam at a low SINR lets some of the other source through, by design.
    if end - start < LONG or min(first.sinr, second.sinr) < 10:
        return False
    count = min(end - start, 4 * LONG) // BLOCKS * BLOCKS
    a, b = (p.samples[start - p.start :][:count].reshape(BLOCKS, -1) for p in (first, second))
    powers = [np.abs(each) ** 2 for each in (a, b)]
    means = powers[0].mean(axis=1) * powers[1].mean(axis=1)
    paired = abs(np.mean(a * b.conj())) ** 2 + abs(np.mean(a * b)) ** 2
    cumulants = (np.mean(powers[0] * powers[1], axis=1) - paired) / (means + 1e-30) - 1
    return abs(cumulants.mean()) > max(DEPENDENT, 6 * cumulants.std() / BLOCKS**0.5)


def _are_apart(is_heard: np.ndarray) -> bool:
    """Whether the antennas fall into groups that share no source. It is (sources, antennas)."""
    used = is_heard[:, is_heard.any(axis=0)]
    return not np.linalg.matrix_power(used.T @ used, used.shape[1]).all()


def findings(pieces: list[Piece], n_rx: int) -> Iterator[tuple[str, str]]:
    """Each with its kind."""
    if n_rx == 1:
        yield (
            "antennas",
            "with one antenna, signals that overlap cannot be separated; record with two or more",
        )
    if n_rx == 1 or len(pieces) < 2:
        return
    starts, ends, centers, widths = np.array(
        [(p.start, p.end, p.center, p.width) for p in pieces]
    ).T
    channels = np.array([piece.channel for piece in pieces])
    shares = np.abs(channels) ** 2 / np.sum(np.abs(channels) ** 2, axis=1, keepdims=True)
    # Whether the middle of the one lies in the other, in time and in frequency.
    middles = (starts + ends)[:, None] / 2
    covered = (starts < middles) & (middles < ends) & (abs(centers[:, None] - centers) < widths / 2)
    np.fill_diagonal(covered, False)
    if covered.any() and _are_apart(shares > HEARD):
        yield (
            "clock",
            "some antennas hear no signal that the others do. If they all heard the same air, "
            "the receivers share no clock, or are out of step",
        )
    is_steady = np.array([piece.source is not None for piece in pieces])
    full = [pieces[k] for k in np.flatnonzero(is_steady & (covered.sum(axis=1) >= n_rx - 1))]
    pairs = combinations(full[:n_rx], 2)
    if covered.sum(axis=1).max() >= n_rx or any(_are_dependent(*pair) for pair in pairs):
        yield (
            "crowded",
            f"at times more sources overlap than the {n_rx} antennas can separate, "
            "so their streams are mixed; add antennas, and check that all share one clock",
        )
    if np.any(covered & (squared_cosines(channels, channels) > ONE_DIRECTION)):
        yield (
            "direction",
            "two sources that overlap arrive from one direction, so their streams are noisy or "
            "mixed; set the antennas further apart",
        )
