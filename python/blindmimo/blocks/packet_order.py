"""Joins the packets that were decoded during a pause with those that come in their turn."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from ..bits.packets import Packet


class _Early(NamedTuple):
    packet: Packet
    skipped: range  # the offsets that were missing before it


class PacketOrder:
    """Lets each packet through once and in order, though it may be decoded early and again."""

    def __init__(self) -> None:
        self._early: defaultdict[int, list[_Early]] = defaultdict(list)  # by sender
        self._next: defaultdict[int, int] = defaultdict(int)  # offsets

    def forget_early(self) -> None:
        """For when the receiver holds nothing, so that no packet can come again."""
        self._early.clear()

    def regular(self, packets: Iterable[Packet]) -> list[Packet]:
        """Those that did not come early."""
        new = []
        for packet in packets:
            if _is_new(packet, self._early[packet.sender]):
                self._next[packet.sender] = packet.offset + len(packet.data)
                new.append(packet)
        return new

    def early(self, packets: Iterable[Packet], past_gaps: bool) -> list[Packet]:
        """`packets` follow the regular ones so far. More samples may yet fill a gap in them."""
        unmatched = defaultdict(list, {s: list(early) for s, early in self._early.items()})
        new = []
        for packet in packets:
            expected = self._next[packet.sender]
            if _is_new(packet, unmatched[packet.sender]) and (
                past_gaps or packet.offset in (0, expected)
            ):
                self._early[packet.sender].append(_Early(packet, range(expected, packet.offset)))
                self._next[packet.sender] = packet.offset + len(packet.data)
                new.append(packet)
        return new


def _is_new(packet: Packet, early: list[_Early]) -> bool:
    """Also removes from `early` what `packet` has caught up with."""
    for index, entry in enumerate(early):
        if packet == entry.packet:
            del early[: index + 1]
            return False
        if packet.offset in entry.skipped:
            return False
    early.clear()
    return True
