"""Verdicts on each stream of a frame, across its subcarriers. lib/ofdm has tested each of those."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..constellations import Constellation
from ..decoding import per_stream
from ..decoding.result import STATUS_CODES, Decisions
from ..frontend.vectors import power
from ..model import as_streams
from ..modulation import Modulation
from .cuts import Slips
from .periods import Periods

SYMBOLS_A_WEIGHT = 4  # of a beam, which then fits a quarter of the noise at most
LEAST_CUMULANT = 0.5  # of the constellation's: halfway to the none of a Gaussian signal
CUMULANT_SIGMAS = 2  # that are allowed for chance
# The mean squared correlation of neighbouring subcarriers' symbols, beyond chance. Data has none,
# and the leakage of a narrow signal has all, though noise thins it to 0.2 over the whole band.
MOST_SHARED = 0.15
OVER_NOISE = 10  # errors that are this many times the noise were sent
# An amplifier may send that share of the power; 64QAM that is taken for 16QAM leaves 1/21.
MOST_DISTORTION = 1 / 30
# On an axis, rms and in half steps: errors that hardly ever reach another point, and those of a
# finer constellation's points.
HARMLESS, OTHER_POINTS = 1 / 3, 1 / 2
# Of the variance of the points' powers, and the pairs of symbols that show it: 16QAM falls so low
# in under one such frame of 1,000.
LEAST_VARIETY, FEWEST_CHANGES = 0.2, 32
# Training symbols differ only in their signs. Data's squared steps cohere that well once in
# 10^7, and may repeat too, but no fit to so few symbols then proves anything.
SAME_BUT_FOR_SIGNS, FEW_SYMBOLS = 0.7, 8
ONE_RING = 1e-6  # that variance, from rounding alone
# A subcarrier lies in a null if it has that many times the usual noise, and the line in its M-th
# power is this faint beside chance.
NULL_NOISE, FAINTEST_LINE = 2, 0.05


def judge(
    samples: np.ndarray,
    decisions: Decisions,
    symbols: np.ndarray,
    frequency: np.ndarray,
    periods: Periods | None,
) -> None:
    """Fails what does not hold across the subcarriers, and then finds the streams that do."""
    passed, is_foreign = decisions.ok, _has_foreign_stream(samples, decisions, symbols)
    _judge_labelling(samples, decisions, symbols, frequency)
    # Another signal may also fill a stream only in the part that is left.
    is_cut = np.any(passed != decisions.ok)
    if is_foreign or (is_cut and _has_foreign_stream(samples, decisions, symbols)):
        decisions.codes[passed] = STATUS_CODES["poor_fit"]
    if periods:
        _judge_errors(samples, decisions, symbols, periods)
    _judge_streams(samples, decisions, symbols)
    if decisions.sound is not None and decisions.sound.any():
        _judge_labelling(samples, decisions, symbols, frequency)


@lru_cache(maxsize=16)
def _variety(constellation: Constellation) -> float:
    return float(power(constellation.points).var())


def is_psk_in_disguise(decisions: Decisions, symbols: np.ndarray) -> bool:
    """Whether a stream of several rings is really PSK or training. Each subcarrier's channel can
    put those on some ring's points, with hardly an error."""
    for stream, c in enumerate(decisions.model.constellations):
        if (due := _variety(c)) < ONE_RING:
            continue
        tones = np.flatnonzero(decisions.ok)
        if len(tones) * (len(symbols) - 1) < FEWEST_CHANGES:
            return False
        own = c.points[decisions.indices[tones, stream][:, symbols]]
        if power(own).var(axis=1, ddof=1).mean() < LEAST_VARIETY * due:
            return True
        if c.is_complex and len(symbols) < FEW_SYMBOLS and len(tones) >= FEWEST_CHANGES:
            steps = np.exp(2j * np.diff(np.angle(own), axis=1))
            if np.abs(steps.mean(axis=0)).max() > SAME_BUT_FOR_SIGNS:
                return True
    return False


