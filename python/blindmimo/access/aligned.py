"""Joint detection, for senders that happen to share one block timing.

Taking one sender at a time needs a direction in which the others are weak. Joint detection does
not, and so gains where channels are alike or antennas few. It is tried where signal is left over,
ever more rarely while it fails, and comes first for as long as it succeeds.
"""

import math

import numpy as np

from .. import checks
from ..bits.boundary import BoundaryFinder
from ..bits.link import LinkFormat
from ..bits.mirror import SWAPPED
from ..decoding.decoder import Decoder
from ..dsp.timing import oerder_meyr
from ..frontend.health import Health
from ..frontend.vectors import power, power_of
from ..model import Model
from .segments import is_steady
from .window import Window

PATIENCE = 6  # blocks with no packets from two senders, after which a block timing is given up
FIRST_REST, LONGEST_REST = 0.25, 64.0  # blocks, after an attempt that fails
FEW_VECTORS = 256  # of symbols, among which a full search takes milliseconds
BEARABLE_NOISE = 1.5  # squared half steps; for QPSK about 1 dB of SNR, where the code gives out
MOST_NOISE = 0.7  # of the power; data in place of a marker would leave all of it
MARGIN = 2  # symbols after a block, for its timing and the interpolator

Blocks = list[tuple[float, list[bytes]]]  # the start and the intact packets of each


def _on_symbol(window: Window, time: float, length: int) -> float:
    """The nearest symbol instant."""
    if window.phases == 1:
        return round(time)
    low = max(math.floor(time), 0)
    samples = window.heard[:, low * window.phases : (low + length) * window.phases]
    instant = oerder_meyr(power_of(samples), window.phases)
    return time + (instant - time + 0.5) % 1 - 0.5


class AlignedSenders:
    """Times are the window's."""

    def __init__(
        self, link: LinkFormat, model: Model, effort: str, seed: int | None, health: Health
    ) -> None:
        self._model, self._block_len = model, link.block_len
        self._marker = link.marker.symbols[0] / np.linalg.norm(link.marker.symbols)
        # During a marker, the rest is noise: this share of the power at most, to be decodable.
        self._unmarked = min(BEARABLE_NOISE * model.constellations[0].half_step ** 2, MOST_NOISE)
        self._is_coarse = len(model.modulation.points) ** model.n_tx <= FEW_VECTORS
        self._each = link.framing.packets  # in one sender's block
        self._finder = BoundaryFinder(link.marker, model, link.block_len)
        self._finder.decoder.effort = "fast"  # a search that fails is made again
        self._seed, self._health = checks.whole_number("seed", seed or 0, 0, 2**64 - 1), health
        self._packets = link.packet_decoder(effort, 1)
        self._packets.warn = lambda _: None  # `_decode` does, as a copy must not warn for this one
        self.restart()

    def restart(self) -> None:
        self._decoder: Decoder | None = None  # that starts from the last block's channel
        self._had_all = False  # whether that block gave every sender's packets
        self._next: float | None = None  # where the next block begins, in the stream
        self._misses, self._rest, self._rest_until = 0, FIRST_REST, -math.inf

    def set_effort(self, effort: str) -> None:
        self._packets.effort = effort

    def follow(self, window: Window) -> Blocks:
        """The blocks that have arrived on the timing that last succeeded."""
        blocks = []
        while self._next is not None and self._has_arrived(window, self._next - window.origin):
            start, intact = self._decode(window, self._next - window.origin)
            blocks.append((start, intact))
            self._misses = 0 if len(intact) > self._each else self._misses + 1
            end = window.origin + start + self._block_len
            self._next = end if self._misses < PATIENCE else None
        return blocks

    def try_start(self, window: Window, start: float) -> Blocks:
        """That of one sender's burst, if what is left of the signal has a marker there too."""
        if not self._is_due(window) or not self._has_arrived(window, start):
            return []
        vectors, marker = window.read(start + np.arange(self._block_len, dtype=float)), self._marker
        head = vectors[:, : len(marker)]
        rest = (power(head).sum() - power(head @ marker.conj()).sum()) / (len(marker) - 1)
        is_marked = rest < self._unmarked * power_of(vectors).mean()
        return self._attempt(window, start) if is_marked else []

    def search(self, window: Window, low: int) -> Blocks:
        """From `low` on, where no sender could be heard by itself."""
        if not self._is_due(window):
            return []
        first = _on_symbol(window, low, window.length - low)
        place = self._finder.find(self._read(window, first, window.length - low))
        return self._attempt(window, None if place is None else first + place)

    def _is_due(self, window: Window) -> bool:
        return self._next is None and window.origin >= self._rest_until

    def _attempt(self, window: Window, time: float | None) -> Blocks:
        start, intact = (0.0, []) if time is None else self._decode(window, time)
        if len(intact) > self._each:
            self._next, self._misses = window.origin + start + self._block_len, 0
            self._rest = FIRST_REST
        else:
            self._rest_until = window.origin + self._rest * self._block_len
            self._rest = min(2 * self._rest, LONGEST_REST)
        return [(start, intact), *self.follow(window)]

    def _has_arrived(self, window: Window, start: float) -> bool:
        return start + self._block_len + (window.phases > 1) * MARGIN <= window.length

    def _read(self, window: Window, start: float, count: int) -> np.ndarray:
        vectors = window.read(start + np.arange(count, dtype=float), as_heard=True)
        return vectors if self._model.complex_samples else vectors.real

    def _decode(self, window: Window, time: float) -> tuple[float, list[bytes]]:
        start = _on_symbol(window, time, self._block_len)
        first, length = round(start), self._block_len
        low = max(first + len(self._marker), 0)  # one marker from all is a change in itself
        data = window.heard[:, low * window.phases : (first + length) * window.phases]
        if not self._decoder and not is_steady(data, window.phases):
            return start, []
        decoder = self._decoder or Decoder(self._model, continuous=True, seed=self._seed)
        # Among many symbol vectors, a search for senders that are not aligned can take seconds.
        decoder.effort = self._packets.effort if self._had_all or self._is_coarse else "fast"
        block = np.ascontiguousarray(self._read(window, start, length)[None])
        # Two streams of the fit may hold one sender.
        intact = list(dict.fromkeys(self._packets.packets(block, decoder(block))))
        self._decoder = decoder if len(intact) > self._each else None
        self._had_all = len(intact) == self._each * self._model.n_tx
        if intact and self._packets.swapped:
            self._health.say_once("swapped", SWAPPED)
        return start, intact
