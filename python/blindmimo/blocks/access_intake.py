"""Turns a radio's streams into the intact packets of uncoordinated senders."""

from collections.abc import Iterable
from typing import Any

import pmt

from ..access.order import Arrival
from .packet_intake import PacketIntake

SYMBOLS = pmt.intern("symbols")


class AccessIntake(PacketIntake):
    message_ports = (*PacketIntake.message_ports, SYMBOLS)

    def intact(self, received: Arrival) -> bytes:
        return received.raw

    def deliver_all(self, outputs: Iterable[Any]) -> None:
        arrivals = [] if self.error else list(outputs)
        super().deliver_all(arrivals)
        if pmt.is_null(self.outlet.message_subscribers(SYMBOLS)):
            return
        for _, _, packet, symbols in arrivals:
            if symbols is not None:
                vector = pmt.init_c32vector(len(symbols), symbols.tolist())
                self.announce(SYMBOLS, [pmt.cons(pmt.to_pmt({"sender": packet.sender}), vector)])
