"""The stream tags that the blocks read and write. docs/blocks.md describes them."""

from typing import Any, NamedTuple

import numpy as np
import pmt

from ..decoding.result import STATUS_NAMES, Decisions

BLOCK_LEN = "block_len"
TRUE_CHANNEL = pmt.intern("true_channel")
MIMO_BLOCK = pmt.intern("mimo_block")


class Tag(NamedTuple):
    offset: int
    key: Any
    value: Any
    source: Any = pmt.PMT_F


def whole_value(tag: Tag) -> int | None:
    if pmt.is_uint64(tag.value):
        return pmt.to_uint64(tag.value)
    return pmt.to_long(tag.value) if pmt.is_integer(tag.value) else None


def _dictionary(matrix: np.ndarray, **fields: Any) -> Any:
    n_rx, n_tx = matrix.shape
    entries = pmt.init_c32vector(matrix.size, matrix.astype(np.complex64).ravel().tolist())
    described = pmt.to_pmt({"n_rx": n_rx, "n_tx": n_tx, **fields})
    return pmt.dict_add(described, pmt.intern("channel"), entries)


def describe_channel(matrix: np.ndarray, noise_var: float) -> Any:
    return _dictionary(matrix, noise_var=noise_var)


def read_channel(value: Any) -> tuple[np.ndarray, float]:
    """The inverse of `describe_channel`."""
    try:
        fields = pmt.to_python(value)
        matrix = np.reshape(fields["channel"], (fields["n_rx"], fields["n_tx"]))
        return matrix.astype(complex), float(fields["noise_var"])
    except (KeyError, TypeError, ValueError, IndexError):
        raise ValueError(
            "a true_channel tag must be a dictionary of channel, n_rx, n_tx and noise_var, "
            "as Channel Source and Fading Channel write it"
        ) from None


def describe_blocks(found: Decisions, first_index: int) -> list[Any]:
    """One dictionary for each decoded block."""
    rows = zip(found.channel, found.codes, found.snr_db, found.noise_var, strict=True)
    return [
        _dictionary(
            channel,
            index=index,
            length=found.levels.shape[2],
            ok=bool(code == 0),
            status=str(STATUS_NAMES[code]),
            snr_db=float(snr_db),
            noise_var=float(noise_var),
        )
        for index, (channel, code, snr_db, noise_var) in enumerate(rows, first_index)
    ]
