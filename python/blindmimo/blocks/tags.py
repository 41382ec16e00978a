"""The stream tags that the blocks read and write. docs/blocks.md describes them."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pmt

from ..checks import MAX_BLOCK_LEN
from ..decoding.result import STATUSES, Decisions
from .dictionaries import dictionaries, shared

BLOCK_LEN = "block_len"
LENGTH_KEY = pmt.intern(BLOCK_LEN)
PACKET_LEN = "packet_len"
TRUE_CHANNEL = pmt.intern("true_channel")
MIMO_BLOCK = pmt.intern("mimo_block")
OK = pmt.intern("ok")  # a key of its dictionary
CAPTURE_GAP = pmt.intern("capture_gap")
RX_TIME, RX_RATE, RX_FREQ = pmt.intern("rx_time"), pmt.intern("rx_rate"), pmt.intern("rx_freq")
TX_SOB, TX_EOB, TX_TIME = pmt.intern("tx_sob"), pmt.intern("tx_eob"), pmt.intern("tx_time")
# The source of a tx_eob tag at which the signal need not end: a filter or a sum may follow.
INEXACT = pmt.intern("blindmimo_inexact")
REPORT, PDUS = pmt.intern("report"), pmt.intern("pdus")  # message ports


class Tag(NamedTuple):
    offset: int
    key: Any
    value: Any
    source: Any = pmt.PMT_F
    port: int | None = None  # the only output that gets it


class TagRun(NamedTuple):
    """Tags at even steps, which cost less together than each as a `Tag`."""

    offset: int
    step: int
    key: Any
    values: list[Any]


def whole_value(tag: Tag) -> int | None:
    if pmt.is_uint64(tag.value):
        return pmt.to_uint64(tag.value)
    return pmt.to_long(tag.value) if pmt.is_integer(tag.value) else None


def _seconds(value: Any) -> float:
    if pmt.is_real(value):
        return pmt.to_double(value)
    whole = whole_value(Tag(0, TX_TIME, value))
    return math.nan if whole is None else whole


def uhd_time(value: Any) -> Any:
    """A time as the (uint64, double) tuple that a UHD sink reads, or None if it is no time."""
    if pmt.is_tuple(value) and pmt.length(value) >= 2:
        parts = pmt.tuple_ref(value, 0), pmt.tuple_ref(value, 1)
    elif pmt.is_pair(value):
        parts = pmt.car(value), pmt.cdr(value)
    else:
        parts = value, pmt.from_long(0)
    # Apart, since one double cannot hold today's date to the sample.
    (first, fraction), (second, rest) = (divmod(_seconds(part), 1) for part in parts)
    carry, fraction = divmod(fraction + rest, 1)
    if not 0 <= (whole := first + second + carry) < 1 << 63:  # NaN fails this too
        return None
    return pmt.make_tuple(pmt.from_uint64(int(whole)), pmt.from_double(fraction))


def _entries(channels: np.ndarray) -> np.ndarray:
    return channels.reshape(len(channels), -1).astype(complex, copy=False)


def describe_channel(matrix: np.ndarray, noise_var: float) -> Any:
    base = shared(n_rx=matrix.shape[0], n_tx=matrix.shape[1], noise_var=float(noise_var))
    return dictionaries([base], channel=_entries(matrix[None]))[0]


def read_channel(value: Any) -> tuple[np.ndarray, float | None]:
    """The inverse of `describe_channel`. A dictionary may also hold the channel alone."""
    try:
        fields = pmt.to_python(value)
        matrix, noise_var = np.array(fields["channel"], complex), fields.get("noise_var")
        if "n_rx" in fields:
            matrix = matrix.reshape(fields["n_rx"], fields["n_tx"])
        return matrix, None if noise_var is None else float(noise_var)
    except (KeyError, TypeError, ValueError, IndexError):
        raise ValueError(
            "a true_channel tag must be a dictionary of channel, n_rx, n_tx and noise_var, as "
            "Channel Source and Fading Channel write it; so must a dictionary on a channel port"
        ) from None


def describe_blocks(
    decisions: Decisions, first_index: int, common: dict[str, Any] | None = None, **more: np.ndarray
) -> list[Any]:
    """One dictionary for each decoded block. `common` holds plain values that they all have."""
    model, statuses = decisions.model, list(STATUSES)
    verdicts = list(
        zip(decisions.codes.tolist(), map(tuple, decisions.stream_ok.tolist()), strict=True)
    )
    common = {"n_rx": model.n_rx, "n_tx": model.n_tx, "length": decisions.length, **(common or {})}
    bases = {
        (code, each): shared(ok=not code, status=statuses[code], stream_ok=each, **common)
        for code, each in set(verdicts)
    }
    if (offset := decisions.offset) is not None:
        more["offset"] = offset
    return dictionaries(
        map(bases.get, verdicts),
        index=np.arange(first_index, first_index + len(decisions)),
        snr_db=decisions.snr_db,
        noise_var=decisions.noise_var,
        channel=_entries(decisions.channel),
        **more,
    )


def moved(
    tags: Iterable[Tag], place: Callable[[int], int], key: Any, length: Callable[[int], int]
) -> list[Tag]:
    """Tags at `place(offset)`. Those with `key` that give a length give `length(that)`."""

    def value(tag: Tag) -> Any:
        given = whole_value(tag) if pmt.eq(tag.key, key) else None
        return (
            tag.value
            if given is None or not 0 < given <= MAX_BLOCK_LEN
            else pmt.from_long(length(given))
        )

    return [Tag(place(tag.offset), tag.key, value(tag), tag.source) for tag in tags]
