"""One sender's symbols, among interferers that come and go.

The model is y = h s exp(j phase) + n, where n is Gaussian with a covariance of its own in each
segment. EM fits h, the covariances, the carrier and the timing to soft decisions. The combiner is
MVDR, so that each output is the symbol plus noise of a known variance.
"""

import numpy as np

from ..constellations import Constellation
from ..dsp.carrier import CELL, viterbi_viterbi
from ..dsp.phasors import phasors_of_cycles
from ..dsp.timing import ripple
from ..frontend.vectors import power
from ..native import kernels
from .separation import Sender
from .window import Window

SHORTEST_SEGMENT = 24  # symbols; fewer give a covariance that is mostly chance
LOADING = 0.02  # keeps an error in the signature from cancelling the sender itself
FADING = 4.0  # the same, for a signature that changes with the distance from where it was found
COARSE = 0.35  # half a step; finer constellations need deep nulls, and cannot bear fading anyway
LEAST_NOISE = 0.3  # squared half steps; the output's power is too rough a measure of less
CLEAN = 0.1  # a noise variance below which the M-th power's own noise is the greater
LOUDEST = 4  # times a symbol's power; more is an interferer's, whose ripple must not count
LONG_RUN = 1200  # symbols, over which a clock may drift further than decisions can follow
CLOCK_CELL = 128  # symbols, in which 4,000 ppm drift by half a symbol


def _own_edges(edges: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The window's segment edges as places in `times`."""
    places = np.searchsorted(times, edges)
    inside = places[(places >= SHORTEST_SEGMENT) & (places <= len(times) - SHORTEST_SEGMENT)]
    return np.concatenate([[0], inside, [len(times)]])


def _on_own_clock(
    window: Window, times: np.ndarray, shifts: tuple[float, ...], combiner: np.ndarray
) -> np.ndarray:
    """`times`, moved to the peaks of the ripple in the combiner's power."""
    outputs = [(combiner * window.read_around(times + at / 4, shifts)).sum(0) for at in range(4)]
    line = ripple(power(np.array(outputs)).clip(0, LOUDEST))
    late = kernels.follow_line(line, CLOCK_CELL, 0.5 / CLOCK_CELL).cycles
    return times + late - round(late[len(late) // 2])


class Stream:
    """A run of one sender's symbols.

    Attributes:
        times, cycles: each symbol's instant, and the carrier's phase there.
        z, noise_var: the combiner's output, and its noise with what is left of the interference.
    """

    def __init__(
        self,
        window: Window,
        edges: np.ndarray,
        c: Constellation,
        times: np.ndarray,
        cycles: np.ndarray,
        z: np.ndarray,
        noise_var: np.ndarray,
    ) -> None:
        self.window, self.edges, self.constellation = window, edges, c
        self.times, self.cycles, self.z, self.noise_var = times, cycles, z, noise_var

    @staticmethod
    def follow(
        window: Window, edges: np.ndarray, c: Constellation, sender: Sender, times: np.ndarray
    ) -> "Stream":
        """With no decisions: the combiner passes the signature and as little else as it can."""
        vectors, own = window.read_around(times, sender.shifts), _own_edges(edges, times)
        sizes = np.diff(own)
        away = times[(own[:-1] + own[1:]) // 2] - sender.time
        fading = FADING * (c.half_step > COARSE)
        loading = LOADING + fading * (away**2 + sizes**2 / 12) / len(times) ** 2
        weights = kernels.blind_combiners(vectors, sender.signature, own.tolist(), loading)
        combiner = np.repeat(weights.T, sizes, axis=1)
        if window.phases > 1 and len(times) > LONG_RUN:
            times = _on_own_clock(window, times, sender.shifts, combiner)
            vectors = window.read_around(times, sender.shifts)
        cycles = sender.cfo * (times - sender.time)
        z = (combiner * vectors).sum(axis=0) * phasors_of_cycles(-cycles)
        # Too little power is as bad as too much: the sender is off, and what passes is another's.
        misfit = np.abs(np.add.reduceat(power(z), own[:-1]) / sizes - 1)
        noise_var = np.repeat(np.maximum(misfit, LEAST_NOISE * c.half_step**2), sizes)
        return Stream(window, edges, c, times, cycles, z, noise_var.astype(np.float32))

    def part(self, low: int, high: int) -> "Stream":
        rows = (each[low:high] for each in (self.times, self.cycles, self.z, self.noise_var))
        return Stream(self.window, self.edges, self.constellation, *rows)

    def lock_carrier(self) -> None:
        """Finds the phase, and what is left of the CFO."""
        c, weights = self.constellation, 1 / np.maximum(self.noise_var, CLEAN) ** 2
        cycles = viterbi_viterbi(self.z, c, 0.5 / (CELL * c.harmonic), weights).cycles
        self.cycles, self.z = self.cycles + cycles, self.z * phasors_of_cycles(-cycles)

    def fit(self, mean: np.ndarray, energy: np.ndarray, wide: bool = False) -> None:
        """The M-step. A `wide` combiner also spans the symbols around, against echoes."""
        self.synchronise(mean)
        edges = _own_edges(self.edges, self.times).tolist()
        self.z, self.noise_var = kernels.combine(self._rows(mean, wide), energy, edges)

    def synchronise(self, symbols: np.ndarray) -> None:
        """Moves the carrier and the timing to suit `symbols`. The output is then out of date."""
        if self.window.phases > 1:
            self.times = self.times - kernels.timing_errors(self.z, symbols, self.noise_var)
        # The phase noise that was followed goes back in, to be judged afresh.
        steady = np.linspace(self.cycles[0], self.cycles[-1], len(symbols))
        line = self.z * symbols.conj() * phasors_of_cycles(self.cycles - steady) / self.noise_var
        self.cycles = steady + kernels.follow_line(line, CELL, 0.5 / CELL).cycles

    def _rows(self, symbols: np.ndarray, wide: bool) -> np.ndarray:
        """The combiner's inputs, and last of all the symbols."""
        half = 1 if self.window.phases == 1 else 0.5
        reach = self.window.reach if wide else 0
        shifts = tuple(half * step for step in range(-reach, reach + 1))
        rows = self.window.read_around(self.times, shifts)
        rows *= phasors_of_cycles(-self.cycles)
        if not wide:
            return np.concatenate([rows, symbols[None]])
        # With the neighbouring symbols as inputs, the combiner has decision feedback.
        padded = np.pad(symbols, 2) * np.abs(rows).mean()
        return np.vstack([rows, *(padded[at : at + len(symbols)] for at in (0, 1, 3, 4)), symbols])
