"""One sender's symbols, among interferers that come and go.

The model is y = h s exp(j phase) + n, where n is Gaussian with a covariance of its own in each
segment. EM fits h, the covariances, the carrier and the timing to soft decisions. The combiner is
MVDR, so that each output is the symbol plus noise of a known variance.
"""

from functools import cache
from itertools import pairwise

import numpy as np

from ..constellations import Constellation
from ..frontend.vectors import power
from ..native import kernels
from .separation import Sender, carrier_line, residual_rotation
from .window import Window, phasors

SHORTEST_SEGMENT = 24  # symbols
LOADING = 0.02  # keeps an error in the signature from cancelling the sender itself
PHASE_CELL = 8  # symbols
PHASE_WIDTHS = (2, 5, 12)  # cells, of the smoothers that follow phase noise
CLOCK_SPREAD = 3e-4  # of the senders' clocks, rms
LONG_RUN = 1200  # symbols, over which a clock may drift further than decisions can follow
CLOCK_CELL = 128  # symbols
_SLOPE_TAPS = np.array([0.12, -0.32, 0.89, 0, -0.89, 0.32, -0.12], np.float32)


def posterior(
    z: np.ndarray, noise_var: np.ndarray, c: Constellation, priors: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each symbol's mean, its mean power, and its log-likelihood against that of silence.

    `priors` are (count, bits) LLRs.
    """
    metrics = _metrics(z, noise_var, c, priors)
    best = metrics.max(axis=0)
    weights = np.exp(np.maximum(metrics - best, -50))
    re, im, energy, total = _point_table(c) @ weights
    return (re + 1j * im) / total, energy / total, best + np.log(total / len(weights))


def bit_llrs(
    z: np.ndarray, noise_var: np.ndarray, c: Constellation, priors: np.ndarray | None = None
) -> np.ndarray:
    """(count, bits) extrinsic max-log LLRs."""
    zeros, ones = _metrics(z, noise_var, c, priors)[_points_by_bit(c)].max(axis=2)
    return (ones - zeros).T if priors is None else (ones - zeros).T - priors


def _metrics(
    z: np.ndarray, noise_var: np.ndarray, c: Constellation, priors: np.ndarray | None
) -> np.ndarray:
    terms = np.array([2 * z.real, 2 * z.imag, np.full(len(z), -1)], np.float32) / noise_var
    metrics = _point_table(c)[:3].T @ terms
    return metrics if priors is None else metrics + c.label_bits @ priors.T


@cache
def _point_table(c: Constellation) -> np.ndarray:
    points = c.points
    return np.array([points.real, points.imag, power(points), np.ones(len(points))], np.float32)


@cache
def _points_by_bit(c: Constellation) -> np.ndarray:
    """(value, bit, half of the indices)."""
    return np.argsort(c.label_bits.T, axis=1).reshape(c.bits, 2, -1).swapaxes(0, 1)


def _line_fit(values: np.ndarray, weights: np.ndarray, stiffness: float = 0) -> np.ndarray:
    """The weighted least-squares line, from `values` that are already times their weights."""
    time = np.arange(len(values), dtype=float)
    total = weights.sum() + 1e-9
    time -= time @ weights / total
    return values.sum() / total + time * (time @ values / (time**2 @ weights + stiffness + 1e-9))


@cache
def _bell(width: int) -> np.ndarray:
    return np.exp(-2 * (np.arange(-2 * width, 2 * width + 1) / width) ** 2)


def _around(values: np.ndarray, width: int) -> np.ndarray:
    return np.convolve(values, _bell(width))[2 * width : -2 * width]


def _smooth_phase(raw: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A line, plus the smoother that best predicts each cell from the others, if one helps."""
    line = _line_fit(raw * weights, weights)
    starts = np.arange(0, len(raw), PHASE_CELL)
    mass = np.add.reduceat(weights, starts) + 1e-9
    sums = np.add.reduceat((raw - line) * weights, starts)
    least, best = 0.85 * (sums**2 / mass).sum(), None
    if least < 0.6 * len(starts):  # no more than the noise explains
        return line
    for width in PHASE_WIDTHS:
        top, bottom = _around(sums, width), _around(mass, width)
        miss = mass @ (sums / mass - (top - sums) / (bottom - mass + 1e-9)) ** 2
        if miss < least:
            least, best = miss, top / bottom
    if best is None:
        return line
    return line + np.interp(np.arange(len(raw)), starts + (PHASE_CELL - 1) / 2, best)


def _own_edges(edges: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The window's segment edges as places in `times`."""
    places = np.searchsorted(times, edges)
    inside = places[(places >= SHORTEST_SEGMENT) & (places <= len(times) - SHORTEST_SEGMENT)]
    return np.concatenate([[0], inside, [len(times)]])


def _on_own_clock(
    window: Window, times: np.ndarray, shifts: tuple[float, ...], combiner: np.ndarray
) -> np.ndarray:
    """`times`, moved to the peaks of the ripple in the combiner's power."""
    ripple = sum(
        power((combiner * window.read_around(times + step / 4, shifts)).sum(axis=0)).clip(0, 4)
        * 1j**step
        for step in range(4)
    )
    drift, amplitude = carrier_line(np.add.reduceat(ripple, np.arange(0, len(times), CLOCK_CELL)))
    cells = np.arange(len(times)) / CLOCK_CELL - 0.5
    late = drift * cells + np.angle(amplitude) / (2 * np.pi)
    return times + late - round(late[len(late) // 2])


class Stream:
    """A run of one sender's symbols.

    Attributes:
        times, phase: of each symbol; the phase is the carrier's, in cycles.
        z, noise_var: the combiner's output, and its noise with what is left of the interference.
    """

    def __init__(
        self,
        window: Window,
        edges: np.ndarray,
        c: Constellation,
        times: np.ndarray,
        phase: np.ndarray,
        z: np.ndarray,
        noise_var: np.ndarray,
    ) -> None:
        self.window, self.edges, self.constellation = window, edges, c
        self.times, self.phase, self.z, self.noise_var = times, phase, z, noise_var

    @staticmethod
    def follow(
        window: Window, edges: np.ndarray, c: Constellation, sender: Sender, times: np.ndarray
    ) -> "Stream":
        """With no decisions: the combiner passes the signature and as little else as it can."""
        scale = np.linalg.norm(sender.signature)
        vectors, h = window.read_around(times, sender.shifts) / scale, sender.signature / scale
        own = _own_edges(edges, times)
        sizes = np.diff(own)
        parts = (vectors[:, low:high] for low, high in pairwise(own))
        loaded = np.array(
            [part @ part.conj().T / part.shape[1] for part in parts]
        ) + LOADING * np.eye(len(h))
        weights = np.linalg.solve(loaded, np.broadcast_to(h[:, None], (len(sizes), len(h), 1)))
        weights = weights[..., 0].conj() / (weights[..., 0].conj() @ h)[:, None]
        combiner = np.repeat(weights.T, sizes, axis=1) / scale
        if window.phases > 1 and len(times) > LONG_RUN:
            times = _on_own_clock(window, times, sender.shifts, combiner)
            vectors = window.read_around(times, sender.shifts) / scale
        phase = sender.cfo * (times - sender.time)
        z = (combiner * vectors).sum(axis=0) * scale * phasors(-phase)
        excess = np.add.reduceat(power(z), own[:-1]) / sizes - 1
        noise_var = np.repeat(np.maximum(excess, 0.3 * c.half_step**2), sizes)
        return Stream(window, edges, c, times, phase, z, noise_var.astype(np.float32))

    def part(self, low: int, high: int) -> "Stream":
        rows = (each[low:high] for each in (self.times, self.phase, self.z, self.noise_var))
        return Stream(self.window, self.edges, self.constellation, *rows)

    def rotate(self, cycles: np.ndarray) -> None:
        self.phase, self.z = self.phase + cycles, self.z * phasors(-cycles)

    def lock_carrier(self) -> None:
        """Finds the phase, and what is left of the CFO, by the M-th power."""
        c = self.constellation
        line = c.line(self.z) / np.maximum(self.noise_var, 0.1) ** 2
        starts = np.arange(0, len(line), PHASE_CELL)
        cells = np.add.reduceat(line, starts)
        frequency, amplitude = carrier_line(cells)
        index = np.arange(len(cells))
        steady = cells * phasors(-frequency * index) * np.exp(-1j * np.angle(amplitude))
        cycles = frequency * index + np.angle(amplitude) / (2 * np.pi)
        # Under phase noise, the cells nearby predict each one better than one tone does.
        nearby = _around(steady, PHASE_WIDTHS[1])
        if (steady * np.exp(-1j * np.angle(nearby - steady))).real.sum() > 1.1 * steady.real.sum():
            cycles += np.unwrap(np.angle(nearby)) / (2 * np.pi)
        middles = starts + (PHASE_CELL - 1) / 2
        self.rotate(np.interp(np.arange(len(line)), middles, cycles) / c.harmonic)
        self.rotate(residual_rotation(self.z, c))

    def fit(self, mean: np.ndarray, energy: np.ndarray, wide: bool = False) -> None:
        """The M-step. A `wide` combiner also spans the symbols around, against echoes."""
        self.synchronise(mean)
        edges = _own_edges(self.edges, self.times).tolist()
        self.z, self.noise_var = kernels.combine(self._rows(mean, wide), energy, edges)

    def synchronise(self, symbols: np.ndarray) -> None:
        """Moves the carrier and the timing to suit `symbols`. The output is then out of date."""
        precision = 2 / self.noise_var
        error = (self.z - symbols) * precision
        if self.window.phases > 1:
            slope = np.convolve(symbols, _SLOPE_TAPS)[3:-3]
            late = _line_fit(
                (error * slope.conj()).real, power(slope) * precision, CLOCK_SPREAD**-2
            )
            self.times = self.times - late.clip(-0.3, 0.3)
        weights = power(symbols) * precision + 1e-6
        raw = 2 * np.pi * self.phase + (error * symbols.conj()).imag / weights
        self.phase = _smooth_phase(raw, weights) / (2 * np.pi)

    def _rows(self, symbols: np.ndarray, wide: bool) -> np.ndarray:
        """The combiner's inputs, and last of all the symbols."""
        half = 1 if self.window.phases == 1 else 0.5
        reach = self.window.reach if wide else 0
        shifts = tuple(half * step for step in range(-reach, reach + 1))
        rows = self.window.read_around(self.times, shifts)
        rows *= phasors(-self.phase)
        if not wide:
            return np.concatenate([rows, symbols[None]])
        # With the neighbouring symbols as inputs, the combiner has decision feedback.
        padded = np.pad(symbols, 2) * np.abs(rows).mean()
        return np.vstack([rows, *(padded[at : at + len(symbols)] for at in (0, 1, 3, 4)), symbols])
