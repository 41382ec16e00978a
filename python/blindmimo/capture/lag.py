"""Measures how far one receiver's samples lie behind another's, from what both of them hear."""

from collections.abc import Callable
from operator import attrgetter
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

PROBE = 1 << 15  # samples of the reference that are looked for in the other antenna
ZONES = 5  # of the recording, each with a probe
MOST_SCANNED = 1 << 24  # samples of a zone among which the loudest are taken
FULL_SEARCHES = 3  # of the loudest probes are looked for at every lag
NEAR = 2048  # lags on each side, against which a peak must stand out
LONGEST_ECHO = 256  # samples
SIGNIFICANT = 30  # times the mean power that chance gives; one lag in 1e13 reaches it
WEAKEST = 0.2  # of the strongest sighting. Two bursts that are only alike correlate far less.
STRIPE = 256  # samples. Every other stripe of a probe finds a lag, and the rest confirm it.
TREND = 65  # samples
SEARCH_FFT = 8 * PROBE


class Antenna(NamedTuple):
    read: Callable[[int, int], np.ndarray]  # (start, count), within the length
    length: int

    def window(self, start: int, count: int) -> np.ndarray:
        """With zeros outside the recording, and in place of bad values."""
        window, first = np.zeros(count, np.complex64), max(start, 0)
        if (size := min(start + count, self.length) - first) > 0:
            with np.errstate(all="ignore"):
                part = np.nan_to_num(self.read(first, size), posinf=0, neginf=0)
                part = part / (np.abs(part).max() or 1)
                part = np.nan_to_num(part - part.mean())
            if not np.iscomplexobj(part):  # or the carrier would ripple the correlation
                part = scipy.fft.ifft(scipy.fft.rfft(part), size)
            window[first - start :][:size] = part
        return window


class Sighting(NamedTuple):
    place: int  # in the reference
    lag: float  # what the reference has at `place`, the other has this many samples later
    spread: float  # rms, of the correlation's peak: the pulse's width and the echoes
    strength: float  # of that peak, over what chance gives

    @property
    def is_clear_of_zero(self) -> bool:
        """A smaller lag cannot be told from echoes, and the equaliser takes it."""
        return abs(self.lag) > max(3 * self.spread, 0.5)


def _features(samples: np.ndarray) -> np.ndarray:
    """The samples, and their steps in phase. Those correlate also where the receivers' carriers
    differ, or where two transmitters cancel in the plain correlation."""
    steps = samples * np.roll(samples, 1).conj()
    steps /= np.abs(steps) + 1e-20
    # Their mean only tells who is on the air, which unrelated bursts would share.
    trend = uniform_filter1d(steps.view(np.float32).reshape(-1, 2), TREND, axis=0)
    return np.stack([samples, (steps - trend.view(np.complex64)[:, 0]) * (steps != 0)])


class _Correlator:
    def __init__(self, features: np.ndarray, size: int) -> None:
        self._size = size
        spectrum = scipy.fft.fft(features, size).conj()
        # Spectral lines correlate at every lag, so they are cut down.
        sizes = np.abs(spectrum)
        ceiling = np.quantile(sizes[:, ::7], 0.99, axis=1)[:, None].astype(np.float32) + 1e-20
        self._template = spectrum * (ceiling / np.maximum(sizes, ceiling)) ** 2
        self._powers = scipy.fft.rfft(np.abs(scipy.fft.ifft(self._template.conj())) ** 2).conj()

    def __call__(self, samples: np.ndarray, count: int) -> np.ndarray:
        """(feature, lag) squared correlations, over what chance gives with these powers."""
        features, size = _features(samples), self._size
        sums = scipy.fft.ifft(scipy.fft.fft(features, size) * self._template)[:, :count]
        powers = scipy.fft.rfft(np.abs(features) ** 2, size) * self._powers
        chance = scipy.fft.irfft(powers, size)[:, :count]
        chance = np.maximum(chance, 1e-4 * chance.max(axis=1, keepdims=True) + 1e-30)
        return np.abs(sums) ** 2 / chance


