"""Turns a radio's streams into the intact packets of uncoordinated senders."""

from typing import Any

import pmt

from ..access.order import Arrival
from ..access.receiver import AccessReceiver
from .packet_intake import PacketIntake

SYMBOLS = pmt.intern("symbols")


class AccessIntake(PacketIntake):
    message_ports = (*PacketIntake.message_ports, SYMBOLS)

    def intact(self, received: Arrival, decoder: None) -> list[bytes]:
        return [received.raw]

    def deliver(self, received: Any) -> None:
        super().deliver(received)
        if received.symbols is not None and not pmt.is_null(
            self.outlet.message_subscribers(SYMBOLS)
        ):
            vector = pmt.init_c32vector(len(received.symbols), received.symbols.tolist())
            self.announce(
                SYMBOLS, [pmt.cons(pmt.to_pmt({"sender": received.packet.sender}), vector)]
            )

    def close_input(self) -> None:
        super().close_input()
        if not self._is_new_run:
            assert isinstance(self.receiver, AccessReceiver)
            self.receiver.diagnosis.finish()
