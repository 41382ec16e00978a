"""The waveform of each emission within one window."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from . import stft
from .bursts import beamform
from .detector import Band, band_samples
from .mixing import Fit
from .squelch import CELL, on_the_air
from .stft import Observed

MARGIN = 4  # independent samples that are kept on each side of a burst
BURST_BINS = 128
LEAK = 3e-4  # of a stream's power, which the other sources may leave in its pauses


class Piece(NamedTuple):
    start: int
    samples: np.ndarray  # times `channel`, they are what the antennas hear of the source
    channel: np.ndarray
    sinr: float
    center: float  # in cycles a sample
    width: float
    source: int | None = None  # the tracker's number, if it is steady
    gain: float = 1  # that the samples still lack

    @property
    def end(self) -> int:
        return self.start + len(self.samples)


def _spectra_of(waveforms: list[np.ndarray]) -> np.ndarray:
    """Of each, at unit mean. They are many and short, so one FFT takes them all."""
    firsts = np.cumsum([0, *(-(-len(waveform) // BURST_BINS) for waveform in waveforms)])
    frames = np.zeros(firsts[-1] * BURST_BINS, np.complex64)
    for first, waveform in zip(firsts * BURST_BINS, waveforms, strict=False):
        frames[first : first + len(waveform)] = waveform
    taper = np.hanning(BURST_BINS).astype(np.float32)
    powers = np.abs(scipy.fft.fft(frames.reshape(-1, BURST_BINS) * taper)) ** 2
    powers = np.add.reduceat(powers, firsts[:-1])
    return powers / (powers.mean(axis=1, keepdims=True) + 1e-30)


def burst_pieces(band: Band, samples: np.ndarray, spectra: np.ndarray) -> list[Piece]:
    """The samples and their spectra have unit noise."""
    if not band.bursts:
        return []
    own = band_samples(samples, spectra, band.mask, 1)
    white, count = band.background.whiten(own), own.shape[1]
    bursts = [b if b.end <= count else b._replace(end=count) for b in band.bursts]
    margin, share = MARGIN * band.step, band.mask.mean()
    waveforms, sinrs = beamform(white, bursts, margin)
    noises = 1 / (1 + sinrs[:, None]) / share
    powers = _spectra_of(waveforms) - noises
    centers, widths = stft.occupied_band(powers * (powers > 2 * noises) + 1e-9 * band.mask)
    starts = [max(burst.start - margin, 0) for burst in bursts]
    figures = sinrs.tolist(), centers.tolist(), widths.tolist()
    return list(map(Piece, starts, waveforms, band.channels() * share**0.5, *figures))


def _clear_of(bursts: list[Piece], count: int) -> np.ndarray:
    """The squelch's cells that no burst reaches, since one that is subtracted leaves some noise."""
    is_clear = np.ones(count // CELL, bool)
    for burst in bursts:
        is_clear[max(burst.start // CELL - 1, 0) : burst.end // CELL + 2] = False
    return is_clear


def steady_pieces(
    fit: Fit,
    sources: list[int],
    observed: Observed,
    count: int,
    antenna_gains: np.ndarray,
    bursts: list[Piece],
) -> list[Piece]:
    """The bursts have been subtracted from the spectra."""
    # Each stream has the level of its source at the antennas, whatever its channel's own filter.
    levels = np.linalg.norm(fit.channels / antenna_gains[:, None], axis=2)
    middles = fit.channels[len(fit.channels) // 2]
    gains = fit.passbands * levels / levels.mean(axis=(0, 1))
    streams = fit.unmix(observed, gains)[:, :count]
    signals = np.mean(fit.powers * gains**2, axis=0).T
    noises = ((fit.totals - fit.powers) * gains**2).transpose(2, 0, 1)
    times = (np.arange(count // CELL) + 0.5) * CELL
    pieces, is_clear = [], _clear_of(bursts, count)
    for k, (stream, signal, noise) in enumerate(zip(streams, signals, noises, strict=True)):
        center, width = map(float, stft.occupied_band(signal))
        channel = middles[min(signal.argmax(), len(middles) - 1), :, k]
        channel = channel * levels[..., k].mean() / np.linalg.norm(channel / antenna_gains)
        bandwidth = noise.mean() ** 2 / np.mean(noise.mean(axis=0) ** 2)
        floor = np.interp(times, fit.times, noise.mean(axis=1))
        for start, end in on_the_air(stream, floor + LEAK * signal.mean(), bandwidth, is_clear):
            own, rest = stream[start:end], floor[start // CELL : end // CELL + 1].mean()
            sinr = max(np.vdot(own, own).real / len(own) / rest - 1, 0.1)
            pieces.append(Piece(start, own, channel, sinr, center, width, sources[k]))
    return pieces
