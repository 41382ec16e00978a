"""The Ambiguity Encoder and Ambiguity Resolver blocks."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pmt

from .. import checks
from ..bits.differential import differential_decode, differential_encode
from ..bits.marker import Marker
from ..bits.mirror import Polarity
from ..model import as_streams
from ..modulation import get_modulation, needs_complex
from .buffered import BlockwiseBlock
from .ports import sample_type
from .tags import BLOCK_LEN, Tag

SCHEMES = ("marker", "soft-marker", "reference", "differential")


class _Scheme:
    def __init__(
        self, name: str, modulation: Any, n_tx: int, block_len: int, dtype: str | None
    ) -> None:
        sent = get_modulation(modulation)
        self.n_tx = sent.transmitter_count(n_tx)
        self.symbol_type = self.received_type = sample_type(needs_complex(sent, dtype))
        self.rate = 1  # received items for each symbol
        self.encode: Callable[[np.ndarray], np.ndarray]
        self.resolve: Callable[[np.ndarray, Polarity, Callable[[str], None]], np.ndarray]
        if checks.choice("scheme", name, SCHEMES) == "differential":
            self.overhead = 1
            self.encode = partial(differential_encode, modulation=sent)
            self.resolve = lambda blocks, *_: differential_decode(blocks, sent)
        else:
            soft = name == "soft-marker"
            marker = Marker(sent, n_tx, soft=soft, reference=name == "reference")
            self.overhead, self.encode = marker.length, marker.insert
            self.resolve = partial(marker.resolve_stream, soft)
            if soft:
                self.received_type, self.rate = np.float32, sent.bits
        self.block_len = checks.whole_number(
            "block_len", block_len, self.overhead + 1, checks.MAX_BLOCK_LEN // self.rate
        )


class _Resizing(BlockwiseBlock):
    """Makes each block longer by `change` items at its start, or shorter, and tags its length."""

    def __init__(
        self, name: str, ports: list[type], length: int, key: str, change: int, convert: Callable
    ) -> None:
        super().__init__(name, ports, ports, length, key)
        self._change, self._convert = change, convert

    def process(self, blocks: np.ndarray, start: int, tags: list[Tag]) -> None:
        old, key, origin = blocks.shape[2], self.boundaries.key, self.queued
        new = max(old + self._change, 0)

        def place(offset: int) -> int:
            block, within = divmod(offset - start, old)
            return origin + block * new + (within and max(within + self._change, 0))

        tags = [tag._replace(offset=place(tag.offset)) for tag in tags if not pmt.eq(tag.key, key)]
        if not new:
            self.warn_once("short", f"dropping a block of {old} items, which holds no data")
            return self.put(blocks[0, :, :0], tags)
        if str(key):
            tags += [
                Tag(origin + index * new, key, pmt.from_long(new)) for index in range(len(blocks))
            ]
        self.put(as_streams(self._convert(blocks)), tags)


class ambiguity_encoder(_Resizing):
    """Prepares n_tx symbol streams so that `ambiguity_resolver` can undo their order and rotation.

    Args:
        block_len: of the blocks that go out. Each takes `overhead` fewer symbols in.
        scheme: "marker"; "soft-marker", which is shorter and is resolved from soft bits;
            "reference", one vector, for large constellations; or "differential", which does not
            settle the order.
        dtype, len_tag_key: as for `blind_decoder`.
    """

    def __init__(
        self,
        n_tx: int = 2,
        modulation: Any = "qpsk",
        block_len: int = 400,
        dtype: str | None = None,
        *,
        scheme: str = "marker",
        len_tag_key: str = BLOCK_LEN,
    ) -> None:
        how = _Scheme(scheme, modulation, n_tx, block_len, dtype)
        super().__init__(
            "ambiguity_encoder",
            [how.symbol_type] * how.n_tx,
            how.block_len - how.overhead,
            len_tag_key,
            how.overhead,
            how.encode,
        )
        self.overhead = how.overhead


class ambiguity_resolver(_Resizing):
    """Behind a `blind_decoder`, gives back the streams that went into an `ambiguity_encoder`.

    The arguments are the encoder's. With "soft-marker", soft bits go in and come out.
    """

    def __init__(
        self,
        n_tx: int = 2,
        modulation: Any = "qpsk",
        block_len: int = 400,
        dtype: str | None = None,
        *,
        scheme: str = "marker",
        len_tag_key: str = BLOCK_LEN,
    ) -> None:
        how = _Scheme(scheme, modulation, n_tx, block_len, dtype)
        super().__init__(
            "ambiguity_resolver",
            [how.received_type] * how.n_tx,
            how.block_len * how.rate,
            len_tag_key,
            -how.overhead * how.rate,
            lambda blocks: how.resolve(blocks, self._polarity, partial(self.warn_once, "swap")),
        )

    def begin_stream(self) -> None:
        super().begin_stream()
        self._polarity = Polarity()
