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
from .validation import classify_symbols

LARGEST_SAMPLE = 1e152  # whose square a double still holds
SEARCH_EVERY = 32  # frames, so that the search adds little to the cost of tracking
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
        self._good_frames = 0  # in a row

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
            if decisions.ok.any():
                is_data = classify_symbols(fit)[0]
            if not is_data.any():  # such as one value spread over all subcarriers
                decisions.codes[decisions.ok] = STATUS_CODES["poor_fit"]
            if decisions.ok.any():
                self._follow(decisions)
            decisions = redetect(np.where(is_finite[:, None, None], samples, 0), decisions)
        return decisions[self.tones.place], is_data

    def _search(
        self, samples: np.ndarray, live: np.ndarray, delay: float | None
    ) -> tuple[Fit | None, np.ndarray]:
        frame = Frame(self.model, samples.astype(complex), self._frequency[live], self.threads)
        delays = 3 / 8 / self._symmetry  # a prefix makes delays positive
        if delay is not None:
            delays[:] = delay * self._spacing / self.tones.fft_len
        hint = None if self.prediction is None else self.prediction[live] / self.model.n_tx**0.5
        search = Search(frame, self._alone, delays, self._seed)
        # Tracking would keep a slip for ever, so the whole search recurs, ever more rarely.
        is_due = self._good_frames in (0, 1, 3, 7) or self._good_frames % SEARCH_EVERY == 15
        tracked = None if hint is None or is_due else search.track(hint)
        fit, codes = tracked or search.run(hint)
        is_good = (is_due or tracked) and np.all(codes == STATUS_CODES["ok"])
        self._good_frames = self._good_frames + 1 if is_good else 0
        if fit is not None:
            alias = np.round((fit.delays() - delays) * self._symmetry) / self._symmetry
            fit.channel *= np.exp(2j * np.pi * frame.frequency[:, None, None] * alias)
        return fit, codes

    def _describe(self, fit: Fit, scale: float, decisions: Decisions, live: np.ndarray) -> None:
        """Writes the fit into the `live` subcarriers of `decisions`."""
        assert (
            decisions.phase is not None
            and decisions.rate is not None
            and decisions.combiner is not None
        )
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

    def _follow(self, decisions: Decisions) -> None:
        """Relabels `decisions` to be nearest to the last frame, whatever the change in timing."""
        assert decisions.phase is not None and decisions.rate is not None
        model, bins, level = self.model, self._frequency, _level(decisions.channel[decisions.ok])
        if self.prediction is not None:
            grid = np.zeros((32 * (np.abs(bins).max() + 1), model.n_tx, model.n_tx), complex)
            grid[bins] = hermitian(self.prediction) @ (decisions.channel / level)
            delayed = np.fft.fft(grid, axis=0)
            overlap = np.take_along_axis(delayed, np.abs(delayed).argmax(axis=0)[None], 0)[0]
            order, phasors = match_columns(overlap, model, any_phase=True)
            decisions.real_channel = model.real_channel(decisions.channel[:, :, order] * phasors)
            decisions.phase, decisions.rate = (
                decisions.phase.take(order, 1),
                decisions.rate.take(order, 1),
            )
        if self._continuous:
            advance = np.exp(1j * (decisions.phase[:, :, -1] + decisions.rate))
            self.prediction = decisions.channel / level * advance[:, None]


def _level(values: np.ndarray) -> float:
    """The root mean square on a typical subcarrier, with no overflow."""
    peak = float(np.abs(values).max())
    return peak * (np.median(np.mean(np.abs(values / peak) ** 2, axis=(1, 2))) ** 0.5 + 1e-12)
