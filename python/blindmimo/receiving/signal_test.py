"""Tells a signal from what lies between bursts, by the cheapest test that can say."""

import numpy as np

from ..decoding.decoder import Decoder
from ..decoding.result import STATUS_CODES, Decisions
from ..equalizing.kurtosis import is_modulated
from ..frontend.vectors import power_of
from ..model import Model
from ..native import kernels
from ..separation.separator import MOST_ANTENNAS
from .correlation import antennas_correlate

LONGEST_PROBE = 1024  # vectors
NOISE = (STATUS_CODES["no_signal"], STATUS_CODES["silent"], STATUS_CODES["too_short"])
FAINT = 3  # times the noise; a signal 3 dB over it is the weakest that a probe finds
BACKGROUND_LIFE = 1 << 16  # vectors, after which it is tested again, as it may hold a weak signal
DYNAMIC_RANGE = 1e3  # under a burst, its filter's ringing passes for a signal


def few_rows(values: np.ndarray) -> np.ndarray:
    """As many as the separator's kernels take. Further antennas are added to those."""
    if len(values) <= MOST_ANTENNAS:
        return values.astype(np.complex64, copy=False)
    rows = values[:MOST_ANTENNAS].astype(np.complex64, order="C")
    for first in range(MOST_ANTENNAS, len(values), MOST_ANTENNAS):
        more = values[first : first + MOST_ANTENNAS]
        rows[: len(more)] += more
    return rows


class SignalTest:
    """Each method takes (n_rx, count) vectors. A probe is one block that is decoded on trial.

    Attributes:
        effort: may be changed at any time.
    """

    def __init__(self, model: Model, block_len: int, is_coded: bool) -> None:
        """A link that `is_coded` works on weaker signals."""
        self.probe_len, self._is_coded = min(block_len, LONGEST_PROBE), is_coded
        self._thorough, self._quick = Decoder(model), Decoder(model, effort="fast")
        self._background: kernels.Background | None = None
        self._explained = 0  # vectors, by that background
        self.effort = "balanced"

    def is_background(self, values: np.ndarray) -> bool:
        """Whether they are like the last silence."""
        self._explained += values.shape[1]
        if not (self._background and values.size and self._explained < BACKGROUND_LIFE):
            return False
        return self._background.explains(few_rows(values))

    def learn_background(self, values: np.ndarray) -> None:
        if values.size:
            self._background = kernels.Background(few_rows(values), np.iscomplexobj(values))
            self._explained = 0

    def is_modulated(self, values: np.ndarray) -> bool:
        """Echoes and interference keep a signal from decoding here, but not from showing."""
        return (self._is_coded and antennas_correlate(values)) or is_modulated(values)

    def probe(self, values: np.ndarray, thorough: bool = False) -> Decisions:
        decoder = self._thorough if thorough and self.effort != "fast" else self._quick
        return decoder(values[None, :, : self.probe_len])

    def is_signal(self, values: np.ndarray) -> bool:
        """It probes the newest vectors, which are also those that a background is made of."""
        newest = values[:, -self.probe_len :]
        return self.is_modulated(values) or bool(self.probe(newest, thorough=True).plausible[0])

    def is_noise(self, values: np.ndarray) -> bool:
        # The quick decoder goes first, as it costs far less on a signal that it cannot fit.
        efforts = [False] if self.effort == "fast" else [False, True]
        return all(self.probe(values, thorough).codes[0] in NOISE for thorough in efforts)


def is_faint(quiet: np.ndarray, loud: np.ndarray, fit: Decisions) -> bool:
    """Whether `quiet` is hardly stronger than the noise that `fit` leaves of `loud`."""
    level, loud_level = (power_of(side).mean(dtype=float) for side in (quiet, loud))
    most = np.minimum(FAINT * fit.noise_var[0] * len(loud), loud_level / 2)
    return bool(level < np.fmax(most, loud_level / DYNAMIC_RANGE))
