"""One sender's burst, from where it was found to its packets. A burst is one block.

    state      what is done                                      goes to
    ACQUIRE    the kernels demodulate it, and list its starts    TRACK, if there are any
    TRACK      each is decoded, until a CRC passes               REACQUIRE, if a packet is missing
    REACQUIRE  it is fitted again, with what the code knows      TRACK, while that makes progress

Each state otherwise goes to IDLE, where nothing more can be done. The receiver then cancels the
burst, if a CRC has passed. It is acquired from a source that ICA found, or as a known sender's.
"""

from typing import NamedTuple

import numpy as np

from ..bits import coding
from ..bits.link import LinkFormat
from ..bits.packets import CRC_BYTES, with_crc
from ..native import kernels
from ..native.results import Cancelled
from ..receiving.controller import State
from .separation import Source
from .window import Window

CERTAIN = 30.0  # the LLR of a known bit
DAMPING = 0.8  # max-log LLRs are a little too sure
LEAST_PROGRESS = 1.03  # growth of the mean LLR, below which the iterations have stalled
OPENING = 12  # symbols; data seldom looks like so many, and QPSK's marker is as long
# Of a marker's energy. Noise at 3 dB, about the least that `conv` bears, misses it by as much.
WORST_MISS = 0.5


class Effort(NamedTuple):
    looks: int  # stretches that are searched in one hop, for each sender
    starts: int  # that are tried for one burst
    iterations: int  # between the code and the demodulator


EFFORTS = {"fast": Effort(2, 6, 0), "balanced": Effort(4, 12, 4), "best": Effort(8, 32, 12)}


class KnownSender(NamedTuple):
    """As its last burst was received."""

    signature: np.ndarray  # at the antennas, up to a phase
    cfo: float  # cycles a symbol
    swapped: bool  # I and Q


class BurstFormat:
    """What all of a link's bursts share. The marker is in the kernels' units."""

    def __init__(self, link: LinkFormat) -> None:
        c, marker = link.modulation.constellations[0], link.marker.symbols[0]
        self.link, self.constellation, self.unit = link, c, np.complex64(c.unit)
        self.marker = (marker / c.unit).astype(np.complex64)
        # Before a burst its sender is silent, or has been cancelled. That lengthens a short marker.
        self._opening = np.pad(self.marker, (max(OPENING - len(marker), 0), 0))
        self._marker_llrs = np.where(c.label_bits[c.nearest(marker)], CERTAIN, -CERTAIN)
        framing = link.framing
        # Each coded bit's place, from where the framing takes its LLR.
        numbered = np.arange(framing.width, dtype=float) + self._marker_llrs.size
        places = np.abs(framing.coded_llrs(numbered)).astype(int)
        zeros = (self.spread(np.full(places.shape, -1.0)) > 0).astype(int)
        polynomials = coding.POLYNOMIALS if link.fec == "conv" else None
        self.code = kernels.PacketCode(
            places.ravel().tolist(), zeros.ravel().tolist(), framing.packets, polynomials
        )

    def sightings(
        self, window: Window, senders: list[KnownSender], most: int
    ) -> list[tuple[float, int]]:
        """The clearest markers of bursts that ended in the last hop: each one's time and sender."""
        silence = len(self._opening) - len(self.marker)
        end = window.length - self.link.block_len + 1 - silence
        places = max(end - window.hop, 1), end
        found = kernels.find_markers(
            window.samples, window.phases, *places, senders, self._opening, WORST_MISS, most
        )
        return [(time + silence, index) for time, index in found]

    def spread(self, coded: np.ndarray) -> np.ndarray:
        """The packets' LLRs as the block's (symbols, bits), with the marker's."""
        data = self.link.framing.spread_llrs(coded, CERTAIN).reshape(-1, self.constellation.bits)
        return np.concatenate([self._marker_llrs, data], dtype=np.float32)


