"""Turns a radio's streams into the intact packets of uncoordinated senders."""

from collections.abc import Iterable
from functools import partial

import pmt

from ..access.order import Arrival
from .monitor import glimpse_of
from .packet_intake import PacketIntake

SYMBOLS = pmt.intern("symbols")


class AccessIntake(PacketIntake):
    message_ports = (*PacketIntake.message_ports, SYMBOLS)

    def intact(self, received: Iterable[Arrival], is_early: bool) -> list[bytes]:
        return [arrival.raw for arrival in received]

    def watch(self, output: Arrival) -> None:
        if output.symbols is not None:
            latest = partial(glimpse_of, output.symbols, self.receiver.model.modulation)
            self.monitor.note(f"sender {output.packet.sender}", latest)

    def deliver_all(self, outputs: Iterable[Arrival]) -> None:
        super().deliver_all(arrivals := list(outputs))
        if pmt.is_null(self.outlet.message_subscribers(SYMBOLS)):
            return
        for _, _, packet, symbols in arrivals:
            if symbols is not None:
                vector = pmt.init_c32vector(len(symbols), symbols.tolist())
                self.announce(SYMBOLS, [pmt.cons(pmt.to_pmt({"sender": packet.sender}), vector)])
