"""When a steady source is on the air."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..native import kernels
from .algebra import runs

CELL = 16  # samples
EVIDENCE = 30  # nats, against a wrong decision at any one place
OPENS_AT = 2.5  # times the noise, unless the source is weak
SHORTEST_PAUSE = 4  # halves of the smoothing; a modulation's own dips are shorter


def on_the_air(samples: np.ndarray, noise: float, bandwidth: float) -> list[tuple[int, int]]:
    """The spans in which a stream of that bandwidth, in cycles a sample, is above its noise."""
    count = len(samples)
    cells = samples[: count // CELL * CELL].reshape(1, -1, CELL)
    powers = kernels.band_powers(cells, 1)[:, 0] / np.float32(noise)
    level = min(OPENS_AT, max((1 + float(powers.mean())) / 2, 1.1))
    half = int(EVIDENCE / (level - 1 - np.log(level)) / bandwidth / CELL / 2) + 1
    pauses = runs(uniform_filter1d(powers, 2 * half + 1, output=float) < level)
    pauses = pauses[pauses[:, 1] - pauses[:, 0] >= SHORTEST_PAUSE * half]
    edges = np.where(pauses == len(powers), count, pauses * CELL).ravel().tolist()
    return [(a, b) for a, b in zip([0, *edges[1::2]], [*edges[::2], count], strict=True) if a < b]
