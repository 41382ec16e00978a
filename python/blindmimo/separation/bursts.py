"""Bursts, colliding or not: each is one direction that is on for one span, of any waveform."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..native import kernels


class Burst(NamedTuple):
    """From sample `start` to the one before `end`.

    The squared norm of `channel`, (n_rx,) complex, is the burst's power over the noise.
    """

    start: int
    end: int
    channel: np.ndarray


def find_bursts(samples: np.ndarray) -> list[Burst]:
    """Finds the bursts, in the order of their starts.

    Args:
        samples: (n_rx, count) complex and finite, from 1 to 8 antennas, with spatially white noise
            of at most unit power. A signal may have up to about two samples to an independent one.
    """
    spans, channels = kernels.find_bursts(np.ascontiguousarray(samples, np.complex64))
    return list(map(Burst, *spans.T.tolist(), channels))


def beamform(
    samples: np.ndarray, bursts: Sequence[Burst], margin: int
) -> tuple[list[np.ndarray], np.ndarray]:
    """Takes each burst out with MVDR beams, a new one wherever another burst starts or ends.

    Args:
        samples: (n_rx, count) complex, with white noise of unit power.
        bursts: all that are on the air.
        margin: the samples to keep on each side of a burst, as far as there are any.

    Returns:
        Each burst's waveform, such that the samples hold `channel * waveform`, and their SINRs, as
        power ratios.
    """
    samples = np.ascontiguousarray(samples, np.complex64)
    spans = np.array([burst[:2] for burst in bursts], np.int64).reshape(-1, 2)
    channels = np.array([burst.channel for burst in bursts] or np.empty((0, len(samples))), complex)
    if not (np.isfinite(channels).all() and channels.any(axis=-1).all()):
        raise ValueError("each burst's channel must be finite and not all zero")
    return kernels.beamform(samples, spans, channels, margin)
