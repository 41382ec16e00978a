"""Dean, Wootters and Goldsmith, "Blind Joint MIMO Channel Estimation and Decoding", in NumPy.

This code is for reading and for comparison; `blindmimo.decode` is faster and more accurate.
"""

from .algorithms import fit_parallelepiped
from .theory import (
    full_rank_probability,
    has_maximal_subset,
    maximal_determinant,
    success_probability,
)

__all__ = [
    "fit_parallelepiped",
    "full_rank_probability",
    "has_maximal_subset",
    "maximal_determinant",
    "success_probability",
]
