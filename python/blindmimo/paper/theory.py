"""When noiseless BPSK samples pin the channel down: the paper's section V."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .. import checks

# The largest determinants of n x n matrices of +-1, for n = 1 to 16 (OEIS A003433).
MAXIMAL_DETERMINANTS = (
    *(1, 2, 4, 16, 48, 160, 576, 4096, 14336, 73728, 327680),
    *(2985984, 14929920, 77635584, 418037760, 4294967296),
)
MOST_SUBSETS = 100_000


def maximal_determinant(n: int) -> int:
    """The largest determinant of an n x n matrix with entries from -1 to 1."""
    return MAXIMAL_DETERMINANTS[checks.whole_number("n", n, 1, len(MAXIMAL_DETERMINANTS)) - 1]


def has_maximal_subset(x: ArrayLike) -> bool:
    """Whether some n columns of `x`, (n, k) with entries from -1 to 1, have that determinant.

    If so, the true channel is among the smallest parallelepipeds (the paper's Lemma 3).
    """
    symbols = checks.matrices("x", x, "n, k")
    if symbols.ndim != 2 or np.iscomplexobj(symbols) or not np.all(np.abs(symbols) <= 1 + 1e-9):
        raise ValueError("x must be one real (n, k) matrix; divide it by its largest level")
    n, visited = len(symbols), 0
    goal = maximal_determinant(n) * (1 - 1e-9)

    def reaches_goal(columns: np.ndarray, volume: float, left: int) -> bool:
        """`columns` holds the candidates, less their parts along those already chosen."""
        nonlocal visited
        if not left:
            return volume >= goal
        visited += 1
        if visited > MOST_SUBSETS:
            raise ValueError(f"gave up after {MOST_SUBSETS:,} subsets; use fewer rows or columns")
        lengths = np.linalg.norm(columns, axis=0)
        order = np.argsort(-lengths)
        for i in range(len(order) - left + 1):
            if volume * lengths[order[i : i + left]].prod() < goal:  # Hadamard's inequality
                return False
            unit, rest = columns[:, order[i]] / lengths[order[i]], columns[:, order[i + 1 :]]
            if reaches_goal(
                rest - np.outer(unit, unit @ rest), volume * lengths[order[i]], left - 1
            ):
                return True
        return False

    distinct = np.unique(symbols * np.where(symbols[0] < 0, -1, 1), axis=1)
    return reaches_goal(distinct, 1.0, n)


def full_rank_probability(n: int, k: int) -> float:
    """The paper's r(n, k): the chance that k random vectors span GF(2)^n.

    This is not the chance that a matrix of +-1 has full rank over the reals.
    """
    n, k = checks.whole_number("n", n, 1), checks.whole_number("k", k, 0)
    return math.prod(1 - 2.0 ** (i - k) for i in range(n)) if k >= n else 0.0


def _exactly(seen: int, kinds: int, k: int) -> float:
    """The chance that k draws from `kinds` show all of `seen` given kinds and no other."""
    return sum((-1) ** j * math.comb(seen, j) * (seen - j) ** k for j in range(seen + 1)) / kinds**k


def success_probability(n: int, k: int, *, as_printed: bool = False) -> float:
    """The chance that k noiseless BPSK vectors from n = 2, 3 or 4 transmitters guarantee success.

    By default this counts the cases of the paper's theorems exactly. `as_printed` gives the
    paper's own formulas in r(n, k), which differ.
    """
    n, k = checks.whole_number("n", n, 2, 4), checks.whole_number("k", k, 1)
    if k < n:
        return 0.0
    if as_printed:
        one_more = 1 - 2.0 ** (n - k) if n > 2 else 1
        each_three = full_rank_probability(3, k) ** 4 if n == 4 else 1
        return full_rank_probability(n, k) * each_three * one_more
    # Up to sign there are 2^(n - 1) vectors. For n = 2 and 3, all of them are needed.
    kinds = 2 ** (n - 1)
    if n < 4:
        return _exactly(kinds, kinds, k)
    # For n = 4 they form two Hadamard matrices: all of one, and some of the other, are needed.
    one_whole = sum(math.comb(4, extra) * _exactly(4 + extra, 8, k) for extra in (1, 2, 3))
    return 2 * one_whole + _exactly(8, 8, k)
