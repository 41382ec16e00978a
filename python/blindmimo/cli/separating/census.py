"""What `blindmimo separate` found, as a summary and a table of bounded length."""

import heapq
from collections import Counter
from pathlib import Path

import numpy as np

from ...capture.recording import Capture
from ...separation.result import Emission, Separation
from ..summary import some

MOST_LISTED = 12  # emissions
COLUMNS = ("stream", "start", "length", "centre", "width", "SINR")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _with_prefix(value: float, unit: str, sign: str = "") -> str:
    scales = [(1e9, "G"), (1e6, "M"), (1e3, "k"), (1, ""), (1e-3, "m"), (1e-6, "u")]
    size = float(f"{abs(value):.4g}")
    scale, prefix = next((pair for pair in scales if size >= pair[0]), (1, ""))
    return f"{value / scale:{sign}.4g} {prefix}{unit}"


class Census:
    """Keeps the longest emissions, and only counts the others.

    Attributes:
        count: of the emissions that have ended.
    """

    def __init__(self, names: list[str], capture: Capture, sample_rate: float | None) -> None:
        self.names, self.capture, self.sample_rate = names, capture, sample_rate
        self.count = 0
        self._longest: list[tuple[int, int, Emission]] = []  # a heap
        self._per_stream: Counter[int] = Counter()
        self._other_sinrs: Counter[float] = Counter()  # to the nearest dB
        self._other_samples = 0

    def add(self, decoded: Separation) -> None:
        for emission in decoded.emissions:
            self.count += 1
            self._per_stream[emission.stream] += 1
            heapq.heappush(self._longest, (emission.end - emission.start, -self.count, emission))
            if len(self._longest) > MOST_LISTED:
                length, _, other = heapq.heappop(self._longest)
                self._other_samples += length
                self._other_sinrs[round(float(other.sinr_db), 0)] += 1

    def _time(self, samples: float) -> str:
        rate = self.sample_rate
        if not rate:
            return f"{samples:,.0f}"
        return (
            _with_prefix(samples / rate, "s")
            if samples < 1000 * rate
            else f"{samples / rate:,.0f} s"
        )

    def _frequency(self, value: float, sign: str = "") -> str:
        return _with_prefix(value, "Hz", sign) if self.sample_rate else f"{value:{sign}.4f}"

    def table(self) -> list[tuple[str, ...]]:
        """Under `COLUMNS`."""
        listed = sorted((e for *_, e in self._longest), key=lambda e: (e.start, e.stream))
        return [
            (
                str(e.stream),
                self._time(e.start),
                self._time(e.end - e.start),
                self._frequency(e.center if abs(e.center) > 1e-4 * e.width else 0, "+"),
                self._frequency(e.width),
                f"{e.sinr_db:.1f} dB",
            )
            for e in listed
        ]

    def notes(self) -> list[str]:
        """For below the table."""
        notes = []
        if others := self.count - len(self._longest):
            levels, counts = zip(*sorted(self._other_sinrs.items()), strict=True)
            median = levels[np.searchsorted(np.cumsum(counts), others / 2)]
            notes.append(
                f"and {others:,} more, no longer than these: mean length "
                f"{self._time(self._other_samples / others)}, SINR {levels[0]:.0f} to "
                f"{levels[-1]:.0f} dB, median {median:.0f} dB"
            )
        if self.count and not self.sample_rate:
            notes.append("in samples, and cycles a sample; --sample-rate gives seconds and Hz")
        return notes

    def rows(self, saved: list[Path], seconds: float) -> list[tuple[str, str]]:
        capture, streams = self.capture, sorted(self._per_stream.items())
        rate = f" at {self.sample_rate:,.0f} Hz" if self.sample_rate else ""
        rows = [
            ("capture", f"{some(self.names)}: {capture.n_rx} x {capture.length:,} samples{rate}")
        ]
        if capture.gaps:
            rows.append(("gaps", f"before samples {some([f'{gap:,}' for gap in capture.gaps])}"))
        if self.count:
            shares = some([f"{count:,}" for _, count in streams], 8)
            found = f"{counted(self.count, 'emission')} in {counted(len(streams), 'stream')}"
            rows.append(("found", found + f" ({shares})" * (1 < len(streams) < self.count)))
            rows.append(("output", some(list(map(str, saved))) if saved else "none; -o saves them"))
        speed = f"{capture.length / seconds / 1e6:.3g} million samples a second at each antenna"
        return [*rows, ("speed", speed)]

    def as_text(self, rows: list[tuple[str, str]]) -> str:
        lines = [f"{name:<9}{text}" for name, text in rows]
        if self.count:
            cells = [COLUMNS, *self.table()]
            widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
            lines += ["", *("  ".join(map(str.rjust, row, widths)) for row in cells)]
        return "\n".join(lines + self.notes())
