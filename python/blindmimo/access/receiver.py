"""The random-access receiver: successive interference cancellation in a sliding window.

Each hop tries the cheapest thing first: known senders through their last channels, then a test that
only noise is left, and only then a blind search.
"""

import math
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..bits.mirror import SWAPPED
from ..frontend.pulse import Pulse
from ..native import kernels
from ..native.results import Segments
from ..receiving.config import ReceiverConfig
from ..receiving.protocol import StreamReceiver, Warn
from .aligned import AlignedSenders, Blocks
from .bursts import EFFORTS, Burst, BurstFormat, KnownSender
from .diagnosis import Diagnosis
from .order import Arrival, Resequencer
from .segments import between_silences, find_segments, noise_power
from .separation import find_sources
from .window import Window

WINDOW = 2.8  # blocks; a burst that is still in it has ended less than two blocks ago
NEAR_FAR = 0.01  # a sender that is weaker than this gains nothing from joint detection
MEMORY = 16  # blocks after a decoded burst, in which senders are expected to be heard singly
CELLS = 24  # in a block; a segment has three or more, which is an eighth of a burst
SHORTEST_CELL = 8  # symbols, so that three cells show a covariance
FEWEST_CELLS = 8  # in a window, so that it can hold two segments
SHORTEST_SEGMENT = 3  # cells; as kShortest in lib/access/segments.cc
LOOK = 2 / 3  # of a block; the rest of a burst is often under other senders
LONGEST_LOOK = 400  # symbols in which senders are sought
ECHO_LOOK = 128  # symbols that a space-time combiner needs
FAINTEST = 1e-34  # the least power that single precision can work with
KNOWN_SENDERS = 8  # the latest; listening for each adds about a twentieth to the cost of a burst
ALONE = 1 / 8  # of a burst; two of the cells by which its cancellation is weighted
DEPTH = 1e-4  # of a cancelled burst's power; what is weaker is taken for its remains


class _Look(NamedTuple):
    low: int
    high: int
    new: int  # symbols that had not been searched


