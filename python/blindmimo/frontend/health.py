"""Faults of the radio that users should hear about."""

from collections.abc import Callable

import numpy as np

from ..model import DEAD_BELOW, dead_antennas
from ..native import kernels
from .iq_swap import swap_warning
from .vectors import LARGEST_SAMPLE, usable

CLIPPED_SHARE = 0.002
FAR_OFF_CENTRE = 0.12  # of the symbol rate
WINDOW = 1 << 14  # samples
STRIDE = 61  # between those that give its level; a prime, so that it keeps step with no symbols


def _clipped_share(antenna: np.ndarray) -> float:
    """The share of values at the two extremes, where the converter has piled them up."""
    values = np.ascontiguousarray(antenna).view(np.float32)
    piled = np.count_nonzero((values == values.max()) | (values == values.min()))
    # Clean symbols, and a weak signal in a coarse converter, also take only a few values.
    if piled < 8 or len(np.unique(values)) < 100:
        return 0.0
    return piled / len(values)


class Health:
    """Looks at the samples now and then, and reports each fault once."""

    def __init__(self, warn: Callable[[str], None]) -> None:
        self._warn = warn
        self._said: set[str] = set()
        self._loudest = 0.0  # of the windows that were looked at
        self._weak: list[bool] = []  # each antenna, at the last look
        self._unseen = 0  # windows
        self._pieces: list[np.ndarray] = []  # of the next window
        self._count = 0

    def say_once(self, kind: str, message: str) -> None:
        if kind not in self._said:
            self._said.add(kind)
            self._warn(message)

    def say_skipped(self, instant: float, search: str) -> None:
        self.say_once(
            "skipped",
            f"near sample {instant:,.0f}, {search} was skipped to save time; "
            "a higher effort searches more often",
        )

    def has_said(self, kind: str) -> bool:
        return kind in self._said

    def check_cfo(self, cfo: float) -> None:
        """`cfo` is in symbol rates."""
        if abs(cfo) > FAR_OFF_CENTRE:
            self.say_once(
                "offset",
                f"the signal is {cfo:+.1%} of the symbol rate off centre; "
                "give its frequency as the carrier",
            )

    def watch(self, samples: np.ndarray) -> None:
        """Takes the radio's samples, slice by slice."""
        while self._count + samples.shape[1] >= WINDOW:
            rest = WINDOW - self._count
            self._pieces.append(samples[:, :rest])
            self.finish()
            samples = samples[:, rest:]
        if samples.size:
            self._pieces.append(samples.copy())  # the caller may reuse its array
            self._count += samples.shape[1]

    def finish(self) -> None:
        """A look is due after many windows, at the loudest so far, or as an antenna fails."""
        pieces, self._pieces, self._count = self._pieces, [], 0
        if not pieces:
            return
        samples = pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=1)
        powers = kernels.mean_powers(samples, STRIDE, LARGEST_SAMPLE)
        power, least = sum(powers) / len(powers), DEAD_BELOW * max(powers)
        weak = [each < least for each in powers]
        self._unseen += 1
        is_due = power > 1.5 * self._loudest or weak != self._weak or self._unseen > 512
        if samples.shape[1] >= 256 and is_due:
            self._loudest, self._weak, self._unseen = max(power, self._loudest), weak, 0
            self._check_levels(usable(samples))

    def _check_levels(self, samples: np.ndarray) -> None:
        centred = samples - samples.mean(axis=1, keepdims=True, dtype=complex)
        if message := swap_warning(centred):
            self.say_once("swap", message)
        power = np.mean(np.abs(centred) ** 2, axis=1)
        for antenna, row in enumerate(samples):
            if (share := _clipped_share(row)) > CLIPPED_SHARE:
                self.say_once(
                    f"clipped {antenna}",
                    f"antenna {antenna} is clipping ({share:.1%} of its values); lower the gain",
                )
            if dead_antennas(power)[antenna]:
                level = (
                    f"{10 * np.log10(power.max() / power[antenna]):.0f} dB below the strongest"
                    if power[antenna]
                    else "silent"
                )
                self.say_once(
                    f"dead {antenna}",
                    f"antenna {antenna} may be dead: it is {level}; check its cable and gain",
                )
