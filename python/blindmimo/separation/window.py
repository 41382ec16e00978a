"""One window of samples, from the antennas to a piece for each emission."""

import numpy as np

from . import stft
from .algebra import likeness
from .dc import dc_offsets, may_be_carriers
from .detector import between_bursts, detect
from .mixing import Fit
from .noise import noise_powers
from .pieces import Piece, burst_pieces, steady_pieces
from .steady import SteadyTracker
from .stft import Observed

SHORTEST = 2048  # samples; fewer are too few to tell the noise by
FEWEST_FREE = 2048  # samples between bursts, on which the steady sources can be fitted
SAME_SOURCE = 0.97  # squared cosine between a burst's channel and a steady source's


class Window:
    """Finds the bursts as it is made. That needs no other window, so any thread may do it."""

    def __init__(self, samples: np.ndarray, is_full: bool) -> None:
        self.count = samples.shape[1]
        values = samples.view(np.float32)
        peak = float(max(values.max(), -values.min(), 1e-30))
        self._samples = (values * np.float32(1 / peak)).view(np.complex64)
        offsets = dc_offsets(self._samples)
        self._samples -= offsets
        self._whole = Observed(stft.analyse(self._samples))
        self._inner = self._whole.inner()
        spectra = self._whole.spectra
        self.antenna_gains = np.full(len(samples), 1 / peak)
        self._scale((noise_powers(self._samples, self._inner, is_full) + 1e-14) ** -0.5)
        self.bands = detect(self._samples, spectra)
        # Under a steady source, only the gaps that have now been found show the noise of a crowd.
        for _ in range(2):
            if (floor := max(band.background.floor for band in self.bands)) < 0.35 and any(
                band.bursts and band.background.powers.any() for band in self.bands
            ):
                self._scale(np.full(len(samples), max(floor, 0.01) ** -0.5))
                self.bands = detect(self._samples, spectra)
        self._offsets = (offsets * peak * self.antenna_gains[:, None]).astype(np.complex64)
        self._bursts = [
            p for band in self.bands for p in burst_pieces(band, self._samples, spectra)
        ]

    def _scale(self, gains: np.ndarray) -> None:
        self._samples.view(np.float32)[:] *= gains.astype(np.float32)[:, None]
        self._whole.spectra.view(np.float32)[:] *= gains.astype(np.float32)[:, None, None]
        self._inner.note_gains(gains)
        self.antenna_gains *= gains

    def _steady_part(self) -> Observed | None:
        """The spectra without the bursts: cut out in time, or in frequency if they are alone."""
        alone = [b.mask for b in self.bands if b.bursts and not b.background.powers.any()]
        if len(alone) == len(self.bands) and np.any(alone, axis=0).all():
            return None
        observed = self._inner
        is_free = between_bursts(self.bands, self.count)
        if FEWEST_FREE <= np.count_nonzero(is_free) < self.count:
            free = np.flatnonzero(is_free)
            between = np.take(self._samples, free, axis=1)
            spectra = stft.analyse(between - dc_offsets(between))
            times = np.interp(np.arange(spectra.shape[1]) * stft.STEP, np.arange(len(free)), free)
            observed = Observed(spectra, times).inner()
        if not alone:
            return observed
        is_kept = np.repeat(~np.any(alone, axis=0), stft.BINS // stft.BANDS)
        return Observed(observed.spectra * is_kept, observed.times)

    def _foreign_bursts(self, fit: Fit) -> list[Piece]:
        """Without those that are only the peaks of a steady source."""
        foreign = []
        for burst in self._bursts:
            middle, band = (
                (burst.start + burst.end) / 2,
                int(burst.center % 1 * fit.powers.shape[1]),
            )
            channels = fit.mixing.channels(np.array([middle]), np.array([burst.center]))[0, 0]
            is_there = fit.passbands[0, band % fit.powers.shape[1]] > 0
            if not np.any(is_there & (likeness(burst.channel[None], channels.T)[0] > SAME_SOURCE)):
                foreign.append(burst)
        return foreign

    def pieces(self, tracker: SteadyTracker) -> list[Piece]:
        """Their channels have the antennas' own gains, and an rms of 1. It uses the samples up."""
        pieces = self._bursts
        if fit := tracker.update(self._steady_part(), self.antenna_gains):
            pieces = self._foreign_bursts(fit)
            for burst in pieces:
                self._samples[:, burst.start : burst.end] -= np.outer(burst.channel, burst.samples)
            rest = Observed(stft.analyse(self._samples)) if pieces else self._whole
            if may_be_carriers(self._offsets, fit):
                stft.add_offsets(rest.spectra, self._offsets)
            pieces = pieces + steady_pieces(
                fit, tracker.sources, rest, self.count, self.antenna_gains, pieces
            )
        channels = np.reshape([p.channel for p in pieces], (-1, len(self.antenna_gains)))
        channels = channels / self.antenna_gains
        levels = np.sqrt(np.mean(np.abs(channels) ** 2, axis=1))
        scaled = zip(pieces, channels / levels[:, None], levels.tolist(), strict=True)
        return [piece._replace(channel=channel, gain=level) for piece, channel, level in scaled]
