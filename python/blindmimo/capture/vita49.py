"""VITA-49 (VRT) packets, end to end or in VRL frames. Each stream of signal data is an antenna."""

import io
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice, pairwise
from pathlib import Path
from statistics import median
from typing import IO, NamedTuple

import numpy as np

from .. import checks
from ..warning import warn
from .track import MAX_SEGMENTS, Encoding, Track, file_track

SIGNAL_DATA, CONTEXT = (0, 1), 4
HAS_CLASS, HAS_TRAILER, IS_SPECTRUM = 1 << 27, 1 << 26, 1 << 24
SAMPLE_LOSS = 1 << 24 | 1 << 12  # in a trailer: the indicator, and the bit that enables it
UTC, PICOSECONDS = 1, 2
# A context packet's fields in order, by the bit that announces each, with their sizes in words.
FIELDS = dict(zip(range(30, 14, -1), (1, 2, 2, 2, 2, 2, 1, 1, 1, 2, 2, 1, 1, 2, 1, 2), strict=True))
FREQUENCY, FREQUENCY_OFFSET, RATE, PAYLOAD_FORMAT = 27, 26, 21, 15
HERTZ = 1 << 20
ITEM_KINDS = {0x00: "i", 0x07: "i", 0x0E: "f", 0x0F: "f", 0x10: "u"}
TRIAL_PACKETS = 64


class Packet(NamedTuple):
    header: int
    stream: int
    time: int | None  # in picoseconds or samples
    start: int  # of the payload
    size: int
    end: int

    @property
    def kind(self) -> int:
        return self.header >> 28

    @property
    def utc(self) -> float | None:
        is_told = self.header >> 20 & 0xF == UTC << 2 | PICOSECONDS
        return self.time / 10**12 if self.time and is_told else None

    def steps_after(self, earlier: "Packet") -> int:
        """By the packet count, which has four bits."""
        return ((self.header >> 16) - (earlier.header >> 16) - 1) % 16 + 1


def _packets(file: IO[bytes], order: str = ">") -> Iterator[Packet]:
    """Until one is malformed. The last may reach past the end."""
    at, frame_end = 0, -1
    while True:
        at += 4 * (at + 4 == frame_end)  # a VRL frame's trailer
        file.seek(at)
        if len(data := file.read(28)) < 8:
            return
        header, *words = struct.unpack(f"{order}7I", data.ljust(28, b"\0"))
        if header == int.from_bytes(b"VRLP", "big"):
            at, frame_end = at + 8, at + 4 * (words[0] & 0xFFFFF)
            continue
        kind, fraction = header >> 28, header >> 20 & 3
        stream = 0 if kind in (0, 2) else words.pop(0)
        padding = 0
        if header & HAS_CLASS:
            padding, words = words[0] >> 30, words[2:]  # the whole bytes of five bits
        seconds = words.pop(0) if header >> 22 & 3 else 0
        time = None
        if fraction:
            time, words = words[0] << 32 | words[1], words[2:]
            time += seconds * 10**12 if fraction == PICOSECONDS else seconds << 64
        start, end = at + 28 - 4 * len(words), at + 4 * (header & 0xFFFF)
        size = end - start - padding - 4 * bool(kind < CONTEXT and header & HAS_TRAILER)
        if kind > 7 or size < 0:
            return
        yield Packet(header, stream, time, start, size, end)
        at = end


def _is_stream(head: bytes, order: str) -> bool:
    """There is no magic number. Each size must lead to the next header, whose count is one more."""
    packets = list(islice(_packets(io.BytesIO(head), order), TRIAL_PACKETS))
    last: dict[tuple[int, int], Packet] = {}
    steps = []
    for packet in packets:
        if earlier := last.get(key := (packet.kind, packet.stream)):
            is_alike = packet.header >> 20 == earlier.header >> 20 and packet.size >= 16
            steps.append(is_alike and packet.steps_after(earlier) == 1)
        if packet.kind < CONTEXT:
            last[key] = packet
    # A short chain counts only if it fills the head, and its packets are of one size.
    is_even = len({packet.size for packet in packets[:-1] if packet.kind < CONTEXT}) == 1
    least = 2 if is_even and packets[-1].end + 12 > len(head) else 8
    return sum(steps) >= max(least, 0.7 * len(steps))


