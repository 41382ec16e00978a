"""One window of samples, from the antennas to a piece for each emission."""

from itertools import chain

import numpy as np

from . import stft
from .algebra import diagonal, squared_cosines
from .dc import dc_offsets, may_be_carriers
from .detector import between_bursts, detect
from .mixing import Fit
from .noise import DYNAMIC_RANGE, noise_powers
from .pieces import Piece, burst_pieces, steady_pieces
from .steady import SteadyTracker
from .stft import Observed

SHORTEST = 2048  # samples; fewer are too few to tell the noise by
OVERESTIMATED = 0.35  # of the noise floor; a receiver's filter leaves more than that
SAME_SOURCE = 0.97  # squared cosine between a burst's channel and a steady source's


def _is_a_peak(burst: Piece, fit: Fit) -> bool:
    """Of a steady source, whose power may leap as speech does."""
    middle, bands = np.array([(burst.start + burst.end) / 2]), fit.passbands.shape[1]
    channels = fit.mixing.channels(middle, np.array([burst.center]))[0, 0]
    is_there = fit.passbands[0, int(burst.center % 1 * bands) % bands] > 0
    return bool(
        np.any(is_there & (squared_cosines(burst.channel[None], channels.T)[0] > SAME_SOURCE))
    )


class Window:
    """Finds the bursts as it is made. That needs no other window, so any thread may do it."""

    def __init__(self, samples: np.ndarray, is_full: bool) -> None:
        self._count, values = samples.shape[1], np.ascontiguousarray(samples).view(np.float32)
        peak = float(max(values.max(), -values.min(), 1e-30))
        self._gains = np.full(len(samples), 1 / peak)  # which give each antenna unit noise
        self._samples = (values * np.float32(1 / peak)).view(np.complex64)
        self._offsets = dc_offsets(self._samples)
        self._samples -= self._offsets
        self._whole = Observed(stft.analyse(self._samples))
        self._inner = self._whole.inner()
        self._scale((noise_powers(self._samples, self._inner, is_full) + 1e-14) ** -0.5)
        self._bands = detect(self._samples, self._whole.spectra)
        for _ in range(2):
            least = max(diagonal(self._inner.covariances()).max() / DYNAMIC_RANGE, 0.01)
            if (floor := max(self._floor_between_bursts(), least)) < OVERESTIMATED:
                self._scale(np.full(len(samples), floor**-0.5))
                self._bands = detect(self._samples, self._whole.spectra)
        found = (burst_pieces(band, self._samples, self._whole.spectra) for band in self._bands)
        self._bursts = list(chain.from_iterable(found))

    def _scale(self, gains: np.ndarray) -> None:
        self._gains *= gains
        self._inner.note_gains(gains)
        column = gains.astype(np.float32)[:, None]
        self._offsets *= column
        self._samples.view(np.float32)[:] *= column
        self._whole.spectra.view(np.float32)[:] *= column[..., None]

    def _floor_between_bursts(self) -> float:
        """Under a steady source, a crowd looks like noise until its gaps have been found."""
        is_mixed = any(band.bursts and band.background.powers.any() for band in self._bands)
        return max(band.background.floor for band in self._bands) if is_mixed else 1

    def _steady_part(self) -> Observed | None:
        """The spectra without the bursts: cut out in time, or in frequency if they are alone."""
        is_kept = np.ones(stft.BANDS, bool)
        for band in self._bands:
            if band.bursts and not band.background.powers.any():
                is_kept &= ~band.mask
        if not is_kept.any():
            return None
        observed = self._inner
        is_free = between_bursts(self._bands, self._count)
        if SHORTEST <= np.count_nonzero(is_free) < self._count:
            free = np.flatnonzero(is_free)
            between = np.take(self._samples, free, axis=1)
            spectra = stft.analyse(between - dc_offsets(between))
            times = np.interp(np.arange(spectra.shape[1]) * stft.STEP, np.arange(len(free)), free)
            observed = Observed(spectra, times).inner()
        if is_kept.all():
            return observed
        kept = observed.spectra * np.repeat(is_kept, stft.BINS // stft.BANDS)
        return Observed(kept, observed.times)

    def _with_steady(self, fit: Fit, sources: list[int]) -> list[Piece]:
        bursts = [burst for burst in self._bursts if not _is_a_peak(burst, fit)]
        for burst in bursts:
            self._samples[:, burst.start : burst.end] -= np.outer(burst.channel, burst.samples)
        rest = Observed(stft.analyse(self._samples)) if bursts else self._whole
        if may_be_carriers(self._offsets, fit):
            stft.add_offsets(rest.spectra, self._offsets)
        return bursts + steady_pieces(fit, sources, rest, self._count, self._gains, bursts)

    def pieces(self, tracker: SteadyTracker) -> list[Piece]:
        """Their channels have the antennas' own gains, and an rms of 1. It uses the samples up."""
        fit = tracker.update(self._steady_part(), self._gains)
        pieces = self._with_steady(fit, tracker.sources) if fit else self._bursts
        channels = np.reshape([p.channel for p in pieces], (-1, len(self._gains))) / self._gains
        levels = np.sqrt(np.mean(np.abs(channels) ** 2, axis=1))
        scaled = zip(pieces, channels / levels[:, None], levels.tolist(), strict=True)
        return [piece._replace(channel=channel, gain=level) for piece, channel, level in scaled]
