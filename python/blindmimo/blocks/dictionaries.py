"""Builds many PMT dictionaries at once. pmt.to_pmt takes longer than a block takes to decode."""

from collections.abc import Iterable
from itertools import repeat
from typing import Any

import numpy as np
import pmt

_NUMBERS = {"b": pmt.from_bool, "i": pmt.from_long, "f": pmt.from_double, "U": pmt.intern}
_VECTORS = {"f": pmt.init_f64vector, "c": pmt.init_c32vector}


def _as_pmts(values: np.ndarray) -> Iterable[Any]:
    if values.ndim == 2:
        return map(_VECTORS[values.dtype.kind], repeat(values.shape[1]), values.tolist())
    return map(_NUMBERS[values.dtype.kind], values.tolist())


def dictionaries(count: int, **fields: Any) -> list[Any]:
    """Each field is one value for all, (count,) values, or (count, n) vectors."""
    shared, columns = pmt.make_dict(), []
    for name, given in fields.items():
        key, values = pmt.intern(name), np.atleast_1d(given)
        if (values == values[0]).all():
            shared = pmt.acons(key, *_as_pmts(values[:1]), shared)
        else:
            columns.append((key, values))
    made: Iterable[Any] = repeat(shared, count)
    for key, values in columns:
        made = map(pmt.acons, repeat(key), _as_pmts(values), made)
    return list(made)