def _unmixer(decisions: Decisions, tones: np.ndarray) -> np.ndarray:
    """(tones, n_tx, n_rx), which nulls the other streams and leaves each one's phase in."""
    assert decisions.combiner is not None
    combiner = decisions.combiner[tones, ::2, ::2] + 1j * decisions.combiner[tones, 1::2, ::2]
    return np.linalg.pinv(combiner @ decisions.channel[tones]) @ combiner


def _judge_errors(
    samples: np.ndarray, decisions: Decisions, symbols: np.ndarray, periods: Periods
) -> None:
    """Fails the streams whose errors were sent, as other points or at another timing.

    Those fit as well as the right symbols in strong noise would. But noise does not repeat in the
    prefix, and it also comes from directions in which no transmitter lies.
    """
    model, tones = decisions.model, np.flatnonzero(decisions.ok)
    if model.is_overloaded or not len(tones):
        return
    assert decisions.sound is not None
    unmixer, heard = _unmixer(decisions, tones), samples[tones][..., symbols]
    errors = power(unmixer @ heard - decisions.rotated_symbols[tones][..., symbols]).mean(axis=2)
    noise = power(unmixer) @ periods.noise_power(symbols)
    if model.n_rx > model.n_tx:
        spare = np.linalg.svd(decisions.channel[tones])[0][..., model.n_tx :]
        beside = power(spare.conj().swapaxes(1, 2) @ heard).mean(axis=(1, 2))
        noise = np.minimum(noise, power(unmixer).sum(axis=2) * beside[:, None])
    steps = np.array([2 * c.half_step**2 for c in model.constellations])
    allowed = np.clip(MOST_DISTORTION, steps * HARMLESS**2, steps * OTHER_POINTS**2)
    is_sound = np.median(errors, axis=0) <= np.maximum(
        OVER_NOISE * np.median(noise, axis=0), allowed
    )
    if not is_sound.all():
        decisions.codes[tones], decisions.sound[tones] = STATUS_CODES["poor_fit"], is_sound


def _has_foreign_stream(samples: np.ndarray, decisions: Decisions, symbols: np.ndarray) -> bool:
    """Whether a stream is some other signal. The likelihood sums the streams, so a good one can
    carry such a one through it."""
    model, tones, count = decisions.model, np.flatnonzero(decisions.ok), len(symbols)
    if model.is_overloaded or len(tones) < 2:
        return False
    z = _unmixer(decisions, tones) @ samples[tones][..., symbols]
    levels = power(z)
    mean, fourth = levels.mean(axis=2) + 1e-30, np.mean(levels**2, axis=2)
    cumulant = fourth - 2 * (count * mean**2 - fourth) / (count - 1)
    weights = np.maximum(mean, 1) ** -4.0  # the inverse of its variance
    total = weights.sum(axis=0) + 1e-300
    measured = np.sum(weights * cumulant, axis=0) / total
    due = np.array([np.mean(np.abs(c.points) ** 4) - 2 for c in model.constellations])
    chance = CUMULANT_SIGMAS * 2 / np.sqrt(count * total)
    shortfall = np.abs(due) - measured * np.sign(due)
    is_gaussian = shortfall > np.maximum((1 - LEAST_CUMULANT) * np.abs(due), chance)

    z -= z.mean(axis=2, keepdims=True)
    z /= np.linalg.norm(z, axis=2, keepdims=True) + 1e-150
    shared = np.mean(np.abs(np.sum(z[1:] * z[:-1].conj(), axis=2)) ** 2, axis=0)
    is_leakage = shared > MOST_SHARED + (1 + 3 / (len(z) - 1) ** 0.5) / (count - 1)
    return bool(np.any(is_gaussian | is_leakage))


def _own_channel(samples: np.ndarray, decisions: Decisions, symbols: np.ndarray) -> np.ndarray:
    """Each subcarrier's least squares estimate, without the taps."""
    usable = np.where(decisions.fitted[:, None, None], samples[..., symbols], 0)
    return usable @ np.linalg.pinv(decisions.rotated_symbols[..., symbols])


