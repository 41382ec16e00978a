"""From samples to one vector a symbol: conditioning, matched filter and symbol timing."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..model import Model
from .conditioning import Conditioner, Mixer, finite
from .health import Health
from .history import Chunk, History, Tuning, matched_filter
from .pulse import MAX_SPS, Pulse
from .survey import RATE_TOLERANCE, survey
from .timing import CELL, MARGIN, SymbolClock
from .vectors import Vectors

# Work is done in chunks of this many symbols, so that how the input is sliced changes nothing.
CHUNK = 8192
RAREST_SURVEY = 16  # chunks


class _Look(NamedTuple):
    """The matched filter's output, summed over each cell of symbols."""

    matched: Any
    low: int  # the first sample that `matched` holds
    power: np.ndarray
    ripple: np.ndarray
    pull: float  # the spectrum's centroid, in symbol rates from the filter's centre

    @property
    def clarity(self) -> float:
        return abs(np.vdot(self.ripple[:-1], self.ripple[1:]))


class FrontEnd:
    """`carrier` is in cycles a sample."""

    def __init__(self, model: Model, pulse: Pulse, carrier: float, health: Health) -> None:
        self._model, self._stated, self._carrier, self._health = model, pulse, carrier, health
        self._conditioner = Conditioner(round(CELL * pulse.sps), CELL, health)
        self._tuning = Tuning(pulse, carrier, Mixer(carrier))
        self._rough_bank = pulse.filter_bank(rough=True)
        self._margin = MARGIN * CELL if pulse.sps > 1 else 0
        self._surveyed = False  # whether the filter's centre comes from a survey
        self._at_survey = (0.0, 0.0)  # the power and the centroid then
        self._since_survey = self._survey_interval = 0
        self._rate_changed = False
        self._end = 0  # of the input so far
        self._begin()

    def _begin(self) -> None:
        self._raw: list[np.ndarray] = []
        self._fresh: list[np.ndarray] = []
        self._history = History(self._model.n_rx)
        self._conditioned = self._reported = self._end
        self._restart_clock(self._end)

    def _restart_clock(self, origin: float) -> None:
        self._origin, self._done = origin, 0  # a sample, and nominal symbols since then
        self._clock = SymbolClock()

    @property
    def _sps(self) -> float:
        return self._tuning.pulse.sps

    def _sample(self, symbol: float) -> float:
        return self._origin + symbol * self._sps

    @property
    def _pad(self) -> int:
        """Samples that the filter needs around a chunk and its margin."""
        return math.ceil(self._sps) + self._tuning.pulse.bank.shape[1] if self._margin else 0

    @property
    def _needed(self) -> int:
        return math.ceil(self._sample(self._done + CHUNK + self._margin)) + self._pad

    def feed(self, samples: np.ndarray) -> Iterator[Chunk]:
        self._raw.append(finite(samples, self._health))
        self._end += samples.shape[1]
        while self._needed <= self._end:
            yield from self._chunk(self._done + CHUNK)
        if self._raw and np.may_share_memory(self._raw[-1], samples):
            self._raw[-1] = self._raw[-1].copy()  # the caller may reuse its array

    def finish(self) -> Iterator[Chunk]:
        """Ends this stretch. More samples may follow, as after an overflow."""
        while self._end > self._origin:
            last = self._end - self._origin
            last = (last - 1) / self._sps + 0.25 if self._margin else last
            if self._done >= last:
                break
            yield from self._chunk(min(self._done + CHUNK, last))
        self._begin()

    def _condition(self) -> None:
        count = min(self._needed, self._end) - self._conditioned
        if count > 0:
            raw = self._raw[0] if len(self._raw) == 1 else np.concatenate(self._raw, axis=1)
            self._fresh.append(self._conditioner(raw[:, :count]))
            self._history.add(self._conditioned, self._fresh[-1])
            self._raw = [raw[:, count:]]
            self._conditioned += count

    def _chunk(self, until: float) -> Iterator[Chunk]:
        """Yields nothing if the symbol rate has changed, as the chunk then ends elsewhere."""
        self._condition()
        if not self._margin:
            low, high = round(self._sample(self._done)), round(self._sample(until))
            instants = np.arange(low, high, dtype=float)
            values = self._history.window(low, high)
        else:
            first = max(self._done - self._margin, 0)
            last = min(until + self._margin, (self._end - self._origin) / self._sps + 1)
            if not (look := self._tune(first, math.ceil((last - first) / CELL))):
                return
            times = self._clock.instants(look.power, look.ripple, first, self._done or -0.25, until)
            instants = self._origin + times * self._sps
            values = look.matched.read(self._tuning.pulse.bank, instants - look.low)
            values = values if self._model.complex_samples else values.real
        fresh = self._fresh or [self._raw[0][:, :0]]
        samples = fresh[0] if len(fresh) == 1 else np.concatenate(fresh, axis=1)
        vectors = Vectors(self._tuning.mixer(values, instants), instants)
        yield Chunk(vectors, self._tuning, self._reported, samples)
        self._fresh, self._reported = [], self._conditioned
        self._done += CHUNK
        self._history.forget(self._sample(self._done - self._margin) - self._pad)

    def _look(self, first: int, cells: int, centre: float) -> _Look:
        low = math.floor(self._sample(first)) - self._pad
        window = self._history.window(
            low, math.ceil(self._sample(first + cells * CELL)) + self._pad
        )
        matched = matched_filter(window, centre)
        sums = matched.measure(self._rough_bank, self._sample(first) - low, self._sps, cells, CELL)
        power, ripple, rotation = sums.sum(axis=0).T
        # What passes is centred half way between the filter and the signal.
        pull = 2 * float(np.angle(rotation.sum())) / np.pi if self._model.complex_samples else 0
        return _Look(matched, low, power.real, ripple, pull)

    def _tune(self, first: int, cells: int) -> _Look | None:
        """Centres the filter on the signal. None if the symbol rate has changed."""
        centre, sps = self._tuning.centre, self._sps
        look = self._look(first, cells, centre)
        if self._survey_due(look):
            self._survey()
            if self._sps != sps:
                self._rate_changed = True
                return None
            if self._tuning.centre != centre:
                look = self._look(first, cells, self._tuning.centre)
            self._at_survey = (look.power.max(), look.pull)
        return look if self._surveyed else self._follow_centroid(look, first, cells)

    def _survey_due(self, look: _Look) -> bool:
        """When the signal changes, and ever more rarely while no symbol clock is locked."""
        if self._rate_changed:  # this chunk was just surveyed
            self._rate_changed = False
            self._at_survey = (look.power.max(), look.pull)
            return False
        self._since_survey += 1
        power, pull = self._at_survey
        if look.power.max() > 2 * power:
            self._survey_interval = 0
            return True
        unsettled = not self._clock.locked or abs(look.pull - pull) > 0.03
        return self._since_survey > (self._survey_interval if unsettled else 8 * RAREST_SURVEY)

    def _survey(self) -> None:
        start = self._sample(self._done)
        samples = self._history.window(math.floor(start), self._conditioned)
        found = survey(samples, self._sps, self._carrier)
        self._since_survey = 0
        self._survey_interval = 0 if found else min(2 * self._survey_interval + 1, RAREST_SURVEY)
        if not found:
            self._surveyed &= not self._clock.locked
            return
        self._surveyed = True
        symbols = samples.shape[1] / self._sps
        if abs(found.sps / self._sps - 1) > max(RATE_TOLERANCE, 0.7 / symbols):
            self._change_rate(found.sps, start)
        if self._model.complex_samples:
            self._change_centre(found.cfo, start)

    def _change_rate(self, sps: float, start: float) -> None:
        stated = self._stated
        if abs(sps / stated.sps - 1) > RATE_TOLERANCE:
            self._health.say_once(
                "rate",
                f"the signal has {sps:.4g} samples a symbol, not {stated.sps:g} "
                f"({sps / stated.sps - 1:+.1%}); check the sample rate",
            )
        if stated.least_sps <= sps <= MAX_SPS and abs(sps / stated.sps - 1) < 0.15:
            self._tuning = self._tuning._replace(pulse=replace(stated, sps=sps))
            self._rough_bank = self._tuning.pulse.filter_bank(rough=True)
            self._restart_clock(start)

    def _change_centre(self, cfo: float, start: float) -> None:
        """The decoder cannot tell CFOs apart that differ by a constellation's symmetry."""
        tuning, sps = self._tuning, self._sps
        if abs(self._carrier + cfo - tuning.centre) * sps > 0.015:
            tuning = tuning._replace(centre=self._carrier + cfo)
        reach = max(0.4 / max(c.symmetry for c in self._model.constellations), 0.045)
        if self._model.drift and abs(cfo - tuning.coarse_cfo) * sps > reach:
            coarse = cfo if abs(cfo) * sps > reach else 0.0
            mixer = tuning.mixer.retuned(self._carrier + coarse, start)
            tuning = tuning._replace(mixer=mixer, coarse_cfo=coarse)
        self._tuning = tuning
        if not self._model.drift:
            self._health.check_cfo(cfo * sps)

    def _follow_centroid(self, look: _Look, first: int, cells: int) -> _Look:
        """For a signal too short or weak to survey: moves the filter while its ripple grows."""
        centre = self._tuning.centre
        for _ in range(4):
            moved = centre + look.pull / self._sps
            far = abs(look.pull) > max(0.02, 2 * (CELL * cells) ** -0.5)
            if not far or abs(moved - self._carrier) * self._sps > 0.3:
                break
            trial = self._look(first, cells, moved)
            if trial.clarity < look.clarity:
                break
            look, centre = trial, moved
        if self._clock.locked:
            self._tuning = self._tuning._replace(centre=centre)
        return look