class AccessReceiver(StreamReceiver[Arrival]):
    """From a radio's samples to the intact packets of uncoordinated senders.

    `n_tx` is the most senders that are on the air at once.
    """

    def __init__(self, config: ReceiverConfig, warn: Warn) -> None:
        super().__init__(config, warn)
        link, model, effort, seed = config.uncoordinated, self.model, config.effort, config.seed
        self.block_len = link.block_len
        self._cell = max(link.block_len // CELLS, SHORTEST_CELL, 2 * model.n_rx)
        self._link, self._constellation = link, model.constellations[0]
        self._form = BurstFormat(link)
        # Shannon's limit for the rate of `conv`. Nothing weaker is looked into.
        self._least_snr = 2 ** (self._constellation.bits / 2) - 1
        self._known: dict[int, KnownSender] = {}  # by id, the latest last
        self._swapped = False  # I and Q, in the last burst
        self._aligned = AlignedSenders(link, model, effort, seed, self._health)
        self.diagnosis = Diagnosis(self._constellation, link.block_len, self._health)
        self.set_effort(effort)
        self._begin(config.pulse_shape, config.carrier)

    def set_effort(self, effort: str) -> None:
        super().set_effort(effort)
        self._effort = EFFORTS[effort]
        self._aligned.set_effort(effort)

    def set_carrier(self, carrier: float) -> None:
        super().set_carrier(carrier)
        self._window.carrier = carrier

    def _begin(self, pulse: Pulse, carrier: float) -> None:
        cell, length = self._cell, self.block_len
        hop, cells = max(length // 2 // cell, 1), max(int(WINDOW * length / cell), FEWEST_CELLS)
        self._window = Window(
            self.model.n_rx, pulse, carrier, cells * cell, hop * cell, self._health
        )
        self._untried = np.ones(cells, bool)  # cells not searched since they last changed
        self._cancelled = np.zeros(cells)  # the power of the strongest burst cancelled in each
        self._starts: list[float] = []  # where bursts begin or may, in the stream's time
        self._last_burst = -math.inf
        self._order = Resequencer(length)
        self._aligned.restart()

    def feed(self, samples: ArrayLike) -> list[Arrival]:
        """Takes (n_rx, count) samples. A packet comes within two blocks of its last sample."""
        samples = checks.antenna_rows(samples, self.model.n_rx, self.config.is_complex)
        return [packet for _ in self._window.feed(samples) for packet in self._step()]

    def finish(self) -> list[Arrival]:
        """Decodes what is left. Call it at the end, and at each gap in the samples."""
        window = self._window
        packets = [packet for _ in window.drain(self.block_len) for packet in self._step()]
        packets += self._order.release(math.inf)
        self.diagnosis.finish()
        self._begin(window.pulse, window.carrier)
        return packets

    def _step(self) -> list[Arrival]:
        window, hop = self._window, self._window.hop // self._cell
        self._untried[:-hop], self._untried[-hop:] = self._untried[hop:], True
        self._cancelled[:-hop], self._cancelled[-hop:] = self._cancelled[hop:], 0
        self._starts = [start for start in self._starts if start >= window.origin]
        self._accept_aligned(self._aligned.follow(window))
        self._hear_known()
        if not self._dismiss_noise():
            self._search_blindly()
        # A burst that ended before this time cannot be decoded after this hop.
        return self._order.release(window.origin + window.hop + self.block_len)

    def _hear_known(self) -> None:
        """The bursts that have ended in this hop, if they come as their sender's last did."""
        if not (senders := list(self._known.values())):
            return
        heard: dict[int, Burst] = {}  # what else looks like these senders' markers is their data
        for time, index in self._form.sightings(self._window, senders, self.model.n_tx):
            if index not in heard:
                burst = Burst(self._form, self._window, self._effort)
                burst.run_known(senders[index], time)
                # A burst that passes only in part is left to the blind search's better fit.
                if len(burst.packets) >= self._link.framing.packets:
                    self._accept(burst)
                    heard[index] = burst
        # A burst that was nowhere alone was fitted badly. With the other gone, that can be mended.
        for first, second in combinations(heard.values(), 2):
            if abs(first.blocks[0].time - second.blocks[0].time) < ALONE * self.block_len:
                first.cancel()

    def _dismiss_noise(self) -> bool:
        """Whether noise is all that is due to be searched. If so, it counts as searched."""
        window, filled, due = self._window, self._window.filled, self._due * self._cell
        first = min(int(self._untried.argmax()) * self._cell, due - window.hop)
        first, end = max(first - filled.start, 0), min(due, filled.stop) - filled.start
        samples = window.between(filled.start, filled.stop)
        # Until a packet has come, a signal too weak for its constellation is worth a warning.
        least_snr = self._least_snr if self._known else min(self._least_snr, 1)
        quiet = first >= end or kernels.is_quiet(samples, window.phases, first, end, least_snr)
        if quiet:
            self._untried[: self._due] = False
        return quiet

    def _search_blindly(self) -> None:
        segments = None
        for _ in range(self._effort.looks * self.model.n_tx):
            if not self._untried[: self._due].any():
                break
            segments = segments or self._segments()
            if (look := self._next_look(segments)) and self._search(segments, look):
                segments = None
        if segments and self.model.n_tx > 1:
            self._search_aligned(segments)

    @property
    def _due(self) -> int:
        """A burst that is on the air before this cell has ended."""
        return (self._window.length - self.block_len) // self._cell

    def _cells(self, low: float, high: float) -> slice:
        return slice(max(round(low / self._cell), 0), round(high / self._cell))

    def _segments(self) -> Segments:
        window, cell = self._window, self._cell
        first, end = window.filled.start // cell, math.ceil(window.filled.stop / cell)
        end = min(max(end, first + SHORTEST_SEGMENT), len(self._untried))
        found = find_segments(window.between(first * cell, end * cell), window.phases, cell)
        found = between_silences(found, first, len(self._untried))
        remains = DEPTH * np.maximum.reduceat(self._cancelled, found.edges[:-1])
        found.occupied[found.levels < np.maximum(remains, FAINTEST)] = False
        return found

    def _next_look(self, segments: Segments) -> _Look | None:
        """The longest stretch that has not been searched since it last changed."""
        cell, untried = self._cell, self._untried[: self._due]
        sizes = np.diff(segments.edges)
        merits = np.repeat(segments.occupied * np.minimum(sizes, CELLS), sizes)[: self._due]
        untried &= merits > 0
        if not untried.any():
            return None
        first = int((merits * untried).argmax())
        low, high = segments.edges[np.searchsorted(segments.edges, first, "right") - 1 :][:2]
        symbols = max(int(LOOK * self.block_len), min(self.block_len, ECHO_LOOK))
        size = max(symbols // cell, SHORTEST_SEGMENT)
        low = max(min(first, high - size), low)
        high = min(low + size, high)
        new = np.count_nonzero(untried[low:high]) * cell
        untried[low:high] = False
        # A segment's ends are only known to within a cell.
        count = min((high - low - 1) * cell, LONGEST_LOOK)
        begin = ((low + high) * cell - count) // 2
        return _Look(int(begin), int(begin + count), new)

    def _search(self, segments: Segments, look: _Look) -> bool:
        """Whether a burst was decoded and cancelled."""
        window, c, most = self._window, self._constellation, self.model.n_tx
        clearest, noise = None, noise_power(segments)
        may_equalise = self._effort.iterations and look.high - look.low >= ECHO_LOOK
        edges = (segments.edges * self._cell).tolist()
        for half_span in (0, window.half_span) if may_equalise else (0,):
            sources = find_sources(window, look.low, look.high, half_span, most, noise, c)
            for source in islice(sources, most):
                burst = Burst(self._form, window, self._effort)
                burst.run_blind(source, edges, self._swapped)
                if burst.packets:
                    self._accept(burst)
                    return True
                if burst.blocks and burst.blocks[0].is_sure:
                    self._starts.append(window.origin + burst.blocks[0].time)
                clearest = clearest or (source, burst.evm)
        if clearest:
            self.diagnosis.note_failure(*clearest, look.new)
        return False

    def _accept(self, burst: Burst) -> None:
        block, cancelled = burst.blocks[0], burst.cancel()
        cells, start = self._cells(cancelled.first, cancelled.end), self._window.origin + block.time
        self._untried[cells] = True
        self._cancelled[cells] = np.maximum(self._cancelled[cells], cancelled.power)
        self._starts += [start, start + self.block_len]
        self._last_burst = start
        intact = [packet for _, packet in sorted(burst.packets.items())]
        if new := self._order.add(start, intact, burst.separated):
            sender = KnownSender(cancelled.signature, cancelled.cfo, block.swapped)
            self._remember(new[0].packet.sender, sender)
        self.diagnosis.note_packet()
        self._swapped = block.swapped
        if block.swapped:
            self._health.say_once("swapped", SWAPPED)

    def _remember(self, name: int, sender: KnownSender) -> None:
        others = [each for each in self._known.items() if each[0] != name]
        self._known = dict([*others, (name, sender)][-KNOWN_SENDERS:])

    def _search_aligned(self, segments: Segments) -> None:
        """Where signal is left over for a whole block, though it has been searched."""
        window, cell = self._window, self._cell
        sizes = np.diff(segments.edges)
        left = np.repeat(segments.occupied * segments.levels, sizes) > NEAR_FAR * self._cancelled
        for start in sorted({start - window.origin for start in self._starts}):
            block = self._cells(start + cell, start + self.block_len - cell)
            if block.start + 2 < self._due and left[block].all():
                self._accept_aligned(self._aligned.try_start(window, start))
        low = int(left.argmax())
        is_lost = not self._starts and window.origin > self._last_burst + MEMORY * self.block_len
        if is_lost and low <= window.hop // cell and left[low:].all():
            # The covariance of aligned senders changes too, but only at the ends of their marker.
            gaps = np.diff(segments.edges[1:-1]) * cell
            if np.all(gaps[1:] + gaps[:-1] > self.block_len - 2 * cell):
                self._accept_aligned(self._aligned.search(window, max(low - 1, 0) * cell))

    def _accept_aligned(self, blocks: Blocks) -> None:
        for start, intact in blocks:
            self._order.add(self._window.origin + start, intact)
            if intact:
                self.diagnosis.note_packet()
            if len(intact) == self.model.n_tx * self._link.framing.packets:
                cells = self._cells(start, start + self.block_len)
                self._untried[cells], self._cancelled[cells] = False, np.inf
