"""Builds many PMT dictionaries at once.

One built entry by entry takes longer than a block takes to decode. So NumPy lays them out in
PMT's serialised form, which files and sockets depend on, and one call reads each.
"""

from typing import Any

import numpy as np
import pmt

_SYMBOL, _DOUBLE, _END, _PAIR, _DICT, _VECTOR, _INT64 = (
    bytes([n]) for n in (2, 4, 6, 7, 9, 10, 13)
)
_VECTOR_TYPES = {"f": (9, ">f8"), "c": (10, ">c8")}


def _symbol(text: str) -> bytes:
    return _SYMBOL + len(text).to_bytes(2, "big") + text.encode()


def _layout(values: np.ndarray) -> tuple[bytes, np.ndarray]:
    """What comes before each value, and the values as they are stored."""
    kind = values.dtype.kind
    if values.ndim == 2:
        code, stored = _VECTOR_TYPES[kind]
        return _VECTOR + bytes([code]) + values.shape[1].to_bytes(
            4, "big"
        ) + b"\x01\x00", values.astype(stored, order="C")
    if kind == "b":
        return b"", (~values).view(np.uint8)
    return (_DOUBLE, values.astype(">f8")) if kind == "f" else (_INT64, values.astype(">i8"))


def dictionaries(count: int, status: np.ndarray | None = None, **fields: Any) -> list[Any]:
    """Each field is one number for all, (count,) numbers, or (count, n) vectors."""
    record, columns = bytearray(), []
    for key, given in fields.items():
        prefix, values = _layout(np.atleast_1d(given))
        record += _DICT + _PAIR + _symbol(key) + prefix
        columns.append((len(record), values.reshape(len(values), -1).view(np.uint8)))
        record += bytes(columns[-1][1].shape[1])
    table = np.tile(np.frombuffer(record, np.uint8), (count, 1))
    for start, column in columns:
        table[:, start : start + column.shape[1]] = column
    names = [""] * count if status is None else status.tolist()
    ends = {
        name: (_DICT + _PAIR + _symbol("status") + _symbol(name) if name else b"") + _END
        for name in set(names)
    }
    data, size = table.tobytes(), len(record)
    return [
        pmt.deserialize_str(data[i * size : (i + 1) * size] + ends[name])
        for i, name in enumerate(names)
    ]