class Burst:
    """All that is known of one. It holds only until the window changes.

    Attributes:
        evm: of the source; None if it shows no carrier.
        blocks: its symbols from each start that is still possible, the likeliest first.
        packets: the intact ones, less their CRC, by their place in the block.
    """

    def __init__(self, form: BurstFormat, window: Window, effort: Effort) -> None:
        self._form, self._link, self._window, self._effort = form, form.link, window, effort
        self.state = State.ACQUIRE
        self.evm: float | None = None
        self.blocks: list[kernels.Candidate] = []
        self.packets: dict[int, bytes] = {}
        self._iterations, self._progress = 0, 0.0
        self._priors: np.ndarray | None = None  # from the code, in the last iteration

    def run_blind(self, source: Source, edges: list[int], swapped: bool) -> None:
        """`edges` are the segments', and `swapped` is whether I and Q are expected to be."""
        window, form = self._window, self._form
        self.evm, self.blocks = kernels.acquire_burst(
            window.samples,
            window.phases,
            edges,
            source.time,
            source.length,
            source.weights.astype(np.complex64),
            form.constellation.for_kernels,
            form.marker,
            self._link.block_len,
            swapped,
            window.half_span,
            self._effort.starts,
        )
        self._run()

    def run_known(self, sender: KnownSender, time: float) -> None:
        """`time` is that of the marker."""
        window, form = self._window, self._form
        shape = form.constellation.for_kernels, form.marker, self._link.block_len
        self.blocks = [kernels.recognise_burst(window.samples, window.phases, time, sender, *shape)]
        self._run()

    def _run(self) -> None:
        self.state = State.TRACK if self.blocks else State.IDLE
        while self.state is not State.IDLE:
            self.state = self._track() if self.state is State.TRACK else self._reacquire()

    def _track(self) -> State:
        self.blocks = [next(filter(self._decode, self.blocks), self.blocks[0])]
        is_whole = len(self.packets) == self._link.framing.packets
        has_rounds = self._iterations <= self._effort.iterations
        return State.REACQUIRE if has_rounds and not is_whole else State.IDLE

    def _reacquire(self) -> State:
        llrs = self.blocks[0].llrs(self._priors)
        coded = self._link.framing.coded_llrs(llrs[len(self._form.marker) :])
        known = np.zeros_like(coded)
        if self._link.fec == "conv" and self._effort.iterations:
            known = kernels.bcjr(coded.clip(-CERTAIN, CERTAIN), coding.POLYNOMIALS, 1)
            known = (DAMPING * known).clip(-CERTAIN, CERTAIN)
        before, self._progress = self._progress, np.abs(known if known.any() else coded).mean()
        # A wide combiner undoes echoes, and a narrow one has less noise. Both have a turn.
        if self._progress < LEAST_PROGRESS * before and self._iterations > 1:
            return State.IDLE
        self._priors = self._form.spread(known)
        self.blocks[0].fit(self._priors, 0 if self._iterations % 2 else self._window.half_span)
        self._iterations += 1
        return State.TRACK

    def _decode(self, block: kernels.Candidate) -> bool:
        decoded = enumerate(block.packets(self._form.code, self._priors))
        intact = {at: raw for at, whole in decoded if with_crc(raw := whole[:-CRC_BYTES]) == whole}
        self.packets |= intact
        return bool(intact)

    @property
    def separated(self) -> np.ndarray:
        """The combiner's output, in the rotation that was sent."""
        block = self.blocks[0]
        return (block.z.conj() if block.swapped else block.z) * self._form.unit

    def cancel(self) -> Cancelled:
        """Subtracts it from the window, so that the senders under it can be heard."""
        block, window = self.blocks[0], self._window
        intact = {place: with_crc(packet) for place, packet in self.packets.items()}
        labels = block.labels(self._form.code, self._priors, intact)
        return block.cancel(labels, window.nyquist_pulse, window.samples)