def _stripe_powers(samples: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        powers = np.abs(samples).reshape(-1, STRIPE).astype(float) ** 2
    return np.nan_to_num(powers.sum(axis=1), posinf=0)


class _Probe:
    def __init__(self, reference: Antenna, start: int, end: int) -> None:
        """The loudest samples of the reference from `start` to `end`."""
        self.size = min(PROBE, end - start)
        end = start + min(end - start, MOST_SCANNED) // STRIPE * STRIPE
        powers = [
            _stripe_powers(reference.read(at, min(SEARCH_FFT, end - at)))
            for at in range(start, end, SEARCH_FFT)
        ]
        sums = np.convolve(np.concatenate(powers), np.ones(self.size // STRIPE), "valid")
        self.start, self.power = start + STRIPE * int(sums.argmax()), sums.max()
        self._features = _features(reference.window(self.start, self.size))
        self._is_finder = np.arange(self.size) // STRIPE % 2 == 0

    def sight(
        self, other: Antenna, around: int, features: np.ndarray | None = None, least: float = 0.25
    ) -> Sighting | None:
        """The peak near that lag, if there is one with `least` of the power of any farther off."""
        reach = min(NEAR, self.size // 2)
        samples = other.window(self.start + around - reach, self.size + 2 * reach)
        features = self._features if features is None else features
        correlate = _Correlator(features, scipy.fft.next_fast_len(len(samples), real=True))
        lags = np.arange(-reach, reach + 1)
        near = np.abs(lags) <= min(LONGEST_ECHO, reach // 4)
        for power in correlate(samples, len(lags)):
            # An oversampled signal has fewer independent samples than chance allowed for.
            chance = max(np.quantile(power, 0.9) / np.log(10), 1)
            top = int((power * near).argmax())
            if power[top] > max(SIGNIFICANT * chance, least * power.max()):
                before, peak, after = np.log(power[top - 1 : top + 2] + 1e-30)
                bend = min(before - 2 * peak + after, -1e-9)
                lag = lags[top] + np.clip((before - after) / bend / 2, -0.5, 0.5)
                weights = power * near * (power > max(SIGNIFICANT / 2 * chance, power[top] / 30))
                spread = np.average((lags - lag) ** 2, weights=weights) ** 0.5
                return Sighting(self.start + self.size // 2, around + lag, spread, power[top])
        return None

    def search(self, other: Antenna, around: int, reach: int) -> Sighting | None:
        """The strongest peak within `reach` of that lag, if the probe's other half confirms it."""
        first = max(around - reach, -self.start - self.size // 2)
        last = min(around + reach, other.length - self.start - self.size // 2)
        if first > last:
            return None
        size = min(SEARCH_FFT, scipy.fft.next_fast_len(last - first + 1 + self.size, real=True))
        correlate, step = _Correlator(self._features * self._is_finder, size), size - self.size
        peaks: list[list[tuple[float, int]]] = [[], []]
        for lag in range(first, last + 1, step):
            scores = correlate(other.window(self.start + lag, size), min(step, last + 1 - lag))
            for found, power in zip(peaks, scores, strict=True):
                tops = np.flatnonzero(power >= 0.9 * power.max())  # data may repeat
                top = int(tops[np.abs(tops + lag - around).argmin()])
                found.append((power[top], lag + top))
        for found in peaks:
            best = max(found)[0]
            lag = min(
                (lag for score, lag in found if score >= 0.9 * best), key=lambda x: abs(x - around)
            )
            if self.sight(other, lag, self._features * ~self._is_finder):
                return self.sight(other, lag)
        return None


def sightings(reference: Antenna, other: Antenna, reach: int, guess: int = 0) -> list[Sighting]:
    """The lag at up to five places, in their order; none if the antennas hear nothing in common.

    It is looked for at 0, and then within `reach` of `guess`.
    """
    edges = np.linspace(0, reference.length, ZONES + 1).astype(int).tolist()
    if edges[1] < 4 * STRIPE:
        return []
    probes = [_Probe(reference, edges[zone], edges[zone + 1]) for zone in range(ZONES)]
    probes.sort(key=attrgetter("power"), reverse=True)
    # Senders of one test sequence also correlate at their offset in it, and may do so far more.
    in_step = [seen for probe in probes if (seen := probe.sight(other, 0, least=0))]
    if len(in_step) == ZONES and all(abs(seen.lag) <= 0.5 for seen in in_step):
        return sorted(in_step)
    at_zero = [seen for probe in probes if (seen := probe.sight(other, 0))]
    if not reach or (len(at_zero) == len(probes) and np.ptp([s.lag for s in at_zero]) < 1):
        return _strong(at_zero)
    found: list[Sighting] = []
    for tried, probe in enumerate(probes):
        if not found and tried >= FULL_SEARCHES:
            break
        known = round(max(found, key=attrgetter("strength")).lag) if found else None
        seen = None if known is None else probe.sight(other, known)
        if seen := seen or probe.search(other, guess if known is None else known, reach):
            found.append(seen)
    # The probes that came before the first find may show the lag too.
    for probe in probes if found else []:
        if seen := probe.sight(other, round(found[0].lag)):
            found.append(seen)
    return _strong(at_zero + found)


def _strong(found: list[Sighting]) -> list[Sighting]:
    """The strongest at each place, where a tie goes to the earlier one."""
    best: dict[int, Sighting] = {}
    for seen in found:
        if seen.place not in best or seen.strength > 2 * best[seen.place].strength:
            best[seen.place] = seen
    least = WEAKEST * max((seen.strength for seen in found), default=0)
    return sorted(seen for seen in best.values() if seen.strength >= least)


class Instability(NamedTuple):
    text: str
    is_drift: bool


def instability(seen: list[Sighting]) -> Instability | None:
    """How a lag changes, if it does."""
    places, lags, spreads, _ = np.array(seen).reshape(-1, 4).T
    if len(seen) < 2 or (change := np.ptp(lags)) < max(spreads.max(), 0.5):
        return None
    slope, offset = np.polyfit(places, lags, 1)
    if len(seen) > 2 and np.abs(lags - slope * places - offset).max() < change / 10:
        return Instability(
            f"its lag drifts by {abs(slope) * 1e6:.3g} ppm, so the clocks are not shared: "
            "run the receivers from one oscillator",
            True,
        )
    step = int(np.abs(np.diff(lags)).argmax())
    if (jump := abs(lags[step + 1] - lags[step])) < max(3 * spreads.max(), 1):
        return None
    cause = "a receiver lost samples" + ", or the clocks are not shared" * (len(seen) < 3)
    return Instability(
        f"its lag changes by {jump:,.0f} samples between samples {places[step]:,.0f} and "
        f"{places[step + 1]:,.0f}: {cause}",
        False,
    )


def describe(lag: int, sample_rate: float | None) -> str:
    time = f" ({abs(lag) / sample_rate * 1e3:.4g} ms)" if sample_rate else ""
    unit = "sample" if abs(lag) == 1 else "samples"
    return f"starts {abs(lag):,} {unit}{time} {'before' if lag > 0 else 'after'}"
