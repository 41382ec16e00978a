"""Says what was measured when there is a signal, but no packet."""

from collections import deque

import numpy as np

from ..constellations import Constellation
from ..frontend.health import Health
from .separation import Source

PATIENCE = (4, 16)  # blocks of signal, before and after the first packet
SIGNIFICANCE = 7  # the kurtosis of noise stays within this, over the root of the symbol count
CLEAN = 1 / 3  # half steps of EVM, with which hardly a symbol is wrong
MOST_OF_BLOCK = 0.8  # what is searched of one whole burst, whose ends are only known to a cell
LOOKS = 64  # the latest, whose median is reported


class Diagnosis:
    def __init__(self, c: Constellation, block_len: int, health: Health) -> None:
        self._constellation, self._block_len, self._health = c, block_len, health
        self._has_packets = False
        self._forget()

    def _forget(self) -> None:
        self._symbols = 0
        self._looks: deque[tuple[Source, float | None]] = deque(maxlen=LOOKS)

    def note_packet(self) -> None:
        self._has_packets = True
        self._forget()

    def note_failure(self, source: Source, evm: float | None, symbols: int) -> None:
        """The clearest source in a stretch that gave no packet, of which `symbols` were new."""
        if source.kurtosis * np.sqrt(source.length) < -SIGNIFICANCE:
            self._symbols += symbols
            self._looks.append((source, evm))
            if self._symbols > PATIENCE[self._has_packets] * self._block_len:
                self._report()

    def finish(self) -> None:
        if not self._has_packets and self._symbols > MOST_OF_BLOCK * self._block_len:
            self._report()

    def _report(self) -> None:
        c, evms = self._constellation, [evm for _, evm in self._looks if evm is not None]
        if 2 * len(evms) < len(self._looks):
            kurtosis = np.median([source.kurtosis for source, _ in self._looks])
            found = (
                f"it is modulated (kurtosis {kurtosis:.1f}), but shows no {c.name} carrier; "
                "check the modulation, sps and carrier"
            )
        else:
            evm = np.median(evms)
            found = f"as {c.name} its EVM is {evm:.0%}, " + (
                "which is clean; check that fec, block_len, marker_len and uncoordinated "
                "are as at the senders, and that the channel holds still for a block"
                if evm < CLEAN * c.half_step
                else "which is noisy; it may be too weak, one of too many at once, "
                "or sent with other settings"
            )
        self._health.say_once(
            "no packets", f"there is a signal, but no packet passes its CRC: {found}"
        )
        self._forget()
