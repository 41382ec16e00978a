"""When a steady source is on the air."""

import numpy as np

from .algebra import runs

CELL = 8  # samples
EVIDENCE = 30  # nats, against a wrong decision at any one place
OPENS_AT = 2.5  # times the noise, unless the source is weak
SHORTEST_PAUSE = 4  # smoothing lengths; a modulation's own dips are shorter


def on_the_air(samples: np.ndarray, noise: float, bandwidth: float) -> list[tuple[int, int]]:
    """The spans in which a stream of that bandwidth, in cycles a sample, is above its noise."""
    count = len(samples)
    values = samples[: count // CELL * CELL].view(np.float32).reshape(-1, 2 * CELL)
    powers = np.einsum("ij,ij->i", values, values) / (CELL * noise)
    level = min(OPENS_AT, max((1 + float(powers.mean())) / 2, 1.1))
    half = int(EVIDENCE / (level - 1 - np.log(level)) / bandwidth / CELL / 2) + 1
    sums = np.cumsum(np.pad(powers, (half + 1, half), "reflect"), dtype=float)
    spans = runs(sums[2 * half + 1 :] - sums[: -2 * half - 1] > level * (2 * half + 1))
    edges = np.concatenate([[0], spans.ravel(), [len(powers)]]).reshape(-1, 2)
    is_pause = np.diff(edges)[:, 0] >= SHORTEST_PAUSE * half
    is_on = np.ones(len(powers) + 1, bool)
    for start, end in edges[is_pause]:
        is_on[start : end + (end == len(powers))] = False
    return [(start * CELL, min(end * CELL, count)) for start, end in runs(is_on).tolist()]
