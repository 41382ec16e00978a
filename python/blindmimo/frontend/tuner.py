"""Keeps the matched filter on the signal's symbol rate and centre."""

import math
from dataclasses import replace

from ..budget import Budget
from ..model import Model
from .cells import CELL, Cells, Look
from .conditioning import Mixer
from .health import Health
from .history import Tuning
from .pulse import MAX_SPS, Pulse
from .survey import RATE_TOLERANCE, Survey, estimate_rate_and_cfo

LONGEST_SURVEY = 256  # cells
USUAL_SURVEY = 64  # enough for a signal whose clock is locked
RAREST_SURVEY = 1 << 19  # symbols
NEAR_CENTRE = 0.04  # symbol rates
RESERVE = 200_000  # for reviews, and for surveys of bursts that hold nothing; see Budget
# What counts as a change since the last survey. Chance does not reach these over a whole one.
MOVED = 0.03  # symbol rates, of the centroid
CENTROID_JITTER = 1.5  # symbol rates, over the root of the symbols; three of its deviations
LOUDER, LOUDER_ON_AVERAGE = 2, 1.2
FINEST_CENTRE = 0.015  # symbol rates; a filter that far off loses under 0.1 dB
FARTHEST_CENTROID = 0.3  # symbol rates; beyond that the filter passes too little to steer by
LEAST_CFO_RANGE = 0.056  # symbol rates that the decoder follows, whatever the symmetry
MOST_RATE_ERROR = 0.15  # a little over the range that a survey searches
# The CFO at which the mixer takes over, as a share of what the decoder can follow. Within a
# burst it waits longer, as the change costs a block.
MIX_AT_ONCE, MIX_LATER = 0.6, 0.9


