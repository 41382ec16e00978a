"""Finds the streams and their channel in a few thousand symbols, blind.

Each stream is extracted and then subtracted through its channel. EM on all of them together
ends the search.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..frontend.vectors import power
from ..native import kernels
from .carrier import as_points
from .extraction import LEAST_EVIDENCE, Stream, extract
from .fir import centroids, fit_channel, less_tones, likeness, padded

LONGEST_REACH = 24  # symbols on each side of the channel's centre, unless the user gives a span
SHORTEST_REACH = 6
MOST_INTERFERERS = 2
PASSES = 3


class Lock(NamedTuple):
    streams: list[Stream]  # may be fewer than were asked for
    taps: np.ndarray  # (rows, streams, length)
    noise: Any  # a kernels.NoiseModel


def _is_new(symbols: np.ndarray, streams: list[Stream]) -> bool:
    """Whether these are independent symbols, and no copy of a stream already found."""
    alike = [np.abs(likeness(symbols, stream.symbols)).max() for stream in streams]
    return max(alike, default=0) < 0.3 + 3 / len(symbols) ** 0.5


def _is_narrow(symbols: np.ndarray) -> bool:
    return np.abs(likeness(symbols, symbols)[1:9]).max() > 0.45 + 2 / len(symbols) ** 0.5


def acquire(
    samples: np.ndarray,
    phases: int,
    constellations: Sequence[Any],
    drift: bool,
    reach: int | None = None,
    search_reach: int = 6,
    most: int | None = None,
) -> Lock | None:
    """`samples` has `phases` rows for each antenna, and a power of about 1.

    `reach` fixes the channel's length. `search_reach` is that of the first, linear, filter.
    With `most`, up to so many streams are sought, and each may have any of the constellations.
    """
    rows, count = samples.shape
    wanted = dict(enumerate(constellations))
    sought = most or len(wanted)
    search = int(np.clip(count * search_reach // (240 * rows), 2, search_reach))
    length = 2 * search + 1
    rank = min(rows // phases * (length + 2), (sought + 2) * (length + 4))
    widest = min(reach or LONGEST_REACH, max(count // (24 * sought), 3))

    # A tone has less kurtosis than any constellation. Later the noise model takes care of it.
    rest = searched = less_tones(samples)
    streams: list[Stream] = []
    interferers: list[np.ndarray] = []
    while (
        len(streams) < sought and (found := extract(rest, wanted, drift, search, rank)) is not None
    ):
        if isinstance(found, Stream) and _is_narrow(found.symbols):
            found = found.symbols  # a narrow signal, which is none of ours
        if isinstance(found, np.ndarray):
            if len(interferers) == MOST_INTERFERERS:
                break
            interferers.append(found)
        elif _is_new(found.symbols, streams):
            taps, _ = fit_channel(rest, found.symbols[None], widest, widest)
            found.delay(round(centroids(taps)[0]))
            streams.append(found)
            if not most:
                del wanted[found.transmitter]
        else:
            break
        if len(streams) < sought:
            known = np.array([stream.symbols for stream in streams] + interferers)
            rest = fit_channel(searched, known, widest, widest)[1]
    # A search in noise finds some evidence too, the more so with many taps and few symbols.
    least = LEAST_EVIDENCE + min(90 * (rank / count) ** 1.5, 0.7)
    while streams:
        lock = _refine(samples, phases, streams, constellations, drift, widest, trim=not reach)
        streams = [
            stream
            for stream in streams
            if stream.evidence > least and not _is_narrow(stream.symbols)
        ]
        if len(streams) == len(lock.streams):
            return lock
    return None


def _needed_reach(taps: np.ndarray, noise: Any, count: int) -> int:
    """Leaves out the taps that hold little more than their own estimation noise."""
    rows, streams, length = taps.shape
    profile = power(noise.whiten_taps(taps)).sum(axis=(0, 1))[:length]
    felt = np.flatnonzero(profile > (2 * rows * streams + 8) / count + 0.01)
    farthest = np.abs(felt - length // 2).max(initial=0)
    return int(min(max(farthest + 2, SHORTEST_REACH), length // 2))


def _refine(
    samples: np.ndarray,
    phases: int,
    streams: list[Stream],
    constellations: Sequence[Any],
    drift: bool,
    widest: int,
    trim: bool,
) -> Lock:
    """EM: the channel and the noise from the soft symbols, and those by soft cancellation."""
    var = np.zeros(len(streams))
    inner, last = slice(widest, -widest), -np.inf
    tones = samples - less_tones(samples)  # which would leak into the taps

    def fit(reach: int) -> tuple[np.ndarray, Any]:
        nonlocal tones
        symbols = np.array([stream.symbols for stream in streams])
        taps, residual = fit_channel(samples - tones, symbols, reach, widest, var)
        residual = (residual + tones)[:, inner]
        tones = padded(residual - less_tones(residual), widest, widest)
        return taps, kernels.NoiseModel(residual, phases)

    for _ in range(12):
        taps, noise = fit(widest)
        canceller = kernels.Canceller(samples, taps, noise)
        for done in range(PASSES):
            z, z_var = canceller.solve()
            for k, stream in enumerate(streams):
                if drift and done == PASSES - 1:
                    stream.phase, stream.smoothing = kernels.smooth_phase(
                        z[k], stream.symbols, stream.phase, z_var[k]
                    )
                points = as_points(constellations[stream.transmitter])
                stream.symbols, var[k], _, stream.evidence = kernels.soft_decisions(
                    z[k], stream.phase, z_var[k], points, widest
                )
            canceller.learn(np.array([stream.symbols for stream in streams]), var.tolist())
        evidence = sum(stream.evidence for stream in streams)
        if evidence < last + 0.01 or var.max() < 1e-4:
            break
        last = evidence
    for stream, delay in zip(streams, centroids(taps), strict=True):
        stream.delay(round(delay))
    taps, noise = fit(widest)
    if trim:
        taps, noise = fit(_needed_reach(taps, noise, samples.shape[1]))
    return Lock(streams, taps, noise)
