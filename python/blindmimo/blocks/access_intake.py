"""Turns a radio's streams into the intact packets of uncoordinated senders."""

from functools import partial
from typing import Any

import numpy as np

from ..access.receiver import AccessReceiver
from ..bits.link import Link
from .radio_intake import RadioIntake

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


class AccessIntake(RadioIntake):
    """`options` are those of `Receiver`."""

    def __init__(self, link: Link, sample_rate: float, **options: Any) -> None:
        self.make_receiver = partial(AccessReceiver, link)
        used = {name: value for name, value in options.items() if name not in UNUSED}
        super().__init__("link_receiver", lambda _: [np.uint8], sample_rate, **used)

    def deliver(self, packet: Any) -> None:
        self.emit(np.frombuffer(packet, np.uint8)[None])
