"""Builds many PMT dictionaries at once. pmt.to_pmt takes longer than a block takes to decode.

A call into the pmt module costs about a microsecond, and a field needs two. So dictionaries share
the fields that they have in common, and the loops run in `map`.
"""

from collections.abc import Iterable
from functools import cache, lru_cache
from itertools import repeat
from typing import Any

import numpy as np
import pmt

_NUMBERS = {"b": pmt.from_bool, "i": pmt.from_long, "f": pmt.from_double}
_VECTORS = {"f": pmt.init_f64vector, "c": pmt.init_c32vector}
_key = cache(pmt.intern)


@lru_cache(maxsize=256, typed=True)
def shared(**fields: Any) -> Any:
    """A dictionary of plain values."""
    return pmt.to_pmt(fields)


def dictionaries(bases: Iterable[Any], **fields: np.ndarray) -> list[Any]:
    """Each of `bases` with more fields, which are (count,) values or (count, n) vectors."""
    for name, values in fields.items():
        if values.ndim == 2:
            made = map(_VECTORS[values.dtype.kind], repeat(values.shape[1]), values.tolist())
        else:
            made = map(_NUMBERS[values.dtype.kind], values.tolist())
        bases = map(pmt.acons, repeat(_key(name)), made, bases)
    return list(bases)