def _in_a_null(
    decisions: Decisions, tones: np.ndarray, streams: np.ndarray, count: int
) -> np.ndarray:
    """Of `tones`. Their `count` decisions fit any phase, so they would hide a slip of the fit's."""
    half_steps = np.array([decisions.model.constellations[stream].half_step for stream in streams])
    gains = power(
        decisions.channel[tones][..., streams] / decisions.noise_var[tones, None, None] ** 0.5
    )
    noise = 0.5 / (gains.sum(axis=1) * half_steps**2 + 1e-30)  # on an axis, in half steps
    is_faint = count * np.exp(-(np.pi**2) * noise) < FAINTEST_LINE
    return np.any(is_faint & (noise > NULL_NOISE * np.median(noise, axis=0)), axis=1)


def _judge_labelling(
    samples: np.ndarray, decisions: Decisions, symbols: np.ndarray, frequency: np.ndarray
) -> None:
    """Where the taps leave it open whether the labelling holds across a null, a gap or a jammed
    band, only the side with the most subcarriers stays ok."""
    assert decisions.sound is not None and decisions.phase is not None
    model, stream_ok = decisions.model, decisions.stream_ok
    streams = np.flatnonzero(stream_ok.any(axis=0))
    tones = np.flatnonzero(stream_ok[:, streams].all(axis=1))
    if not len(streams) or len(tones) < 2:
        return
    channel = _own_channel(samples, decisions, symbols)[:, :, streams]
    channel /= np.abs(channel[tones]).max() + 1e-300
    near = tones[1:][np.diff(frequency[tones]) == 1]
    delays = np.angle(np.sum(channel[near].conj() * channel[near - 1], axis=(0, 1))) / (2 * np.pi)
    heard = Modulation(tuple(model.constellations[stream] for stream in streams))
    phase = decisions.phase[tones[len(tones) // 2], streams]
    slips = Slips(replace(model, modulation=heard, n_tx=len(streams)), frequency, delays, phase)
    is_null = _in_a_null(decisions, tones, streams, len(symbols))
    kept = max(slips.pieces(channel, tones if is_null.all() else tones[~is_null]), key=len)
    cut = tones[(tones < kept[0]) | (tones > kept[-1])]
    decisions.codes[cut[decisions.ok[cut]]] = STATUS_CODES["ambiguous"]
    decisions.sound[cut] = False


def _judge_streams(samples: np.ndarray, decisions: Decisions, symbols: np.ndarray) -> None:
    """Fills `decisions.sound` in a frame that has failed, from the beams that null the others.

    A subcarrier is too short to prove a stream, so their beams' outputs are judged as one block.
    """
    model, n_tx = decisions.model, decisions.model.n_tx
    tones = np.flatnonzero(np.isin(decisions.codes, per_stream.PARTIAL) & decisions.fitted)
    has_beams = 1 < n_tx <= model.n_rx <= len(symbols) / SYMBOLS_A_WEIGHT
    if not has_beams or 2 * len(tones) <= len(decisions):
        return
    assert decisions.phase is not None and decisions.sound is not None
    data = replace(
        decisions, indices=decisions.indices[..., symbols], phase=decisions.phase[..., symbols]
    )
    z, noise = per_stream.beam_outputs(samples[..., symbols][tones], data[tones])
    is_open = noise < [2 * (per_stream.OPEN_EYE * c.half_step) ** 2 for c in model.constellations]
    for stream in np.flatnonzero(2 * is_open.sum(axis=0) > len(decisions)):
        pooled = as_streams(z[is_open[:, stream]])[None]
        block = Decisions.failed(
            replace(model, n_rx=n_tx, drift=False), 1, pooled.shape[2], "poor_fit"
        )
        block.indices, block.real_noise_var[:] = model.modulation.nearest(pooled), noise.mean()
        per_stream.judge_streams(pooled, block)
        decisions.sound[tones, stream] = is_open[:, stream] & block.stream_ok[0, stream]
