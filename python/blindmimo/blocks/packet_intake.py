"""Turns a radio's streams into bytes and messages, and holds none back when the input pauses."""

import math
from collections import deque
from collections.abc import Iterable
from copy import deepcopy
from typing import Any

import numpy as np
import pmt

from ..bits.packets import Loss, Packet, Reassembler, parse
from ..receiving.config import ReceiverConfig
from .base import log
from .dictionaries import dictionaries, shared
from .monitor import STATUS
from .packet_order import PacketOrder
from .radio_intake import RadioIntake
from .tags import PDUS, Tag

LOSSES, PACKET = pmt.intern("losses"), pmt.intern("packet")
MOST_LOSSES = 1000  # that are kept, and that are logged


class PacketIntake(RadioIntake):
    """A subclass writes `intact`.

    A receiver needs some samples past a block before it puts that out. When none come, a copy of it
    is finished in its place. So a pause ends nothing, and a stream may go on after it.
    """

    message_ports: tuple[Any, ...] = (PDUS, LOSSES, STATUS)

    def __init__(self, sample_rate: float, config: ReceiverConfig) -> None:
        super().__init__("link_receiver", [np.uint8], sample_rate, config)
        self.losses: deque[Loss] = deque(maxlen=MOST_LOSSES)
        self._packet_room = (config.link or config.uncoordinated).packetiser(0).room
        # These outlast a restart, which the senders need not share.
        self._order, self._reassembler = PacketOrder(), Reassembler()
        self._heard: set[int] = set()

    def intact(self, received: Iterable[Any], is_early: bool) -> list[bytes]:
        """The packets, less their CRC, in what the receiver put out, or if `is_early`, its copy."""
        raise NotImplementedError

    def begin_stream(self) -> None:
        super().begin_stream()
        self.monitor.packets = 0
        self._order.forget_early()

    def deliver_all(self, outputs: Iterable[Any]) -> None:
        self._unpack(self._order.regular(self._packets(outputs, is_early=False)))

    def pause(self, is_long: bool) -> None:
        self._unpack(self._order.early(self._held_packets(), past_gaps=is_long))

    def flush(self) -> None:
        super().flush()
        self._order.forget_early()

    def end_stream(self) -> None:
        super().end_stream()
        self._reassembler.finish()
        self._report_losses()

    def held(self) -> str | None:
        held = self._held_packets()
        count = sum(len(packet.data) for packet in deepcopy(self._order).regular(held))
        if not pmt.is_null(self.outlet.message_subscribers(PDUS)):
            count += sum(map(len, self._reassembler.messages.values()))
        return f"{count:,} bytes of messages that were still arriving" if count else None

    def _packets(self, received: Iterable[Any], is_early: bool) -> list[Packet]:
        return list(filter(None, map(parse, self.intact(received, is_early))))

    def _held_packets(self) -> list[Packet]:
        return self._packets(self.held_outputs(), is_early=True)

    def _unpack(self, packets: list[Packet]) -> None:
        data, tags = bytearray(), []
        self.monitor.packets = (self.monitor.packets or 0) + len(packets)
        for packet in packets:
            sender, message = packet.sender, self._reassembler.add(packet)
            self._report_losses()
            self._heard.add(sender)
            if packet.data:
                offset, length = np.array([[packet.offset], [len(packet.data)]])
                (about,) = dictionaries([shared(sender=sender)], offset=offset, length=length)
                tags.append(Tag(len(data), PACKET, about))
                data += packet.data
            if message is not None:
                vector = pmt.init_u8vector(len(message), list(message))
                self.announce(PDUS, [pmt.cons(shared(sender=sender), vector)])
        if data:
            self.emit(np.frombuffer(data, np.uint8)[None], tags)

    def _report_losses(self) -> None:
        for loss in self._reassembler.losses:
            if len(self.losses) < MOST_LOSSES:
                log.warning("%s: lost %s from sender %d", self.alias(), loss, loss.sender)
            self.losses.append(loss)
            if loss.sender in self._heard:  # it may have begun before this receiver did
                self.monitor.lost += math.ceil((loss.length or 1) / self._packet_room)
            about = {"sender": loss.sender, "offset": loss.offset, "length": loss.length or -1}
            self.announce(LOSSES, [pmt.to_pmt(about)])
        self._reassembler.losses.clear()
