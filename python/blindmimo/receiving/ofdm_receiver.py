"""A receiver for OFDM: from samples in time to frames of subcarriers."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..decoding.decoded_blocks import DecodedBlocks, OfdmBlocks
from ..decoding.result import Decisions
from ..frontend.conditioning import Conditioner, Mixer
from ..ofdm.frame import OfdmDecoder
from ..ofdm.framing import Cut, Framer
from ..ofdm.sync import whole_cfo
from .config import ReceiverConfig
from .protocol import StreamReceiver, Warn

DEFAULT_FRAME = 64  # OFDM symbols
LARGEST_FRAME = 1 << 24  # samples of all antennas
SLICE = 1 << 16  # samples
HOLD = 32  # symbols in which DC is measured before the first goes on
LONGEST_PREAMBLE = 7  # a longer run of symbols that miss their frame's fit is a frame of its own


def _runs(flags: np.ndarray) -> list[slice]:
    edges = [0, *(np.flatnonzero(np.diff(flags)) + 1), len(flags)]
    return [slice(*pair) for pair in pairwise(edges)]


def _blocks(start: int, frame: np.ndarray, decisions: Decisions, run: slice) -> DecodedBlocks:
    assert decisions.phase is not None
    indices, phase = (
        np.ascontiguousarray(a[..., run]) for a in (decisions.indices, decisions.phase)
    )
    part = replace(decisions, indices=indices, phase=phase)
    return OfdmBlocks(np.full(len(frame), start), frame[..., run], part)


class _Run(NamedTuple):
    """Symbols of one frame, and what the symbols before them have left."""

    cut: Cut
    prediction: np.ndarray | None
    mixer: Mixer
    decoded: DecodedBlocks | None = None  # once they are decoded


class OfdmReceiver(StreamReceiver[DecodedBlocks]):
    """Unless it is told the `start`, it finds each burst, and leaves its preamble out."""

    def __init__(self, config: ReceiverConfig, warn: Warn) -> None:
        super().__init__(config, warn)
        assert config.tones
        options = {key: getattr(config, key) for key in ("effort", "threads", "seed")}
        self._decoder = OfdmDecoder(self.model, config.tones, continuous=True, **options)
        self._fft_len, block_len = config.tones.fft_len, config.block_len
        prefix = checks.whole_number("prefix", config.prefix, 0, self._fft_len)
        start = None if config.start is None else checks.whole_number("start", config.start, 0)
        self._period = self._fft_len + prefix
        self.block_len = self.model.check_block_len(block_len or DEFAULT_FRAME)
        if self.block_len * self._period * self.model.n_rx > LARGEST_FRAME:
            raise ValueError(
                f"a frame may hold {LARGEST_FRAME:,} samples in all; shorten the block length"
            )
        # Unless the user has set the frames, a short rest joins the frame before it.
        longest = block_len or self.block_len * 3 // 2 - 1
        self._framer = Framer(self._fft_len, prefix, start, self.block_len, longest, warn)
        self._conditioner = Conditioner(self._period, self._period, self._health, hold=HOLD)
        self._taken = 0
        self._done = start or 0  # all samples before this were put out or skipped
        self._tuner = Mixer(config.carrier)
        self._mixer = Mixer()  # for the CFO that is left

    def set_effort(self, effort: str) -> None:
        super().set_effort(effort)
        self._decoder.effort = effort

    def set_carrier(self, carrier: float) -> None:
        super().set_carrier(carrier)
        self._tuner = self._tuner.retuned(carrier, self._taken)

    def feed(self, samples: ArrayLike) -> list[DecodedBlocks]:
        samples = checks.antenna_rows(samples, self.model.n_rx, self.config.is_complex)
        starts = range(0, samples.shape[1], SLICE)
        parts = (self._conditioner.feed(samples[:, start : start + SLICE]) for start in starts)
        return [decoded for part in parts for decoded in self._take(part)]

    def finish(self) -> list[DecodedBlocks]:
        outputs = self._take(self._conditioner.finish()) + self._decode_all(self._framer.finish())
        self._skip(self._taken)
        return outputs

    def _take(self, clean: np.ndarray) -> list[DecodedBlocks]:
        if not clean.size:
            return []
        places = np.arange(self._taken, self._taken + clean.shape[1])
        self._taken += len(places)
        tuned = self._tuner(clean.astype(np.complex64, copy=False), places)
        return self._decode_all(self._framer.feed(tuned))

    def _decode_all(self, cuts: Iterable[Cut]) -> list[DecodedBlocks]:
        return [decoded for cut in cuts for decoded in self._decode(cut)]

    def _skip(self, end: int) -> None:
        if (symbols := round((end - self._done) / self._period - 0.25)) > 0:
            self._silences.add(self._done, end, symbols)
            self._silences.end()
        self._done = max(self._done, end)

    def _decode(self, cut: Cut) -> Iterator[DecodedBlocks]:
        """A run that misses its frame's fit gets its own. It is shorter, so the loop ends."""
        waiting = [_Run(cut, self._decoder.prediction, self._mixer)]
        while waiting:
            cut, self._decoder.prediction, self._mixer, decoded = waiting.pop(0)
            if decoded is not None:
                self._skip(cut.origin + int(cut.starts[0]))
                self._done = cut.origin + int(cut.starts[-1]) + self._period
                yield decoded
            elif not (cut.begins and cut.ends) or len(cut.starts) >= self.model.shortest_block:
                waiting[:0] = self._fit(cut)

    def _fit(self, cut: Cut) -> Iterator[_Run]:
        """The runs that one fit decodes, and the long ones that it misses, in their order."""
        before = self._decoder.prediction, self._mixer
        frame, delay = self._demodulate(cut)
        found, is_data = self._decoder.decode(frame, delay)
        assert found.rate is not None
        found.rate += 2 * np.pi * self._mixer.frequency * self._period
        after = self._decoder.prediction, self._mixer
        for run in _runs(is_data):
            # One bad symbol within a burst is more likely to be hit data than a preamble.
            is_edge = (cut.begins and run.start == 0) or (cut.ends and run.stop == len(is_data))
            most = 0 if is_edge else LONGEST_PREAMBLE if cut.is_told else 1
            is_data[run] |= run.stop - run.start <= most
        for run in _runs(is_data):
            part = cut._replace(starts=cut.starts[run])
            is_long = len(part.starts) > LONGEST_PREAMBLE
            # If no symbol fits, a second fit would be the same. The frame comes out as failed.
            if is_data[run.start] or (is_long and not is_data.any()):
                yield _Run(part, *after, _blocks(cut.origin + part.starts[0], frame, found, run))
            elif is_long:
                if is_data.sum() > LONGEST_PREAMBLE:
                    place = cut.origin + cut.starts[run.start or run.stop]
                    self._health.say_once(
                        "change",
                        f"the signal changes abruptly near sample {place:,}: "
                        "samples were lost, the channel changed, or another signal began",
                    )
                part = part._replace(begins=not cut.is_told, ends=not cut.is_told)
                yield _Run(part, *(after if run.start else before))

    def _demodulate(self, cut: Cut) -> tuple[np.ndarray, float | None]:
        """(subcarriers, n_rx, symbols) with the common CFO taken out, and the channel's delay."""
        size, timing = self._fft_len, cut.timing(cut.starts)
        places = cut.starts[:, None] + timing.window + np.arange(size)
        windows = cut.samples[:, places.clip(0, cut.samples.shape[1] - 1)]
        last = self._mixer.frequency * size

        def spectra(cfo: float) -> np.ndarray:
            self._mixer = self._mixer.retuned(cfo / size, cut.origin + cut.starts[0])
            return np.fft.fft(self._mixer(windows, cut.origin + places), norm="ortho")

        cfo = timing.cfo + round(last - timing.cfo)
        bins = spectra(cfo)
        if shift := whole_cfo(np.mean(np.abs(bins) ** 2, axis=(0, 1)), self._decoder.tones):
            bins = spectra((cfo + shift + size / 2) % size - size / 2)
        return bins[:, :, self._decoder.tones.bins].transpose(2, 0, 1), timing.delay
