"""A receiver for one carrier: front end, burst detector, equaliser, frame sync and decoder."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..bits.boundary import BoundaryFinder
from ..bits.marker import Marker
from ..decoding.decoder import Decoder, follows_drift
from ..decoding.mismatch import MismatchWatch
from ..frontend.front_end import BATCH, FrontEnd
from ..frontend.health import Health
from ..frontend.history import Chunk, History
from ..frontend.pulse import Pulse
from ..frontend.vectors import NO_VECTORS, Vectors
from ..model import Model, default_block_len
from ..modulation import get_modulation
from ..warning import warn as warn_user
from .burst_decoder import BurstDecoder
from .burst_detector import BurstDetector
from .handover import Plan, equalizer_reach
from .prefetch import prefetched
from .stretch import Stretch

MARKER_MARGIN = 16  # a burst's edge is known to a few symbols, and no marker may be cut
WEAK_LINK_DB = 10
KEPT_SYMBOLS = 1024  # before the oldest that is still to be decoded

Batch = tuple[list[Chunk], bool]  # and whether a gap follows it


class Receiver:
    """From a radio's samples to symbols: front end, burst detection, equaliser and decoding.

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
        equalizer: "auto" equalises where that does better than a flat channel: echoes, skewed
            transmitters, interference. "off" never does. A number is "auto" for a channel of that
            span in symbols, in place of one that is measured, up to 49.
        method: as for `decode`. The equaliser needs "blind", and is off with the others.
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
        equalizer: str | int = "auto",
        method: str = "blind",
    ) -> None:
        carrier = checks.number("carrier, in cycles a sample,", carrier, -0.5, 0.5)
        self._is_complex = checks.is_complex_type(dtype)
        turns = self._is_complex or bool(carrier)
        model = Model(get_modulation(modulation), n_rx, n_tx, turns, bool(drift))
        if drift is None and turns and model.n_tx <= 8 and follows_drift(method):
            model = replace(model, drift=True)
        self._model = model
        self.block_len = model.check_block_len(
            default_block_len(modulation, model.n_tx) if block_len is None else block_len
        )
        self._health = Health(warn)
        self._front_end = FrontEnd(
            model, Pulse(sps, rolloff, pulse), carrier, self._health, self.block_len
        )
        self._history = History(model.n_rx)
        margin = MARKER_MARGIN if marker else 0
        self._detector = (
            BurstDetector(model, self.block_len, margin, trim=sps > 1 and not marker)
            if skip_silence
            else None
        )
        finder = BoundaryFinder(marker, model, self.block_len) if marker else None
        decoder = Decoder(
            model, effort=effort, method=method, continuous=True, threads=threads, seed=seed
        )
        if method != "blind":
            if equalizer not in ("auto", "off"):
                raise ValueError(
                    f'the equaliser works by EM, which the method "{method}" leaves out: '
                    'turn it off, or use the method "blind"'
                )
            equalizer = "off"
        plan = Plan(
            model, self.block_len, marker, finder, margin, skip_silence, *equalizer_reach(equalizer)
        )
        self._bursts = BurstDecoder(plan, decoder, seed, self._history, self._health)
        self._newest = 0.0  # the instant of the front end's last vector
        self._kept = KEPT_SYMBOLS * sps
        self._slice = round(sps * 2 * BATCH * decoder.threads)
        self._is_link = marker is not None
        self._watch = MismatchWatch(model, method)

    @property
    def _decoder(self) -> Decoder:
        return self._bursts.decoder

    @property
    def silences(self) -> list[tuple[int, int]]:
        """The first thousand that were skipped, as (start, end) in samples."""
        return list(self._detector.silences.spans) if self._detector else []

    @property
    def silent_symbols(self) -> int:
        return self._detector.silences.symbols if self._detector else 0

    def feed(self, samples: ArrayLike) -> list[Stretch]:
        """Takes (n_rx, count) samples. A block comes out within two more blocks of samples.

        It takes longer while a signal or the equaliser is being acquired.
        """
        samples = checks.antenna_rows(samples, self._model.n_rx, self._is_complex)
        return list(self._stream([(samples, False)], overlap=samples.shape[1] > self._slice))

    def _feed_front_end(self, samples: np.ndarray) -> Iterator[Stretch]:
        """As `feed`, but decoding waits for the iterator, which may run beside the next call."""
        self._share_effort()
        batches = list(self._batches([(samples, False)]))
        return (stretch for batch in batches for stretch in self._decode(*batch))

    def _share_effort(self) -> None:
        self._front_end.tuner.effort = self._decoder.effort
        if self._detector:
            self._detector.effort = self._decoder.effort

    def _stream(self, parts: Iterable[tuple[np.ndarray, bool]], overlap: bool) -> Iterator[Stretch]:
        """Takes samples, each with whether a gap follows.

        With `overlap` and several threads, reading, the front end and decoding run side by side.
        """
        self._share_effort()
        with ExitStack() as stages:
            if overlap and self._decoder.threads > 1:
                parts = stages.enter_context(closing(prefetched(iter(parts))))
                batches: Iterator[Batch] = stages.enter_context(
                    closing(prefetched(self._batches(parts)))
                )
            else:
                batches = self._batches(parts)
            for chunks, final in batches:
                yield from self._decode(chunks, final)

    def _batches(self, parts: Iterable[tuple[np.ndarray, bool]]) -> Iterator[Batch]:
        for samples, ends in parts:
            for start in range(0, samples.shape[1], self._slice):
                yield list(self._front_end.feed(samples[:, start : start + self._slice])), False
            if ends:
                yield list(self._front_end.finish()), True

    def _set_carrier(self, carrier: float) -> None:
        carrier = checks.number("carrier, in cycles a sample,", carrier, -0.5, 0.5)
        if not self._is_complex and bool(carrier) != self._model.complex_samples:
            raise ValueError(
                "with real samples, the carrier cannot change to or from 0 while running, as the "
                "symbols would change their type; start with a carrier that is not 0"
            )
        self._front_end.set_carrier(carrier)

    def finish(self) -> list[Stretch]:
        """Decodes what is left. Call it at the end, and at each gap in the samples."""
        return list(self._stream([(np.zeros((0, 0)), True)], overlap=False))

    def _in_bursts(self, chunks: Iterable[Chunk], final: bool) -> Iterator[tuple[Vectors, bool]]:
        """Yields (vectors, whether their burst ends with them)."""
        for chunk in chunks:
            if (vectors := self._history.add_chunk(chunk)).size:
                self._newest = vectors.instants[-1]
                yield from self._detect(vectors, final=False)
        if final:
            yield from self._detect(NO_VECTORS, final=True)

    def _detect(self, vectors: Vectors, final: bool) -> Iterable[tuple[Vectors, bool]]:
        return self._detector.feed(vectors, final) if self._detector else [(vectors, final)]

    def _decode(self, chunks: Iterable[Chunk], final: bool) -> list[Stretch]:
        # A burst's pieces are joined, because threads share out the blocks of one batch.
        stretches, pieces = [], []
        for vectors, ends in self._in_bursts(chunks, final):
            pieces.append(vectors)
            if ends:
                stretches += self._bursts.feed(Vectors.join(pieces), final=True)
                pieces = []
        if pieces:
            stretches += self._bursts.feed(Vectors.join(pieces), final=False)
        waiting = self._detector.oldest if self._detector else math.inf
        oldest = min(self._bursts.oldest, waiting, self._newest)
        self._history.forget(oldest - self._kept)
        if final:
            self._history.clear()
        for stretch in stretches:
            self._diagnose(stretch)
        return stretches

    def _diagnose(self, stretch: Stretch) -> None:
        found = stretch._found
        if found.offset is not None and found.ok.any():
            self._health.check_cfo(float(found.offset[found.ok.argmax()].mean()))
        if stretch._present is not None and not stretch._present.all():
            return  # the vectors hold stand-ins for what is missing
        if self._is_link and not np.nanmax(found.snr_db, initial=-np.inf) > WEAK_LINK_DB:
            return  # its code corrects blocks that do not fit
        if self._health.has_said("mismatch"):
            return
        if message := self._watch.check(
            stretch.vectors, found.codes, self._decoder.effort != "fast"
        ):
            self._health.say_once("mismatch", message)
