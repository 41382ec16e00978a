"""Real samples as I/Q, which is what the separator takes."""

from collections.abc import Iterator

import numpy as np

from ...capture.recording import Capture
from ...simulation.analytic import analytic_chunks


class Baseband(Capture):
    """A real capture at half its rate, tuned to the middle of its band. It has only `chunks`.

    At the full rate half the band would be empty, and the noise would stand out like a signal.
    """

    def __init__(self, real: Capture, sample_rate: float | None) -> None:
        self._real, self.n_rx, self.is_complex, self.files = real, real.n_rx, True, real.files
        self.sample_rate = sample_rate and sample_rate / 2
        self.center_frequency = self.frequency_at(0)
        self._follow()

    def _follow(self) -> None:
        self.length = (self._real.length + 1) // 2
        self.gaps = [(gap + 1) // 2 for gap in self._real.gaps]

    def frequency_at(self, sample: float) -> float | None:
        tuned = self._real.frequency_at(2 * sample) or 0
        return self.sample_rate and tuned + self.sample_rate / 2

    def chunks(self) -> Iterator[tuple[np.ndarray, bool]]:
        done = 0
        for samples, ends in analytic_chunks(self._real.chunks(), self.n_rx):
            # A shift by a quarter of the rate only turns the sign of every other even sample.
            samples[:, (2 - done) % 4 :: 4] *= -1
            self._follow()
            yield samples[:, done % 2 :: 2], ends
            done += samples.shape[1]
