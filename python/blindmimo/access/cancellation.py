"""Subtracts a decoded burst from the window, so that the senders under it can be heard."""

import math

import numpy as np

from ..frontend.vectors import power
from .demodulation import Stream
from .window import phasors

EARLIEST, LATEST = 2, 4  # symbols that the channel reaches before and after its main path
TAIL = 8  # symbols that a pulse reaches


def _paths(stream: Stream, symbols: np.ndarray, low: int, high: int) -> np.ndarray:
    """(paths, samples): the burst's waveform, its change with time, and its delayed copies."""
    window, times = stream.window, stream.times
    phases, period = window.phases, (times[-1] - times[0]) / (len(times) - 1)
    count, step = (high - low) * phases, max(phases // 2, 1)
    before, after = LATEST * phases, EARLIEST * phases
    places = (low + np.arange(-before, count + after) / phases - times[0]) / period
    index, cfo = np.arange(len(times)), (stream.phase[-1] - stream.phase[0]) / (len(times) - 1)
    phase = np.interp(places, index, stream.phase - cfo * index) + cfo * places
    wave = window.waveform(symbols, places) * phasors(phase)
    main = wave[before : before + count]
    delayed = [wave[at : at + count] for at in range(0, before + after + 1, step) if at != before]
    return np.array([main, main * np.linspace(-1, 1, count, dtype=np.float32), *delayed])


def cancel(stream: Stream, symbols: np.ndarray) -> tuple[int, int, float]:
    """Returns the times between which the window has changed, and the burst's power."""
    window = stream.window
    stream.synchronise(symbols)
    low = max(math.floor(stream.times[0]) - TAIL, 0)
    high = min(math.ceil(stream.times[-1]) + TAIL, window.length)
    samples = window.samples[:, low * window.phases : high * window.phases]
    paths = _paths(stream, symbols, low, high)

    step = max(window.phases // 2, 1)
    inside = stream.edges[(stream.edges > low) & (stream.edges < high - TAIL)]
    cuts = np.concatenate([[0], (inside - low) * (window.phases // step)])
    burst = _fit(samples[:, ::step], paths[:, ::step], cuts, len(symbols)) @ paths
    samples -= burst
    return low, high, float(power(burst).mean(dtype=float))


def _fit(samples: np.ndarray, paths: np.ndarray, cuts: np.ndarray, symbols: int) -> np.ndarray:
    """(n_rx, paths) gains. `cuts` are where the segments begin.

    Whatever else is on the air disturbs the fit. So it leans on the quiet segments, and takes of
    all but the main path only what stands out from that disturbance.
    """
    scale = np.abs(samples).max() + np.float32(1e-30)
    samples, main = samples / scale, paths[0]
    rest = samples - np.outer(samples @ main.conj() / power(main).sum(), main)
    sizes = np.diff(cuts, append=len(main))
    levels = np.add.reduceat(power(rest).sum(axis=0), cuts) / sizes + 1e-12
    weights = np.repeat(np.float32((levels / levels.mean() + 1e-3) ** -0.5), sizes)
    samples, paths = samples * weights, paths * weights

    adjoint = paths.conj().T
    gram = (paths @ adjoint).astype(complex)
    ridge = 1e-4 * gram[0, 0].real * np.diag(np.arange(len(gram)) > 0)
    orthonormal = np.linalg.inv(np.linalg.cholesky(gram + ridge))
    taps = samples @ adjoint @ orthonormal.conj().T
    rest = (samples - (taps @ orthonormal).astype(np.complex64) @ paths).astype(complex)
    floor = (1e-7 * power(taps).sum() + 1e-30) * np.eye(len(rest))
    colour = np.linalg.cholesky((rest @ rest.conj().T + floor) / symbols)
    # In these units, chance gives each tap unit variance.
    left, values, right = np.linalg.svd(np.linalg.solve(colour, taps[:, 1:]), full_matrices=False)
    chance = 0.7 * (len(taps) ** 0.5 + len(gram) ** 0.5) ** 2
    taps[:, 1:] = colour @ (left * values * (1 - chance / np.maximum(values**2, chance))) @ right
    return (scale * taps @ orthonormal).astype(np.complex64)
