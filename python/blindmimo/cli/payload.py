"""Writes the bytes that a capture's packets carry."""

from pathlib import Path
from typing import Any

from ..bits.packet_watch import PacketWatch
from ..bits.packets import Loss, Reassembler, parse
from ..decoding.decoded_blocks import DecodedBlocks
from ..link import Link
from ..warning import warn
from .outputs import Outputs, is_device

MOST_LISTED = 1000


class PayloadWriter:
    """A payload with holes is saved as NAME.partial, with zeros in them, and never as NAME."""

    def __init__(
        self, outputs: Outputs, path: Path, link: Link, effort: str = "balanced", threads: int = 1
    ) -> None:
        self._outputs, self._path = outputs, path
        # A pipe has no other name, so there only the exit status tells of the holes.
        self._partial = path if is_device(path) else path.with_name(path.name + ".partial")
        self._file = outputs.open(path, other_name=self._partial)
        self._decoder, self._reassembler = link.packet_decoder(effort, threads), Reassembler()
        self._watch = PacketWatch(link, warn)
        self._sender: int | None = None
        self._base = self._end = self._bytes = self._packets = 0

    def add(self, decoded: DecodedBlocks) -> None:
        intact = self._decoder.packets(decoded.vectors, decoded.decisions)
        self._watch.note(decoded.vectors, decoded.decisions.ok, len(intact))
        for packet in filter(None, map(parse, intact)):
            self._sender = packet.sender if self._sender is None else self._sender
            if packet.sender != self._sender:
                warn(
                    f"ignoring the packets of sender {packet.sender}; "
                    f"keeping those of sender {self._sender}"
                )
                continue
            if self._base + packet.offset < self._end:
                warn("the sender starts again part way; what follows is appended")
                self._base = self._end
            self._reassembler.note(packet)
            self._file.seek(self._base + packet.offset)
            self._file.write(packet.data)
            self._end = self._file.tell()
            self._bytes += len(packet.data)
            self._packets += 1

    def finish(self) -> dict[str, Any]:
        self._watch.finish()
        self._reassembler.finish()
        losses = self._reassembler.losses if self._packets else [Loss(0, 0, None)]
        if not self._packets:
            self._outputs.discard(self._path)
        elif losses and self._partial != self._path:
            self._outputs.rename(self._path, self._partial)
        return {
            "complete": not losses,
            "file": str(self._partial if losses else self._path) if self._packets else None,
            "bytes": self._bytes,
            "packets": self._packets,
            "losses": [
                {"offset": loss.offset, "length": loss.length} for loss in losses[:MOST_LISTED]
            ],
        }
