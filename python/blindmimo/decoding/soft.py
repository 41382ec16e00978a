"""Soft bits for batches of blocks: (blocks, n_tx, k * bits) float32 ln(P1 / P0)."""

from dataclasses import replace

import numpy as np

from ..model import Model
from ..native import kernels
from .result import Decisions

# Tree nodes for each point of each transmitter. A live stream has no time for an exact answer.
EXACT_NODES = 1 << 18
STREAM_NODES = 1 << 10


def _with_floor(noise_var: np.ndarray, real_channel: np.ndarray) -> np.ndarray:
    """Without noise, soft bits would be infinite."""
    floor = 1e-12 * np.abs(real_channel).max(axis=(1, 2)).clip(1e-145, 1e153) ** 2
    return np.fmax(noise_var, floor)


def known_soft_bits(
    samples: np.ndarray,
    channel: np.ndarray,
    model: Model,
    noise_var: np.ndarray,
    phase: np.ndarray | None = None,
    threads: int = 1,
) -> tuple[np.ndarray, bool]:
    """Also says whether the search ended within its work limit."""
    real_channel = model.real_channel(channel)
    return kernels.soft_bits(
        samples,
        model.for_kernels,
        model.modulation.labels,
        real_channel,
        _with_floor(noise_var / model.parts, real_channel),
        combiner=None,
        phase=phase,
        wanted=np.ones(len(samples), bool),
        node_limit=EXACT_NODES,
        threads=threads,
    )


def blind_soft_bits(samples: np.ndarray, found: Decisions, threads: int = 1) -> np.ndarray:
    return kernels.soft_bits(
        samples,
        found.model.for_kernels,
        found.model.modulation.labels,
        found.real_channel,
        _with_floor(found.real_noise_var, found.real_channel),
        combiner=found.combiner,
        phase=found.phase,
        wanted=found.ok,
        node_limit=STREAM_NODES,
        threads=threads,
    )[0]


def redetect(samples: np.ndarray, found: Decisions) -> Decisions:
    """`found` with the likeliest levels for its channel, phases and combiner."""
    grid = found.model.modulation
    bits = blind_soft_bits(samples, replace(found, codes=np.zeros_like(found.codes))) > 0
    return replace(found, levels=found.model.levels(grid.nearest(grid.modulate(bits))))
