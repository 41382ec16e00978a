"""Finds the steady sources from nothing, with the simplest channels that explain them."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..native import kernels
from . import stft
from .algebra import adjoint, diagonal, rank_above_noise, squared_cosines, unmixer
from .bands import valleys
from .contrasts import envelope
from .deflation import by_deflation
from .misfit import misfit
from .mixing import ECHOES, Fit, Mixing, moving
from .refinement import LONGEST_STEP, refine, step
from .stft import Observed

MOST_SOURCES = 16
SAME_DIRECTION = 0.9999  # squared cosine
STILL_FRAMES = 6  # in which a moving channel barely turns
SPREAD = 2e-3  # of a source's power, which its echoes or motion smear within the smallest cell
GAUSSIAN = 1.15  # the information in an envelope, up to which it may be chance
EVERYWHERE = np.ones(stft.BANDS, bool)


def _count(observed: Observed, where: np.ndarray) -> tuple[int, np.ndarray]:
    """The rank of those bands that are busy, and which they are."""
    covariances, count = observed.covariances()[0], stft.independent(observed.spectra)
    wider = uniform_filter1d(covariances, 5, axis=0, mode="wrap")
    ranks = np.maximum(rank_above_noise(covariances, count), rank_above_noise(wider, 5 * count))
    if not (busy := where & (ranks > 0)).any():
        return 0, busy
    pooled = rank_above_noise(covariances[busy].mean(axis=0), count * busy.sum())
    return int(max(pooled, ranks[busy].max())), busy


def _colour(observed: Observed, busy: np.ndarray, count: int) -> np.ndarray:
    """(antennas, sources): the strongest components of those bands."""
    values, vectors = np.linalg.eigh(observed.covariances()[0, busy].mean(axis=0))
    return vectors[:, -count:] * (values[-count:] - 1).clip(0.1) ** 0.5


def _taking_turns(observed: Observed, busy: np.ndarray, count: int) -> Mixing:
    """From the slice of time that differs most. A flat envelope that is on for half of the time
    has no kurtosis, so ICA cannot see it."""
    whitener = np.linalg.pinv(colour := _colour(observed, busy, count))
    slices = observed.covariances(min(stft.SLICES, len(observed.times)))[:, busy].mean(axis=1)
    values, vectors = np.linalg.eigh(whitener @ (slices - np.eye(len(colour))) @ adjoint(whitener))
    return Mixing.of((colour @ vectors[np.ptp(values, axis=1).argmax()]).T)


def _directions(observed: Observed, busy: np.ndarray, count: int) -> np.ndarray:
    """(sources, antennas), by FastICA."""
    colour = _colour(observed, busy, count)
    passband = np.repeat(busy, stft.BINS // stft.BANDS) / busy.mean() ** 0.5
    weights = (np.linalg.pinv(colour).reshape(-1, 1, 1) * passband).astype(np.complex64)
    white = kernels.synthesise_beams(weights, observed.spectra)
    return (colour @ np.linalg.pinv(unmixer(white))).T


def _between(start: int, end: int) -> np.ndarray:
    """Those bands, which may wrap around."""
    return np.roll(np.arange(stft.BANDS) < end - start, start)


def _side_by_side(observed: Observed) -> Mixing | None:
    """The sources between each two valleys of the spectrum, which may outnumber the antennas."""
    cuts = valleys(diagonal(observed.covariances()[0]).mean(axis=1), 6)
    if len(cuts) < 2:
        return None
    edges = [*cuts, cuts[0] + stft.BANDS]
    pieces = [_between(start, end) for start, end in pairwise(edges)]
    powers, own = diagonal(observed.covariances()[0]).mean(axis=1), []
    for piece in pieces:
        # A neighbour's skirt is too weak to show its direction well, so only the top counts.
        count, busy = _count(observed, piece & (powers > powers[piece].max() / 4))
        own.append(_directions(observed, busy, count) if count else np.zeros((0, 1)))
    found = []
    for index, (start, end) in enumerate(pairwise(edges)):
        # Where antennas are spare, a source may reach halfway into the next piece.
        before, after = (
            pieces[k].sum() // 2 * (len(own[index]) + len(own[k]) <= len(observed.spectra))
            for k in (index - 1, (index + 1) % len(pieces))
        )
        found += [(direction, _between(start - before, end + after)) for direction in own[index]]
    directions: list[np.ndarray] = []
    support: list[np.ndarray] = []
    for direction, reach in sorted(found, key=lambda pair: -np.linalg.norm(pair[0])):
        alike = (
            squared_cosines(direction[None], np.array(directions))[0] if directions else np.zeros(1)
        )
        # Noise turns a weak direction by about this much.
        if alike.max() > SAME_DIRECTION - min(0.3 / np.vdot(direction, direction).real, 0.2):
            support[alike.argmax()] = support[alike.argmax()] | reach
        elif len(directions) < MOST_SOURCES:
            directions.append(direction)
            support.append(reach)
    return replace(Mixing.of(np.array(directions)), support=np.array(support)) if found else None


def _purity(fit: Fit) -> float:
    """Mixing makes sources more Gaussian, which lowers the information in their envelopes."""
    return max(envelope(source)[1] for source in fit.unit_sources()[0])


def _with_echoes(still: Fit) -> Fit:
    observed = still.observed
    values = np.linalg.eigvalsh(observed.covariances(1, stft.BINS)[0])
    values = uniform_filter1d(values, 9, axis=0, mode="wrap")
    count = max(np.sum(values > 2 + SPREAD * values[:, -1:], axis=1).max(), 1)
    start = Fit(by_deflation(observed, count), observed)
    # Deflation cannot part Gaussian sources, which their prefixes may have done already.
    if count == len(still.mixing.gains) and max(_purity(start), _purity(still)) < GAUSSIAN:
        start = Fit(Mixing.of(still.mixing.gains[:, 0], ECHOES), observed)
    # Beyond its own band a channel is free, and with many steps it takes another source's skirt.
    return refine(start, 6)


def _in_motion(observed: Observed, busy: np.ndarray) -> Fit:
    """From one moment outwards, so that each step starts close to its answer."""
    frames = len(observed.times)
    moments = observed.covariances(max(frames // 2, 1), 16)[:, busy.reshape(16, -1).any(axis=1)]
    values = uniform_filter1d(np.linalg.eigvalsh(moments.mean(axis=1)), 4 * STILL_FRAMES, axis=0)
    counts = np.sum(values > 1.5 + SPREAD * values[:, -1:], axis=1)
    count = max(counts.max(), 1)
    middle = 2 * int(np.median(np.flatnonzero(values[:, -count] >= values[:, -count].max() / 2)))

    def around(reach: int) -> Observed:
        return observed.part(max(middle - reach, 0), middle + reach)

    reach = STILL_FRAMES
    still = refine(Fit(Mixing.of(_directions(around(reach), busy, count)), around(reach)), 6).mixing
    mixing = Mixing.of(still.gains[:, 0], moving(np.ptp(observed.times)))
    turn = np.exp(-2j * np.pi * mixing.paths.dopplers * observed.times[middle])
    mixing = replace(mixing, gains=mixing.gains * turn[:, None])
    while reach < max(middle, frames - middle):
        mixing, size = step(Fit(mixing, around(reach)))
        if size > LONGEST_STEP / 3:
            mixing, _ = step(Fit(mixing, around(reach)))
        reach += min(reach // 2, 2 * STILL_FRAMES) if size > LONGEST_STEP / 6 else reach // 2
    return refine(Fit(mixing, observed), 8)


def acquire(observed: Observed) -> Fit | None:
    count, busy = _count(observed, EVERYWHERE)
    if not count:
        return None
    best = refine(Fit(Mixing.of(_directions(observed, busy, count)), observed), 12)
    if max(wrong := misfit(best)) < 1:
        return best
    in_turn = _taking_turns(observed, busy, count)
    is_in_turn = misfit(Fit(in_turn, observed)).in_time < wrong.in_time / 2
    for start in filter(None, [in_turn if is_in_turn else None, _side_by_side(observed)]):
        fit = refine(Fit(start, observed), 12)
        if max(misfit(fit)) < max(1, max(wrong) / 10):
            return fit
    is_moving = wrong.in_time > max(wrong.in_frequency, 1)
    fit = _in_motion(observed, busy) if is_moving else _with_echoes(best)
    # Sources that share spectral lines misfit too, though they have been separated.
    is_spoilt = len(fit.mixing.gains) >= count and _purity(fit) < _purity(best) / 2
    return best if is_spoilt else fit
