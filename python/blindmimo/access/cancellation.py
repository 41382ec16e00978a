"""Subtracts a decoded burst from the window, so that the senders under it can be heard."""

import math

import numpy as np

from ..dsp.phasors import phasors_of_cycles
from ..frontend.vectors import power
from ..native import kernels
from .demodulation import Stream

EARLIEST, LATEST = 2, 4  # symbols that the channel reaches before and after its main path
TAIL = 8  # symbols that a pulse reaches


def _paths(stream: Stream, symbols: np.ndarray, low: int, high: int) -> np.ndarray:
    """(paths, samples): the burst's waveform, its change with time, and its delayed copies."""
    window, times = stream.window, stream.times
    phases, period = window.phases, (times[-1] - times[0]) / (len(times) - 1)
    count, step = (high - low) * phases, max(phases // 2, 1)
    before, after = LATEST * phases, EARLIEST * phases
    places = (low + np.arange(-before, count + after) / phases - times[0]) / period
    index, cfo = np.arange(len(times)), (stream.cycles[-1] - stream.cycles[0]) / (len(times) - 1)
    cycles = np.interp(places, index, stream.cycles - cfo * index) + cfo * places
    wave = window.waveform(symbols, places) * phasors_of_cycles(cycles)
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
    some = samples[:, ::step]
    edges = [0, *((inside - low) * (window.phases // step)).tolist(), some.shape[1]]
    burst = kernels.fit_paths(some, paths[:, ::step], edges, len(symbols)) @ paths
    samples -= burst
    return low, high, float(power(burst).mean(dtype=float))
