"""Notices blocks that decode well but give no packets."""

from collections import deque
from collections.abc import Callable

import numpy as np

from .framing import CODES
from .link import LinkFormat

PATIENCE = 12  # frames
MOST_TRIALS = 3


class PacketWatch:
    """Warns once. It names another FEC only if packets do pass with that."""

    def __init__(self, link: LinkFormat, warn: Callable[[str], None]) -> None:
        self._link, self._warn = link, warn
        self._barren = 0  # good blocks since the last packet
        self._recent: deque[np.ndarray] = deque(maxlen=max(4, 4096 // link.block_len))
        self._trials = 0
        self._has_packets = self._has_warned = False

    def note_packets(self) -> None:
        self._barren, self._has_packets = 0, True
        self._recent.clear()

    def note(self, samples: np.ndarray, ok: np.ndarray, packets: int) -> None:
        """(blocks, n_rx, k) samples, which of those blocks are ok, and the packets in them."""
        if packets:
            self.note_packets()
        if packets or self._has_warned or samples.shape[2] != self._link.block_len:
            return
        self._barren += int(ok.sum())
        self._recent.extend(samples[ok][-(self._recent.maxlen or 0) :])
        frames = self._barren // self._link.framing.blocks
        if frames >= PATIENCE:
            self._say(self._other_fec())
        elif frames and ok.any() and not self._has_packets and self._trials < MOST_TRIALS:
            self._trials += 1
            if fec := self._other_fec():
                self._say(fec)

    def finish(self) -> None:
        if self._barren and not self._has_packets and not self._has_warned:
            self._say(self._other_fec())

    def _other_fec(self) -> str | None:
        link = self._link
        for fec in set(CODES) - {link.fec}:
            other = LinkFormat(
                link.modulation, link.n_tx, link.block_len, fec=fec, marker_len=link.marker.length
            )
            samples = np.array(self._recent)
            if other.decode(samples, drift=np.iscomplexobj(samples), threads=1).packets:
                return fec
        return None

    def _say(self, fec: str | None) -> None:
        self._has_warned = True
        if self._has_packets and not fec:
            self._warn("blocks still decode well, but their packets have stopped passing the CRC")
            return
        self._warn(
            "blocks decode well, but no packet in them passes its CRC. "
            + (
                f'They do pass with the FEC "{fec}": set that'
                if fec
                else "Check that the FEC, the block length and the marker length are the "
                "sender's; if they are, the SNR is too low for this link"
            )
        )
