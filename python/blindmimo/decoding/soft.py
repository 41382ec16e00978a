"""Detection for batches of blocks. LLRs are (blocks, n_tx, k * bits) float32 ln(P1 / P0)."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..model import Model
from ..native import kernels
from .per_stream import alone, beam_outputs
from .result import Decisions

# Tree nodes for each point of each transmitter. A live stream has no time for an exact answer.
EXACT_NODES = 1 << 18
STREAM_NODES = 1 << 10


def _with_floor(noise_var: np.ndarray, real_channel: np.ndarray) -> np.ndarray:
    """Without noise, LLRs would be infinite."""
    floor = 1e-12 * np.abs(real_channel).max(axis=(1, 2)).clip(1e-145, 1e153) ** 2
    return np.fmax(noise_var, floor)


def known_soft_bits(
    samples: np.ndarray,
    channel: np.ndarray,
    model: Model,
    noise_var: np.ndarray,
    priors: np.ndarray | None = None,
    threads: int = 1,
) -> tuple[np.ndarray, bool]:
    """With `priors`, the LLRs are extrinsic. Also says whether the search was exact."""
    model.modulation.check_bits()
    real_channel = model.real_channel(channel)
    return kernels.detect(
        samples,
        model.for_kernels,
        real_channel,
        _with_floor(noise_var / model.parts, real_channel),
        priors=priors,
        soft=True,
        node_limit=EXACT_NODES,
        threads=threads,
    )


def _detect(samples: np.ndarray, decisions: Decisions, **options: Any) -> np.ndarray:
    return kernels.detect(
        samples,
        decisions.model.for_kernels,
        decisions.real_channel,
        _with_floor(decisions.real_noise_var, decisions.real_channel),
        combiner=decisions.combiner,
        phase=decisions.phase,
        fading=decisions.fading,
        **options,
    )[0]


def blind_soft_bits(
    samples: np.ndarray,
    decisions: Decisions,
    threads: int = 1,
    keep_failed: bool = False,
    priors: np.ndarray | None = None,
) -> np.ndarray:
    """Zero for a stream that is not ok. With `keep_failed`, only where there is no fit at all."""
    decisions.model.modulation.check_bits()
    llrs = _detect(
        samples,
        decisions,
        wanted=decisions.fitted if keep_failed else decisions.ok,
        priors=priors,
        soft=True,
        node_limit=STREAM_NODES,
        threads=threads,
    )
    if decisions.sound is not None and decisions.sound.any() and priors is None:
        _fill_sound_streams(llrs, samples, decisions)
    if decisions.llr_scale is not None:
        llrs *= decisions.llr_scale[:, None, None]
    return llrs


def _fill_sound_streams(llrs: np.ndarray, samples: np.ndarray, decisions: Decisions) -> None:
    """From each one's beam, as the block's model is wrong for the other signals."""
    sound = decisions.stream_ok & ~decisions.ok[:, None]
    blocks = np.flatnonzero(sound.any(axis=1))
    z, noise = beam_outputs(samples[blocks], decisions[blocks])
    by_symbol = llrs.reshape(*decisions.indices.shape, -1)
    for k in np.flatnonzero(sound.any(axis=0)):
        rows, single = sound[blocks, k], alone(decisions.model, k)
        gains = np.ones((rows.sum(), 1, 1))
        own = known_soft_bits(z[rows, k, None], gains, single, noise[rows, k])[0]
        bits = single.modulation.bits
        by_symbol[blocks[rows], k, :, :bits] = own.reshape(len(own), -1, bits)


def redetect(samples: np.ndarray, decisions: Decisions) -> Decisions:
    """`decisions` with the likeliest points for its channel, phases and combiner."""
    indices = _detect(samples, decisions, soft=False, node_limit=8 * STREAM_NODES, threads=1)
    return replace(decisions, indices=indices)
