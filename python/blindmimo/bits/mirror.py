"""Swapped I and Q, which conjugate the samples and so invert the spectrum.

Most constellations are their own mirror image, so the blind fit is as good as ever, and every
symbol is wrong. Only something known tells: a packet's CRC, or some markers.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from ..constellations import TOLERANCE, Constellation
from ..decoding.result import Decisions

SWAPPED = "I and Q are swapped (the spectrum is inverted); this is being undone"
SURE_RUN = 4  # blocks in a row whose markers show the other polarity


@cache
def mirror_phasor(c: Constellation) -> complex | None:
    """The conjugates of the points, times this, are the points again. None if nothing does that."""
    for phasor in c.points / np.conj(c.corner):
        image = c.points.conj() * phasor
        if np.abs(image - c.points[c.nearest(image)]).max() < TOLERANCE * c.half_step:
            return phasor
    return None


def mirror_symbols(c: Constellation, symbols: np.ndarray) -> np.ndarray:
    """As they are decoded when I and Q are swapped, up to a rotation. Twice changes nothing."""
    return symbols.conj() * (mirror_phasor(c) or 1)


def mirror_indices(c: Constellation) -> np.ndarray:
    """The index that each point moves to."""
    return c.nearest(mirror_symbols(c, c.points))


def mirror_fits(decisions: Decisions) -> Decisions:
    """The same fits, for the conjugates of their complex samples."""
    model = decisions.model
    phasors = np.array([mirror_phasor(c) for c in model.constellations])

    def mirrored(real_channel: np.ndarray) -> np.ndarray:
        return model.real_channel(model.user_channel(real_channel).conj() / phasors)

    return replace(
        decisions,
        indices=model.modulation.map_streams(
            lambda c, row: mirror_indices(c)[row], decisions.indices
        ),
        real_channel=mirrored(decisions.real_channel),
        combiner=None
        if decisions.combiner is None
        else decisions.combiner * np.tile([1, -1], model.n_rx),
        phase=None if decisions.phase is None else -decisions.phase,
        rate=None if decisions.rate is None else -decisions.rate,
        fading=None if decisions.fading is None else mirrored(decisions.fading),
    )


class Polarity:
    """Follows what the markers of a stream's blocks show. One block may match by chance.

    Attributes:
        swapped: whether I and Q are now known to be swapped.
    """

    def __init__(self) -> None:
        self.swapped, self._run, self._opening = False, 0, True

    def follow(self, upright: np.ndarray, mirrored: np.ndarray) -> np.ndarray:
        """Which blocks to mirror, given which hold the marker exactly, and which its image."""
        chosen = []
        for holds in zip(upright.tolist(), mirrored.tolist(), strict=True):
            contradicts = holds[not self.swapped]
            self._run = self._run + 1 if contradicts else 0
            if self._run == SURE_RUN:
                self.swapped, self._run = not self.swapped, 0
            # With nothing to go by yet, the first blocks are believed.
            self._opening &= holds[1]
            chosen.append(self.swapped or self._opening)
        return np.array(chosen, bool)
