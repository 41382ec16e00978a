"""The random-access receiver: successive interference cancellation in a sliding window."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..frontend.health import Health
from ..frontend.pulse import Pulse
from ..model import Model
from ..warning import warn as warn_user
from .bursts import EFFORTS, Burst, BurstDecoder
from .cancellation import cancel
from .order import Resequencer
from .segments import Segments, find_segments
from .separation import find_senders
from .window import Window

if TYPE_CHECKING:
    from ..bits.link import Link

CELLS = 24  # in a block
SHORTEST_CELL = 16  # symbols
LONGEST_LOOK = 400  # symbols in which senders are sought
DEPTH = 1e-4  # of a cancelled burst's power; what is weaker is taken for its remains


class AccessReceiver:
    """From a radio's samples to the intact packets, less their CRC, of uncoordinated senders.

    The arguments are those of `Receiver`. `n_tx` is the most senders that are on the air at once.
    """

    def __init__(
        self,
        link: "Link",
        n_rx: int,
        *,
        sps: float = 1,
        rolloff: float = 0.35,
        pulse: str = "rrc",
        carrier: float = 0.0,
        dtype: str = "complex",
        effort: str = "balanced",
        warn: Callable[[str], None] = warn_user,
    ) -> None:
        self._carrier = checks.number("carrier, in cycles a sample,", carrier, -0.5, 0.5)
        self._is_complex = checks.is_complex_type(dtype)
        self._model = Model(link._modulation, n_rx, link._n_tx, self._is_complex or bool(carrier))
        self._block_len, self._pulse = link.block_len, Pulse(sps, rolloff, pulse)
        self._health = Health(warn)
        self._decoder = BurstDecoder(link.marker, link._framing, link._fec, link.block_len)
        self._decoder.effort = EFFORTS[checks.choice("effort", effort, EFFORTS)]
        self._cell = max(link.block_len // CELLS, SHORTEST_CELL)
        self._begin()

    def _begin(self) -> None:
        cell, length = self._cell, self._block_len
        hop, cells = max(length // 2 // cell, 1), max(math.ceil(2.9 * length / cell), 8)
        self._window = Window(
            self._model.n_rx, self._pulse, self._carrier, cells * cell, hop * cell, self._health
        )
        self._untried = np.ones(cells, bool)
        self._cancelled = np.zeros(cells)
        self._order = Resequencer(length)

    def feed(self, samples: ArrayLike) -> list[bytes]:
        samples = checks.antenna_rows(samples, self._model.n_rx, self._is_complex)
        return [packet for _ in self._window.feed(samples) for packet in self._step()]

    def finish(self) -> list[bytes]:
        """Decodes what is left. Call it at the end, and at each gap in the samples."""
        window, packets = self._window, []
        while window.received > window.length - self._block_len:
            window.advance()
            packets += self._step()
        packets += self._order.release(math.inf)
        self._begin()
        return packets

    def _step(self) -> list[bytes]:
        window, cell = self._window, self._cell
        hop = window.hop // cell
        self._untried = np.concatenate([self._untried[hop:], np.ones(hop, bool)])
        self._cancelled = np.concatenate([self._cancelled[hop:], np.zeros(hop)])
        segments = None
        for _ in range(self._decoder.effort.segments * self._model.n_tx):
            segments = segments or find_segments(window.samples, window.phases, cell)
            if not (look := self._next_look(segments)):
                break
            if self._search(segments.edges * cell, *look):
                segments = None
        return self._order.release(window.origin + window.hop + self._block_len)

    def _next_look(self, segments: Segments) -> tuple[int, int] | None:
        """The times of the next stretch to search. A burst that is on the air there has ended."""
        cell = self._cell
        due = (self._window.length - self._block_len) // cell
        best, most = None, 0
        edges = segments.edges.tolist()
        for low, high, occupied, level in zip(edges, edges[1:], *segments[1:], strict=False):
            untried = np.flatnonzero(self._untried[low : min(high, due)])
            if not occupied or level < DEPTH * self._cancelled[low:high].max():
                self._untried[low : min(high, due)] = False
            elif len(untried) and min(high - low, CELLS) > most:
                most = min(high - low, CELLS)
                size = max(min(LONGEST_LOOK, self._block_len * 2 // 3) // cell, 2)
                first = max(min(low + untried[0], high - size), low)
                best = first, min(first + size, high)
        if not best:
            return None
        self._untried[best[0] : min(best[1], due)] = False
        return best[0] * cell + cell // 2, best[1] * cell - cell // 2

    def _search(self, edges: np.ndarray, low: int, high: int) -> bool:
        """Whether a burst was decoded and cancelled."""
        decoder = self._decoder
        for sender in find_senders(
            self._window, low, high, self._model.n_tx, decoder.constellation
        ):
            stream = decoder.demodulate(self._window, edges, sender)
            starts = decoder.starts(stream) if stream else []
            if stream and starts and (burst := decoder.decode(stream, starts)):
                self._accept(burst)
                return True
        return False

    def _accept(self, burst: Burst) -> None:
        low, high, level = cancel(burst.stream, burst.symbols)
        cells = slice(low // self._cell, -(-high // self._cell))
        self._untried[cells] = True
        self._cancelled[cells] = np.maximum(self._cancelled[cells], level)
        self._order.add(self._window.origin + burst.stream.times[0], burst.packets)
