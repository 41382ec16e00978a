"""The link's decoder, which finds out from the CRC whether I and Q are swapped."""

from collections.abc import Callable

import numpy as np

from ..decoding.decoder import Decoder
from ..decoding.result import Decisions
from ..warning import warn as warn_user
from . import coding
from .framing import Framing
from .iteration import IterativeDecoder
from .marker import Marker
from .mirror import SWAPPED, mirror_fits, mirror_phasor

PATIENCE = 4  # frames with no packet, after which the other polarity is tried as well


class TurboDecoder:
    """Takes a stream of decoded blocks, in batches. How it is cut into batches changes nothing.

    Attributes:
        effort, warn: may be changed at any time.
        swapped: whether the latest packet came with I and Q swapped.
    """

    def __init__(
        self, marker: Marker, framing: Framing, fec: str, effort: str, threads: int = 1
    ) -> None:
        self._marker, self._framing, self._fec = marker, framing, fec
        self.effort, self._threads = effort, threads
        self.warn: Callable[[str], None] = warn_user
        self.swapped = self._said = False
        self._begin(trusted=0)

    def _begin(self, trusted: int) -> None:
        self._trusted = trusted  # blocks to come, for which the polarity is not in doubt
        self._decoders = [
            IterativeDecoder(self._marker, self._framing, self._fec, self.effort, self._threads)
            for _ in ("upright", "swapped")
        ]

    def packets(self, samples: np.ndarray, decisions: Decisions) -> list[bytes]:
        """The intact ones, less their CRC. `decisions` are blind fits of (blocks, n_rx, k)."""
        patience = PATIENCE * self._framing.blocks
        packets: list[bytes] = []
        while len(samples):
            intact = self._decode(self.swapped, samples, decisions)
            doubted = np.arange(len(samples)) >= self._trusted
            for end, _ in intact:
                doubted[end : end + patience + 1] = False
            blocks = np.flatnonzero(doubted & decisions.model.modulation.is_complex)
            rival = self._decode(not self.swapped, samples[blocks], decisions[blocks])
            if not rival:
                latest = intact[-1][0] + patience + 1 if intact else self._trusted
                self._trusted = max(latest - len(samples), 0)
                return packets + [packet for _, packet in intact]
            change = blocks[rival[0][0]]
            packets += [packet for end, packet in intact if end < change]
            packets += [packet for end, packet in rival if blocks[end] == change]
            samples, decisions = samples[change + 1 :], decisions[change + 1 :]
            self.swapped = not self.swapped
            self._begin(patience)
            if not self._said:
                self._said = True
                self.warn(SWAPPED)
        return packets

    def packets_of_llrs(self, llrs: np.ndarray) -> list[bytes]:
        """The same for all the blocks of a stream at once, of which only the LLRs are left."""
        marker = self._marker
        if np.iscomplexobj(llrs):
            raise ValueError("soft_bits must be real")
        for swapped in (False, True):
            resolved = marker.resolve_llrs(marker.mirror_llrs(llrs) if swapped else llrs)[2]
            coded = self._framing.gather(resolved[..., marker.length * marker.modulation.bits :])
            if packets := list(filter(None, coding.decode(coded, self._fec))):
                if swapped:
                    self.warn(SWAPPED)
                return packets
        return []

    def _decode(
        self, swapped: bool, samples: np.ndarray, decisions: Decisions
    ) -> list[tuple[int, bytes]]:
        if not len(samples):
            return []
        if swapped:
            samples, model = samples.conj(), decisions.model
            if all(map(mirror_phasor, model.constellations)):
                decisions = mirror_fits(decisions)
            else:
                decisions = Decoder(model, effort=self.effort, threads=self._threads)(samples)
        self._decoders[swapped].effort = self.effort
        return self._decoders[swapped].packets(samples, decisions)
