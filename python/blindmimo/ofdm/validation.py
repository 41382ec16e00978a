"""Tests of a frame's fit: which symbols carry data, and each subcarrier's status."""

from dataclasses import replace

import numpy as np

from ..decoding import per_stream
from ..decoding.result import STATUS_CODES, Decisions
from ..model import as_streams
from .fit import Fit, Posterior, hermitian, posterior

# Expected error rates on one axis, above which a stream may as well be noise:
MOST_ERRORS = 0.27
MOST_ERRORS_ON_A_SUBCARRIER = 0.4
OPEN_EYE = 3e-4  # and below which the residual's shape does not matter
# Shares of the evidence that the model's own samples give, below which a fit is poor:
LEAST_ON_A_SUBCARRIER, LEAST_OVERALL = 0.5, 0.7
OVERLAID, OVERLAID_ERRORS = 2, 0.1  # a noise level and an error rate that show interference
LIGHT_TAILS = 0.97  # of the kurtosis that the model's own samples leave
SIMULATED = 64  # of those, at least, on each subcarrier
SIGMAS = 3  # that are allowed for chance

EMPTY = (
    4  # nats by which nothing beats the nearest point, and noise powers that nothing stays under
)
MORE_EMPTY = 0.1  # of the subcarriers, over the usual, in a packet's last symbol
# Each with its allowance for chance, which shrinks with the subcarriers:
WEAK, WEAK_CHANCE = 0.9, 5  # the natural logarithm of 4 dB, by which silence is below the usual
FLAT, FLAT_CHANCE = 0.7, 4  # the mean square over the power, which is 1 on a single axis
OFF_THE_POINTS, OFF_CHANCE = 3, 10  # times the usual error

HARMLESS = 0.25  # a squared error, in half steps, that leaves a symbol on its points
LEAST_USED = 0.6  # of the points that random data would use
SYMBOLS_A_WEIGHT = 4  # of a beam, which then fits a quarter of the noise at most
SAME_STREAM = 0.5  # correlation beyond chance


def _equalizer(found: Posterior) -> np.ndarray:
    """MMSE."""
    gram = hermitian(found.channel) @ found.channel
    return np.linalg.solve(gram + np.eye(gram.shape[1]), hermitian(found.channel))


def classify_symbols(
    fit: Fit, heeded: np.ndarray | slice = slice(None)
) -> tuple[np.ndarray, np.ndarray]:
    """Which symbols carry data, and which of those carry it on all subcarriers.

    A preamble or silence shows as a stream with little power, as one on a single axis, or as one
    far from the points. The last symbol of a packet may leave subcarriers empty. Only the `heeded`
    streams have a say.
    """
    count, _, length = fit.frame.samples.shape
    model, usual = fit.frame.model, fit.symbols
    found = fit.expect(np.arange(count), np.arange(length))
    equalizer = _equalizer(found)
    streams = equalizer @ found.samples
    rest = found.samples - found.channel @ found.means
    misfit, energy = (np.sum(np.abs(each) ** 2, axis=1) for each in (rest, found.samples))
    noise = np.maximum(np.median(misfit[:, usual], axis=1, keepdims=True), model.n_tx)
    is_empty = (energy < misfit - EMPTY) & (energy < EMPTY * noise)
    empty = is_empty.mean(axis=0)
    is_full = empty < np.median(empty[usual]) + MORE_EMPTY + 1 / count
    filled = np.where(is_full, ~is_empty, misfit < energy)
    filled_count = np.maximum(filled.sum(axis=0), 1)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.sum(values * filled[:, None], axis=0) / filled_count

    def relative(values: np.ndarray) -> np.ndarray:
        return values / (np.median(values[:, usual], axis=1, keepdims=True) + 1e-30)

    power = mean(np.abs(streams) ** 2)
    is_weak = relative(power) < np.exp(-np.maximum(WEAK, WEAK_CHANCE / filled_count**0.5))
    points = [c.points for c in model.constellations]
    is_proper = np.array([[abs(np.mean(each**2)) < 0.1] for each in points])
    flatness = np.abs(mean(streams**2)) / (power + 1e-30)
    is_flat = is_proper & (flatness > np.maximum(FLAT, FLAT_CHANCE / filled_count**0.5))
    half_steps = np.array([[c.half_step] for c in model.constellations])
    error = mean(np.abs(equalizer @ rest / half_steps) ** 2)[heeded].mean(axis=0, keepdims=True)
    is_off = (relative(error) > OFF_THE_POINTS + OFF_CHANCE / filled_count) & (error > HARMLESS)
    fits = ~((is_weak | is_flat)[heeded] | is_off).any(axis=0)
    is_last = np.append(False, (fits & is_full)[:-1]) & (empty < 1)
    return fits & (is_full | is_last), fits & is_full


