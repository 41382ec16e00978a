"""Puts each sender's packets in order, as cancellation may free a later burst first."""

from typing import NamedTuple

import numpy as np

from ..bits.packets import Packet, parse

MEMORY = 4  # blocks for which a packet is known again; more than a window


class Arrival(NamedTuple):
    time: float  # of the burst's first symbol, in the stream
    raw: bytes  # less the CRC
    packet: Packet
    symbols: np.ndarray | None  # as separated, with the first packet of a burst


class Resequencer:
    def __init__(self, block_len: int) -> None:
        self._block_len = block_len
        self._held: list[Arrival] = []
        self._recent: list[Arrival] = []
        self._next: dict[int, int] = {}  # each sender's offset

    def add(
        self, time: float, intact: list[bytes], symbols: np.ndarray | None = None
    ) -> list[Arrival]:
        """The packets of one burst. Returns the new ones, as its remains may be decoded again."""
        self._recent = [
            each for each in self._recent if each.time > time - MEMORY * self._block_len
        ]
        seen = {each.raw for each in self._recent if abs(each.time - time) < self._block_len / 2}
        new = [
            Arrival(time, raw, packet, None if index else symbols)
            for index, raw in enumerate(intact)
            if raw not in seen and (packet := parse(raw))
        ]
        self._recent += new
        self._held += new
        return new

    def release(self, before: float) -> list[Arrival]:
        """Those that follow on from their sender's last, and those that began `before`."""
        due: list[Arrival] = []
        held: list[Arrival] = []
        for arrival in sorted(self._held, key=lambda each: each.time):
            packet = arrival.packet
            is_next = packet.offset == self._next.get(packet.sender, 0) and not any(
                each.packet.sender == packet.sender for each in held
            )
            if is_next or arrival.time < before:
                self._next[packet.sender] = packet.offset + len(packet.data)
                due.append(arrival)
            else:
                held.append(arrival)
        self._held = held
        return due
