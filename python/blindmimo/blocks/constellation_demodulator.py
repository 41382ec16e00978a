"""The Constellation Demodulator block."""

from functools import partial
from typing import Any

import numpy as np

from ..bits.demapper import Demapper
from .base import Ports
from .buffered import BufferedBlock
from .tags import Tag


class constellation_demodulator(BufferedBlock):
    """From one of a `receiver`'s streams to the bytes that went into a Constellation Modulator.

    Args:
        constellation, differential: as at the modulator.
        sync_word: 4 to 64 bytes that the data hold now and then. They show where bytes begin, the
            rotation and swapped I and Q, and the output begins with the first of them. Without
            any, the bits are right but may be shifted within the bytes, and only differential
            coding of points that are numbered around the circle will do.
    """

    def __init__(
        self, constellation: Any, differential: bool = True, sync_word: bytes | str = b""
    ) -> None:
        self._make = partial(Demapper, constellation, bool(differential), sync_word)
        self._demapper = self._make()
        super().__init__("constellation_demodulator", [np.complex64], [np.uint8])

    def begin_stream(self) -> None:
        super().begin_stream()
        self._demapper = self._make(lambda message: self.warn_once(message, message))

    def take(self, items: Ports, tags: list[Tag]) -> None:
        self.put(self._demapper.feed(items[0].copy())[None])
