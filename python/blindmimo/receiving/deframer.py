"""From what a receiver for one carrier puts out to a link's packets."""

from collections.abc import Iterable
from itertools import groupby
from typing import Any

from ..bits.link import LinkFormat
from ..bits.packet_watch import PacketWatch
from ..decoding.decoded_blocks import DecodedBlocks
from .protocol import Warn
from .shortcut import Intact


def _kind(found: Intact | DecodedBlocks) -> tuple[int, bool] | None:
    return None if isinstance(found, Intact) else (found.vectors.shape[2], found.is_equalised)


class Deframer:
    def __init__(self, link: LinkFormat, threads: int, warn: Warn) -> None:
        self._decoder, self._watch = link.packet_decoder("fast", threads), PacketWatch(link, warn)
        self._decoder.warn = warn

    def packets(self, received: Iterable[Any], effort: str) -> list[bytes]:
        """The intact ones, less their CRC, in `Intact` and `DecodedBlocks`."""
        self._decoder.effort, packets = effort, []
        # The decoder's cost is mostly for each call, so it takes many bursts at once.
        for kind, alike in groupby(received, _kind):
            if kind is None:
                packets += [packet for block in alike for packet in block.packets]
                self._watch.note_packets()
            else:
                run = DecodedBlocks.join(list(alike))
                intact = self._decoder.packets(run.vectors, run.decisions)
                self._watch.note(run.vectors, run.decisions.ok, len(intact))
                packets += intact
        return packets

    def finish(self) -> None:
        """Says what can only be said once no more will come."""
        self._watch.finish()
