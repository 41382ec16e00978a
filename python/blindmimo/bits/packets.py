"""Packets of one size: cutting messages into them, and putting messages together again."""

import hashlib
import zlib
from collections.abc import Iterator
from dataclasses import dataclass

HEADER_BYTES, CRC_BYTES = 8, 4
OVERHEAD = HEADER_BYTES + CRC_BYTES
FIRST, LAST, FILLER = 1 << 15, 1 << 14, 1 << 13
LENGTH_MASK = FILLER - 1
OFFSETS = 1 << 40
LONGEST_MESSAGE = 1 << 26


@dataclass(frozen=True)
class Packet:
    """Bytes that arrived intact.

    Attributes:
        sender: from 0 to 255.
        offset: how many bytes that sender sent before these.
        first, last: whether these begin and end a message.
    """

    sender: int
    offset: int
    data: bytes
    first: bool
    last: bool


@dataclass(frozen=True)
class Loss:
    """Bytes that did not arrive. `length` is None if the end of a message is missing."""

    sender: int
    offset: int
    length: int | None

    def __str__(self) -> str:
        if self.length is None:
            return f"the bytes from {self.offset:,} to the end"
        return f"bytes {self.offset:,} to {self.offset + self.length - 1:,}"


def _scrambled(header: bytes, body: bytes) -> bytes:
    """Constant data would give the fit nothing to work on, so no two packets may look alike."""
    key = hashlib.shake_128(header).digest(len(body))
    return (int.from_bytes(body, "big") ^ int.from_bytes(key, "big")).to_bytes(len(body), "big")


def with_crc(packet: bytes) -> bytes:
    return packet + zlib.crc32(packet).to_bytes(CRC_BYTES, "little")


def parse(packet: bytes) -> Packet | None:
    """From a packet whose CRC has been checked and removed. None for a filler."""
    header, body = packet[:HEADER_BYTES], packet[HEADER_BYTES:]
    flags = int.from_bytes(header[6:], "big")
    if flags & FILLER or flags & LENGTH_MASK > len(body):
        return None
    data = _scrambled(header, body)[: flags & LENGTH_MASK]
    return Packet(
        header[0], int.from_bytes(header[1:6], "big"), data, bool(flags & FIRST), bool(flags & LAST)
    )


class Packetiser:
    """Makes packets, as yet without their CRC, in whole frames."""

    def __init__(self, packet_bytes: int, per_frame: int, sender: int) -> None:
        self.room, self._per_frame, self._sender = packet_bytes - OVERHEAD, per_frame, sender
        self.waiting = b""
        self.offset = self._count = 0
        self._in_message = False

    def feed(self, data: bytes, last: bool) -> Iterator[bytes]:
        """`last` ends the message, and fills up its frame."""
        data, start = self.waiting + data, 0
        while len(data) - start > self.room:
            yield self._packet(data[start : start + self.room], 0)
            start += self.room
        self.waiting = b"" if last else data[start:]
        if last:
            yield self._packet(data[start:], LAST)
            while self._count % self._per_frame:
                yield self._packet(b"", FILLER | self._count % self._per_frame)

    def _packet(self, data: bytes, flags: int) -> bytes:
        flags |= len(data) | (0 if self._in_message else FIRST)
        header = bytes([self._sender]) + self.offset.to_bytes(5, "big") + flags.to_bytes(2, "big")
        self.offset = (self.offset + len(data)) % OFFSETS
        self._count += 1
        self._in_message = not flags & (LAST | FILLER)
        return header + _scrambled(header, data.ljust(self.room, b"\0"))


class Reassembler:
    """Follows each sender's packets.

    Attributes:
        losses: in the order in which they came to light. The reader may clear it.
    """

    def __init__(self) -> None:
        self.losses: list[Loss] = []
        self._expected: dict[int, int] = {}
        self._unfinished: set[int] = set()
        self.messages: dict[int, bytearray] = {}

    def note(self, packet: Packet) -> None:
        """Records any loss before `packet`."""
        sender, expected = packet.sender, self._expected.get(packet.sender, 0)
        if packet.offset < expected:  # the sender has started again
            self.finish(sender)
            expected = 0
        if packet.offset > expected:
            self.losses.append(Loss(sender, expected, packet.offset - expected))
            self.messages.pop(sender, None)
        self._expected[sender] = packet.offset + len(packet.data)
        (self._unfinished.discard if packet.last else self._unfinished.add)(sender)

    def add(self, packet: Packet) -> bytes | None:
        """As `note`, and returns the message that `packet` completes, if all of it arrived."""
        self.note(packet)
        if packet.first:
            self.messages[packet.sender] = bytearray()
        if (message := self.messages.get(packet.sender)) is None:
            return None
        message += packet.data
        if packet.last or len(message) > LONGEST_MESSAGE:
            del self.messages[packet.sender]
        return bytes(message) if packet.last and len(message) <= LONGEST_MESSAGE else None

    def finish(self, sender: int | None = None) -> None:
        """Records the messages, of one sender or of all, whose end never came."""
        for each in sorted(self._unfinished if sender is None else self._unfinished & {sender}):
            self.losses.append(Loss(each, self._expected[each], None))
            self._unfinished.remove(each)
            self.messages.pop(each, None)
