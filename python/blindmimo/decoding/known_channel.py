"""Detection when the channel is known."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..model import Model
from ..modulation import get_modulation
from ..native import kernels
from .blind import as_blocks
from .result import Decisions
from .soft import known_soft_bits

DETECTORS = ("ml", "zf", "mmse", "zf-textbook", "mmse-textbook")
ML_NODES = 1 << 22  # for each vector of samples


def _warn_unless(exact: bool) -> None:
    if not exact:
        warnings.warn(
            "the sphere decoder reached its work limit, so some decisions may not be the most "
            "likely ones; the channel is nearly singular or does not match the samples",
            RuntimeWarning,
            stacklevel=4,
        )


def needs_noise(method: str) -> bool:
    return method.startswith("mmse")


def equalise(
    samples: np.ndarray,
    channel: np.ndarray,
    model: Model,
    method: str = "zf",
    noise_var: np.ndarray | None = None,
) -> np.ndarray:
    """Unbiased linear estimates of the symbols: MMSE for those methods, and else zero forcing."""
    noise_var = noise_var if needs_noise(method) else None
    is_widely_linear = not method.endswith("textbook")
    if is_widely_linear and model.complex_samples and not model.modulation.is_complex:
        # Real symbols: I and Q are separate observations, each with half of the noise.
        samples, channel = model.real_samples(samples), model.real_samples(channel)
        noise_var = None if noise_var is None else noise_var / 2
    if noise_var is None:
        return np.linalg.pinv(channel) @ samples
    ridge = np.sqrt(noise_var)[:, None, None] * np.eye(model.n_tx)
    weights = np.linalg.pinv(np.concatenate([channel, ridge], axis=1))[:, :, : channel.shape[1]]
    gain = np.einsum("btr,brt->bt", weights, channel).real
    return weights / np.maximum(gain, 1e-12)[:, :, None] @ samples


def unmix(samples: np.ndarray, decisions: Decisions) -> np.ndarray:
    """Zero forcing with the channel and the phases that blind decoding found.

    With too few antennas for that, each stream is what is left when the others are cancelled.
    """
    finite, model, channel = (
        np.nan_to_num(samples, posinf=0, neginf=0),
        decisions.model,
        decisions.channel,
    )
    if decisions.phase is None and not model.is_overloaded:
        return equalise(finite, channel, model)

    def separate(h: np.ndarray, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        if not model.is_overloaded:
            return np.linalg.pinv(h) @ y
        matched = h.conj() / np.fmax(np.sum(np.abs(h) ** 2, axis=-2, keepdims=True), 1e-300)
        return x + matched.swapaxes(-1, -2) @ (y - h @ x)

    sent = decisions.rotated_symbols if model.is_overloaded else finite
    streams = separate(channel, finite, sent)
    for b in (
        np.flatnonzero(decisions.fading.any(axis=(1, 2, 3))) if decisions.fading is not None else []
    ):
        path = model.user_channel(decisions[[b]].real_channel_at(np.arange(decisions.length))[0])
        streams[b] = separate(path, finite[b].T[..., None], sent[b].T[..., None])[..., 0].T
    return streams if decisions.phase is None else streams * np.exp(-1j * decisions.phase)


def detect_indices(
    samples: np.ndarray,
    channel: np.ndarray,
    model: Model,
    method: str,
    noise_var: np.ndarray | None = None,
    threads: int = 1,
) -> np.ndarray:
    """Point indices (blocks, n_tx, k) for samples (blocks, n_rx, k)."""
    if method != "ml":
        return model.modulation.nearest(equalise(samples, channel, model, method, noise_var))
    indices, exact = kernels.detect(
        samples,
        model.for_kernels,
        model.real_channel(channel),
        np.ones(len(samples)),
        soft=False,
        node_limit=ML_NODES,
        threads=threads,
    )
    _warn_unless(exact)
    return indices


def pair_with_channel(
    y: ArrayLike, channel: ArrayLike, modulation: Any
) -> tuple[np.ndarray, np.ndarray, Model, tuple[int, ...]]:
    """Samples and channels as matching batches, their model, and the leading shape."""
    samples, lead = as_blocks(y)
    matrix = checks.matrices("channel", channel, "n_rx, n_tx")
    n_rx, n_tx = samples.shape[1], matrix.shape[-1]
    try:
        if matrix.shape[-2] != n_rx:
            raise ValueError
        matrix = np.broadcast_to(matrix, (*lead, n_rx, n_tx))
    except ValueError:
        raise ValueError(
            f"channel has the shape {matrix.shape}, but y needs {(*lead, n_rx, 'n_tx')}, "
            "or one matrix for all blocks"
        ) from None
    for name, values in (("y", samples), ("channel", matrix)):
        if not np.isfinite(values).all():
            raise ValueError(f"{name} holds NaN or infinity; leave those blocks out")
    if np.iscomplexobj(matrix) and not np.iscomplexobj(samples):
        raise ValueError("the channel is complex but y is real; give complex (I/Q) samples")
    model = Model(get_modulation(modulation), n_rx, n_tx, np.iscomplexobj(samples))
    precise = complex if model.complex_samples else float
    return samples, matrix.reshape(len(samples), n_rx, n_tx).astype(precise), model, lead


def detect(
    y: ArrayLike,
    channel: ArrayLike,
    modulation: Any,
    method: str = "ml",
    *,
    noise_var: ArrayLike | None = None,
    threads: int | None = None,
) -> np.ndarray:
    """Finds the symbols x in ``y = channel @ x + noise``.

    Args:
        y: (..., n_rx, k).
        channel: (..., n_rx, n_tx), or one matrix for all blocks.
        modulation: as for `decode`.
        method: "ml" minimises ``|y - channel @ x|`` exactly; "zf" and "mmse" round a linear
            estimate. For real symbols on a complex channel those two are widely linear: they take
            I and Q as separate antennas, and make far fewer errors than "zf-textbook" and
            "mmse-textbook", which invert the complex matrix. Otherwise each pair is the same.
        noise_var: the noise power at each antenna, for MMSE. Without it, the residual of the
            "ml" decisions stands in.
        threads: None uses every core.

    Returns:
        (..., n_tx, k) constellation points.
    """
    checks.choice("method", method, DETECTORS)
    samples, matrix, model, lead = pair_with_channel(y, channel, modulation)
    workers = checks.thread_count(threads)
    points = model.modulation.symbols
    noise = None if noise_var is None else checks.noise_variances(noise_var, lead)
    if needs_noise(method) and noise is None and samples.size:
        likeliest = points(detect_indices(samples, matrix, model, "ml", threads=workers))
        noise = np.mean(np.abs(samples - matrix @ likeliest) ** 2, axis=(1, 2))
    indices = detect_indices(samples, matrix, model, method, noise, workers)
    return points(indices).reshape(lead + indices.shape[1:])


def soft_bits(
    y: ArrayLike,
    channel: ArrayLike,
    modulation: Any,
    noise_var: ArrayLike,
    *,
    threads: int | None = None,
) -> np.ndarray:
    """Max-log LLRs from the joint detector, with a known channel.

    A bit's value is ``(d0 - d1) / noise_var``, halved for real samples, where d0 and d1 are the
    least ``|y - channel @ x|^2`` over the x in which it is 0 and 1. Arguments are as for `detect`.

    Returns:
        (..., n_tx, k * bits) float32 ln(P1 / P0), high bit first.
    """
    samples, matrix, model, lead = pair_with_channel(y, channel, modulation)
    noise = checks.noise_variances(noise_var, lead)
    bits, exact = known_soft_bits(
        samples, matrix, model, noise, threads=checks.thread_count(threads)
    )
    _warn_unless(exact)
    return bits.reshape(lead + bits.shape[1:])
