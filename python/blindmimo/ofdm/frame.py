"""Blind decoding of an OFDM frame, with one channel model for all its subcarriers."""

import numpy as np

from ..decoding.decoder import Decoder
from ..decoding.result import STATUS_CODES, Decisions
from ..model import Model
from ..native import kernels
from ..native.results import OfdmDecided
from .answer import Answer
from .edges import Periods, edge_delays
from .search import Search
from .tones import Tones
from .validation import is_psk_in_disguise, judge

LARGEST_SAMPLE = 1e152  # whose square a double still holds
USUAL_DELAY = 3 / 8  # of the step between delays that look the same; a prefix makes it positive
# How much later than its edges a transmitter's taps may seem to lie, as a share of the FFT and in
# samples. Any more is taken for a cyclic shift, which in 802.11n is 0, 1, 2 or 3 sixteenths early.
LATEST_SHARE, LATEST_SAMPLES = 1 / 32, 2
BRIDGED_GAP = 3  # subcarriers, such as pilots leave; across more, open eyes prove no labelling
LOUDEST = 1e3  # times a typical subcarrier's amplitude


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
        # Subcarriers that come by frequency need no copy.
        is_sorted, whole = np.all(np.diff(tones.order) == 1), slice(None)
        self._reordering = (whole, whole) if is_sorted else (tones.order, tones.place)
        self._symmetry = np.array([c.symmetry for c in model.constellations])
        # The channel that the next frame should begin with, at unit power.
        self.prediction: np.ndarray | None = None
        self.is_sure = False  # the last frame is unlikely to hold an error
        self._has_delays = False  # the prediction's are known, and not just up to a symmetry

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
        samples, length = np.ascontiguousarray(frame[order]), frame.shape[2]
        decisions = Decisions.failed(self.model, len(samples), length, "silent")
        decisions.combiner = np.zeros((len(samples), self.model.sources, 2 * self.model.n_rx))
        decisions.sound = np.zeros((len(samples), self.model.n_tx), bool)
        live, scale = _screen(samples, decisions.codes)
        is_data, self.is_sure = np.ones(length, bool), False
        if length < self.model.shortest_block:
            decisions.codes[:] = STATUS_CODES["too_short"]
        elif len(live):
            is_data = self._decode_live(samples, live, scale, periods, decisions)
        return decisions[place], is_data

    def _decode_live(
        self,
        samples: np.ndarray,
        live: np.ndarray,
        scale: float,
        periods: Periods | None,
        decisions: Decisions,
    ) -> np.ndarray:
        """Fills `decisions`, and returns which symbols carry data."""
        model, frequency, is_data = (
            self.model,
            self._frequency[live],
            np.ones(decisions.length, bool),
        )
        delays = USUAL_DELAY / self._symmetry
        if periods:
            delays[:] = periods.delay * self._spacing / self.tones.fft_len
        hint = None if self.prediction is None else self.prediction[live] / model.n_tx**0.5
        scaled = (samples[live].view(samples.real.dtype) / scale).view(samples.dtype)
        search = Search(scaled, frequency, self._alone, delays, self._seed)
        fit, decisions.codes[live], is_tracked = search.run(hint, self._has_delays)
        if fit is None:
            return is_data
        decided = search.decide(fit)
        answer = Answer.of(fit, model, frequency, decided.indices)
        order = np.arange(model.n_tx)
        if not (is_tracked and periods and self._has_delays):
            bins = self.tones.frequency[live]
            edges = edge_delays(answer, scale, periods, fit.symbols, bins) if periods else None
            delays = delays if edges is None else self._usual_delays(edges)
            answer.advance(np.rint((fit.delays - delays) * self._symmetry).astype(int))
            order = order if hint is None else answer.follow(hint)
        _describe(answer, decided, fit, scale, decisions, live)
        if is_psk_in_disguise(decisions, fit.symbols):
            decisions.codes[decisions.ok] = STATUS_CODES["poor_fit"]
        self.is_sure = fit.is_sure and bool(decisions.ok.all())
        if not self.is_sure or np.diff(frequency).max(initial=0) > BRIDGED_GAP:
            judge(samples, decisions, fit.symbols, self._frequency, periods)
        if (is_heard := decisions.stream_ok.any(axis=0)).any():
            data = decided.data if is_heard.all() else fit.decide(np.sort(order[is_heard])).data
            is_data = np.bincount(data, minlength=decisions.length) > 0
            if not len(data):  # such as one value spread over all subcarriers
                decisions.codes[decisions.ok] = STATUS_CODES["poor_fit"]
                decisions.sound = np.zeros_like(decisions.stream_ok)
            elif self._continuous:
                self.prediction = _next_channel(answer, decisions, live)
                self._has_delays = bool(is_heard.all())
        return is_data

    def _usual_delays(self, edges: np.ndarray) -> np.ndarray:
        """The middle of the range in which each transmitter's delay lies, as a share of the FFT."""
        size = self.tones.fft_len
        latest = max(LATEST_SHARE * size, LATEST_SAMPLES) * self._spacing / size
        return edges * self._spacing / size - np.maximum(0.5 / self._symmetry - latest, 0)


