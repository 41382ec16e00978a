"""Labellings that may undo cycle slips, where streams swap or rotate across the subcarriers."""

from collections.abc import Iterator

import numpy as np

from ..native import kernels
from .cuts import DELAY_SPREADS, Slips

PREFIX_SPREAD = 1 / 4  # of the FFT period: taps that fill the usual prefix
GUARD = 2  # subcarriers on each side of a doubtful one, which a slip may bend unseen
NULL = 0.1  # of the usual amplitude
CHAINS = 2  # of the spreads, the best; the one that predicts best may bridge a null wrongly


def _chains(fit: kernels.OfdmFit, tones: np.ndarray, channel: np.ndarray) -> list[np.ndarray]:
    """For each delay spread; the one that predicts best comes first."""
    chains = [fit.chained(tones, channel, spread) for spread in DELAY_SPREADS]
    return [chained for chained, _ in sorted(chains, key=lambda chain: chain[1])]


def without_slips(
    fit: kernels.OfdmFit, slips: Slips, found: dict[int, np.ndarray]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Other labellings to try: each is the subcarriers that can be trusted, and a channel.

    `found` has channels, with any labelling, for subcarriers that `fit` misses.
    """
    model, own, missed = slips.model, fit.estimates, fit.missed
    if fit.is_sure:  # it has no bent estimate, so any slip is a plain step
        every = np.arange(len(own))
        if not np.array_equal(fit.chained(every, own, PREFIX_SPREAD)[0], own):
            yield every, _chains(fit, every, own)[0]
        return
    trusted = np.ones(len(own), bool)
    trusted[missed] = False
    for tone, channel in found.items():
        order = kernels.match_columns(own[tone].conj().T @ channel, model.for_kernels, True)[0]
        own[tone], trusted[tone] = channel[:, order], True
    channel = fit.derotated(own)
    # A slow slip bends the estimates next to it too, and only shows once they are left out.
    least = 1 / max(c.harmonic for c in model.constellations) * np.linalg.norm(own, axis=1)
    is_bent = np.any(np.linalg.norm(channel - own, axis=1) > least, axis=1)
    is_doubtful = np.convolve(is_bent | ~trusted, np.ones(2 * GUARD + 1))[GUARD:-GUARD] > 0
    steady = np.flatnonzero(~is_doubtful)
    if len(own) / 2 < len(steady) < len(own):
        yield steady, slips.repaired(channel, steady)
    tried, good = [] if len(missed) else [own], np.flatnonzero(trusted)
    chains = _chains(fit, good, channel)[:CHAINS]
    any_swap = slips._replace(phase=0 * slips.phase)  # as a chain may have made any
    chains = [slips.repaired(channel, good), any_swap.repaired(chains[0], good), *chains]
    for chained in chains:
        if all(
            np.any((np.linalg.norm(chained - each, axis=1) > 2 * least)[good]) for each in tried
        ):
            tried.append(chained)
            yield good, chained
    # In a null, a subcarrier may slip alone: the taps bend to it at little cost.
    gains = np.linalg.norm(own, axis=1)
    is_null = np.any(gains < NULL * np.median(gains, axis=0), axis=1)
    if is_null.any() and len(others := np.flatnonzero(trusted & ~is_null)):
        yield others, own
