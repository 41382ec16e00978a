"""A capture's bands, cut as the separator cuts them. Frequencies are in cycles a sample."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from ..separation.algebra import noise_limit, runs
from ..separation.bands import channels
from .overview import Overview

DEPTH = 100  # a band ends this far below its top, or at the noise
FLOOR_SHARE = 0.05  # of the spectrum, which is taken to be empty
FEWEST_VALUES = 64  # in a bin, or its neighbours are averaged in
WIDEST_NOTCH = 0.06  # of the band's width; Wi-Fi leaves up to 3% empty at its centre
LINE_BINS = 9  # over twice the four that a tone fills behind a Hann window
SAME_WIDTH = 0.08  # one of the separator's bands, at 10 samples a symbol
MOST_BANDS = 16  # each is tried, so this bounds the time
SIDELOBE_MARGIN = 3  # for echoes, and for FSK, whose main lobe is narrower
FAINTEST = 1.3  # times the noise's limit, at a band's top; skirts cross that limit in patches
TONE = 2  # times the limit of noise as loud as the spectrum around it
ALIKE = 10  # in power, between the two sides of a notch; a sidelobe is 20 times below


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

    def may_be_sidelobe_of(self, other: "Occupied", period: float) -> bool:
        """No pulse has higher ones than a rectangle, which lasts `period` samples."""
        distance = max(other.distance(self.centre) - self.width / 4, 1e-9)
        density = other.power / (2 * period * np.sin(np.pi * distance) ** 2)
        return self.power / self.width < SIDELOBE_MARGIN * density


EVERYTHING = Occupied(0.0, 1.0, 0.0, 1.0)


def _is_notch(level: np.ndarray, below: slice, above: slice) -> bool:
    """Whether what lies between them may be, as OFDM's empty subcarriers are."""
    is_narrow = above.start - below.stop <= WIDEST_NOTCH * (above.stop - below.start)
    return is_narrow and 1 / ALIKE < level[above].max() / level[below].max() < ALIKE


def _wide(level: np.ndarray, least: float) -> list[slice]:
    """Neighbours may be channels side by side, or one signal with a notch, so both are offered."""
    pieces, wholes = list[slice](), list[slice]()
    padded = np.append(level, 0)  # which keeps the two ends of a real spectrum apart
    for bins in sorted(channels(padded, padded > least), key=min):
        if (top := level[bins].max()) < FAINTEST * least:
            continue
        strong = bins[level[bins] > top / DEPTH]
        pieces.append(whole := slice(strong[0], strong[-1] + 1))
        if wholes and _is_notch(level, wholes[-1], whole):
            whole = slice(wholes.pop().start, whole.stop)
        wholes.append(whole)
    return wholes + pieces


def _bands_in(density: np.ndarray, averages: int, is_complex: bool) -> list[Occupied]:
    size = len(density)
    density = density.astype(float) + 1e-10 * density.max()
    smoothing = int(np.clip(FEWEST_VALUES // averages, 1, max(size // 32, 1)))
    without_lines = median_filter(density, min(LINE_BINS, size // 16 | 1), mode="wrap")
    level = uniform_filter1d(without_lines, smoothing, mode="wrap")
    floor = float(np.quantile(level, FLOOR_SHARE))
    # A band may wrap around half the sample rate, so the bins start where none is.
    bins = np.arange(size) + level.argmin() if is_complex else np.arange(size // 2 + 1)
    density, level = density[bins % size] / floor, level[bins % size] / floor

    def band(span: slice) -> Occupied:
        centre, inside = bins[span].mean() / size, density[span]
        return Occupied(
            float((centre + 0.5) % 1 - 0.5 if is_complex else centre),
            len(inside) / size,
            float(np.maximum(inside - 1, 0).sum()) * floor / size,
            float(inside.mean()),
        )

    wide = list(map(band, _wide(level, noise_limit(1, averages * smoothing))))
    lines = runs(density > TONE * level * noise_limit(1, averages))
    narrow = [band(slice(max(first - 1, 0), end + 1)) for first, end in lines]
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
    return excess > noise_limit(1, overview.size) * np.median(excess)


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
