"""A finished fit with its decisions, and the choice among the labellings that look the same."""

from dataclasses import dataclass

import numpy as np

from ..dsp.phasors import phasors_of_cycles
from ..model import Model
from ..native import kernels

DELAY_STEPS = 16  # to a resolution or more, so that the nearest is a few degrees off at an edge


@dataclass
class Answer:
    """Arrays begin with the live subcarriers. The first symbol's phases are in the channel."""

    model: Model
    frequency: np.ndarray  # in steps of the closest spacing
    channel: np.ndarray  # (subcarriers, n_rx, n_tx)
    phase: np.ndarray  # (subcarriers, n_tx, symbols)
    indices: np.ndarray  # (subcarriers, n_tx, symbols)

    @classmethod
    def of(
        cls, fit: kernels.OfdmFit, model: Model, frequency: np.ndarray, indices: np.ndarray
    ) -> "Answer":
        common, drift = fit.phase, frequency[:, None] * fit.clock
        time = np.arange(common.shape[1])
        channel = fit.channel * np.exp(1j * (common[:, 0] - drift * time[-1] / 2))[:, None]
        phase = drift[:, :, None] * time + (common - common[:, :1])
        return cls(model, frequency, channel, phase, indices)

    def received(self, symbols: np.ndarray) -> np.ndarray:
        """(subcarriers, n_rx, n_tx, symbols): each transmitter's part, with no noise."""
        sent = self.model.modulation.symbols(self.indices[..., symbols])
        sent = sent.astype(np.complex64) * phasors_of_cycles(self.phase[..., symbols] / (2 * np.pi))
        return self.channel.astype(np.complex64)[..., None] * sent[:, None]

    def advance(self, aliases: np.ndarray) -> None:
        """Makes each delay earlier by that many steps, each a symmetry from bin to bin."""
        self._rotate(np.outer(self.frequency, aliases))

    def follow(self, last: np.ndarray) -> np.ndarray:
        """Takes the labelling that continues the `last` channel, and returns its order."""
        n_tx, widest = self.model.n_tx, int(np.abs(self.frequency).max())
        overlap = last.conj().swapaxes(1, 2) @ self.channel
        grid = np.zeros((n_tx, n_tx, DELAY_STEPS << widest.bit_length()), complex)
        grid[..., self.frequency] = overlap.transpose(1, 2, 0)
        delayed = np.fft.fft(grid)
        peaks = np.take_along_axis(delayed, np.abs(delayed).argmax(axis=2)[..., None], 2)[..., 0]
        order, phasors = kernels.match_columns(peaks, self.model.for_kernels, True)
        self.channel = self.channel[:, :, order]
        self.phase, self.indices = self.phase[:, order], self.indices[:, order]
        symmetry = [c.symmetry for c in self.model.constellations]
        self._rotate(np.rint(np.angle(phasors) / (2 * np.pi) * symmetry).astype(int)[None])
        return order

    def _rotate(self, steps: np.ndarray) -> None:
        """The channel by (subcarriers, n_tx) steps of the symmetry, and the symbols back."""
        for tx, c in enumerate(self.model.constellations):
            if (own := steps[:, tx, None] % c.symmetry).any():
                self.channel[:, :, tx] *= c.rotations[own]
                rows = -own % c.symmetry * len(c.points)
                self.indices[:, tx] = c.rotated.take(rows + self.indices[:, tx])