def has_header(head: bytes) -> bool:
    return _is_stream(head, ">") or _is_stream(head, "<")


def _context(payload: bytes) -> dict[int, int]:
    indicators, fields = int.from_bytes(payload[:4], "big"), {}
    if indicators & 1 << 7:  # each field then comes with statistics of itself
        return {}
    at = 4 + 4 * (indicators & 0b1110).bit_count()  # further words of indicators
    for bit, words in FIELDS.items():
        if indicators >> bit & 1:
            fields[bit] = int.from_bytes(payload[at : at + 4 * words], "big", signed=True)
            at += 4 * words
    return fields if at <= len(payload) else {}


@dataclass
class _Stream:
    packets: list[Packet] = field(default_factory=list)
    context: dict[int, int] = field(default_factory=dict)  # each field's first value
    frequency: int | None = None
    breaks: set[int] = field(default_factory=set)  # the packets that follow a retune or a loss

    def note(self, path: Path, fields: dict[int, int]) -> None:
        self.context = fields | self.context
        if any(fields[bit] != self.context[bit] for bit in fields.keys() & {RATE, PAYLOAD_FORMAT}):
            raise ValueError(
                f"{path}: a VITA-49 stream changes its sample rate or format; "
                "record each setting in a file of its own"
            )
        if FREQUENCY in fields:
            if self.frequency not in (None, fields[FREQUENCY]):
                self.breaks.add(len(self.packets))
            self.frequency = fields[FREQUENCY]

    def places(self) -> list[int]:
        """Each packet's number, counting the lost ones."""
        pairs = list(pairwise(self.packets))
        ticks = [(b.time or 0) - (a.time or 0) for a, b in pairs]
        usual, places = median(ticks or [0]), [0]
        for (earlier, packet), elapsed in zip(pairs, ticks, strict=True):
            steps = packet.steps_after(earlier)
            # Only the time shows a loss of 16. A sample count starts again each second.
            if usual > 0 and 0 < elapsed < 1 << 63:
                steps += 16 * max(round((elapsed / usual - steps) / 16), 0)
            places.append(places[-1] + steps)
        return places


def _streams(path: Path) -> dict[int, _Stream]:
    streams: dict[int, _Stream] = {}
    reached, end = 0, path.stat().st_size
    with path.open("rb") as file:
        for count, packet in enumerate(_packets(file)):
            if packet.end > end:
                break
            if count == MAX_SEGMENTS:
                raise ValueError(f"{path} has more VITA-49 packets than the limit of {count:,}")
            stream, reached = streams.setdefault(packet.stream, _Stream()), packet.end
            if packet.kind == CONTEXT:
                file.seek(packet.start)
                stream.note(path, _context(file.read(packet.size)))
            elif packet.kind in SIGNAL_DATA and packet.size:
                if packet.header & HAS_TRAILER:
                    file.seek(packet.end - 4)
                    if int.from_bytes(file.read(4), "big") & SAMPLE_LOSS == SAMPLE_LOSS:
                        stream.breaks.add(len(stream.packets))
                stream.packets.append(packet)
    if end - reached > 4:
        warn(
            f"{path}: a VITA-49 packet is damaged or cut short; "
            f"ignoring the last {end - reached:,} bytes"
        )
    return streams


