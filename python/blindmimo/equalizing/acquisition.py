"""Finds the streams and their channel in a few thousand symbols, blind.

Each stream is extracted and then subtracted through its channel. EM on all of them together
ends the search.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..blas import one_blas_thread
from ..dsp.decisions import as_points
from ..frontend.vectors import power
from ..native import kernels
from .carrier import without_slips
from .extraction import LEAST_EVIDENCE, Stream, extract
from .fir import centroids, fit_channel, less_tones, normalised_xcorr, padded

LONGEST_HALF_SPAN = 24  # symbols on each side of the channel's centre, unless the user gives a span
SHORTEST_HALF_SPAN = 6  # symbols; what a pulse spans when it is sampled off its peak
SYMBOLS_A_BLIND_TAP = 20  # that the search needs for each of its filter's taps
SYMBOLS_A_TAP = 12  # that EM needs for each of the channel's
SAME_STREAM = 0.3  # correlation beyond chance, of a stream with one that was found before
NARROW = 0.45  # correlation beyond chance of nearby symbols, which data do not have
SETTLED = 0.01  # nats a symbol, that a round of EM must gain
MOST_INTERFERERS = 2  # that are subtracted before the search gives up
ROUNDS = 12  # of EM, at most
PASSES = 3  # of cancellation in each
MOVING = 1.5  # the noise that still taps leave, over that of taps with slopes


class Acquired(NamedTuple):
    streams: list[Stream]  # may be fewer than were asked for
    taps: np.ndarray  # (rows, streams, length)
    noise: Any  # a kernels.NoiseModel
    velocity: np.ndarray | None = None  # the taps' change in a symbol, at the middle of the lock

    @property
    def motion(self) -> float:
        """By what share the taps change from the lock's first symbol to its last."""
        if self.velocity is None:
            return 0.0
        doppler = np.linalg.norm(self.velocity) / np.linalg.norm(self.taps)
        return float(doppler * len(self.streams[0].phase))


def _is_new(symbols: np.ndarray, streams: list[Stream]) -> bool:
    """Whether these are independent symbols, and no copy of a stream already found."""
    alike = [np.abs(normalised_xcorr(symbols, stream.symbols)).max() for stream in streams]
    return max(alike, default=0) < SAME_STREAM + 3 / len(symbols) ** 0.5


def _is_narrow(symbols: np.ndarray) -> bool:
    alike = max(abs(np.vdot(symbols[:-lag], symbols[lag:])) for lag in range(1, 9))
    return alike > (NARROW + 2 / len(symbols) ** 0.5) * np.vdot(symbols, symbols).real


