"""Repairs cycle slips across the subcarriers, where streams swap or rotate by a symmetry.

EM cannot undo those, since each subcarrier fits as well either way. Only the taps tell.
"""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import binary_dilation

from ..labelling import best_labelling
from ..model import Model
from .acquisition import derotate
from .fit import Fit, hermitian

DELAY_SPREADS = (1 / 32, 1 / 8, 1 / 4, 3 / 8)  # as shares of the FFT period
PREDICTORS = 8  # subcarriers, from which the next one is predicted
PREDICTOR_NOISE = 0.01  # of their power: a channel estimate that is good to 20 dB
CHAINS = 2  # of the spreads, the best; the one that predicts best may bridge a null wrongly


def match_columns(
    overlap: np.ndarray, model: Model, any_phase: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The order and the phasors of a channel's columns that bring it nearest to a reference.

    `overlap` holds the inner products of the reference's columns with the channel's.
    """
    order, phasors = np.arange(model.n_tx), np.ones(model.n_tx, complex)
    for c, group in model.modulation.groups(model.n_tx).items():
        among = overlap[group][:, group].T[:, None]
        scores = (among * c.rotations[:, None]).real
        streams = best_labelling(np.abs(among) if any_phase else scores)[0]
        rotations = scores[streams, :, np.arange(len(group))].argmax(axis=1)
        order[group], phasors[group] = np.take(group, streams), c.rotations[rotations]
    return order, phasors


def _chain(
    channel: np.ndarray, frequency: np.ndarray, ramp: np.ndarray, spread: float, model: Model
) -> tuple[np.ndarray, float]:
    """Matches each subcarrier to the Wiener prediction from those below it.

    Also returns the predictions' error.
    """
    channel, error = channel.copy(), 0.0
    limits = np.pi / np.array([c.symmetry for c in model.constellations])
    # Below the first subcarrier it stands in for itself, which only weighs it more.
    near = (np.arange(len(channel))[:, None] - np.arange(1, PREDICTORS + 1)).clip(0)
    lags = frequency[:, None] - frequency[near]
    among = np.sinc(spread * (lags[:, :, None] - lags[:, None]))
    among += PREDICTOR_NOISE * np.eye(PREDICTORS)
    weights = np.linalg.solve(among, np.sinc(spread * lags)[..., None]) * ramp[:, None] / ramp[near]
    for k in range(1, len(channel)):
        expected = np.einsum("px,prx->rx", weights[k], channel[near[k]])
        overlap = hermitian(expected) @ channel[k]
        # A column that is nearer to its own prediction than a slip could be needs no search.
        own = np.diagonal(overlap)
        if np.any(np.abs(np.angle(own)) > limits) or np.any(
            np.abs(overlap) > own.real + np.diag(np.abs(own))
        ):
            order, phasors = match_columns(overlap, model)
            channel[k:] = channel[k:, :, order] * phasors
        miss = channel[k] - expected
        error += np.vdot(miss, miss).real
    return channel, error


def _chains(
    fit: Fit, good: np.ndarray, channel: np.ndarray, ramp: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each delay spread; the one that predicts best comes first."""
    parts = channel[good], fit.frame.frequency[good], ramp[good]
    chains = [_chain(*parts, spread, fit.frame.model) for spread in DELAY_SPREADS]
    return [(good, chained) for chained, _ in sorted(chains, key=lambda chain: chain[1])]


def without_slips(
    fit: Fit, found: dict[int, np.ndarray]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Other labellings to try: each is the subcarriers that can be trusted, and their channel.

    `found` has channels, with any labelling, for subcarriers that `fit` misses.
    """
    model, own, trusted = fit.frame.model, fit.estimates.copy(), ~fit.is_missed
    for tone, channel in found.items():
        order = match_columns(hermitian(own[tone]) @ channel, model, any_phase=True)[0]
        own[tone], trusted[tone] = channel[:, order], True
    channel = derotate(fit, np.arange(len(own)), own)
    # A slow slip bends the estimates next to it too, and only shows once they are left out.
    least = 1 / max(c.harmonic for c in model.constellations) * np.linalg.norm(own, axis=1)
    is_bent = np.any(np.linalg.norm(channel - own, axis=1) > least, axis=1)
    steady = trusted & ~binary_dilation(is_bent)
    ramp = np.exp(-2j * np.pi * np.outer(fit.frame.frequency, fit.delays()))
    if is_bent.any() and steady.mean() > 0.5:
        yield _chains(fit, np.flatnonzero(steady), channel, ramp)[0]
    tried = [] if fit.is_missed.any() else [own[trusted]]
    for good, chained in _chains(fit, np.flatnonzero(trusted), channel, ramp)[:CHAINS]:
        if all(np.any(np.linalg.norm(chained - each, axis=1) > 2 * least[good]) for each in tried):
            tried.append(chained)
            yield good, chained
