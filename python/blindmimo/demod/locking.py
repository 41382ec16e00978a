"""Chooses the symbols on which the equaliser is acquired, and how they are read."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..blas import one_blas_thread
from ..equalizing.acquisition import Acquired, acquire
from ..equalizing.aliases import cfo_errors
from ..equalizing.antennas import find_faults
from ..equalizing.carrier import slope
from ..equalizing.tracker import Source
from ..frontend.history import History
from ..frontend.survey import estimate_rate_and_cfo
from ..frontend.vectors import power
from ..validate.audit import STEADY_ENVELOPE, envelope_ripple
from .protocol import Context

ACQUISITION = 3072  # symbols, at most
SHORTEST_ACQUISITION = 300
FIRST_TRY = 1024  # symbols, which are enough for most signals
HURRIED_WORK = 4 * ACQUISITION  # symbols times antennas times transmitters, in a fast retry
CLEAR_EVIDENCE = 1.5  # nats a symbol, of a stream that more symbols would not improve
# For a channel that moves. The search takes it as still, and two QPSK senders need 128 symbols.
BRIEF = (512, 256, *[128] * 8)  # the stretches that are tried, one after the other
BLURRED = 0.8  # an `Acquired.motion` beyond which straight lines miss the taps
SURE_EVIDENCE = 2.5  # nats a symbol; a wrong lock on a brief stretch stays under it


class Found(NamedTuple):
    source: Source
    lock: Acquired
    first: int  # the symbol from which it was acquired


@one_blas_thread()
def find_lock(
    history: History,
    start: float,
    count: int,
    constellations: Sequence[Any],
    drift: bool,
    half_span: int | None = None,
    search_half_span: int = 6,
) -> tuple[Source, Acquired] | None:
    """Acquires on `count` symbols from the instant `start`."""
    tuning = history.tuning(start)
    period = sps = tuning.pulse.sps
    raw = history.window(round(start), round(start + count * sps))
    line = estimate_rate_and_cfo(raw, sps, tuning.centre) if sps > 1 else None
    if line and 0.15 / count < abs(line.sps / sps - 1) < 0.01:
        period = line.sps
    guessed = find_faults(raw, sps, tuning.centre)
    best = None
    for faults in [guessed, ()] if any(map(any, guessed)) else [guessed]:
        source = Source(history, tuning, faults, period)
        samples = source.read(start, count)
        # The median, because a click may be far louder than the signal.
        level = np.median(power(samples / (np.abs(samples).max() or 1)).mean(axis=0))
        if not level:
            return None
        source = source._replace(gain=float(1 / (np.abs(samples).max() * np.sqrt(level))))
        samples *= source.gain
        samples /= np.maximum(np.sqrt(power(samples).mean(axis=0)) / 5, 1)
        lock = acquire(samples, source.phases, constellations, drift, half_span, search_half_span)
        if lock and (not best or len(lock.streams) > len(best[1].streams)):
            best = source, lock
        if lock and len(lock.streams) == len(constellations):
            break
    # Filtered FSK is close to PSK with echoes.
    if best and not best[1].noise.has_tones and envelope_ripple(raw, sps).min() < STEADY_ENVELOPE:
        return None
    if best and drift:
        resolve_aliases(*best, constellations)
    return best


def resolve_aliases(source: Source, lock: Acquired, constellations: Sequence[Any]) -> None:
    count = len(lock.streams[0].phase)
    cfos = np.array([slope(stream.phase) for stream in lock.streams]) / (2 * np.pi)
    symmetries = [constellations[stream.transmitter].symmetry for stream in lock.streams]
    nearest = -np.round(cfos * symmetries) / symmetries
    noise = lock.noise.power / count
    errors = nearest + cfo_errors(lock.taps, noise, cfos + nearest, symmetries, source.tuning)
    for stream, error in zip(lock.streams, errors, strict=True):
        stream.phase = stream.phase + 2 * np.pi * error * np.arange(count)


def _moves(samples: np.ndarray, sps: float) -> bool:
    """Whether the antennas' covariance differs between most stretches by more than chance."""
    length = round(BRIEF[-1] * sps)
    stretches = samples.shape[1] // length
    if stretches < 4 or not (peak := np.abs(samples).max()):
        return False
    parts = (samples[:, : stretches * length] / peak).reshape(-1, stretches, length).swapaxes(0, 1)
    covariances = parts @ parts.conj().swapaxes(1, 2)
    inverse = np.linalg.pinv(covariances.mean(axis=0), 1e-5, hermitian=True)
    changes = inverse @ (covariances - covariances.mean(axis=0))
    by_chance = len(samples) ** 2 / BRIEF[-1]
    return bool(np.median(np.einsum("sij,sji->s", changes, changes).real) > 2 * by_chance)


def _brief_lock(search: Callable[[int, int], Found | None], count: int, n_tx: int) -> Found | None:
    """For a channel that moves: a clear lock on a stretch so short that it nearly holds still."""
    best, most, first = None, CLEAR_EVIDENCE, 0
    for length in BRIEF:
        if first + length > count or most > SURE_EVIDENCE:
            break
        tried, first = search(first, length), first + length
        if not tried or len(tried.lock.streams) < n_tx or not tried.lock.motion:
            continue
        evidence = min(stream.evidence for stream in tried.lock.streams)
        if evidence > most and (tried.lock.motion < BLURRED or length == BRIEF[-1]):
            best, most = tried, evidence
    return best


def best_lock(context: Context, start: float, count: int, retry: bool) -> Found | None:
    """The lock with the most streams.

    A `retry` takes other symbols first, and unless the effort is "fast", a longer filter.
    """
    model, half_span, history = context.model, context.half_span, context.history
    sps, hurried = history.tuning(start).pulse.sps, context.effort == "fast"
    search_half_span = min(half_span, 16) if half_span else 12 if retry and not hurried else 6
    # A part may be free of a transient that spoils the whole, and its channel moves less.
    first_try, whole, late = (0, FIRST_TRY), (0, count), (count // 2, count - count // 2)
    if count < 1.5 * FIRST_TRY:
        parts = [whole]
    elif hurried:
        most_afforded = min(max(HURRIED_WORK // (model.n_rx * model.n_tx), FIRST_TRY), count)
        parts = [(count - most_afforded, most_afforded)] if retry else [first_try, whole]
    else:
        parts = [whole, late, first_try] if retry else [first_try, whole, late]

    def search(first: int, length: int) -> Found | None:
        at, kinds = start + first * sps, model.constellations
        tried = find_lock(history, at, length, kinds, model.drift, half_span, search_half_span)
        return Found(*tried, first) if tried else None

    best, most = None, 0
    for first, length in parts:
        tried = search(first, length)
        streams = tried.lock.streams if tried else []
        clear = all(stream.evidence > CLEAR_EVIDENCE for stream in streams)
        is_sharp = tried and len(streams) == model.n_tx and clear and tried.lock.motion < BLURRED
        if not (is_sharp or hurried) and (first, length) == parts[0]:
            moves = _moves(history.window(round(start), round(start + count * sps)), sps)
            if moves and (brief := _brief_lock(search, count, model.n_tx)):
                return brief
        if tried and (len(streams) > most or (len(streams) == most and length == count)):
            best, most = tried, len(streams)
        if most == model.n_tx and (length > FIRST_TRY or clear or hurried):
            break
        if hurried and not most:
            break
    return best
