"""A receiver for one carrier: front end, burst detector, equaliser, frame sync and decoder."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from statistics import fmean
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..bits.boundary import BoundaryFinder
from ..bits.marker import Marker
from ..decoding.decoded_blocks import DecodedBlocks
from ..decoding.mismatch import MismatchWatch
from ..demod.equalised import EqualisedDemodulator, can_equalise
from ..demod.flat import FlatDemodulator
from ..demod.protocol import Context
from ..frontend.front_end import BATCH, FrontEnd
from ..frontend.history import Chunk, History
from ..frontend.survey import oversampling
from ..frontend.vectors import Vectors
from ..model import default_block_len
from ..warning import warn as warn_user
from .burst_detector import BurstDetector
from .config import ReceiverConfig, equalizer_half_span
from .controller import Controller
from .prefetch import prefetched
from .protocol import Output, Parts, StreamReceiver, Warn
from .signal_test import SignalTest

DEMODULATORS = FlatDemodulator, EqualisedDemodulator  # the cheapest first
MARKER_MARGIN = 16  # a burst's edge is known to a few symbols, and no marker may be cut
WEAK_LINK_DB = 10
KEPT_SYMBOLS = 1024  # before the oldest that is still to be decoded
BATCHES = 8  # that are decoded at once; each call costs as much as 1,500 symbols
LARGEST_SLICE = 1 << 22  # samples, unless the threads need more

Batch = tuple[list[Chunk], bool]  # and whether a gap follows it


class CarrierPath(StreamReceiver[Output]):
    """A subclass says what becomes of the bursts."""

    def __init__(self, config: ReceiverConfig, warn: Warn) -> None:
        super().__init__(config, warn)
        model, marker, sps = self.model, config.marker, config.sps
        self.block_len = model.check_block_len(
            default_block_len(config.modulation, model.n_tx)
            if config.block_len is None
            else config.block_len
        )
        self._front_end = FrontEnd(
            model, config.pulse_shape, config.carrier, self._health, self.block_len
        )
        self._history = History(model.n_rx)
        margin = MARKER_MARGIN if marker else 0
        self._test = SignalTest(model, self.block_len, is_coded=bool(marker))
        self._detector = (
            BurstDetector(self._test, margin, sps > 1 and not marker, self._silences)
            if config.skip_silence
            else None
        )
        finder = BoundaryFinder(marker, model, self.block_len) if marker else None
        if config.method != "blind" and config.equalizer not in ("auto", "off"):
            raise ValueError(
                f'the equaliser works by EM, which the method "{config.method}" leaves out: '
                'turn it off, or use the method "blind"'
            )
        may_equalise, half_span = equalizer_half_span(config.equalizer)
        self._context = Context(
            model, self.block_len, self._history, self._health, marker, finder, margin,
            config.skip_silence, half_span, config.method, config.threads, config.seed,
            config.effort,
        )  # fmt: skip
        may_equalise &= config.method == "blind" and can_equalise(model)
        first = FlatDemodulator(self._context, self._context.decoder())
        self._bursts = Controller(self._context, DEMODULATORS if may_equalise else (), first)
        self._newest = 0.0  # the instant of the front end's last vector
        self._threads = checks.thread_count(config.threads)
        self._slice = round(
            max(min(sps * BATCH * BATCHES, LARGEST_SLICE), sps * BATCH * 2 * self._threads)
        )
        self._watch = MismatchWatch(model, config.method)
        self.set_effort(config.effort)

    def set_effort(self, effort: str) -> None:
        super().set_effort(effort)
        self._front_end.tuner.effort = self._context.effort = self._test.effort = effort

    def set_carrier(self, carrier: float) -> None:
        super().set_carrier(carrier)
        self._front_end.set_carrier(carrier)

    def feed(self, samples: ArrayLike) -> list[Output]:
        """Takes (n_rx, count) samples. A block comes out within two more blocks of samples.

        It takes longer while a signal or the equaliser is being acquired.
        """
        samples = checks.antenna_rows(samples, self.model.n_rx, self.config.is_complex)
        return list(self.stream([(samples, False)], overlap=samples.shape[1] > self._slice))

    def finish(self) -> list[Output]:
        return list(self.stream([(np.zeros((0, 0)), True)]))

    def defer(self, samples: np.ndarray) -> Iterator[Output]:
        batches = list(self._batches([(samples, False)]))
        return (decoded for batch in batches for decoded in self._decode(*batch))

    def stream(self, parts: Parts, overlap: bool = False) -> Iterator[Output]:
        """With `overlap` and several threads, reading, front end and decoding run side by side."""
        with ExitStack() as stages:
            if overlap and self._threads > 1:
                parts = stages.enter_context(closing(prefetched(iter(parts))))
                batches: Iterator[Batch] = stages.enter_context(
                    closing(prefetched(self._batches(parts)))
                )
            else:
                batches = self._batches(parts)
            for chunks, final in batches:
                yield from self._decode(chunks, final)

    def _batches(self, parts: Parts) -> Iterator[Batch]:
        for samples, ends in parts:
            for start in range(0, samples.shape[1], self._slice):
                yield list(self._front_end.feed(samples[:, start : start + self._slice])), False
            if ends:
                yield list(self._front_end.finish()), True

    def _decode(self, chunks: Iterable[Chunk], final: bool) -> list[Output]:
        parts = [part for part in map(self._history.add_chunk, chunks) if part.size]
        if parts:
            self._newest = parts[-1].instants[-1]
        # A burst's pieces are joined, because threads share out the blocks of one batch.
        bursts, pieces = [], []
        for piece, ends in (
            self._detector.feed(parts, final) if self._detector else [(Vectors.join(parts), final)]
        ):
            pieces.append(piece)
            if ends:
                bursts.append((Vectors.join(pieces), True))
                pieces = []
        if pieces:
            bursts.append((Vectors.join(pieces), False))
        outputs = self._outputs(bursts)
        self._history.forget(self._oldest() - KEPT_SYMBOLS * self.config.sps)
        if final:
            self._history.clear()
        return outputs

    @abstractmethod
    def _outputs(self, bursts: Iterable[tuple[Vectors, bool]]) -> list[Output]:
        """From the next vectors of each burst, and whether they are its last."""

    def _oldest(self) -> float:
        """The first instant that may still be decoded."""
        waiting = self._detector.oldest if self._detector else math.inf
        return min(self._bursts.oldest, waiting, self._newest)

    def _demodulate(self, vectors: Vectors, final: bool) -> list[DecodedBlocks]:
        outputs = self._bursts.feed(vectors, final)
        for decoded in outputs:
            self._diagnose(decoded)
        return outputs

    def _diagnose(self, decoded: DecodedBlocks) -> None:
        decisions = decoded.decisions
        codes = decisions.codes.tolist()
        if decisions.rate is not None and 0 in codes:
            self._health.check_cfo(fmean(decisions.rate[codes.index(0)].tolist()) / math.tau)
        if decoded.present is not None and not decoded.present.all():
            return  # the vectors hold stand-ins for what is missing
        is_coded = self.config.marker and any(codes)
        if is_coded and not np.any(decisions.snr_db > WEAK_LINK_DB):
            return  # its code corrects blocks that do not fit
        if self._health.has_said("mismatch"):
            return
        if message := self._watch.check(
            decoded.vectors, decisions.codes, self.config.effort != "fast"
        ):
            self._health.say_once("mismatch", self._as_oversampled() or message)

    def _as_oversampled(self) -> str | None:
        """A radio's samples, in a receiver that was left at one a symbol."""
        if self.config.sps != 1 or not (sps := oversampling(self._watch.judged)):
            return None
        return (
            f"the signal has about {sps:.3g} samples a symbol, but the receiver is set to 1; "
            f"set Samples a symbol (sps) to {sps:.3g}"
        )


class CarrierReceiver(CarrierPath[DecodedBlocks]):
    def _outputs(self, bursts: Iterable[tuple[Vectors, bool]]) -> list[DecodedBlocks]:
        return [decoded for burst in bursts for decoded in self._demodulate(*burst)]


class Receiver(CarrierReceiver):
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
        config = ReceiverConfig(
            n_rx, n_tx, modulation, sps, rolloff, pulse, block_len, carrier, dtype, drift,
            skip_silence, marker, effort, threads, seed, equalizer, method,
        )  # fmt: skip
        checks.number("carrier, in cycles a sample,", carrier, -0.5, 0.5)
        super().__init__(config, warn)
