"""When a steady source is on the air."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..native import kernels
from .algebra import runs

CELL = 16  # samples
EVIDENCE = 30  # nats, against a wrong decision at any one place
OPENS_AT = 2.5  # times the noise, unless the source is weak


def on_the_air(
    samples: np.ndarray, noises: np.ndarray, bandwidth: float, is_clear: np.ndarray
) -> list[tuple[int, int]]:
    """The spans in which a stream is above the noise of each cell.

    The bandwidth is that noise's, in cycles a sample. Cells that are not clear follow their
    neighbours.
    """
    cells = samples[: len(noises) * CELL].reshape(1, -1, CELL)
    powers = kernels.band_powers(cells, 1)[:, 0] / noises
    if 0 < len(clear := np.flatnonzero(is_clear)) < len(powers):
        powers = np.interp(np.arange(len(powers)), clear, powers[clear])
    level = min(OPENS_AT, max((1 + float(powers.mean())) / 2, 1.1))
    half = int(EVIDENCE / (level - 1 - np.log(level)) / bandwidth / CELL / 2) + 1
    edges = [0]
    for start, end in runs(uniform_filter1d(powers, 2 * half + 1) < level).tolist():
        if end - start < half:  # a modulation has its own dips
            continue
        # The smoothing shortens a pause, so its edges are where the evidence for it turns.
        before = np.cumsum(powers[max(start - half - 1, edges[-1] // CELL) : start][::-1] - level)
        after = np.cumsum(powers[end : end + half + 1] - level)
        start, end = (
            start - np.append(0, before[1:]).argmin(),
            end + np.append(0, after[1:]).argmin(),
        )
        edges += [int(start) * CELL, len(samples) if end == len(powers) else int(end) * CELL]
    spans = zip(edges[::2], [*edges[1::2], len(samples)], strict=True)
    return [(start, end) for start, end in spans if start < end]
