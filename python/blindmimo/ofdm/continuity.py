"""What ties one tone's channel to the next. Channels are (tones, n_rx, n_tx), by frequency."""

import numpy as np

from ..labelling import best_labelling
from ..model import Model

DELAY_SPREADS = (1 / 64, 1 / 16, 1 / 8, 1 / 4)  # as shares of an OFDM symbol
PREDICTORS = 8


def match_columns(channel: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """`channel` with its columns in the order that is nearest to `reference`, phases aside."""
    return channel[:, best_labelling(np.abs(channel.conj().T @ reference)[:, None])[0]]


def match_channel(overlap: np.ndarray, model: Model) -> tuple[np.ndarray, np.ndarray]:
    """The order and the phasors of a channel's columns that bring it nearest to a reference.

    `overlap` holds the inner products of the reference's columns with the channel's.
    """
    order, phasors = np.arange(model.n_tx), np.ones(model.n_tx, complex)
    for c, group in model.modulation.groups(model.n_tx).items():
        scores = (overlap[np.ix_(group, group)].T[:, None] * c.rotations[:, None]).real
        streams, rotations = best_labelling(scores)
        order[group], phasors[group] = np.take(group, streams), c.rotations[rotations]
    return order, phasors


def symmetries(model: Model) -> np.ndarray:
    return np.array([c.symmetry for c in model.constellations])


def _weights(known: np.ndarray, wanted: np.ndarray, spread: float) -> np.ndarray:
    """The best linear guess at one frequency from others, if delays are evenly spread."""
    among = np.sinc(spread * (known[..., :, None] - known[..., None, :]))
    towards = np.sinc(spread * (known - wanted[..., None]))
    return np.linalg.solve(among + 0.003 * np.eye(known.shape[-1]), towards[..., None])[..., 0]


class Continuity:
    """Relabels each tone so that the channel varies smoothly, and predicts it from other tones.

    Attributes:
        channel: with one order of the columns and one rotation of each.
        trusted: the tones that predictions are made from.
    """

    def __init__(
        self, frequency: np.ndarray, model: Model, channel: np.ndarray, trusted: np.ndarray
    ) -> None:
        self.frequency, self.trusted, self.channel = frequency, trusted, channel
        self._model = model
        self._symmetry = 2 * np.pi / symmetries(model)
        self._good = np.flatnonzero(trusted)
        if len(self._good) < 2:
            return
        self._ramp = np.exp(1j * frequency[:, None, None] * self._slope())
        chains = {spread: self._chain(spread) for spread in DELAY_SPREADS}
        self._spread = min(chains, key=lambda spread: chains[spread][1])
        self.channel = chains[self._spread][0]

    def expected(self, channel: np.ndarray) -> np.ndarray:
        """Each tone's channel as the nearest other trusted tones predict it."""
        good, tones = self._good, np.arange(len(channel))
        if len(good) < 2:
            return channel
        count = min(PREDICTORS, len(good) - 1)
        first = np.clip(np.searchsorted(good, tones) - count // 2, 0, len(good) - count - 1)
        window = good[first[:, None] + np.arange(count + 1)]
        itself_last = np.argsort(window == tones[:, None], axis=1, kind="stable")
        near = np.take_along_axis(window, itself_last, axis=1)[:, :count]
        weights = _weights(self.frequency[near], self.frequency, self._spread)
        return np.einsum("tn,tnrx->trx", weights, (channel / self._ramp)[near]) * self._ramp

    def _slope(self) -> np.ndarray:
        """Each transmitter's mean phase step from bin to bin, which its delay causes.

        A step that is larger by one symmetry looks the same. The prefix makes delays positive,
        so the steps that are taken run from seven eighths of a symmetry below 0 to one above.
        """
        channel, gaps = self.channel[self._good], np.diff(self.frequency[self._good])
        steps = np.sum(channel[:-1].conj() * channel[1:], axis=1)[gaps == gaps.min()]
        order = 2 * np.pi / self._symmetry
        step = (
            np.angle(np.sum(np.abs(steps) * np.exp(1j * order * np.angle(steps)), axis=0)) / order
        )
        return np.where(step > self._symmetry / 8, step - self._symmetry, step) / gaps.min()

    def _chain(self, spread: float) -> tuple[np.ndarray, float]:
        """Matches each tone to what those before it predict. Also sums the predictions' errors."""
        channel, first, surprise = self.channel.copy(), self._good[0], 0.0
        known, level = [first], self.channel / self._ramp
        for tone in [*range(first + 1, len(channel)), *range(first)]:
            near = known[-PREDICTORS:] if tone > first else known[:PREDICTORS]
            weights = _weights(self.frequency[near], self.frequency[tone], spread)
            expected = np.tensordot(weights, level[near], 1) * self._ramp[tone]
            order, phasors = match_channel(expected.conj().T @ channel[tone], self._model)
            channel[tone] = channel[tone][:, order] * phasors
            level[tone] = channel[tone] / self._ramp[tone]
            if self.trusted[tone]:
                known.append(tone)
                surprise += np.sum(np.abs(channel[tone] - expected) ** 2)
        return channel, surprise
