"""Blind decoding of an OFDM frame, with one channel model for all its subcarriers."""

from dataclasses import replace

import numpy as np

from ..decoding.decoder import Decoder
from ..decoding.result import STATUS_CODES, Decisions
from ..decoding.soft import redetect
from ..model import Model, stack_parts
from .fit import Fit, Frame
from .search import Search
from .slips import match_columns
from .tones import Tones
from .validation import classify_symbols

LARGEST_SAMPLE = 1e152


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
        self._spacing = max(
            int(np.gcd.reduce(np.diff(tones.frequency, prepend=tones.frequency[0]))), 1
        )
        self._frequency = tones.frequency // self._spacing
        self._symmetry = np.array([c.symmetry for c in model.constellations])
        self._last: np.ndarray | None = None  # the channel that the next frame should begin with

    def __call__(self, frame: np.ndarray) -> Decisions:
        return self.decode(frame)[0]

    def decode(self, frame: np.ndarray, delay: float | None = None) -> tuple[Decisions, np.ndarray]:
        """Also says which symbols carry data; all do if the frame fails.

        A delay that rotates each subcarrier by one more symmetry of the constellation than the last
        cannot be seen. Of such delays, the one nearest to `delay` samples is taken.
        """
        samples, length = frame[self.tones.order], frame.shape[2]
        peaks = np.abs(samples).max(axis=(1, 2)).astype(float)
        is_finite = peaks < LARGEST_SAMPLE
        live = np.flatnonzero(is_finite & (peaks > 1 / LARGEST_SAMPLE))
        found = Decisions.failed(self.model, len(samples), length, "silent")
        found.combiner = np.zeros((len(samples), self.model.sources, 2 * self.model.n_rx))
        found.codes[~is_finite] = STATUS_CODES["not_finite"]
        is_data = np.ones(length, bool)
        if length < self.model.shortest_block:
            found.codes[:] = STATUS_CODES["too_short"]
        elif len(live):
            scaled = samples[live].astype(complex) / peaks[live].max()
            rms = np.sqrt(np.median(np.mean(np.abs(scaled) ** 2, axis=(1, 2)))) + 1e-30
            prepared = Frame(self.model, scaled / rms, self._frequency[live], self.threads)
            delays = (
                3 / 8 / self._symmetry
                if delay is None
                else np.full(self.model.n_tx, delay * self._spacing / self.tones.fft_len)
            )
            hint = None
            if self._last is not None:
                hint = _unit(self._last[live])
                hint /= (
                    np.sqrt(np.median(np.mean(np.abs(hint) ** 2, axis=(1, 2))) * self.model.n_tx)
                    + 1e-30
                )
            fit, codes = Search(prepared, self._alone, delays, self._seed).run(hint)
            if fit is not None:
                self._unalias(fit, delays)
                self._describe(fit, rms * peaks[live].max(), found, live)
            found.codes[live] = codes
            if fit is not None:
                if found.ok.any():
                    is_data = classify_symbols(fit)[0]
                    found = self._like_last_frame(found, is_data)
                found = redetect(np.where(is_finite[:, None, None], samples, 0), found)
        return found[self.tones.place], is_data

    def _unalias(self, fit: Fit, delays: np.ndarray) -> None:
        """Of the channels that explain the samples alike, takes the one nearest to `delays`."""
        alias = np.round((fit.delays() - delays) * self._symmetry) / self._symmetry
        fit.channel = fit.channel * np.exp(2j * np.pi * fit.frame.frequency[:, None, None] * alias)

    def _describe(self, fit: Fit, scale: float, found: Decisions, live: np.ndarray) -> None:
        """Writes the fit into the `live` subcarriers of `found`."""
        assert found.phase is not None and found.rate is not None and found.combiner is not None
        every = np.arange(len(live))
        phase, covariance = fit.phases(every), fit.covariance(every)
        channel = fit.channel * np.exp(1j * phase[:, None, :, 0])
        combiner = fit.combiner(every, np.linalg.inv(covariance)) * 2**0.5 / scale
        pairs = np.stack([combiner, 1j * combiner], axis=-1)
        time = fit.symbols - fit.symbols.mean()
        found.real_channel[live] = self.model.real_channel(channel * scale)
        found.real_noise_var[live] = (
            np.einsum("kii->k", covariance).real / found.combiner.shape[2] * scale**2
        )
        found.combiner[live] = stack_parts(pairs.reshape(*combiner.shape[:2], -1))
        found.phase[live] = phase - phase[:, :, :1]
        found.rate[live] = phase[:, :, fit.symbols] @ time / (time @ time)

    def _like_last_frame(self, found: Decisions, is_data: np.ndarray) -> Decisions:
        """In the order and rotation nearest to the last frame's, whatever the change in timing."""
        assert found.phase is not None and found.rate is not None
        model = self.model
        if self._last is not None:
            bins = self._frequency
            grid = np.zeros((model.n_tx, model.n_tx, 16 * (np.ptp(bins) + 1)), complex)
            grid[..., bins] = np.einsum(
                "kri,krj->jik", _unit(self._last).conj(), _unit(found.channel)
            )
            delayed = np.fft.fft(grid)
            overlap = np.take_along_axis(delayed, np.abs(delayed).argmax(axis=2)[..., None], 2)[
                ..., 0
            ]
            order, phasors = match_columns(overlap.T, model, any_phase=True)
            found = replace(
                found,
                real_channel=model.real_channel(found.channel[:, :, order] * phasors),
                phase=found.phase[:, order],
                rate=found.rate[:, order],
            )
        if self._continuous:
            assert found.phase is not None and found.rate is not None
            self._last = found.channel * np.exp(1j * (found.phase[:, :, -1] + found.rate))[:, None]
        return found


def _unit(channel: np.ndarray) -> np.ndarray:
    return channel / (np.abs(channel).max() + 1e-300)
