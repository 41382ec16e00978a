"""Follows the steady sources from one window to the next."""

from itertools import count

import numpy as np

from .acquisition import acquire
from .algebra import squared_cosines
from .misfit import Misfit, misfit
from .mixing import Fit, Mixing
from .refinement import refine
from .stft import Observed

TWINS = 0.95  # squared cosine between two channels
FAINTEST = 0.5  # of a source's power over the rest in its beam, in its best band


def _is_heard(fit: Fit) -> np.ndarray:
    shares = fit.powers / fit.totals
    return np.sort(shares, axis=0)[-1 - len(shares) // 10].max(axis=0) > FAINTEST / (1 + FAINTEST)


def _has_twins(fit: Fit) -> bool:
    """A source that has left holds only another's leak, and refinement then draws it there."""
    gains = fit.mixing.gains.reshape(len(fit.mixing.gains), -1)
    overlap = squared_cosines(*[fit.mixing.support.astype(float)] * 2) > 0.5
    return bool(np.any(np.triu(squared_cosines(gains, gains), 1)[overlap] > TWINS))


class SteadyTracker:
    """Keeps the channels while they fit, refines them when they drift, and else starts again."""

    def __init__(self) -> None:
        self.sources: list[int] = []  # a number for each, which it keeps while it is followed
        self._numbers = count()
        self._mixing: Mixing | None = None  # at the antennas' own gains
        self._misfit = Misfit(0, 0, 0)  # when it was acquired

    def _follow(self, observed: Observed, antenna_gains: np.ndarray) -> Fit | None:
        # The gains of moving paths say nothing beyond their own window.
        if not self._mixing or self._mixing.paths.dopplers.any():
            return None
        fit = Fit(self._mixing.scaled(antenna_gains), observed)
        if misfit(fit).is_within(self._misfit):
            return fit
        fit = refine(fit, 3)
        return fit if misfit(fit).is_within(self._misfit) and not _has_twins(fit) else None

    def update(self, observed: Observed | None, antenna_gains: np.ndarray) -> Fit | None:
        """`antenna_gains` are what gave the spectra unit noise."""
        fit = self._follow(observed, antenna_gains) if observed else None
        if observed and not fit and (fit := acquire(observed)):
            self.sources = [next(self._numbers) for _ in fit.mixing.gains]
            self._misfit = misfit(fit)
        if fit and not (heard := _is_heard(fit)).all():
            self.sources = np.compress(heard, self.sources).tolist()
            fit = Fit(fit.mixing.only(heard), fit.observed) if heard.any() else None
        self._mixing = fit.mixing.scaled(1 / antenna_gains) if fit else None
        self.sources = self.sources if fit else []
        return fit
