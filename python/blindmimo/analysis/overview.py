"""A spectrogram of a whole capture at a bounded cost, and where in time a band is in use."""

from typing import NamedTuple, Protocol

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from ..dsp.spectra import periodograms
from ..frontend.conditioning import finite
from ..frontend.health import Health
from ..frontend.vectors import power_of
from ..separation.algebra import runs

FFT_LEN = 512  # as the separator's
MOST_PROBES = 1 << 14  # with the next, it bounds the time for a huge capture
PROBED_SAMPLES = 1 << 24  # of all antennas
BATCH = 1 << 20  # samples of all antennas
SHORTEST_FILL = 64  # samples; 8-bit noise of one step repeats so long once in 1e9 times
BURST_STEP = 4  # in power, over the quietest times
WIDE, WIDE_STEP = 0.8, 12  # a band with nothing beside it; a lesser step there may be fading
HIGHEST_EDGE = 10  # in power, over the quietest times, so that weak bursts count beside strong ones
QUIETEST = 0.02  # the quantile of a band's level that stands for its quietest times
FADED = 2.5  # in power, over what lies beside it: so much at its quietest is no pause
SILENT = 1e-9  # of the highest level; digital silence, which does not make the noise a burst
FEWEST_BINS = 16  # that are averaged for a level, if need be over several probes
BESIDE = 1.2, 3  # half widths from a band's centre
SHORTEST_BURST = 64  # over the bandwidth; anything shorter is a click


class Source(Protocol):
    """What the analysis needs of a `Capture`."""

    n_rx: int
    length: int
    is_complex: bool

    def read(self, start: int, count: int) -> np.ndarray: ...


class InMemory:
    """(n_rx, count) samples as a `Source`."""

    def __init__(self, samples: np.ndarray) -> None:
        self._samples, self.is_complex = samples, np.iscomplexobj(samples)
        self.n_rx, self.length = samples.shape

    def read(self, start: int, count: int) -> np.ndarray:
        return self._samples[:, start : start + count]


def _without_fill(samples: np.ndarray) -> np.ndarray:
    """A recorder fills what it missed with one value, which noisy samples never hold for long."""
    held = runs((samples[:, 1:] == samples[:, :-1]).all(axis=0))
    fills = held[np.diff(held)[:, 0] >= SHORTEST_FILL]
    others = samples.shape[1] - np.diff(fills).sum()
    # Rectangular pulses with no noise hold every value.
    if not len(fills) or np.diff(held).sum() - np.diff(fills).sum() + 2 * len(fills) > others / 2:
        return samples
    samples = samples.copy()
    for start, end in fills:
        samples[:, start : end + 1] = 0
    return samples


def _clean(samples: np.ndarray) -> np.ndarray:
    return _without_fill(finite(samples, Health(lambda _: None)))


def strongest_rows(samples: np.ndarray, most: int) -> np.ndarray:
    """Of more antennas than `most`, their principal components."""
    if len(samples) <= most:
        return samples
    return np.linalg.eigh(samples @ samples.conj().T)[1][:, -most:].conj().T @ samples


class Overview(NamedTuple):
    """Short probes, evenly spread. They touch unless the capture is huge."""

    starts: np.ndarray  # (probes,) in samples
    density: np.ndarray  # (probes, bins) in FFT order, with 1 at the highest
    is_complex: bool
    n_rx: int

    @property
    def size(self) -> int:
        return self.density.shape[1]

    @property
    def spacing(self) -> int:
        return int(np.diff(self.starts).max(initial=self.size))

    @property
    def end(self) -> int:
        return int(self.starts[-1]) + self.size


