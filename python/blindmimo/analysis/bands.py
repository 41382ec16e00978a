"""The occupied bands of a capture. Frequencies are in cycles a sample."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from ..separation.algebra import runs
from ..separation.bands import valleys
from .overview import Overview

DEPTH = 100  # a band ends this far below its top, or at the noise
PROMINENCE = 2.5  # over both sides; anything less is another band's skirt
WIDEST_NOTCH = 0.06  # of the band's width; Wi-Fi leaves up to 3% empty at its centre
LINE_BINS = 9  # over twice the four that a tone fills behind a Hann window
SAME_WIDTH = 0.08  # one of the separator's bands, at 10 samples a symbol
MOST_BANDS = 16  # each is tried, so this bounds the time
SIDELOBE_MARGIN = 3  # for echoes, and for FSK, whose main lobe is narrower
VALLEY_DB = 10  # between neighbouring channels, as in the separator


class Occupied(NamedTuple):
    centre: float
    width: float
    power: float  # while it is in use
    over_noise: float  # its density over the noise floor's

    def distance(self, frequency: float) -> float:
        return abs((frequency - self.centre + 0.5) % 1 - 0.5)

    def holds(self, frequency: float) -> bool:
        return self.distance(frequency) <= self.width / 2

    def nearest_of(self, bands: "list[Occupied]") -> "Occupied":
        """The first that holds its centre, or else the one whose edge is nearest to that."""
        return min(bands, key=lambda band: max(band.distance(self.centre) - band.width / 2, 0))

    def is_like(self, other: "Occupied") -> bool:
        slack = SAME_WIDTH * self.width
        return abs(self.width - other.width) < slack and self.distance(other.centre) < slack

    def is_part_of(self, other: "Occupied") -> bool:
        return other.holds(self.centre) and self.power < other.power

    def may_be_sidelobe_of(self, other: "Occupied") -> bool:
        """No pulse has higher ones than a rectangle, whose main lobe would be the other band."""
        distance = max(other.distance(self.centre) - self.width / 4, 1e-9)
        share = (other.width / (2 * np.sin(np.pi * distance))) ** 2
        return self.power / self.width < SIDELOBE_MARGIN * share * other.power / other.width


EVERYTHING = Occupied(0.0, 1.0, 0.0, 1.0)


def extent(above: np.ndarray, peak: int) -> tuple[int, int]:
    """The run of True around `peak`, over notches such as OFDM's empty subcarriers."""
    edges = runs(above)
    first = last = int(np.searchsorted(edges[:, 1], peak, "right"))
    while True:
        notch = WIDEST_NOTCH * (edges[last, 1] - edges[first, 0])
        if first and edges[first, 0] - edges[first - 1, 1] <= notch:
            first -= 1
        elif last + 1 < len(edges) and edges[last + 1, 0] - edges[last, 1] <= notch:
            last += 1
        else:
            return int(edges[first, 0]), int(edges[last, 1])


def _wide(level: np.ndarray, least: float) -> Iterator[tuple[int, int]]:
    free = level > least
    while free.any():
        peak = int((level * free).argmax())
        first, end = extent(free & (level > level[peak] / DEPTH), peak)
        free[first:end] = False
        before, after = level[max(first - 3, 0) : peak + 1], level[peak : end + 3]
        side = max(before.min() * (first > 0), after.min() * (end < len(level)))
        if level[peak] > (PROMINENCE * side if side > least else 1.2 * least):
            yield first, end
            # It may be channels side by side, or one signal with a notch, so both are offered.
            cuts = valleys(np.append(0, level[first:end]) / least, VALLEY_DB)[1:]
            yield from pairwise([first, *(first + cut for cut in cuts), end] if cuts else [])


def _bands_in(density: np.ndarray, averages: int, is_complex: bool) -> list[Occupied]:
    size = len(density)
    density = density.astype(float) + 1e-10 * density.max()
    smoothing = int(np.clip(64 // averages, 1, max(size // 32, 1)))
    without_lines = median_filter(density, min(LINE_BINS, size // 16 | 1), mode="wrap")
    level = uniform_filter1d(without_lines, smoothing, mode="wrap")
    floor = float(np.quantile(level, 0.05))
    # A band may wrap around half the sample rate, so the bins start where none is.
    bins = np.arange(size) + level.argmin() if is_complex else np.arange(size // 2 + 1)
    density, level = density[bins % size], level[bins % size]

    def band(first: int, end: int) -> Occupied:
        centre = (bins[first] + bins[end - 1]) / 2 / size
        inside = density[first:end]
        return Occupied(
            float((centre + 0.5) % 1 - 0.5 if is_complex else centre),
            (end - first) / size,
            float(np.maximum(inside - floor, 0).sum()) / size,
            float(inside.mean()) / floor,
        )

    least = floor * (1.4 + 8 / np.sqrt(averages * smoothing))
    wide = [band(*span) for span in _wide(level, least)]
    lines = density > level * (3 + 12 / np.sqrt(averages))
    narrow = [
        band(max(first - 1, 0), min(end + 1, len(bins))) for first, end in runs(lines).tolist()
    ]
    return wide + [
        line
        for line in narrow
        if not any(each.holds(line.centre) and each.power > 2 * line.power for each in wide)
    ]


def _loud_probes(overview: Overview) -> np.ndarray:
    """Those that hold something which most do not. The mean of all would hide a short burst."""
    usual = np.median(overview.density[:: max(len(overview.starts) // 256, 1)], axis=0)
    weights = 1 / (usual.astype(float) + 1e-6 * usual.max() + 1e-12)
    excess = overview.density @ (weights / weights.max()).astype(np.float32)
    return excess > (1.3 + 8 / np.sqrt(overview.size)) * np.median(excess)


def occupied_bands(overview: Overview) -> list[Occupied]:
    """The strongest first. Real samples have only positive frequencies."""
    loud, found = _loud_probes(overview), []
    for probes in (loud, ~loud):
        density = (probes.astype(np.float32) @ overview.density) / max(probes.sum(), 1)
        if density.any():
            found.append(_bands_in(density, int(probes.sum()), overview.is_complex))
    bands: list[Occupied] = []
    for band in sorted((band for each in found for band in each), key=lambda band: -band.power):
        if not any(
            band.distance(other.centre) < min(band.width, other.width) / 2
            and other.width / 2 < band.width < 4 * other.width
            for other in bands
        ):
            bands.append(band)
    return bands[:MOST_BANDS]
