"""Turns a radio's streams into the intact packets of uncoordinated senders."""

from functools import partial
from typing import Any

import pmt

from .. import checks
from ..access.order import Arrival
from ..access.receiver import AccessReceiver
from ..bits.link import Link
from ..receiving.handover import equalizer_reach
from .packet_intake import PacketIntake

SYMBOLS = pmt.intern("symbols")
OPTIONS = ("n_rx", "sps", "rolloff", "pulse", "carrier", "dtype", "drift", "effort", "seed")


class AccessIntake(PacketIntake):
    """`options` are those of `Receiver`."""

    message_ports = (*PacketIntake.message_ports, SYMBOLS)

    def __init__(self, link: Link, sample_rate: float, **options: Any) -> None:
        # These do nothing here, but a wrong value is still an error.
        checks.thread_count(options["threads"])
        equalizer_reach(options["equalizer"])
        self.make_receiver = partial(AccessReceiver, link)
        super().__init__(sample_rate, **{name: options[name] for name in OPTIONS})

    def apply_effort(self, effort: str) -> None:
        self.receiver._set_effort(effort)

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
            self.receiver.diagnosis.finish()