def overview_of(source: Source, start: int = 0, end: int | None = None) -> Overview:
    length = (source.length if end is None else end) - start
    size = min(int(np.clip(1 << (length // 32).bit_length(), 32, FFT_LEN)), length)
    count = min(-(-length // size), MOST_PROBES, PROBED_SAMPLES // (size * source.n_rx))
    starts = start + np.linspace(0, length - size, count).astype(np.int64)
    density = np.empty((count, size))
    batch = max(BATCH // (size * source.n_rx), 1)
    for first in range(0, count, batch):
        places = starts[first : first + batch]
        if length <= 2 * size * count:
            samples = _clean(source.read(places[0], places[-1] + size - places[0]))
            probes = samples[:, places[:, None] - places[0] + np.arange(size)]
        else:
            samples = _clean(np.hstack([source.read(place, size) for place in places]))
            probes = samples.reshape(source.n_rx, -1, size)
        # The median, as a burst has a mean of its own by chance.
        means = probes.mean(axis=2, keepdims=True)
        dc = np.median(means.real, axis=1, keepdims=True)
        if source.is_complex:
            dc = dc + 1j * np.median(means.imag, axis=1, keepdims=True)
        density[first : first + batch] = periodograms(probes - dc)
    scale = float(density.max()) or 1.0
    return Overview(starts, (density / scale).astype(np.float32), source.is_complex, source.n_rx)


def _levels(overview: Overview, centre: float, width: float) -> tuple[np.ndarray, np.ndarray]:
    """Each probe's density within a band, and just beside it."""
    distance = np.abs((scipy.fft.fftfreq(overview.size) - centre + 0.5) % 1 - 0.5)
    reach = width / 2 + 0.5 / overview.size
    inside, beside = distance <= reach, np.digitize(distance / reach, BESIDE) == 1
    level = overview.density @ (inside / inside.sum()).astype(np.float32)
    around = overview.density @ (beside / max(beside.sum(), 1)).astype(np.float32)
    level = uniform_filter1d(level.astype(float), -(-FEWEST_BINS // int(inside.sum())))
    least = SILENT * level.max() + 1e-30
    return np.maximum(level, least), np.maximum(around if beside.any() else level, least)


def _in_use(overview: Overview, centre: float, width: float) -> tuple[np.ndarray, np.ndarray]:
    """For each probe, whether the band is in use, and its level."""
    level, around = _levels(overview, centre, width)
    live = level > 2 * SILENT * level.max()
    lowest = np.quantile(level[live], QUIETEST)
    loud = level > (BURST_STEP if width < WIDE else WIDE_STEP) * lowest
    if loud.any():  # half way up the step, so that a weak burst is not cut into pieces
        loud = level > min(np.sqrt(lowest * np.median(level[loud])), HIGHEST_EDGE * lowest)
    quiet = live & ~loud
    is_long = loud.sum() * overview.spacing * width >= SHORTEST_BURST
    is_burst = is_long and np.median(level[quiet]) < FADED * np.median(around[quiet])
    return loud if is_burst else live, level


def bursts_in(overview: Overview, centre: float, width: float) -> list[tuple[int, int]]:
    """Where the band is in use, as (start, end) in samples."""
    starts = overview.starts.tolist()
    spans = runs(_in_use(overview, centre, width)[0])
    return [(starts[first], starts[end - 1] + overview.size) for first, end in spans]


class Excerpt(NamedTuple):
    samples: np.ndarray  # without DC, at unit power
    start: int  # in the capture
    burst: slice  # the longest in `samples`


def excerpt_of(
    source: Source, overview: Overview, centre: float, width: float, length: int
) -> Excerpt:
    """Up to `length` samples in which the band is busiest."""
    while True:
        loud, level = _in_use(overview, centre, width)
        probes = int(np.clip(length // overview.spacing, 1, len(loud)))
        # Time in use counts most, then unbroken time, then strength.
        merit = loud * (1 + np.roll(loud, 1) + 0.01 * np.log(level / level.min()))
        totals = np.cumsum(np.concatenate([[0], merit]))
        first = int((totals[probes:] - totals[:-probes]).argmax())
        spans = first + runs(loud[first : first + probes])
        start = int(overview.starts[spans[0, 0]])
        end = int(overview.starts[spans[-1, 1] - 1]) + overview.size
        if overview.spacing <= max(2 * overview.size, length // 64):
            break
        margin = overview.spacing
        overview = overview_of(source, max(start - margin, 0), min(end + margin, source.length))
    low, high = spans[np.diff(spans).argmax()]
    burst = slice(overview.starts[low] - start, overview.starts[high - 1] + overview.size - start)
    samples = _clean(source.read(start, end - start))
    samples = samples - samples.mean(axis=1, keepdims=True)
    samples /= np.abs(samples).max() or 1
    samples /= np.sqrt(power_of(samples[:, burst]).mean() / len(samples)) or 1
    return Excerpt(samples, start, burst)
