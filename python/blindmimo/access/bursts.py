"""One sender's burst, from the source that ICA found to its packets. A burst is one block.

    state      what is done                                      goes to
    ACQUIRE    the kernels lock, demodulate and list its starts  TRACK, if there are any
    TRACK      each is decoded, until a CRC passes               REACQUIRE, if a packet is missing
    REACQUIRE  it is fitted again, with what the code knows      TRACK, while that makes progress

Each state otherwise goes to IDLE, where nothing more can be done. The receiver then cancels the
burst, if a CRC has passed.
"""

from typing import NamedTuple

import numpy as np

from ..bits import coding
from ..bits.link import LinkFormat
from ..native import kernels
from ..native.results import Cancelled
from ..receiving.controller import State
from .separation import Source
from .window import Window

CERTAIN = 30.0  # the LLR of a known bit
DAMPING = 0.8  # max-log LLRs are a little too sure
LEAST_PROGRESS = 1.03  # growth of the mean LLR, below which the iterations have stalled


class Effort(NamedTuple):
    looks: int  # stretches that are searched in one hop, for each sender
    starts: int  # that are tried for one burst
    iterations: int  # between the code and the demodulator


EFFORTS = {"fast": Effort(2, 6, 0), "balanced": Effort(4, 12, 4), "best": Effort(8, 32, 12)}


class Burst:
    """All that is known of one. It holds only until the window changes.

    Attributes:
        evm: of the source; None if it shows no carrier.
        blocks: its symbols from each start that is still possible, the likeliest first.
        packets: the intact ones, less their CRC, by their place in the block.
    """

    def __init__(self, link: LinkFormat, window: Window, source: Source, effort: Effort) -> None:
        self._link, self._window, self._effort, self.source = link, window, effort, source
        self._constellation, self._marker = (
            link.modulation.constellations[0],
            link.marker.symbols[0],
        )
        self.state = State.ACQUIRE
        self.evm: float | None = None
        self.blocks: list[kernels.Candidate] = []
        self.packets: dict[int, bytes] = {}
        self._iterations, self._progress = 0, 0.0
        self._priors: np.ndarray | None = None  # from the code, in the last iteration

    def run(self, edges: list[int], swapped: bool) -> None:
        """`edges` are the segments', and `swapped` is whether I and Q are expected to be."""
        self.state = self._acquire(edges, swapped)
        while self.state is not State.IDLE:
            self.state = self._track() if self.state is State.TRACK else self._reacquire()

    def _acquire(self, edges: list[int], swapped: bool) -> State:
        window, source, c = self._window, self.source, self._constellation
        self.evm, self.blocks = kernels.acquire_burst(
            window.samples,
            window.phases,
            edges,
            source.time,
            source.length,
            source.weights.astype(np.complex64),
            c.for_kernels,
            (self._marker / c.unit).astype(np.complex64),
            self._link.block_len,
            swapped,
            window.half_span,
            self._effort.starts,
        )
        return State.TRACK if self.blocks else State.IDLE

    def _track(self) -> State:
        self.blocks = [next(filter(self._decode, self.blocks), self.blocks[0])]
        is_whole = len(self.packets) == self._link.framing.packets
        has_rounds = self._iterations <= self._effort.iterations
        return State.REACQUIRE if has_rounds and not is_whole else State.IDLE

    def _reacquire(self) -> State:
        coded = self._coded_llrs(self.blocks[0])
        known = np.zeros_like(coded)
        if self._link.fec == "conv" and self._effort.iterations:
            known = kernels.bcjr(coded.clip(-CERTAIN, CERTAIN), coding.POLYNOMIALS, 1)
            known = (DAMPING * known).clip(-CERTAIN, CERTAIN)
        before, self._progress = self._progress, np.abs(known if known.any() else coded).mean()
        # A wide combiner undoes echoes, and a narrow one has less noise. Both have a turn.
        if self._progress < LEAST_PROGRESS * before and self._iterations > 1:
            return State.IDLE
        self._priors = self._spread(known)
        self.blocks[0].fit(self._priors, 0 if self._iterations % 2 else self._window.half_span)
        self._iterations += 1
        return State.TRACK

    def _coded_llrs(self, block: kernels.Candidate) -> np.ndarray:
        return self._link.framing.coded_llrs(block.llrs(self._priors)[len(self._marker) :])

    def _decode(self, block: kernels.Candidate) -> bool:
        decoded = coding.decode(self._coded_llrs(block), self._link.fec)
        self.packets |= {place: packet for place, packet in enumerate(decoded) if packet}
        return any(decoded)

    def _spread(self, coded: np.ndarray) -> np.ndarray:
        """(symbols, bits) LLRs, with the marker's."""
        c = self._constellation
        marker = np.where(c.label_bits[c.nearest(self._marker)], CERTAIN, -CERTAIN)
        data = self._link.framing.spread_llrs(coded, CERTAIN).reshape(-1, c.bits)
        return np.concatenate([marker, data], dtype=np.float32)

    @property
    def separated(self) -> np.ndarray:
        """The combiner's output, in the rotation that was sent."""
        block = self.blocks[0]
        return (block.z.conj() if block.swapped else block.z) * self._constellation.unit

    def cancel(self) -> Cancelled:
        """Subtracts it from the window, so that the senders under it can be heard."""
        block, window = self.blocks[0], self._window
        coded = self._coded_llrs(block)
        intact = coding.encode(list(self.packets.values()), self._link.fec)
        coded[list(self.packets)] = 2.0 * intact - 1
        labels = (self._spread(coded) > 0) @ (1 << np.arange(self._constellation.bits))[::-1]
        return block.cancel(labels.astype(np.uint8), window.nyquist_pulse, window.samples)
