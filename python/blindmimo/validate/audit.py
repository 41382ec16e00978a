"""Checks of a decoded block that need the samples around it, or the order of its symbols.

The decoder takes each vector by itself. So it cannot see echoes, a CFO's alias, a stream that
repeats another, or a signal that only resembles a constellation.
"""

from collections.abc import Iterator
from functools import reduce
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from ..blas import one_blas_thread
from ..decoding.decoded_blocks import DecodedBlocks
from ..decoding.known_channel import unmix
from ..decoding.result import Decisions
from ..equalizing.aliases import cfo_errors
from ..equalizing.fir import (
    delayed,
    fit_channel,
    gram,
    impulse_responses,
    is_coloured,
    least_squares,
    moving_sum,
    normalised_xcorr,
    shifted,
)
from ..equalizing.tracker import Source
from ..frontend.history import History, Tuning
from ..frontend.vectors import power
from .self_noise import self_noise_ratios

LONGEST = 1024  # vectors
SHORTEST = 64
STILL = 100  # vectors over which echoes that the equaliser can follow keep their colour
WORTH_EQUALISING = 1.25  # the residual, over what an equaliser would leave
STEADY_ENVELOPE, LEAST_RIPPLE = 0.008, 0.03  # relative variances; PSK has 0.04 or more
SELF_NOISE = 5  # see self_noise_ratios; right streams stay under 4, and most foreign ones pass 7
CLOSED_EYE = 8  # as ERROR_FREE; under this, 1% of QPSK's decisions are wrong
SURE = 0.001  # an error rate at which decisions are right, whatever else is amiss
ONE_DIRECTION = 0.98  # squared cosine; two antennas bring two senders this close once in 50
CLEAR_PEAK = 12  # of a correlation, over its mean; chance reaches about 8
ONE_GRID = 0.75  # their axes are within 10 degrees
ONE_CARRIER = 1  # radian, by which two estimates of one CFO may part in a block
ERROR_FREE = 150  # half the points' distance, squared, over a stream's noise
# Correlations, beyond chance, of symbols with those up to LAGS away.
LAGS = 32
PATTERN, COPY = 0.3, 0.6  # of a stream with itself, which data do not have, and with an echo of it
NARROW_SYMBOLS, NARROW_NOISE = 0.35, 0.12  # of audio that is taken for symbols, and of what is left
NARROW_BELOW_DB = 20  # audio fits no constellation as well as this
TONE, ALTERNATING = 0.97, -0.9  # of each symbol with the next; the second is a preamble
JAMMED_BELOW_DB, JAMMER = 3, 5  # the SNR, and the noise's strongest direction over its weakest
OFF_OCTAVE = 0.25  # by which two amplitudes may miss a power of two, and still make a square QAM
SYMBOLS_A_TAP, LONGEST_HALF_SPAN = 12, 8  # of the channel that the audit fits


class Finding(NamedTuple):
    is_suspect: bool = False  # another demodulator may do better
    status: str | None = None  # that ok blocks get, as they are wrong
    message: str | None = None
    streams: tuple[bool, ...] = (True,)  # that are wrong; one value stands for all


FAILED = Finding(True)


def _naming(streams: Any, message: str | None, is_suspect: bool = True) -> Finding:
    return Finding(is_suspect, "poor_fit", message, tuple(map(bool, streams)))


def _combined(*findings: Finding | None) -> Finding | None:
    """The first, with every stream that any of them names."""
    if not (made := [finding for finding in findings if finding]):
        return None
    streams = reduce(np.logical_or, (np.array(finding.streams) for finding in made))
    return made[0]._replace(streams=tuple(streams.tolist()))


def _loaded_gram(residual: np.ndarray) -> np.ndarray:
    """With diagonal loading, so that it has an inverse."""
    products = gram(residual.astype(complex))
    return products + (1e-4 * products.trace() + 1e-20) * np.eye(len(products))


def _peak(correlation: np.ndarray, half_span: int) -> float:
    return float(np.abs(correlation[np.r_[-half_span:0, 1 : half_span + 1]]).max())


