"""Any recordings as the transmitters of a simulated array."""

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks
from ..analysis.overview import InMemory, Source
from ..capture.capture import kraken_url, open_capture
from ..capture.pipes import is_pipe
from ..capture.recording import Capture
from ..frontend.vectors import power, usable
from ..warning import warn
from .analytic import REACH, analytic

PIECE = 1 << 16  # samples
MOST_PHASES = 10_000  # of the resampler
FILTER_REACH = 16  # of the resampler, in samples at the lower rate


class _Waveform:
    """One transmitter's I/Q samples at `ratio` times the source's rate, with silence all round."""

    def __init__(self, name: str, source: Source, ratio: float) -> None:
        self._source = source
        checks.number(f"the sample rate over that of {name}", ratio, 1 - 1e-9, MOST_PHASES)
        step = Fraction(1 / ratio).limit_denominator(MOST_PHASES)
        self._up, self._down = step.denominator, step.numerator
        self.length = -(-source.length * self._up // self._down)
        lags = np.arange(-FILTER_REACH * self._up, FILTER_REACH * self._up + 1)
        self._taps = np.sinc(lags / self._up) * np.kaiser(len(lags), 7) / self._up

        energy = self.peak = 0.0
        for start in range(0, source.length, PIECE):
            powers = power(self._iq(start, min(PIECE, source.length - start)).astype(complex))
            energy, self.peak = energy + powers.sum(), max(self.peak, math.sqrt(powers.max()))
        if not energy:
            raise ValueError(f"{name} is empty or all zeros; give a recording of a signal")
        self.rms = math.sqrt(energy / source.length)

    def _stored(self, start: int, count: int) -> np.ndarray:
        source = self._source
        samples = np.zeros(count, np.complex64 if source.is_complex else np.float32)
        first, end = max(start, 0), min(start + count, source.length)
        if first < end:
            read = source.read(first, end - first)[0]
            samples[first - start : end - start] = kept = usable(read)
            if (kept != read).any():
                warn("some samples are NaN, infinite or huge, and are taken as zero")
        return samples

    def _iq(self, start: int, count: int) -> np.ndarray:
        if self._source.is_complex:
            return self._stored(start, count)
        return analytic(self._stored(start - REACH, count + 2 * REACH)[None])[0]

    def read(self, start: int, count: int) -> np.ndarray:
        up, down = self._up, self._down
        if up == down:
            return self._iq(start, count)
        from scipy.signal import resample_poly  # slow to import

        # From an instant at which both rates have a sample.
        periods = (start * down // up - FILTER_REACH) // down
        end = (start + count) * down // up + FILTER_REACH + 1
        stored = self._iq(periods * down, end - periods * down)
        return resample_poly(stored, up, down, window=self._taps)[start - periods * up :][:count]


class Waveforms(ExitStack):
    """They start together, and each is silent once it has ended. Their mean power is 1.

    Attributes:
        n_tx, length: how many there are, and the samples of the longest.
        sample_rate: the one that was asked for, or else the highest that a file states.
        peak: the most that their amplitudes can add up to.
    """

    def __init__(
        self,
        given: Sequence[Any],
        levels_db: Sequence[float] = (),
        sample_rate: float | None = None,
        form: str | None = None,
    ) -> None:
        """`given` are files or arrays. Each is brought to its level, or else to 0 dB."""
        super().__init__()
        if isinstance(given, str | os.PathLike):
            given = [given]
        self.n_tx = checks.whole_number(
            "the number of waveforms", len(given), 1, checks.MAX_ANTENNAS
        )
        if len(levels_db) not in (0, self.n_tx):
            raise ValueError(
                f"give one level for each of the {self.n_tx} waveforms, not {len(levels_db)}"
            )
        levels = [checks.number("a level in dB", level, -200, 200) for level in levels_db]
        gains = 10 ** (np.array(levels or [0.0] * self.n_tx) / 20)
        self.files: list[Path] = []
        named = [self._open(index, each, form) for index, each in enumerate(given)]
        rates = [source.sample_rate if isinstance(source, Capture) else None for _, source in named]
        highest = max(filter(None, rates), default=None)
        if sample_rate and highest and sample_rate < highest:
            raise ValueError(
                f"a recording has {highest:,.0f} samples a second, and would lose part of its band "
                f"at {sample_rate:,.0f}; raise the sample rate, or leave it out"
            )
        self.sample_rate = sample_rate or highest
        self._each = [
            _Waveform(name, source, self.sample_rate / rate if self.sample_rate and rate else 1)
            for (name, source), rate in zip(named, rates, strict=True)
        ]
        self.length = max(each.length for each in self._each)
        self._gains = gains / np.sqrt(np.mean(gains**2)) / [each.rms for each in self._each]
        self.peak = float(self._gains @ [each.peak for each in self._each])

    def _open(self, index: int, given: Any, form: str | None) -> tuple[str, Source]:
        if not isinstance(given, str | os.PathLike):
            samples = np.asarray(given)
            if samples.shape[:-1] not in [(), (1,)] or not samples.ndim:
                raise ValueError(
                    f"waveform {index} has the shape {samples.shape}; give a list with a file or "
                    "a row of samples for each transmitter"
                )
            rows = checks.matrices("a waveform", np.atleast_2d(samples), "1, count")
            return f"waveform {index}", InMemory(rows)
        if kraken_url(given) or is_pipe(Path(given)):
            raise ValueError(f"{given} is live, but its power must be known first; record it")
        capture = self.enter_context(open_capture(given, form))
        self.files += capture.files
        if capture.n_rx > 1:
            warn(f"{given} has {capture.n_rx} antennas; sending the first")
        return str(given), capture

    def read(self, start: int, count: int) -> np.ndarray:
        """(n_tx, count)."""
        rows = self._gains[:, None] * [each.read(start, count) for each in self._each]
        return np.asarray(rows, np.complex64)

    def blocks(self, length: int) -> Iterator[np.ndarray]:
        """(blocks, n_tx, length) batches. Silence fills the last block."""
        at_once, blocks = max(PIECE // length, 1), -(-self.length // length)
        for done in range(0, blocks, at_once):
            rows = self.read(done * length, min(at_once, blocks - done) * length)
            yield rows.reshape(self.n_tx, -1, length).swapaxes(0, 1)
