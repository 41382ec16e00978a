"""Short-time spectra, and their covariances over cells of time and frequency."""

import numpy as np
import scipy.fft

from ..native import kernels

BINS = 512
STEP = BINS // 2  # samples from one frame to the next
BANDS = 128  # of four bins, which is what the window resolves
_WINDOW = np.sin(np.pi * np.arange(BINS) / BINS).astype(np.float32)


def analyse(samples: np.ndarray) -> np.ndarray:
    """(rows, frames, BINS). Frame i centres on sample i STEP, and white noise keeps its power."""
    rows, count = samples.shape
    padded = np.zeros((rows, -(-count // STEP) + 2, STEP), np.complex64)
    padded.reshape(rows, -1)[:, STEP : STEP + count] = samples
    frames = np.empty((rows, padded.shape[1] - 1, 2, STEP), np.complex64)
    halves = np.repeat(_WINDOW / np.float32(STEP**0.5), 2).reshape(2, -1)
    np.multiply(padded[:, :-1].view(np.float32), halves[0], frames[:, :, 0].view(np.float32))
    np.multiply(padded[:, 1:].view(np.float32), halves[1], frames[:, :, 1].view(np.float32))
    return scipy.fft.fft(frames.reshape(rows, -1, BINS), overwrite_x=True)


def synthesise(spectra: np.ndarray) -> np.ndarray:
    """Undoes `analyse`, up to a whole step. Spectra that are folded give every nth sample."""
    rows, _, bins = spectra.shape
    frames = scipy.fft.ifft(spectra, norm="forward").view(np.float32)
    frames *= np.repeat(_WINDOW[:: BINS // bins] * np.float32(STEP**0.5 / BINS), 2)
    return (frames[:, :-1, bins:] + frames[:, 1:, :bins]).view(np.complex64).reshape(rows, -1)


def inner(spectra: np.ndarray) -> np.ndarray:
    """Without the frames that reach past the samples, whose edges splatter."""
    return spectra[:, 1:-2] if spectra.shape[1] > 8 else spectra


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
    spectra += (offsets * scipy.fft.fft(_WINDOW / np.float32(STEP**0.5)))[:, None]