def _repeated(sent: np.ndarray) -> Iterator[tuple[int, int]]:
    """Pairs of streams of which one is a delayed copy of the other, and no mere pattern."""
    half_span, chance = min(LAGS, sent.shape[1] // 4), 4 / np.sqrt(sent.shape[1])
    random = [
        k
        for k, row in enumerate(sent)
        if _peak(normalised_xcorr(row, row), half_span) < PATTERN + chance
    ]
    for first, second in combinations(random, 2):
        if _peak(normalised_xcorr(sent[first], sent[second]), half_span) > COPY + chance / 2:
            yield first, second


def _are_narrowband(sent: np.ndarray, residual: np.ndarray, decisions: Decisions) -> np.ndarray:
    """Unscrambled data also repeat themselves, but the noise on them does not."""

    def repeat(rows: np.ndarray, least: float) -> np.ndarray:
        peaks = [_peak(normalised_xcorr(row, row), LAGS) for row in rows]
        return np.array(peaks) > least + 3 / np.sqrt(sent.shape[1])

    is_narrow = repeat(sent, NARROW_SYMBOLS) & (decisions.snr_db[0] <= NARROW_BELOW_DB)
    return is_narrow & (is_narrow.any() and repeat(residual, NARROW_NOISE).any())


def _is_jammed(residual: np.ndarray, decisions: Decisions) -> bool:
    """Whether most of the noise comes from one direction, and rivals the signal."""
    strengths = np.linalg.eigvalsh(gram(residual))
    return bool(decisions.snr_db[0] < JAMMED_BELOW_DB and strengths[-1] > JAMMER * strengths[0])


def envelope_ripple(samples: np.ndarray, sps: float) -> np.ndarray:
    """Each row's relative variance, after a filter that makes PSK dip between its symbols."""
    if sps < 2 or not np.iscomplexobj(samples):
        return np.ones(len(samples))
    envelope = np.abs(moving_sum(samples.astype(complex), max(int(sps / 4), 1)))
    return (envelope.var(axis=1) + 1e-90) / (envelope.mean(axis=1) ** 2 + 1e-90)


def _ripples(history: History, instants: np.ndarray, unmixer: np.ndarray) -> np.ndarray:
    samples = history.window(round(instants[8]), round(instants[-8]))
    if not np.iscomplexobj(samples):
        return np.ones(len(unmixer))
    # A dead antenna leaves a constant.
    streams = unmixer @ (samples - samples.mean(axis=1, keepdims=True))
    return envelope_ripple(streams, history.tuning(instants[0]).pulse.sps)


def frequency_modulated(history: History, block: DecodedBlocks) -> np.ndarray:
    """Whether each stream's envelope is steadier than its symbols and its noise allow."""
    decisions, instants = block.decisions, block.instants[0, :LONGEST]
    if decisions.model.is_overloaded or len(instants) < SHORTEST or not decisions.fitted[0]:
        return np.zeros(decisions.model.n_tx, bool)
    unmixer = np.linalg.pinv(decisions.channel[0])
    noise = decisions.noise_var[0] * power(unmixer).sum(axis=1)
    return _ripples(history, instants, unmixer) < np.clip(noise / 6, STEADY_ENVELOPE, LEAST_RIPPLE)


def _of_envelopes(is_fm: np.ndarray, decisions: Decisions) -> Finding | None:
    name = decisions.model.modulation.name
    message = f"this is no {name}: its envelope is constant, as FSK's or FM's"
    return _naming(is_fm, message, is_suspect=not is_fm.all()) if is_fm.any() else None


def _of_filtered_fsk(
    taps: np.ndarray, residual: np.ndarray, block: DecodedBlocks, source: Source
) -> Finding | None:
    """GMSK is very nearly PSK with echoes (Laurent), but a beam shows its constant envelope."""
    by_antenna = impulse_responses(taps, source.phases).swapaxes(0, 1)
    directions, gains, _ = np.linalg.svd(by_antenna, full_matrices=False)
    channel, rest = (directions[..., 0] * gains[:, :1]).T, residual[:: source.phases]
    whitener = np.linalg.inv(np.linalg.cholesky(_loaded_gram(rest)))  # which nulls a jammer
    unmixer = np.linalg.pinv(whitener @ channel) @ whitener
    noise = source.phases * power(unmixer @ rest).mean(axis=1)
    ripples = _ripples(source.history, block.instants[0, :LONGEST], unmixer)
    is_fm = ripples < np.minimum(STEADY_ENVELOPE + noise, LEAST_RIPPLE)
    # A beam that is full of a tone has a constant envelope too.
    return _of_envelopes(is_fm & (gains[:, 0] > 0) & (noise < 1), block.decisions)


def _margins(decisions: Decisions) -> np.ndarray:
    """Half the points' distance, squared, over each stream's noise."""
    noise = decisions.noise_var[0] * power(np.linalg.pinv(decisions.channel[0])).sum(axis=1)
    return np.array([c.half_step for c in decisions.model.constellations]) ** 2 / (noise + 1e-300)


def _has_closed_eye(block: DecodedBlocks) -> np.ndarray:
    """For each stream. Unlike `_margins`, it holds in coloured noise."""
    decisions = block.decisions
    if decisions.ok[0] and not decisions.statistic("error_rate")[0] > SURE:
        return np.zeros(decisions.model.n_tx, bool)  # joint detection does better than any beam
    errors = power(block.padded(unmix(block.vectors, decisions) - decisions.symbols))[0].mean(
        axis=1
    )
    return (
        np.array([c.half_step for c in decisions.model.constellations]) ** 2 < CLOSED_EYE * errors
    )


def _of_self_noise(
    taps: np.ndarray, residual: np.ndarray, block: DecodedBlocks, tuning: Tuning
) -> Finding | None:
    decisions, is_wrong = block.decisions, _has_closed_eye(block)
    if is_wrong.any():
        is_wrong &= self_noise_ratios(taps, residual, tuning) > SELF_NOISE
    message = (
        f"stream {is_wrong.argmax()} does not fit {decisions.model.modulation.name}: "
        "its errors are far larger than the noise explains"
    )
    return _naming(is_wrong, message) if is_wrong.any() else None


def _of_shared_channel(
    taps: np.ndarray, residual: np.ndarray, block: DecodedBlocks
) -> Finding | None:
    """Two QPSK streams 6 dB apart, with one channel and one carrier, add up to 16QAM."""
    decisions, noise = block.decisions, _loaded_gram(residual)
    products = np.einsum("rjl,rs,skl->jk", taps.conj(), np.linalg.inv(noise), taps)
    # Less what the noise adds to the taps' estimates.
    own = products.diagonal().real
    own = np.maximum(own - taps[:, 0].size / residual.shape[1] ** 2, own / 2)
    is_shared = np.triu(power(products) > ONE_DIRECTION * np.outer(own, own), 1)
    if not block.is_equalised:  # the equaliser's phases are too rough for this
        is_shared &= np.cos(4 * np.angle(products)) > ONE_GRID
    octaves = np.abs(np.subtract.outer(*[np.log2(own + 1e-300)] * 2)) / 2
    is_shared &= np.abs(octaves - np.maximum(octaves.round(), 1)) < OFF_OCTAVE
    if decisions.rate is not None:  # the phases themselves wander, as each stream has its own loop
        is_shared &= (
            np.abs(decisions.rate[0][:, None] - decisions.rate[0]) * decisions.length < ONE_CARRIER
        )
    if not is_shared.any():
        return None
    first, second = np.argwhere(is_shared)[0]
    message = (
        f"streams {first} and {second} have one channel and one carrier, so they are likely one "
        f"transmitter with more points than {decisions.model.modulation.name}"
    )
    by_chance = 3 * taps.shape[2] * noise.diagonal().real / residual.shape[1] ** 2
    heard = (
        (power(taps[:, first]).sum(axis=1) > by_chance)
        .reshape(decisions.model.n_rx, -1)
        .any(axis=1)
    )
    if heard.sum() == 1:
        message += f"; but only antenna {heard.argmax()} hears them: are the receivers in step?"
    return _naming((is_shared | is_shared.T).any(axis=0), message)


def _of_tones(sent: np.ndarray) -> Finding | None:
    steps = np.sum(sent[:, :-1].conj() * sent[:, 1:], axis=1) / (power(sent).sum(axis=1) + 1e-30)
    if sent.shape[1] >= 256 and (tones := (abs(steps) > TONE) & (steps.real > ALTERNATING)).any():
        return _naming(tones, f"stream {tones.argmax()} is an unmodulated tone")
    return None


def _of_echoes(sent: np.ndarray, decisions: Decisions) -> Finding | None:
    if not (pairs := list(_repeated(sent))):
        return None
    message = "streams {} and {} are one transmitter and its echo; lower n_tx".format(*pairs[0])
    weaker = [min(pair, key=_margins(decisions).__getitem__) for pair in pairs]
    return _naming(np.isin(range(len(sent)), weaker), message)._replace(status="rank_deficient")


def _of_narrowband(sent: np.ndarray, residual: np.ndarray, decisions: Decisions) -> Finding | None:
    message = f"this is no {decisions.model.modulation.name} at this symbol rate: it is too narrow"
    is_narrow = _are_narrowband(sent, residual, decisions)
    return _naming(is_narrow, message) if is_narrow.any() else None


def _of_aliases(
    taps: np.ndarray, residual: np.ndarray, decisions: Decisions, tuning: Tuning
) -> Finding | None:
    count = residual.shape[1]
    spare = count - taps.shape[2] + 1 - taps[0].size
    if decisions.offset is None or spare <= count / 2 or tuning.pulse.shape != "rrc":
        return None
    symmetries = [c.symmetry for c in decisions.model.constellations]
    noise = power(residual).sum() / spare / count
    errors = cfo_errors(taps, noise, decisions.offset[0], symmetries, tuning)
    message = (
        "a stream's CFO does not match its spectrum: "
        "a transmitter is too far off centre, or the modulation is wrong"
    )
    return _naming(errors, message) if errors.any() else None


def _half_span(count: int, decisions: Decisions) -> int:
    return int(np.clip(count // (SYMBOLS_A_TAP * decisions.model.n_tx), 1, LONGEST_HALF_SPAN))


@one_blas_thread()
def audit_equalised(source: Source, block: DecodedBlocks) -> Finding:
    """An equaliser can shape another signal until its decisions pass for noisy symbols."""
    decisions, instants = block.decisions, block.instants[0, :LONGEST]
    sent = block.padded(decisions.rotated_symbols)[0, :, :LONGEST].astype(np.complex64)
    of_symbols = _combined(_of_tones(sent), _of_echoes(sent, decisions))
    # The instants are those of the latest stream, and jump where it slips or ends.
    size = len(instants)
    samples = source.read(instants[0], size)
    samples /= np.abs(samples).max() or 1
    heard, own = scipy.fft.fft(samples, 2 * size), scipy.fft.fft(sent, 2 * size)
    alike = power(scipy.fft.ifft(heard * own.conj()[:, None])).sum(axis=1)
    if np.any(alike.max(axis=1) < CLEAR_PEAK * alike.mean(axis=1)):
        return of_symbols or Finding()  # a stream's clock has drifted out of these samples
    lags = (alike.argmax(axis=1) + size) % (2 * size) - size
    aligned = np.array([shifted(row, lag) for row, lag in zip(sent, lags, strict=True)])
    inside = slice(max(lags.max(), 0), size + min(lags.min(), 0))
    if (count := inside.stop - inside.start) < 2 * SHORTEST:
        return of_symbols or Finding()
    half_span = _half_span(count, decisions)
    taps, residual = fit_channel(
        samples[:, inside].copy(), aligned[:, inside].copy(), half_span, half_span
    )
    finding = _combined(
        of_symbols,
        _of_shared_channel(taps, residual, block),
        _of_filtered_fsk(taps, residual, block, source),
        _of_self_noise(taps, residual, block, source.tuning),
    )
    return finding or Finding()


@one_blas_thread()
def audit_flat(history: History, block: DecodedBlocks) -> Finding:
    """`block` is one, of which some stream is likely to be right."""
    decisions, instants = block.decisions, block.instants[0, :LONGEST]
    model, count, tuning = decisions.model, len(instants), history.tuning(instants[0])
    if count < SHORTEST:
        return Finding()
    sent = decisions.rotated_symbols[0, :, :count].astype(np.complex64)
    samples = history.read(instants, tuning)
    samples /= np.abs(samples).max() or 1
    phases, half_span = len(samples) // model.n_rx, _half_span(count, decisions)
    _, flat = fit_channel(samples[::phases], sent, 0, half_span)
    taps, residual = fit_channel(samples, sent, half_span, half_span)
    # What still taps leave of a fading channel passes for self-noise, unless an antenna is spare.
    fades = decisions.fading is not None and decisions.fading.any()
    can_tell = model.n_rx > model.n_tx or not fades
    if finding := _combined(
        _of_tones(sent),
        _of_echoes(sent, decisions),
        _of_narrowband(sent, residual[::phases], decisions),
        _of_envelopes(frequency_modulated(history, block), decisions),
        _of_aliases(taps, residual, decisions, tuning),
        None if model.is_overloaded else _of_shared_channel(taps, residual, block),
        _of_self_noise(taps, residual, block, tuning) if can_tell else None,
    ):
        return finding

    # Echoes can pass for noise, and neither wrong symbols nor still taps on a fade show them.
    parts = np.array_split(samples[::phases], max(count // STILL, 1), axis=1) if fades else []
    is_closed = _has_closed_eye(block)
    is_doubtful = fades or is_closed.any() or not decisions.ok[0]
    if is_doubtful and any(map(is_coloured, [samples[::phases], *parts])):
        return _naming(is_closed, None) if fades and is_closed.any() else Finding(True)

    # What the symbols leave may still be predictable, as a tone is.
    stacked = delayed(residual[::phases][:4, half_span:-half_span], 3)
    now, past = stacked[::3], np.delete(stacked, np.s_[::3], axis=0)
    unforeseen = power(
        now - least_squares(now, past, 3e-6 * power(stacked).sum() + 1e-20) @ past
    ).sum() / (power(now).sum() + 1e-30)
    fitted = taps[0].size + len(past)
    left = power(residual[::phases]).sum() * unforeseen * count / max(count - fitted, 1)
    worth = power(flat).sum() > (WORTH_EQUALISING + 3 * np.sqrt(fitted) / count) * left
    return Finding(
        (bool(worth) and _margins(decisions).min() < ERROR_FREE) or _is_jammed(flat, decisions)
    )
