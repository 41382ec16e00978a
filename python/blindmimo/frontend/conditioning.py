"""The first stage of every receiver: bad values, impulses, DC and the coarse CFO."""

from typing import Any, NamedTuple

import numpy as np

from ..dsp.phasors import phasors_of_cycles
from ..native import kernels
from .health import Health
from .vectors import LARGEST_SAMPLE, usable


class Mixer(NamedTuple):
    """Shifts `frequency`, in cycles a sample, to zero."""

    frequency: float = 0.0
    origin: float = 0.0  # the sample at which the phase is `cycles`
    cycles: float = 0.0

    def retuned(self, frequency: float, instant: float) -> "Mixer":
        """With no jump in phase at `instant`."""
        cycles = self.cycles + self.frequency * (instant - self.origin)
        return Mixer(frequency, instant, cycles % 1)

    def __call__(self, values: np.ndarray, instants: np.ndarray) -> np.ndarray:
        if not self.frequency and not self.cycles:
            return values
        return values * phasors_of_cycles(-self.cycles - self.frequency * (instants - self.origin))


def _in_single_precision(samples: np.ndarray) -> np.ndarray:
    """With contiguous rows."""
    wanted = np.dtype(np.complex64 if samples.dtype.kind == "c" else np.float32)
    if samples.dtype == wanted and samples.strides[-1] == wanted.itemsize and samples.flags.aligned:
        return samples
    with np.errstate(over="ignore", invalid="ignore"):
        return np.array(samples, wanted, order="C")


def _report_bad_values(health: Health) -> None:
    health.say_once(
        "finite",
        "some samples are NaN, infinite or huge, and are taken as zero; "
        "is the sample format right?",
    )


def finite(samples: np.ndarray, health: Health) -> np.ndarray:
    """(n_rx, count) samples in single precision, with zeros for what is not a number."""
    samples = _in_single_precision(samples)
    rows = (row.view(np.float32) for row in samples)  # NumPy 1.21 cannot view a slice at once
    if not samples.size or all(-LARGEST_SAMPLE < r.min() <= r.max() < LARGEST_SAMPLE for r in rows):
        return samples
    _report_bad_values(health)
    return usable(samples)


class Conditioner:
    """Zeroes what is not a number, takes out DC, which may step, and blanks impulses.

    It measures in cells of `cell` samples, which hold `symbols` independent values. Its output
    runs `lookahead` cells behind, and begins once `hold` cells have come.
    """

    def __init__(
        self, cell: int, symbols: float, health: Health, lookahead: int = 2, hold: int = 0
    ) -> None:
        self._settings, self._health = (cell, symbols, lookahead, hold), health
        self._kernel: Any = None
        self._nothing = np.zeros((0, 0), np.complex64)

    def feed(self, samples: np.ndarray, flush: bool = False) -> np.ndarray:
        """In single precision. With `flush`, nothing is held back."""
        samples = _in_single_precision(samples)
        if not self._kernel:
            is_complex = samples.dtype.kind == "c"
            self._kernel = kernels.Conditioner(len(samples), is_complex, *self._settings)
            self._nothing = samples[:, :0].copy()
        clean = self._kernel.feed(samples, flush)
        if self._kernel.saw_bad_values:
            _report_bad_values(self._health)
        self._health.watch(samples)
        return clean

    def finish(self) -> np.ndarray:
        """Puts out what is held. DC is remembered, as more samples may follow."""
        self._health.finish()
        return self.feed(self._nothing, flush=True) if self._kernel else self._nothing

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        return self.feed(samples, flush=True)