def _payload(path: Path, described: int | None, stated: Encoding | None) -> tuple[Encoding, int]:
    """The encoding, and the antennas in each packet."""
    if described is None:
        if stated:
            return stated, 1
        raise ValueError(
            f"{path} holds VITA-49 packets, and no context packet gives their sample type: "
            "add --format, which is most often ci16_be"
        )
    word, repeats, vector = described >> 32, described >> 16 & 0xFFFF, described & 0xFFFF
    mode, kind, bits = word >> 29 & 3, ITEM_KINDS.get(word >> 24 & 31), (word >> 6 & 63) + 1
    is_plain = mode < 2 and not repeats and not word >> 16 & 0xFF  # not polar, and with no tags
    if not kind or not is_plain or bits not in ((32, 64) if kind == "f" else (8, 16, 32)):
        raise ValueError(
            f"{path} holds VITA-49 packets of {bits}-bit items in a layout that is not read; "
            "have the radio send plain integers of 8, 16 or 32 bits, or floats"
        )
    return Encoding(np.dtype(f">{kind}{bits // 8}"), mode == 1), vector + 1


def read_vita49(path: Path, head: bytes, stated: Encoding | None) -> list[Track]:
    if not _is_stream(head, ">"):
        raise ValueError(
            f"{path} holds VITA-49 packets in little-endian words; swap them with: "
            "numpy.fromfile(name, '<u4').byteswap().tofile('take.vrt')"
        )
    found = _streams(path)
    streams = [s for _, s in sorted(found.items()) if s.packets]
    if not streams or all(p.header & IS_SPECTRUM for s in streams for p in s.packets):
        raise ValueError(
            f"{path} holds VITA-49 packets of spectra or of a maker's own kind; "
            "have the radio send signal data packets of samples"
        )
    checks.whole_number(f"{path}: the VITA-49 stream count", len(streams), 1, checks.MAX_ANTENNAS)
    # A packet that one antenna lost is left out of all, so that they stay in line.
    places = [stream.places() for stream in streams]
    by_time = len(streams) > 1 and all(
        len({packet.time for packet in s.packets} - {None}) == len(s.packets) for s in streams
    )
    keys = [[p.time or 0 for p in s.packets] for s in streams] if by_time else places
    shared = set(keys[0]).intersection(*keys)
    if 2 * len(shared) < max(map(len, keys)):
        raise ValueError(
            f"{path} holds {len(streams)} VITA-49 streams whose packets do not line up in time, "
            "so they are not antennas of one receiver; record the streams that are"
        )
    if spare := sum(map(len, keys)) - len(keys) * len(shared):
        warn(f"{path}: ignoring {spare:,} VITA-49 packets for which another stream has none")
    # A context stream of its own describes all the data streams.
    common = next((s.context for s in found.values() if s.context and not s.packets), {})
    tracks = []
    for stream, numbers, stream_keys in zip(streams, places, keys, strict=True):
        context = stream.context or common
        encoding, antennas = _payload(path, context.get(PAYLOAD_FORMAT), stated)
        track = file_track(path, encoding, antennas, context.get(RATE, 0) / HERTZ or None)
        tuned = context.get(FREQUENCY, 0) + context.get(FREQUENCY_OFFSET, 0)
        track.center_frequency = tuned / HERTZ or None
        if PAYLOAD_FORMAT not in context:
            track.format_fix = "for these VITA-49 packets, use --format {}"
        expected = 0
        for index, (packet, number) in enumerate(zip(stream.packets, numbers, strict=True)):
            if packet.size % track.frame_size:
                raise ValueError(
                    f"{path}: a VITA-49 packet's {packet.size:,} bytes are not whole "
                    f"{encoding.name} samples; check --format"
                )
            if stream_keys[index] in shared:
                if not track.segments:
                    track.start_time, expected = packet.utc, number
                lost = (number - expected) * packet.size // track.frame_size
                track.add(packet.start, packet.size, lost > 0 or index in stream.breaks, lost)
                expected = number + 1
        tracks.append(track)
    if len({tuple(segment.frames for segment in track.segments) for track in tracks}) > 1:
        raise ValueError(
            f"{path} holds VITA-49 streams whose packets differ in length, so they are not "
            "antennas of one receiver; record the streams that are"
        )
    return tracks