def statuses(fit: Fit) -> np.ndarray:
    """Compares the evidence with what the fitted model's own samples would give."""
    frame, length = fit.frame, len(fit.symbols)
    model, count = frame.model, len(frame.samples)
    if fit.score <= 0:
        return np.full(count, STATUS_CODES["no_signal"])
    found = fit.expect(np.arange(count), fit.symbols)
    rng, shape = np.random.default_rng(0), (count, max(length, SIMULATED))
    sent = np.stack([rng.choice(c.points, shape) for c in model.constellations], axis=1)
    noise = rng.normal(size=(*sent.shape, 2)) @ [1, 1j] / 2**0.5
    ideal = posterior(frame, found.channel @ sent + noise, found.channel, np.zeros(sent.shape))
    codes = np.full(count, STATUS_CODES["ok"])
    is_buried = np.median(found.errors, axis=0).max() > MOST_ERRORS
    is_faded = found.errors.max(axis=1) > MOST_ERRORS_ON_A_SUBCARRIER
    codes[is_buried | is_faded] = STATUS_CODES["low_snr"]
    chance = SIGMAS * np.sqrt(np.minimum(2 * ideal.evidence.clip(0.01), 2 * model.n_tx) / length)
    is_poor = found.evidence < LEAST_ON_A_SUBCARRIER * ideal.evidence - chance
    is_poor |= (fit.level > OVERLAID) & (found.errors.max(axis=1) > OVERLAID_ERRORS)
    codes[is_poor] = STATUS_CODES["poor_fit"]
    good = np.flatnonzero(codes == STATUS_CODES["ok"])
    if len(good):
        found, ideal = (Posterior(*(part[good] for part in each)) for each in (found, ideal))
        shortfall = LEAST_OVERALL * ideal.evidence.mean() - found.evidence.mean()
        if (
            shortfall > chance.mean() / 2 / len(good) ** 0.5
            or _hides_symbols(found, ideal)
            or _is_degenerate(fit, found.means * np.exp(-1j * fit.phases(good)[..., fit.symbols]))
        ):
            codes[good] = STATUS_CODES["poor_fit"]
    return codes


def judge_streams(samples: np.ndarray, decisions: Decisions, symbols: np.ndarray) -> None:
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


def _hides_symbols(found: Posterior, ideal: Posterior) -> bool:
    """The residual of too coarse a constellation has lighter tails than noise."""

    def kurtosis(each: Posterior) -> np.ndarray:
        power = np.abs(_equalizer(each) @ (each.samples - each.channel @ each.means)) ** 2
        power = power[:, :, : found.means.shape[2]]
        return np.mean(np.mean(power**2, axis=2) / (power.mean(axis=2) ** 2 + 1e-300), axis=0)

    chance = SIGMAS * (2 / found.means[:, 0].size) ** 0.5
    is_light = kurtosis(found) < kurtosis(ideal) * (LIGHT_TAILS - chance)
    return bool(np.any(is_light & (found.errors.mean(axis=0) > OPEN_EYE)))


def _is_degenerate(fit: Fit, streams: np.ndarray) -> bool:
    """Whether two streams are one, or a stream keeps to some of its points."""
    model, pooled = fit.frame.model, np.concatenate(list(streams), axis=1)
    centred = pooled - np.array([[c.points.mean()] for c in model.constellations])
    alike = np.abs(np.triu(centred @ hermitian(centred), 1)).max() / pooled.shape[1]
    for c, indices in zip(model.constellations, model.modulation.nearest(pooled), strict=True):
        shares = np.bincount(indices) / len(indices)
        if 1 / (shares @ shares) < LEAST_USED / (1 / len(c.points) + 1 / len(indices)):
            return True
    return bool(alike > SAME_STREAM + 2 / pooled.shape[1] ** 0.5)
