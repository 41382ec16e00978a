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
    """Returns the times between which the window has changed, and the burst's power.

    Whatever else is on the air disturbs the fit. So it leans on the quiet segments, and takes of
    the echoes only what stands out from that disturbance.
    """
    window = stream.window
    stream.synchronise(symbols)
    low = max(math.floor(stream.times[0]) - TAIL, 0)
    high = min(math.ceil(stream.times[-1]) + TAIL, window.length)
    samples = window.samples[:, low * window.phases : high * window.phases]
    paths = _paths(stream, symbols, low, high)

    step = max(window.phases // 2, 1)
    some, basis = samples[:, ::step].astype(complex), paths[:, ::step]
    rest = some - np.outer(some @ basis[0].conj() / power(basis[0]).sum(), basis[0])
    cuts = (stream.edges[(stream.edges > low) & (stream.edges < high - TAIL)] - low) * (
        window.phases // step
    )
    cuts = np.concatenate([[0], cuts])
    sizes = np.diff(cuts, append=some.shape[1])
    levels = np.add.reduceat(power(rest).sum(axis=0), cuts) / sizes
    weights = np.repeat((levels.mean() / (levels + 1e-3 * levels.mean() + 1e-100)) ** 0.5, sizes)
    some, basis = some * weights, basis * weights.astype(np.float32)

    gram = (basis @ basis.conj().T).astype(complex)
    ridge = 1e-4 * gram[0, 0].real * np.diag(np.arange(len(gram)) > 0)
    orthonormal = np.linalg.inv(np.linalg.cholesky(gram + ridge))
    taps = some @ basis.conj().T @ orthonormal.conj().T
    rest = some - taps @ orthonormal @ basis
    floor = (1e-7 * power(some).sum() + 1e-100) * np.eye(len(rest))
    colour = np.linalg.cholesky((rest @ rest.conj().T + floor) / len(symbols))
    # In these units, chance gives each tap unit variance.
    left, sizes, right = np.linalg.svd(np.linalg.solve(colour, taps[:, 1:]), full_matrices=False)
    chance = (len(taps) ** 0.5 + len(gram) ** 0.5) ** 2 * 0.7
    taps[:, 1:] = colour @ (left * sizes * (1 - chance / np.maximum(sizes**2, chance))) @ right
    burst = (taps @ orthonormal).astype(np.complex64) @ paths
    samples -= burst
    return low, high, float(power(burst).mean())
