"""Repairs cycle slips across the subcarriers, where streams swap or rotate by a symmetry.

EM cannot undo those, since each subcarrier fits as well either way. Only the taps tell.
"""

from collections.abc import Iterator

import numpy as np

from ..labelling import best_labelling
from ..model import Model
from .acquisition import upright
from .fit import Fit, hermitian

DELAY_SPREADS = (1 / 32, 1 / 8, 1 / 4, 3 / 8)  # as shares of the FFT period
PREDICTORS = 8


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
    # Below the first subcarrier it stands in for itself, which only weighs it more.
    near = (np.arange(len(channel))[:, None] - np.arange(1, PREDICTORS + 1)).clip(0)
    lags = frequency[:, None] - frequency[near]
    among = np.sinc(spread * (lags[:, :, None] - lags[:, None])) + 0.01 * np.eye(PREDICTORS)
    weights = np.linalg.solve(among, np.sinc(spread * lags)[..., None]) * ramp[:, None] / ramp[near]
    for k in range(1, len(channel)):
        expected = np.sum(weights[k, :, None] * channel[near[k]], axis=0)
        miss = np.linalg.norm(channel[k] - expected, axis=0)
        if np.any(miss > 0.15 * np.linalg.norm(expected, axis=0)):
            order, phasors = match_columns(hermitian(expected) @ channel[k], model)
            if np.any(order != np.arange(model.n_tx)) or np.any(phasors != 1):
                channel[k:] = channel[k:, :, order] * phasors
        error += np.sum(np.abs(channel[k] - expected) ** 2)
    return channel, error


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
    good = np.flatnonzero(trusted)
    channel, frequency = upright(fit, good, own[good]), fit.frame.frequency[good]
    ramp = np.exp(-2j * np.pi * np.outer(frequency, fit.delays()))
    chains = [_chain(channel, frequency, ramp, spread, model) for spread in DELAY_SPREADS]
    tried = [] if fit.is_missed.any() else [channel]
    for chained, _ in sorted(chains, key=lambda chain: chain[1])[:2]:
        if not any(np.allclose(chained, other) for other in tried):
            tried.append(chained)
            yield good, chained