@one_blas_thread()
def acquire(
    samples: np.ndarray,
    phases: int,
    constellations: Sequence[Any],
    drift: bool,
    half_span: int | None = None,
    search_half_span: int = 6,
    most: int | None = None,
) -> Acquired | None:
    """`samples` has `phases` rows for each antenna, and a power of about 1.

    `half_span` fixes the channel's length. `search_half_span` is that of the first, linear, filter.
    With `most`, up to so many streams are sought, and each may have any of the constellations.
    """
    rows, count = samples.shape
    wanted = dict(enumerate(constellations))
    sought = most or len(wanted)
    search = int(
        np.clip(count * search_half_span // (12 * SYMBOLS_A_BLIND_TAP * rows), 2, search_half_span)
    )
    length = 2 * search + 1
    rank = min(rows // phases * (length + 2), (sought + 2) * (length + 4))
    widest = min(half_span or LONGEST_HALF_SPAN, max(count // (2 * SYMBOLS_A_TAP * sought), 3))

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
            streams.append(found)
            if not most:
                del wanted[found.transmitter]
        else:
            break
        if len(streams) < sought:
            known = np.array([stream.symbols for stream in streams] + interferers)
            rest = fit_channel(searched, known, widest, widest)[1]
    # A search in noise finds some evidence too, the more so with many taps and few symbols.
    least = LEAST_EVIDENCE + min(70 * (rank / count) ** 1.5, 0.7)
    fit = _ChannelFit(samples, searched, phases, widest)
    while streams:
        _refine(fit, streams, constellations, drift, least)
        kept = [s for s in streams if s.evidence > least and not _is_narrow(s.symbols)]
        if len(kept) == len(streams):
            # Known symbols can bear more taps than the search could.
            farthest = min(max((count - 500) // (5 * len(streams)), widest), LONGEST_HALF_SPAN)
            needed = widest if half_span else _needed_half_span(*fit(streams, farthest), count)
            return _with_motion(fit, streams, needed)
        streams = kept
    return None


class _ChannelFit:
    """The taps and the noise model, from the streams' soft symbols."""

    def __init__(
        self, samples: np.ndarray, without_tones: np.ndarray, phases: int, edge: int
    ) -> None:
        self.samples, self.edge, self._phases = samples, edge, phases
        self._tones = samples - without_tones  # which would leak into the taps
        self._seek_tones = True

    def __call__(
        self, streams: list[Stream], half_span: int, ramp: np.ndarray | None = None
    ) -> tuple[np.ndarray, Any]:
        """With a `ramp` of unit power, further inputs hold each stream times that."""
        symbols = np.array([stream.symbols for stream in streams])
        var, edge = np.array([stream.var for stream in streams]), max(self.edge, half_span)
        if ramp is not None:
            symbols, var = np.vstack([symbols, symbols * ramp]), np.tile(var, 2)
        taps, residual = fit_channel(self.samples - self._tones, symbols, half_span, edge, var)
        residual = (residual + self._tones)[:, edge:-edge]
        if self._seek_tones:
            cleaned = less_tones(residual)
            self._tones = padded(residual - cleaned, edge, edge)
            self._seek_tones = cleaned is not residual
        return taps, kernels.NoiseModel(residual, self._phases)


def _with_motion(fit: _ChannelFit, streams: list[Stream], half_span: int) -> Acquired:
    """Each tap is a straight line in time, if that explains clearly more."""
    still, count = Acquired(streams, *fit(streams, half_span)), fit.samples.shape[1]
    fitted = still.taps[0].size / count  # the share of the noise that the taps take up
    if fitted > 1 / 6:
        return still
    scale = 12**0.5 / count
    ramp = scale * (np.arange(count, dtype=np.float32) - count // 2)
    both, noise = fit(streams, half_span, ramp)
    if still.noise.power / (1 - fitted) < MOVING * noise.power / (1 - 2 * fitted):
        return still
    taps, slopes = np.split(both, 2, axis=1)
    return Acquired(streams, taps, noise, scale * slopes)


def _needed_half_span(taps: np.ndarray, noise: Any, count: int) -> int:
    """Leaves out the taps that hold little more than their own estimation noise."""
    rows, streams, length = taps.shape
    profile = power(noise.whiten_taps(taps)).sum(axis=(0, 1))[:length]
    # Many taps fit some of the noise, which then seems less, and their own errors grow.
    spare = max(1 - streams * length / count, 0.5)
    felt = np.flatnonzero(profile > (2 * rows * streams + 8) / (count * spare**2) + 0.01)
    farthest = np.abs(felt - length // 2).max(initial=0)
    return int(min(max(farthest + 2, SHORTEST_HALF_SPAN), length // 2))


def _refine(
    fit: _ChannelFit,
    streams: list[Stream],
    constellations: Sequence[Any],
    drift: bool,
    least: float,
) -> None:
    """EM: the channel and the noise from the soft symbols, and those by soft cancellation.

    It gives up once no stream is on its way to the `least` evidence.
    """
    last = np.full(len(streams), -np.inf)
    for rounds_left in reversed(range(ROUNDS)):
        taps, noise = fit(streams, fit.edge)
        canceller = kernels.Canceller(fit.samples, taps, noise)
        for done in range(PASSES):
            z, z_var = canceller.solve()
            for k, stream in enumerate(streams):
                constellation = constellations[stream.transmitter]
                if done == PASSES - 2:
                    stream.phase = without_slips(z[k], stream.phase, constellation, drift)
                if drift and done == PASSES - 1:
                    stream.phase, stream.smoothing = kernels.smooth_phase(
                        z[k], stream.symbols, stream.phase, z_var[k]
                    )
                points = as_points(constellation)
                stream.symbols, stream.var, _, stream.evidence = kernels.soft_decisions(
                    z[k], stream.phase, z_var[k], points, fit.edge
                )
            var = [stream.var for stream in streams]
            canceller.learn(np.array([stream.symbols for stream in streams]), var)
        evidence = np.array([stream.evidence for stream in streams])
        gains, last = evidence - last, evidence
        hopeless = rounds_left and np.all(evidence + rounds_left * gains < least)
        if gains.sum() < SETTLED or max(var) < 1e-4 or hopeless:
            break
    for stream, delay in zip(streams, centroids(taps), strict=True):
        stream.delay(round(delay))
