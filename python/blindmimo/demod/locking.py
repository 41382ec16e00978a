"""Chooses the symbols on which the equaliser is acquired, and how they are read."""

from collections.abc import Sequence
from typing import Any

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
        _resolve_aliases(*best, constellations)
    return best


def _resolve_aliases(source: Source, lock: Acquired, constellations: Sequence[Any]) -> None:
    count = len(lock.streams[0].phase)
    cfos = np.array([slope(stream.phase) for stream in lock.streams]) / (2 * np.pi)
    symmetries = [constellations[stream.transmitter].symmetry for stream in lock.streams]
    nearest = -np.round(cfos * symmetries) / symmetries
    noise = lock.noise.power / count
    errors = nearest + cfo_errors(lock.taps, noise, cfos + nearest, symmetries, source.tuning)
    for stream, error in zip(lock.streams, errors, strict=True):
        stream.phase = stream.phase + 2 * np.pi * error * np.arange(count)


def best_lock(
    context: Context, start: float, count: int, retry: bool
) -> tuple[Source, Acquired, int] | None:
    """The lock with the most streams, and the symbol from which it was acquired.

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
    best, most = None, 0
    for first, length in parts:
        at, kinds = start + first * sps, model.constellations
        tried = find_lock(history, at, length, kinds, model.drift, half_span, search_half_span)
        streams = tried[1].streams if tried else []
        if tried and (len(streams) > most or (len(streams) == most and length == count)):
            best, most = (*tried, first), len(streams)
        clear = all(stream.evidence > CLEAR_EVIDENCE for stream in streams)
        if most == model.n_tx and (length > FIRST_TRY or clear or hurried):
            break
        if hurried and not most:
            break
    return best
