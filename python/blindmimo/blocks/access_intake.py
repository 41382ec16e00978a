"""Turns a radio's streams into the intact packets of uncoordinated senders."""

from functools import partial
from typing import Any

from ..access.receiver import EFFORTS, AccessReceiver
from ..bits.link import Link
from .packet_intake import PacketIntake

UNUSED = (
    "n_tx",
    "modulation",
    "block_len",
    "drift",
    "skip_silence",
    "threads",
    "seed",
    "equalizer",
)


class AccessIntake(PacketIntake):
    """`options` are those of `Receiver`."""

    def __init__(self, link: Link, sample_rate: float, **options: Any) -> None:
        self.make_receiver = partial(AccessReceiver, link)
        used = {name: value for name, value in options.items() if name not in UNUSED}
        super().__init__(sample_rate, **used)

    def apply_effort(self, effort: str) -> None:
        self.receiver._decoder.effort = EFFORTS[effort]

    def intact(self, received: bytes, decoder: None) -> list[bytes]:
        return [received]
