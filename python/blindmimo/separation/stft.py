"""Short-time spectra, and their covariances over cells of time and frequency."""

from functools import cache

import numpy as np
import scipy.fft

from ..native import kernels

BINS = 512
STEP = BINS // 2  # samples from one frame to the next
BANDS = 128  # of four bins, which is what the window resolves
SLICES = 8  # of time, in which a channel is tested for motion
_CONSTANT = kernels.analyse(np.ones((1, BINS), np.complex64))[0, 1]
_NEAR_DC = slice(16), slice(-16, None)  # the bins that hold all but -50 dB of that


def analyse(samples: np.ndarray) -> np.ndarray:
    """(rows, frames, BINS). Frame i centres on sample i STEP, and white noise keeps its power."""
    return kernels.analyse(samples)


def synthesise(spectra: np.ndarray, gains: np.ndarray | None = None, step: int = 1) -> np.ndarray:
    """Undoes `analyse`, with a gain for each band, at every `step`th sample."""
    gains = np.ones(BINS) if gains is None else np.repeat(gains, BINS // len(gains))
    samples = kernels.synthesise(spectra, gains.astype(np.float32), min(step, 8))
    return np.ascontiguousarray(samples[:, :: max(step // 8, 1)])


def covariances(spectra: np.ndarray, slices: int = 1, bands: int = BANDS) -> np.ndarray:
    """(slices, bands, rows, rows)."""
    return kernels.cross_spectra(spectra, spectra, slices, bands)


def independent(spectra: np.ndarray, slices: int = 1, bands: int = BANDS) -> float:
    """The independent values in a cell. The frames overlap by half."""
    return spectra.shape[1] * STEP / (slices * bands)


def cell_covariances(samples: np.ndarray, cell: int) -> np.ndarray:
    """(cells, rows, rows), of each whole cell of samples."""
    cells = samples[:, : samples.shape[1] // cell * cell].reshape(len(samples), -1, cell)
    return covariances(cells, cells.shape[1], 1)[:, 0]


class Observed:
    """Spectra, the sample on which each frame centres, and their covariances, each taken once."""

    def __init__(self, spectra: np.ndarray, times: np.ndarray | None = None) -> None:
        self.spectra = spectra
        self.times = np.arange(spectra.shape[1]) * float(STEP) if times is None else times
        self._known: dict[tuple[int, int], np.ndarray] = {}

    def covariances(self, slices: int = 1, bands: int = BANDS) -> np.ndarray:
        frames = len(self.times)
        if (slices, bands) in self._known:
            return self._known[slices, bands]
        if slices == 1 and frames > SLICES:  # the slices will be asked for too
            shares = np.diff(np.arange(SLICES + 1) * frames // SLICES) / frames
            found = np.einsum("t,t...->...", shares, self.covariances(SLICES, bands))[None]
        else:
            found = covariances(self.spectra, slices, bands)
        return self._known.setdefault((slices, bands), found)

    def part(self, start: int, end: int) -> "Observed":
        return Observed(self.spectra[:, start:end], self.times[start:end])

    def inner(self) -> "Observed":
        """Without the frames that reach past the samples, whose edges splatter."""
        return self.part(1, -2)

    def note_gains(self, gains: np.ndarray) -> None:
        """Call it when each row of the spectra has been multiplied by its gain."""
        self._known = {key: each * np.outer(gains, gains) for key, each in self._known.items()}


@cache
def frequencies(bands: int) -> np.ndarray:
    """The middle of each band, in cycles a sample."""
    return scipy.fft.fftfreq(BINS).reshape(bands, -1).mean(axis=1)


def occupied_band(powers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centre and the width that hold 99% of each spectrum along the last axis."""
    size = powers.shape[-1]
    sums = np.cumsum(scipy.fft.fftshift(powers, -1), axis=-1)
    low, high = (np.argmax(sums >= share * sums[..., -1:], axis=-1) for share in (0.005, 0.995))
    return (low + high) / 2 / size - 0.5, (high - low + 1) / size


def add_offsets(spectra: np.ndarray, offsets: np.ndarray) -> None:
    """As if each row of samples had had its constant added."""
    for bins in _NEAR_DC:
        spectra[..., bins] += (offsets * _CONSTANT[bins])[:, None]
