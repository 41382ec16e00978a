"""ILSP and ILSE, by Talwar, Viberg and Paulraj (IEEE Trans. Signal Processing, 1996).

Both minimise |Y - H X| by turns, over the channel and over the symbols. ILSP rounds the
least-squares symbols. ILSE finds the best ones, here by a sphere decoder, and as its authors advise
it starts where ILSP ends. Both have many local minima, so the best of several starts is kept.
"""

import math

import numpy as np

from ..decoding.known_channel import detect_indices
from ..model import Model
from ..simulation.fading import gaussian

STARTS = 30
MOST_ITERATIONS = 100  # far more than either takes
EXACT = 1e-12  # of the samples' power; no start can leave less


def samples_for_every_vector(n: int, levels: int, success: float = 0.9) -> int:
    """Enough to hold each symbol vector or its negative, by the union bound.

    The authors prove that the answer is then unique.
    """
    count = levels**n // 2
    return math.ceil(math.log((1 - success) / count) / math.log1p(-1 / count))


def _covariance_roots(y: np.ndarray, model: Model) -> np.ndarray:
    """Channels that explain the samples' covariance. The true one is a rotation of each."""
    is_stacked = model.complex_samples and not model.modulation.is_complex
    rows = model.real_samples(y) if is_stacked else y
    powers, axes = np.linalg.eigh(rows @ rows.conj().swapaxes(1, 2) / y.shape[2])
    roots = (axes * np.sqrt(powers.clip(0))[:, None])[..., -model.n_tx :]
    return roots[:, ::2] + 1j * roots[:, 1::2] if is_stacked else roots


def _fit(y: np.ndarray, symbols: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The channels and the squared errors. Streams that repeat others give no channel."""
    adjoint = symbols.conj().swapaxes(1, 2)
    gram, identity = symbols @ adjoint, np.eye(symbols.shape[1])
    is_singular = np.linalg.eigvalsh(gram)[:, 0] < 1e-9
    gram[is_singular] = identity
    channel = y @ adjoint @ np.linalg.inv(gram)
    errors = np.sum(np.abs(y - channel @ symbols) ** 2, axis=(1, 2))
    return channel, np.where(is_singular, np.inf, errors)


def descend(
    y: np.ndarray, channel: np.ndarray, model: Model, detector: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From `channel`, until the symbols stay: the best point indices, their channel and error."""
    best = np.zeros((len(y), model.n_tx, y.shape[2]), np.uint8)
    best_channel, least = channel.copy(), np.full(len(y), np.inf)
    active, last = np.arange(len(y)), least.copy()
    for _ in range(MOST_ITERATIONS):
        indices = detect_indices(y[active], channel, model, detector)
        channel, errors = _fit(y[active], model.modulation.symbols(indices))
        # Rounding may raise the error for a while.
        is_better = errors < least[active]
        better = active[is_better]
        best[better], best_channel[better] = indices[is_better], channel[is_better]
        least[better] = errors[is_better]
        moves = (errors != last) & np.isfinite(errors)
        active, channel, last = active[moves], channel[moves], errors[moves]
        if not len(active):
            break
    return best, best_channel, least


def iterative_least_squares(
    y: np.ndarray, model: Model, enumerates: bool, starts: int, rng: np.random.Generator
) -> np.ndarray:
    """Point indices for (blocks, n_rx, k) samples: by ILSE if it `enumerates`, and else by ILSP."""
    best = np.zeros((len(y), model.n_tx, y.shape[2]), np.uint8)
    roots, least = _covariance_roots(y, model), np.full(len(y), np.inf)
    floor = EXACT * np.sum(np.abs(y) ** 2, axis=(1, 2))
    for _ in range(starts):
        if not len(active := np.flatnonzero(least > floor)):
            break
        draws = gaussian(rng, (len(active), model.n_tx, model.n_tx), model.modulation.is_complex)
        unitary = np.array([np.linalg.qr(draw)[0] for draw in draws])  # NumPy 1.21 takes no stack
        channel = roots[active] @ unitary[:, : roots.shape[2]]
        if model.sources <= model.n_rx * model.parts:
            indices, channel, errors = descend(y[active], channel, model, "zf")
        if enumerates:
            indices, _, errors = descend(y[active], channel, model, "ml")
        is_better = errors < least[active]
        best[active[is_better]], least[active[is_better]] = indices[is_better], errors[is_better]
    return best
