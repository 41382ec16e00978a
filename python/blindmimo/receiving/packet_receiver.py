"""A receiver for one carrier that puts out a link's packets, and nothing else."""

from collections.abc import Iterable
from itertools import groupby
from typing import Any

from ..bits.packet_watch import PacketWatch
from ..decoding.decoded_blocks import DecodedBlocks
from ..frontend.vectors import Vectors
from .config import ReceiverConfig
from .protocol import Warn
from .receiver import CarrierPath
from .shortcut import Intact, Shortcut


def _kind(found: Intact | DecodedBlocks) -> tuple[int, bool] | None:
    return None if isinstance(found, Intact) else (found.vectors.shape[2], found.is_equalised)


class PacketReceiver(CarrierPath[bytes]):
    """The packets are intact, less their CRC."""

    def __init__(self, config: ReceiverConfig, warn: Warn) -> None:
        super().__init__(config, warn)
        self._shortcut = Shortcut(config.link, self._context)
        self._decoder = config.link.packet_decoder(config.effort, self._threads)
        self._decoder.warn = warn
        self._packet_watch = PacketWatch(config.link, warn)

    def close(self) -> None:
        self._packet_watch.finish()

    def _oldest(self) -> float:
        return min(super()._oldest(), self._shortcut.oldest)

    def _outputs(self, bursts: Iterable[tuple[Vectors, bool]]) -> list[bytes]:
        found: list[Any] = [
            each for burst in bursts for each in self._shortcut.feed(*burst, self._demodulate)
        ]
        self._decoder.effort, packets = self._context.effort, []
        # The decoder's cost is mostly for each call, so it takes many bursts at once.
        for kind, alike in groupby(found, _kind):
            if kind is None:
                packets += [packet for block in alike for packet in block.packets]
                self._packet_watch.note_packets()
            else:
                run = DecodedBlocks.join(list(alike))
                intact = self._decoder.packets(run.vectors, run.decisions)
                self._packet_watch.note(run.vectors, run.decisions.ok, len(intact))
                packets += intact
        return packets
