"""Blind decoding of an OFDM frame, with one channel model for all its subcarriers."""

import numpy as np

from ..decoding.decoder import Decoder
from ..decoding.result import STATUS_CODES, Decisions
from ..decoding.soft import redetect
from ..model import Model, stack_parts
from .fit import Fit, Frame, hermitian
from .search import Search
from .slips import match_columns
from .tones import Tones
from .validation import classify_symbols, judge_streams

LARGEST_SAMPLE = 1e152  # whose square a double still holds
DELAY_STEPS = 32  # to a resolution, so that the nearest is a few degrees off at the band's edge
USUAL_DELAY = 3 / 8  # of the step between delays that look the same; a prefix makes it positive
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
        self._symmetry = np.array([c.symmetry for c in model.constellations])
        # The channel that the next frame should begin with, at unit power.
        self.prediction: np.ndarray | None = None

    @property
    def effort(self) -> str:
        return self._alone.effort

    @effort.setter
    def effort(self, effort: str) -> None:
        self._alone.effort = effort

    def __call__(self, frame: np.ndarray) -> Decisions:
        return self.decode(frame)[0]

    def decode(self, frame: np.ndarray, delay: float | None = None) -> tuple[Decisions, np.ndarray]:
        """Also says which symbols carry data; all do if no subcarrier fits.

        A delay that rotates each subcarrier by one more symmetry of the constellation than the last
        cannot be seen. Of such delays, the one nearest to `delay` samples is taken.
        """
        samples, length = frame[self.tones.order], frame.shape[2]
        peaks = np.abs(samples).max(axis=(1, 2)).astype(float)
        is_finite = peaks < LARGEST_SAMPLE
        live = np.flatnonzero(is_finite & (peaks > 1 / LARGEST_SAMPLE))
        decisions = Decisions.failed(self.model, len(samples), length, "silent")
        decisions.combiner = np.zeros((len(samples), self.model.sources, 2 * self.model.n_rx))
        decisions.sound = np.zeros((len(samples), self.model.n_tx), bool)
        decisions.codes[~is_finite] = STATUS_CODES["not_finite"]
        fit, is_data = None, np.ones(length, bool)
        if length < self.model.shortest_block:
            decisions.codes[:] = STATUS_CODES["too_short"]
        elif len(live):
            is_jammed = peaks[live] > LOUDEST * np.median(peaks[live])
            decisions.codes[live[is_jammed]], live = STATUS_CODES["poor_fit"], live[~is_jammed]
            scale = _level(samples[live])
            fit, decisions.codes[live] = self._search(samples[live] / scale, live, delay)
        if fit is not None:
            self._describe(fit, scale, decisions, live)
            samples = np.where(is_finite[:, None, None], samples, 0)
            decisions = redetect(samples, decisions)
            judge_streams(samples, decisions, fit.symbols)
            if (is_heard := decisions.stream_ok.any(axis=0)).any():
                is_data = classify_symbols(fit, is_heard)[0]
            if not is_data.any():  # such as one value spread over all subcarriers
                decisions.codes[decisions.ok] = STATUS_CODES["poor_fit"]
                decisions.sound = np.zeros_like(decisions.stream_ok)
            if self._continuous and decisions.stream_ok.any():
                self.prediction = _next_channel(decisions, live)
        return decisions[self.tones.place], is_data

    def _search(
        self, samples: np.ndarray, live: np.ndarray, delay: float | None
    ) -> tuple[Fit | None, np.ndarray]:
        frame = Frame(self.model, samples.astype(complex), self._frequency[live], self.threads)
        delays = USUAL_DELAY / self._symmetry
        if delay is not None:
            delays[:] = delay * self._spacing / self.tones.fft_len
        hint = None if self.prediction is None else self.prediction[live] / self.model.n_tx**0.5
        fit, codes = Search(frame, self._alone, delays, self._seed).run(hint)
        if fit is not None:
            alias = np.round((fit.delays() - delays) * self._symmetry) / self._symmetry
            fit.channel *= np.exp(2j * np.pi * frame.frequency[:, None, None] * alias)
            if hint is not None:
                fit.relabel(*_nearest_labelling(fit, hint))
        return fit, codes

    def _describe(self, fit: Fit, scale: float, decisions: Decisions, live: np.ndarray) -> None:
        """Writes the fit into the `live` subcarriers of `decisions`."""
        assert decisions.phase is not None and decisions.rate is not None
        assert decisions.combiner is not None
        every = np.arange(len(live))
        phase, covariance = fit.phases(every), fit.covariance(every)
        channel = fit.channel * np.exp(1j * phase[:, None, :, 0])
        combiner = fit.combiner(every, np.linalg.inv(covariance)) * 2**0.5 / scale
        pairs = np.stack([combiner, 1j * combiner], axis=-1)
        time = fit.symbols - fit.symbols.mean()
        decisions.real_channel[live] = self.model.real_channel(channel * scale)
        decisions.real_noise_var[live] = (
            np.einsum("kii->k", covariance).real / decisions.combiner.shape[2] * scale**2
        )
        decisions.combiner[live] = stack_parts(pairs.reshape(*combiner.shape[:2], -1))
        decisions.phase[live] = phase - phase[:, :, :1]
        decisions.rate[live] = phase[:, :, fit.symbols] @ time / (time @ time)


def _nearest_labelling(fit: Fit, last: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The order and phasors that continue the `last` channel, whatever the change in timing."""
    model, bins = fit.frame.model, fit.frame.frequency
    channel = fit.channel * np.exp(1j * fit.phases(np.arange(len(bins)))[:, None, :, 0])
    grid = np.zeros((DELAY_STEPS * (np.abs(bins).max() + 1), model.n_tx, model.n_tx), complex)
    grid[bins] = hermitian(last) @ channel
    delayed = np.fft.fft(grid, axis=0)
    overlap = np.take_along_axis(delayed, np.abs(delayed).argmax(axis=0)[None], 0)[0]
    return match_columns(overlap, model, any_phase=True)


def _next_channel(decisions: Decisions, live: np.ndarray) -> np.ndarray:
    """At the symbol after the last, and at unit power."""
    assert decisions.phase is not None and decisions.rate is not None
    advance = np.exp(1j * (decisions.phase[:, :, -1] + decisions.rate))
    return decisions.channel / _level(decisions.channel[live]) * advance[:, None]


def _level(values: np.ndarray) -> float:
    """The root mean square on a typical subcarrier, with no overflow."""
    peak = float(np.abs(values).max())
    return peak * (np.median(np.mean(np.abs(values / peak) ** 2, axis=(1, 2))) ** 0.5 + 1e-12)
