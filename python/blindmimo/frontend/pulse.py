"""The shape of one symbol."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import checks

PULSES = ("rrc", "rect")
MAX_SPS = 2000


def _root_raised_cosine(t: np.ndarray, rolloff: float) -> np.ndarray:
    """As the transform of its flat top and two cosine edges, which has no 0 / 0 to avoid."""
    edges = sum(
        np.cos(np.pi * (t + shift)) * np.sinc(rolloff * t + shift) for shift in (-0.25, 0.25)
    )
    return (1 - rolloff) * np.sinc((1 - rolloff) * t) + rolloff * edges


@dataclass(frozen=True)
class Pulse:
    """With one sample a symbol there is no pulse, and no filter."""

    sps: float = 1.0
    rolloff: float = 0.35
    shape: str = "rrc"

    def __post_init__(self) -> None:
        checks.number("sps", self.sps, 1, MAX_SPS)
        checks.choice("pulse", self.shape, PULSES)
        checks.number("rolloff", self.rolloff, 0.05, 1)
        least = self.least_sps
        if 1 < self.sps < least:
            raise ValueError(
                f"sps is {self.sps:g}, but this pulse needs at least {least:g} samples a symbol; "
                "1 means no pulse"
            )

    @property
    def least_sps(self) -> float:
        return 1 + self.rolloff if self.shape == "rrc" else 2

    @property
    def reach(self) -> float:
        """Symbols from the pulse's middle to its end."""
        return 0.5 + 1 / self.sps if self.shape == "rect" else math.ceil(2 / self.rolloff) + 2

    def at(self, samples: np.ndarray) -> np.ndarray:
        """The pulse at these distances from its middle. Random symbols then have unit power."""
        if self.shape == "rect":
            return np.clip(self.sps / 2 + 0.5 - np.abs(samples), 0, 1)
        t = samples / self.sps
        return np.where(np.abs(t) <= self.reach, _root_raised_cosine(t, self.rolloff), 0)

    def spectrum(self, frequencies: np.ndarray) -> np.ndarray:
        """The power at these frequencies, in symbol rates."""
        if self.shape == "rect":
            return np.sinc(frequencies) ** 2
        edge = np.clip((np.abs(frequencies) - 0.5) / self.rolloff, -0.5, 0.5)
        return (1 - np.sin(np.pi * edge)) / 2

    @cached_property
    def bank(self) -> np.ndarray:
        return self.filter_bank()

    @cached_property
    def rough_bank(self) -> np.ndarray:
        return self.filter_bank(rough=True)

    def filter_bank(self, rough: bool = False) -> np.ndarray:
        """The matched filter, as FilterBank in lib/sync/matched_filter.h.

        A `rough` one is half as long, which is enough to find the timing with.
        """
        taps = 16 * math.ceil(self.reach * self.sps / (16 if rough and self.shape == "rrc" else 8))
        delays = np.linspace(0, 1, math.ceil(512 / self.sps) + 1)[:, None]
        return (self.at(np.arange(taps) + 1 - taps // 2 - delays) / self.sps).astype(np.float32)