def _screen(samples: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, float]:
    """The subcarriers that are worth a fit, and a typical one's level. Others get their `codes`."""
    parts = samples.view(samples.real.dtype).reshape(len(samples), -1)
    peaks = np.abs(parts).max(axis=1).astype(float)
    is_finite = peaks < LARGEST_SAMPLE
    codes[~is_finite] = STATUS_CODES["not_finite"]
    live = np.flatnonzero(is_finite & (peaks > 1 / LARGEST_SAMPLE))
    if not len(live):
        return live, 1.0
    is_jammed = peaks[live] > LOUDEST * _typical(peaks[live])
    codes[live[is_jammed]], live = STATUS_CODES["poor_fit"], live[~is_jammed]
    shares = parts[live] / peaks[live, None].astype(parts.dtype)  # whose squares cannot overflow
    powers = np.einsum("kt,kt->k", shares, shares) * (2 / shares.shape[1])
    return live, _typical(peaks[live] * powers**0.5)


def _typical(values: np.ndarray) -> float:
    """The median, at a tenth of the cost of NumPy's."""
    return float(np.sort(values)[len(values) // 2])


def _as_real(matrices: np.ndarray) -> np.ndarray:
    """With each complex entry as the 2x2 cell that multiplies I and Q."""
    count, rows, columns = matrices.shape
    cells = matrices.conj()[:, :, None] * np.array([[1], [1j]])
    return np.ascontiguousarray(cells).view(float).reshape(count, 2 * rows, 2 * columns)


def _describe(
    answer: Answer,
    decided: OfdmDecided,
    fit: kernels.OfdmFit,
    scale: float,
    decisions: Decisions,
    live: np.ndarray,
) -> None:
    """Writes the answer into the `live` subcarriers of `decisions`."""
    assert decisions.phase is not None and decisions.rate is not None
    assert decisions.combiner is not None
    combiner = decided.combiner.astype(complex) * (2**0.5 / scale)
    units = np.array([c.unit for c in answer.model.constellations])
    symbols, time = fit.symbols, np.zeros(decisions.length)
    time[symbols] = symbols - symbols.sum() / len(symbols)
    decisions.indices[live], decisions.phase[live] = answer.indices, answer.phase
    decisions.real_channel[live] = _as_real(answer.channel * (scale * units))
    decisions.real_noise_var[live] = decided.noise_power.astype(float) * (scale**2 / 2)
    decisions.combiner[live] = _as_real(combiner)
    decisions.rate[live] = answer.phase @ (time / (time @ time))


def _next_channel(answer: Answer, decisions: Decisions, live: np.ndarray) -> np.ndarray:
    """At the symbol after the last, and at unit power."""
    assert decisions.rate is not None
    advance = np.exp(1j * (answer.phase[:, :, -1] + decisions.rate[live]))
    power = _typical(np.sum(np.abs(answer.channel) ** 2, axis=(1, 2))) / answer.channel[0].size
    channel = np.zeros((len(decisions), *answer.channel.shape[1:]), complex)
    channel[live] = answer.channel * (advance[:, None] / (power**0.5 + 1e-12))
    return channel
