"""A receiver for one carrier."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import groupby
from typing import Any

from numpy.typing import ArrayLike

from .. import checks
from ..bits.boundary import BoundaryFinder
from ..bits.marker import Marker
from ..capture.track import warn as warn_user
from ..decoding.decoder import Decoder
from ..decoding.extend import carry_on
from ..decoding.mismatch import MismatchWatch
from ..decoding.result import STATUS_CODES, Decisions
from ..frontend.front_end import CHUNK, NO_VECTORS, FrontEnd, Vectors
from ..frontend.pulse import Pulse
from ..model import Model, default_block_len
from ..modulation import get_modulation
from .cutter import Cutter
from .gate import Gate
from .stretch import Stretch

SHORTEST_BURST = 32  # any click or glitch fits a shorter one
MARKER_MARGIN = 16  # a burst's edge is known to a few symbols, and no marker may be cut


class Receiver:
    """From a radio's samples to symbols: DC removal, matched filter, timing, bursts, decoding.

    Streams keep their order and sign while the channel changes slowly. How the samples are
    sliced between calls changes nothing.

    Args:
        sps: samples a symbol, whole or not. With 1 there is no filter and no timing.
        rolloff, pulse: the transmitters' pulse, "rrc" (root raised cosine) or "rect".
        block_len: vectors over which the channel holds still; by default 400, or more for large
            constellations and many transmitters.
        carrier: the signal's frequency in the samples, in cycles a sample. Real samples, such as
            audio, become complex with it.
        dtype: "complex" or "float", the type of the samples.
        drift: as for `decode`; by default, on wherever there is a phase to drift.
        skip_silence: leave out what lies between bursts. Otherwise it gives failed blocks.
        marker: begin blocks at this `Marker`, and leave out what fills no whole block.
        warn: takes messages about the radio and the settings; by default they are warnings.
        effort, threads, seed: as for `decode`.
    """

    def __init__(
        self,
        n_rx: int,
        n_tx: int,
        modulation: Any,
        *,
        sps: float = 1,
        rolloff: float = 0.35,
        pulse: str = "rrc",
        block_len: int | None = None,
        carrier: float = 0.0,
        dtype: str = "complex",
        drift: bool | None = None,
        skip_silence: bool = True,
        marker: Marker | None = None,
        warn: Callable[[str], None] = warn_user,
        effort: str = "balanced",
        threads: int | None = None,
        seed: int | None = 0,
    ) -> None:
        carrier = checks.number("carrier, in cycles a sample,", carrier, -0.5, 0.5)
        self._is_complex = checks.is_complex_type(dtype)
        turns = self._is_complex or bool(carrier)
        model = Model(get_modulation(modulation), n_rx, n_tx, turns, bool(drift))
        if drift is None and turns and model.n_tx <= 8:
            model = replace(model, drift=True)
        self._model, self._marked = model, marker is not None
        self.block_len = model.check_block_len(
            default_block_len(modulation, model.n_tx) if block_len is None else block_len
        )
        self._front_end = FrontEnd(Pulse(sps, rolloff, pulse), carrier, warn)
        margin = MARKER_MARGIN if marker else 0
        self._gate = (
            Gate(model, self.block_len, margin, trim=sps > 1 and not marker)
            if skip_silence
            else None
        )
        self._cutter = Cutter(
            self.block_len,
            BoundaryFinder(marker, model, self.block_len) if marker else None,
            margin,
        )
        self._decoder = Decoder(model, effort=effort, continuous=True, threads=threads, seed=seed)
        self._slice = round(sps * 2 * CHUNK * max(self._decoder.threads - 1, 1))
        self._watch = MismatchWatch(model)
        self._last: Decisions | None = None  # the burst's latest block

    @property
    def silences(self) -> list[tuple[int, int]]:
        """The first thousand that were skipped, as (start, end) in samples."""
        spans = self._gate.silences if self._gate else []
        return [(max(round(start), 0), round(end) + 1) for start, end in spans]

    @property
    def silent_symbols(self) -> int:
        return self._gate.silent_vectors if self._gate else 0

    def feed(self, samples: ArrayLike) -> list[Stretch]:
        """Takes (n_rx, count) samples. Output runs up to about 10,000 symbols behind."""
        samples = checks.antenna_rows(samples, self._model.n_rx, self._is_complex)
        size = self._slice
        slices = [samples[:, start : start + size] for start in range(0, samples.shape[1], size)]
        if self._decoder.threads == 1 or len(slices) < 2:
            return self._decode(self._cut(self._front_end.feed(samples), final=False))
        # The front end works on the next slice while this one is decoded.
        pool = ThreadPoolExecutor(1)
        self._decoder.threads -= 1
        try:
            ready = pool.map(lambda part: list(self._front_end.feed(part)), slices)
            return [
                stretch
                for chunks in ready
                for stretch in self._decode(self._cut(chunks, final=False))
            ]
        finally:
            self._decoder.threads += 1
            pool.shutdown(cancel_futures=True)

    def finish(self) -> list[Stretch]:
        """Decodes what is left. Call it at the end, and at each gap in the samples."""
        return self._decode(self._cut(self._front_end.finish(), final=True))

    def _cut(self, chunks: Iterable[Vectors], final: bool) -> list[Vectors | None]:
        """Pieces to decode, with None where a burst ends."""
        pieces: list[Vectors | None] = []
        parts = [(chunk, False) for chunk in chunks] + [(NO_VECTORS, True)] * final
        for part in parts:
            for vectors, ends in self._gate.feed(*part) if self._gate else [part]:
                pieces += [*self._cutter.feed(vectors, ends), *[None] * ends]
        return pieces

    def _decode(self, pieces: list[Vectors | None]) -> list[Stretch]:
        stretches = []
        for whole, group in groupby(
            pieces, lambda piece: piece is not None and piece.size >= self.block_len
        ):
            # Runs are joined, because threads share out the blocks of one batch.
            for piece in [Vectors.join([*filter(None, group)])] if whole else group:
                if piece is None:
                    self._last = None
                elif whole or not self._marked:
                    stretches.append(self._decode_run(piece, min(piece.size, self.block_len)))
        return stretches

    def _decode_run(self, run: Vectors, length: int) -> Stretch:
        blocks = run.values.reshape(self._model.n_rx, -1, length).swapaxes(0, 1)
        found = carry_on(self._last, blocks) if self._last and length < self.block_len else None
        if not found:
            found = self._decoder(blocks)
            if length < min(SHORTEST_BURST, self.block_len):
                found.codes[found.ok] = STATUS_CODES["too_short"]
        if message := self._watch.check(blocks, found.codes):
            self._front_end.health.say_once("mismatch", message)
        self._last = found[-1:]
        return Stretch(run.instants[::length], blocks, found)
