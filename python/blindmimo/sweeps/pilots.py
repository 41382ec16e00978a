"""The pilot-aided baseline: an MMSE channel estimate, refined by soft EM on the data.

The model is y = H x + n. H has independent entries of unit variance, and the noise variance is
known. The pilots are orthogonal, and have the power of the data.
"""

import itertools
import math

import numpy as np

from ..model import Model
from ..simulation.fading import gaussian

EM_ITERATIONS = 30  # at most
EM_TOLERANCE = 0.01  # of the estimate's own error variance
MAX_SYMBOL_VECTORS = 4096
_CHUNK = 1 << 17  # likelihoods held at once, which should fit in the cache


def estimate_from_pilots(
    channel: np.ndarray, noise_var: float, pilots: int, rng: np.random.Generator
) -> np.ndarray:
    """Draws the MMSE estimate of `channel` that this many pilot vectors would give."""
    variance = noise_var / pilots
    error = gaussian(rng, channel.shape, np.iscomplexobj(channel))
    return (channel + math.sqrt(variance) * error) / (1 + variance)


def symbol_vectors(model: Model) -> np.ndarray:
    """(n_tx, count): all that the transmitters can send at one time."""
    points = [c.points for c in model.constellations]
    if (count := math.prod(map(len, points))) > MAX_SYMBOL_VECTORS:
        raise ValueError(
            f"pilots-em weighs every symbol vector, and takes at most {MAX_SYMBOL_VECTORS:,}; "
            f"these transmitters have {count:,}. Use pilots in its place"
        )
    return np.array(list(itertools.product(*points))).T


def refine_by_em(
    y: np.ndarray, estimate: np.ndarray, noise_var: float, pilots: int, vectors: np.ndarray
) -> np.ndarray:
    """The MAP channel given the pilots and the data.

    Each iteration sets H = (c H0 + sum y E[x]^H) (c I + sum E[x x^H])^-1, where H0 is the pilots'
    estimate and c = pilots + noise_var.

    Args:
        y: (blocks, n_rx, k) data, without the pilots.
        estimate: (blocks, n_rx, n_tx) from `estimate_from_pilots`.
        vectors: from `symbol_vectors`.
    """
    if noise_var == 0:
        return estimate
    n_tx, k = len(vectors), y.shape[2]
    weight, width = pilots + noise_var, max(_CHUNK // vectors.shape[1], 1)
    refined = estimate.copy()
    for first in range(0, len(y), step := max(width // k, 1)):
        active = np.arange(first, min(first + step, len(y)))
        error_var = noise_var / weight  # of each entry of the channel
        for _ in range(EM_ITERATIONS):
            channel = refined[active]
            cross, gram = weight * estimate[active], weight * np.eye(n_tx)
            for start in range(0, k, width):
                part = y[active, :, start : start + width]
                mean, second = _moments(part, channel, noise_var + n_tx * error_var, vectors)
                cross, gram = cross + part @ mean.conj().swapaxes(1, 2), gram + second
            refined[active] = cross @ np.linalg.inv(gram)
            error_var = noise_var / (weight + k)
            change = np.mean(np.abs(refined[active] - channel) ** 2, axis=(1, 2))
            if not len(active := active[change > EM_TOLERANCE * error_var]):
                break
    return refined


def _moments(
    y: np.ndarray, channel: np.ndarray, noise_var: float, vectors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The E-step: E[x] as (blocks, n_tx, k), and the sum of E[x x^H] as (blocks, n_tx, n_tx)."""
    centres = (channel @ vectors).swapaxes(1, 2)
    if np.iscomplexobj(y):
        centres = np.concatenate([centres.real, centres.imag], axis=2)
        y, noise_var = np.concatenate([y.real, y.imag], axis=1), noise_var / 2
    # -|y - c|^2 / 2 is c.y - |c|^2 / 2 plus a term that is the same for every centre c.
    weights = np.concatenate([centres, -0.5 * np.sum(centres**2, axis=2, keepdims=True)], axis=2)
    scores = (weights / noise_var) @ np.concatenate([y, np.ones_like(y[:, :1])], axis=1)
    scores -= scores.max(axis=1, keepdims=True)
    posterior = np.exp(np.maximum(scores.astype(np.float32), -40))  # denormals are slow
    posterior /= posterior.sum(axis=1, keepdims=True)
    mean = vectors.real.astype(np.float32) @ posterior
    if np.iscomplexobj(vectors):
        mean = mean + 1j * (vectors.imag.astype(np.float32) @ posterior)
    return mean, (vectors * posterior.sum(axis=2)[:, None]) @ vectors.conj().T