class Tuner:
    """Frequencies are in cycles a sample.

    Attributes:
        has_signal: whether a survey has found one since the carrier was set.
    """

    def __init__(self, model: Model, pulse: Pulse, carrier: float, health: Health) -> None:
        self._model, self._stated, self._health = model, pulse, health
        self.effort = "balanced"
        self.tuning = Tuning(pulse, carrier, Mixer())
        self.set_carrier(carrier, 0)

    def set_carrier(self, carrier: float, instant: float) -> None:
        self._carrier = carrier
        self.tuning = Tuning(
            self.tuning.pulse, carrier, self.tuning.mixer.retuned(carrier, instant)
        )
        self.has_signal = self._centred = False  # the second: by a survey
        self._seen, self._was_locked = Look(0, 0, 0, 0), False  # at the last survey
        self._stale_at = 0.0  # symbols
        self._budget = Budget(RESERVE)

    def _has_changed(self, look: Look, cells: int) -> bool:
        chance = CENTROID_JITTER / math.sqrt(cells * CELL)
        moved = abs(look.centroid - self._seen.centroid) > max(MOVED, chance)
        return moved or look.power > LOUDER * self._seen.power

    def acquire(self, cells: Cells, first: int, last: int, end: int) -> bool:
        """At the start of a burst, in samples that stop at `end`. True if the tuning suited it."""
        if last <= first:
            return False
        look, start = cells.look(first, last), cells.sample(first)
        in_place = look.on_rate and abs(look.centroid) < NEAR_CENTRE
        is_due = not self.has_signal or (not in_place and self._has_changed(look, last - first))
        self.has_signal |= in_place
        is_afforded = self._budget.allows(start / cells.sps, self.effort)
        if is_due and not (is_afforded or look.on_rate):
            self._health.say_skipped(start, "a search for a burst's rate and carrier")
        elif is_due:
            found = self._survey(cells, first, min(cells.sample(last), end), in_place)
            if is_afforded and not found:
                self._budget.spend(_cost(last - first), start / cells.sps, self.effort)
            if found:
                # Few symbols and a radio's uneven passband can mislead it.
                there = cells.look(first, last, self._carrier + found.cfo)
                if not (look.on_rate and self.is_rough and there.clarity < look.clarity):
                    self._change_centre(found, start, last - first, MIX_AT_ONCE)
            self._settle(cells, first, last, follow=True)
        return look.on_rate and not is_due

    def review(self, cells: Cells, last: int, locked: bool) -> None:
        """Of the cells before `last`. `locked` is the symbol clock's."""
        # Over fewer cells, chance moves the centroid as far as a change would.
        first = max(last - LONGEST_SURVEY, 0)
        recent = max(last - USUAL_SURVEY, 0) if locked else first
        look, end = cells.look(first, last), cells.sample(last)
        now = end / cells.sps
        # A weak signal that the clock cannot lock to may only show in the mean power.
        has_grown = not locked and look.mean_power > LOUDER_ON_AVERAGE * self._seen.mean_power
        has_changed = (
            has_grown or self._was_locked > locked or self._has_changed(look, last - first)
        )
        if (has_changed or now > self._stale_at) and self._budget.allows(now, self.effort):
            self._budget.spend(2 * _cost(last - recent), now, self.effort)
            self._was_locked = locked
            if found := self._survey(cells, recent, end, locked):
                self._change_centre(found, end, last - recent, MIX_LATER)
            self._settle(cells, first, last, follow=locked)

    @property
    def is_rough(self) -> bool:
        """Whether the last survey had few symbols."""
        return not self._stale_at

    def _survey(self, cells: Cells, first: int, end: float, locked: bool) -> Survey | None:
        samples = cells.history.window(math.floor(cells.sample(first)), math.floor(end))
        symbols = samples.shape[1] / cells.sps
        is_rough = symbols < (USUAL_SURVEY - 1) * CELL
        self._stale_at = 0 if is_rough else end / cells.sps + RAREST_SURVEY
        if not (found := estimate_rate_and_cfo(samples, cells.sps, self._carrier)):
            self.has_signal |= locked
            self._centred &= not locked
            return None
        self.has_signal = self._centred = True
        if abs(found.sps / cells.sps - 1) > max(RATE_TOLERANCE, 0.7 / symbols):
            self._change_rate(found.sps)
        return found

    def _settle(self, cells: Cells, first: int, last: int, follow: bool) -> None:
        self._seen = cells.look(first, last, self.tuning.centre)
        if follow and not self._centred:
            self._follow_centroid(cells, first, last)

    def _change_rate(self, sps: float) -> None:
        stated = self._stated
        if abs(sps / stated.sps - 1) > RATE_TOLERANCE:
            self._health.say_once(
                "rate",
                f"the signal has {sps:.4g} samples a symbol, not {stated.sps:g} "
                f"({sps / stated.sps - 1:+.1%}); check the sample rate",
            )
        if stated.least_sps <= sps <= MAX_SPS and abs(sps / stated.sps - 1) < MOST_RATE_ERROR:
            self.tuning = self.tuning._replace(pulse=replace(stated, sps=sps))

    def _change_centre(self, found: Survey, since: float, cells: int, share: float) -> None:
        """The decoder cannot tell CFOs apart that differ by a constellation's symmetry."""
        if not self._model.complex_samples:
            return
        tuning, sps, cfo = self.tuning, self.tuning.pulse.sps, found.cfo
        unsure = max(FINEST_CENTRE, 0.8 / math.sqrt(cells * CELL))
        if abs(self._carrier + cfo - tuning.centre) * sps > unsure:
            tuning = tuning._replace(centre=self._carrier + cfo)
        symmetry = max(c.symmetry for c in self._model.constellations)
        reach = max(share * max(0.5 / symmetry, LEAST_CFO_RANGE), unsure)
        if self._model.drift and abs(cfo - tuning.coarse_cfo) * sps > reach:
            coarse = cfo if abs(cfo) * sps > reach else 0.0
            mixer = tuning.mixer.retuned(self._carrier + coarse, since)
            tuning = tuning._replace(mixer=mixer, coarse_cfo=coarse)
        self.tuning = tuning
        if not self._model.drift:
            self._health.check_cfo(cfo * sps)

    def _follow_centroid(self, cells: Cells, first: int, last: int) -> None:
        """For a signal too short or weak to survey: moves the filter while its ripple grows."""
        centre, look = self.tuning.centre, self._seen
        for _ in range(4):
            moved = centre + look.centroid / cells.sps
            far = abs(look.centroid) > max(0.02, 2 / math.sqrt(CELL * (last - first)))
            if not far or abs(moved - self._carrier) * cells.sps > FARTHEST_CENTROID:
                break
            trial = cells.look(first, last, moved)
            if trial.clarity < look.clarity:
                break
            self._seen, look, centre = trial, trial, moved
        self.tuning = self.tuning._replace(centre=centre)


def _cost(cells: int) -> float:
    """Of a survey, as measured for two antennas."""
    return 6 * CELL * cells + 6000
