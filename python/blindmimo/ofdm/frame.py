"""Blind decoding of an OFDM frame, with one channel model for all its subcarriers."""

import numpy as np

from ..decoding.decoder import Decoder
from ..decoding.result import STATUS_CODES, Decisions
from ..model import Model
from ..native import kernels
from ..native.results import OfdmDecided, OfdmDescribed, ScreenedTones
from .periods import Periods
from .search import MOST_CHANGE, Search
from .tones import Tones
from .validation import is_psk_in_disguise, judge

USUAL_DELAY = 3 / 8  # of the step between delays that look the same; a prefix makes it positive
# How much later than its edges a transmitter's taps may seem to lie, as a share of the FFT and in
# samples. Any more is taken for a cyclic shift, which in 802.11n is 0, 1, 2 or 3 sixteenths early.
LATEST_SHARE, LATEST_SAMPLES = 1 / 32, 2
BRIDGED_GAP = 3  # subcarriers, such as pilots leave; across more, open eyes prove no labelling


class OfdmDecoder:
    """Decodes frames of (subcarriers, n_rx, symbols). If `continuous`, they keep one labelling."""

    def __init__(
        self,
        model: Model,
        tones: Tones,
        *,
        effort: str = "balanced",
        continuous: bool = False,
        threads: int | None = 1,
        seed: int | None = 0,
    ) -> None:
        self.model, self.tones = model, tones
        self._alone = Decoder(model, effort=effort, threads=threads, seed=seed)
        self.threads = self._alone.threads
        self._continuous, self._seed = continuous, seed or 0
        # Subcarriers that are all a multiple apart see the delays folded by that much.
        self._spacing = int(np.gcd.reduce(tones.frequency - tones.frequency[0])) or 1
        self._frequency = tones.frequency // self._spacing
        self._has_gap = np.diff(self._frequency).max(initial=0) > BRIDGED_GAP
        # Subcarriers that come by frequency need no copy.
        is_sorted, whole = np.all(np.diff(tones.order) == 1), slice(None)
        self._reordering = (whole, whole) if is_sorted else (tones.order, tones.place)
        self._symmetry = np.array([c.symmetry for c in model.constellations])
        # The channel that the next frame should begin with, at unit power.
        self.prediction: np.ndarray | None = None
        self.is_sure = False  # the last frame is unlikely to hold an error
        self.holds_still = True  # the last channel was near the one before it, so the next may be
        self._has_delays = False  # the prediction's are known, and not just up to a symmetry
        self._was_heard = np.zeros(model.n_tx, bool)  # the streams that the prediction holds for

    @property
    def effort(self) -> str:
        return self._alone.effort

    @effort.setter
    def effort(self, effort: str) -> None:
        self._alone.effort = effort

    def __call__(self, frame: np.ndarray) -> Decisions:
        return self.decode(frame)[0]

    def move_window(self, samples: int) -> None:
        """The next frame's FFT windows lie that much later in their symbols."""
        if samples and self.prediction is not None:
            ramp = np.exp(2j * np.pi * samples / self.tones.fft_len * self.tones.frequency)
            self.prediction = self.prediction * ramp[:, None, None]

    def decode(
        self, frame: np.ndarray, periods: Periods | None = None
    ) -> tuple[Decisions, np.ndarray]:
        """Also says which symbols carry data; all do if no subcarrier fits."""
        order, place = self._reordering
        samples = np.ascontiguousarray(frame[order])
        screened, self.is_sure = kernels.screen_tones(samples), False
        decisions, is_data = self._decode_screened(samples, screened, periods)
        return decisions if isinstance(place, slice) else decisions[place], is_data

    def _decode_screened(
        self, samples: np.ndarray, screened: ScreenedTones, periods: Periods | None
    ) -> tuple[Decisions, np.ndarray]:
        model, live, length = self.model, screened.live, samples.shape[2]
        frequency, is_data = self._frequency[live], np.ones(length, bool)
        if length < model.shortest_block:
            screened.codes[:] = STATUS_CODES["too_short"]
        if length < model.shortest_block or not len(live):
            return self._unfitted(screened.codes, length), is_data
        delays = USUAL_DELAY / self._symmetry
        if periods:
            delays[:] = periods.delay * self._spacing / self.tones.fft_len
        hint = None if self.prediction is None else self.prediction.take(live, 0) * model.n_tx**-0.5
        search = Search(screened.samples, frequency, self._alone, delays, self._seed)
        fit, codes, is_tracked = search.run(
            hint if self._has_delays or self.holds_still else None, self._has_delays
        )
        screened.codes[live] = codes
        if fit is None:
            return self._unfitted(screened.codes, length), is_data
        decided, symbols, order = search.decide(fit), fit.symbols, np.arange(model.n_tx)
        answer, self.holds_still = fit.answer(decided.indices), self.holds_still or is_tracked
        if not (is_tracked and periods and self._has_delays):
            if periods and len(later := periods.edges(symbols)):
                bins = self.tones.frequency[live]
                delays = self._usual_delays(
                    answer.edge_delays(periods.samples, periods.prefix, later, bins, screened.scale)
                )
            if hint is not None and periods and self._was_heard.any() and not self._has_delays:
                # Beside a stream that fails, the edges are less sure than the last frame's delays.
                order = answer.follow(hint).order
                is_known = self._was_heard & np.any(np.diff(frequency) == 1)
                delays = np.where(is_known, _mean_delays(hint, frequency), delays[order])
            answer.take_delays(delays)
            if hint is not None:
                further, change = answer.follow(hint)
                order = order[further]
                self.holds_still = change < MOST_CHANGE
        described = answer.describe(screened.scale)
        decisions = self._decisions(screened, decided, described)
        if is_psk_in_disguise(decisions, symbols):
            decisions.codes[decisions.ok] = STATUS_CODES["poor_fit"]
        self.is_sure = fit.is_sure and np.count_nonzero(decisions.ok) == len(samples)
        if is_judged := not self.is_sure or self._has_gap:
            judge(samples, decisions, symbols, self._frequency, periods)
        is_heard = decisions.stream_ok.any(axis=0) if is_judged else np.ones(model.n_tx, bool)
        if heard := np.count_nonzero(is_heard):
            is_whole = heard == model.n_tx
            data = decided.data if is_whole else fit.decide(np.sort(order[is_heard])).data
            if len(data) < length:
                is_data = np.bincount(data, minlength=length) > 0
            if not len(data):  # such as one value spread over all subcarriers
                decisions.codes[decisions.ok] = STATUS_CODES["poor_fit"]
                decisions.sound = np.zeros_like(decisions.stream_ok)
            elif self._continuous:
                self.prediction = np.zeros((len(samples), model.n_rx, model.n_tx), np.complex64)
                self.prediction[live], self._has_delays = described.next_channel, is_whole
                self._was_heard = is_heard
        return decisions, is_data

    def _usual_delays(self, edges: np.ndarray) -> np.ndarray:
        """The middle of the range in which each transmitter's delay lies, as a share of the FFT."""
        size = self.tones.fft_len
        latest = max(LATEST_SHARE * size, LATEST_SAMPLES) * self._spacing / size
        return edges * self._spacing / size - np.maximum(0.5 / self._symmetry - latest, 0)

    def _unfitted(self, codes: np.ndarray, length: int) -> Decisions:
        model = self.model
        decisions = Decisions.failed(model, len(codes), length, "silent")
        decisions.combiner = np.zeros((len(codes), model.sources, 2 * model.n_rx))
        decisions.codes, decisions.sound = codes, np.zeros((len(codes), model.n_tx), bool)
        return decisions

    def _decisions(
        self, screened: ScreenedTones, decided: OfdmDecided, described: OfdmDescribed
    ) -> Decisions:
        codes, live, _, scale = screened
        fitted = Decisions(
            self.model,
            described.indices,
            self.model.real_channel(described.channel),
            np.multiply(decided.noise_power, scale**2 / 2, dtype=float),
            codes[live],
            combiner=decided.combiner * (2**0.5 / scale),
            phase=described.phase,
            rate=described.rate,
            sound=np.zeros(described.rate.shape, bool),
        )
        if len(live) == len(codes):
            return fitted
        decisions = self._unfitted(codes, fitted.length)
        decisions[live] = fitted
        return decisions


def _mean_delays(channel: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    """Each transmitter's, as a share of the FFT period."""
    near = np.flatnonzero(np.diff(frequency) == 1)
    return np.angle(np.sum(channel[near + 1].conj() * channel[near], axis=(0, 1))) / (2 * np.pi)
