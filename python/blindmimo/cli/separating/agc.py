"""Gain control, emission by emission, so that 8 bits hold the weakest and the strongest."""

import math
from dataclasses import replace

import numpy as np

from ...separation.result import Separation
from .spans import Key, Span, spans

TARGET = 0.7  # of full scale, for an emission's peak
LOWEST, HIGHEST = 0.3, 0.98  # peaks between which the gain holds still
RELEASE = 10 ** (1 / 20)  # by which the gain may rise in a stretch


def _peak(span: Span) -> float:
    return float(np.abs(span.samples).max(initial=0))


def _next_gain(gain: float, peak: float) -> float:
    if not peak or LOWEST <= gain * peak <= HIGHEST:
        return gain
    return min(TARGET / peak, gain * RELEASE)


class Agc:
    """A burst has one gain. A longer emission's moves in ramps, and falls before a peak comes.

    For that, a stretch whose emissions go on waits for the next.
    """

    def __init__(self) -> None:
        self._held: Separation | None = None
        self._gains: dict[Key, float] = {}

    def feed(self, decoded: Separation) -> list[Separation]:
        ready = self._release({span.key: _peak(span) for span in spans(decoded)})
        self._held = decoded
        return ready if decoded.ongoing else ready + self.finish()

    def finish(self) -> list[Separation]:
        return self._release({})

    def _release(self, peaks_ahead: dict[Key, float]) -> list[Separation]:
        decoded, self._held = self._held, None
        if not decoded:
            return []
        scaled, gains = np.zeros_like(decoded.streams), {}
        for span in spans(decoded):
            if not (peak := max(_peak(span), peaks_ahead.get(span.key, 0))):
                continue
            first = self._gains.get(span.key) or TARGET / peak
            last = gains[span.key] = first if span.is_last else _next_gain(first, peak)
            ramp = (
                first if math.isclose(first, last) else np.geomspace(first, last, len(span.samples))
            )
            scaled[span.emission.stream, span.columns] = span.samples * ramp
        self._gains = gains
        return [replace(decoded, streams=scaled)]
