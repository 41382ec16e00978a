"""Cycle slips as both sides show them: what it gains to relabel all subcarriers above a cut.

The taps are taken as Gaussian, and spread around each transmitter's mean delay. Both sides
together bridge a null or a gap that a prediction from one side cannot.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..model import Model

DELAY_SPREADS = (1 / 32, 1 / 8, 1 / 4, 3 / 8)  # as shares of the FFT period
# Of the taps' power, which lies over twice the spread. With a sharp edge, one tap just beyond it
# would seem to prove a labelling across a wide gap.
SKIRT = 0.3
# Of a channel's power: from forty symbols at 11 dB, and beside a signal that is as strong.
ESTIMATE_NOISES = (2e-3, 3e-2)
WINDOW, HOP = 64, 48  # subcarriers that are weighed together; a cut has 8 or more on each side
SAME_CARRIER = 0.3  # radians rms; streams whose phases differ more cannot swap and still fit
# Nats, by which the labelling must hold across a cut. The estimates beside a null lean towards the
# labelling that they were decided with, so wrong ones reach 7.
LEAST_MARGIN = 10
MOST_CUTS = 4  # in a window; more are not slips, but a fit that is out of lock


class Slips(NamedTuple):
    """Arrays have (subcarriers, n_rx, n_tx), and their frequencies rise in whole bins."""

    model: Model
    frequency: np.ndarray
    delays: np.ndarray  # each transmitter's, as a share of the FFT period
    phase: np.ndarray  # (n_tx, symbols), each transmitter's common phase

    def repaired(self, channel: np.ndarray, tones: np.ndarray) -> np.ndarray:
        """`channel`, relabelled above each cut among `tones` at which that is likelier."""
        channel = channel.astype(complex)
        for window in _windows(tones):
            for _ in range(MOST_CUTS):
                losses, phasors = self._losses(channel, window)
                i, j, cut = np.unravel_index(losses.argmin(), losses.shape)
                if not losses[i, j, cut] < 0:
                    break
                above = channel[window[cut + 1] :]
                above[..., [i, j]] = above[..., [j, i]] * phasors[[i, j], [j, i], cut]
        return channel

    def pieces(self, channel: np.ndarray, tones: np.ndarray) -> list[np.ndarray]:
        """`tones`, split wherever another labelling above would be about as likely."""
        margins = np.full(len(channel), -np.inf)
        for window in _windows(tones):
            least = self._losses(channel.astype(complex), window)[0].min(axis=(0, 1))
            margins[window[1:]] = np.maximum(margins[window[1:]], least)
        return np.split(tones, np.flatnonzero(margins[tones[1:]] < LEAST_MARGIN) + 1)

    def _losses(self, channel: np.ndarray, window: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nats that are lost if, above each cut, columns i and j change places, and the phasor
        that j then takes. Both have (i, j, cuts). A column that stays must rotate."""
        bins, streams = self.frequency[window], np.arange(self.model.n_tx)
        ramps = np.exp(2j * np.pi * np.outer(self.delays, bins))
        # (i, j, subcarriers, n_rx): column j, with the delay of i taken out.
        moved = channel[window].transpose(2, 0, 1) * ramps[:, None, :, None]
        own = moved[streams, streams]
        precision, misfit = _likeliest_taps(own, bins)
        below = np.tri(len(bins), k=-1)
        across = np.cumsum(own.conj()[:, None] @ moved.swapaxes(2, 3) * precision, axis=2)
        across = np.sum(across * below.T, axis=3)[..., :-1]
        within = (moved.conj() @ moved.swapaxes(2, 3)).real * precision
        within = np.sum(within * (2 * below.T + np.eye(len(bins))), axis=3)
        within = np.cumsum(within[..., :0:-1], axis=2)[..., ::-1]

        constellations = self.model.constellations
        step = 2 * np.pi / np.array([c.symmetry for c in constellations])[:, None, None]
        wanted, stays = -np.angle(-across) / step, np.eye(len(streams), dtype=bool)[..., None]
        turns = np.rint(wanted)
        phasors = np.exp(1j * step * np.where(stays & (turns == 0), np.copysign(1, wanted), turns))
        change = within + 2 * (phasors * across).real
        change -= (within + 2 * across.real)[streams, streams][:, None]
        # The likelihood is that of the best power for each transmitter.
        losses = own[0].size * np.log(np.maximum(1 + change / misfit[:, None, None], 1e-9))
        losses = np.where(stays, losses, losses + losses.swapaxes(0, 1))
        can_move = np.array([[a == b for b in constellations] for a in constellations])
        can_move &= np.std(self.phase[:, None] - self.phase, axis=2) < SAME_CARRIER
        can_move[streams, streams] = [c.symmetry > 1 for c in constellations]
        return np.where(can_move[..., None], losses, np.inf), phasors


def _windows(tones: np.ndarray) -> Iterator[np.ndarray]:
    for first in range(0, max(len(tones) - WINDOW + HOP, 1), HOP):
        if len(window := tones[first : first + WINDOW]) > 1:
            yield window


@lru_cache(maxsize=32)
def _priors(bins: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The precision and the log determinant, for each spread and noise."""
    lags, white = np.subtract.outer(bins, bins), np.eye(len(bins))
    taps = [
        (1 - SKIRT) * np.sinc(spread * lags) + SKIRT * np.sinc(2 * spread * lags)
        for spread in DELAY_SPREADS
    ]
    priors = np.array([each + noise * white for each in taps for noise in ESTIMATE_NOISES])
    return np.linalg.inv(priors), np.linalg.slogdet(priors)[1]


def _likeliest_taps(columns: np.ndarray, bins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The precision across the subcarriers for the best spread, and each column's misfit by it."""
    precisions, log_determinants = _priors(tuple(bins - bins[0]))
    products = (columns.conj() @ columns.swapaxes(1, 2)).real
    misfits = np.einsum("sab,iab->si", precisions, products) + 1e-30
    costs = len(bins) * np.log(misfits).mean(axis=1) + log_determinants
    return precisions[costs.argmin()], misfits[costs.argmin()]
