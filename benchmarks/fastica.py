"""FastICA as a blind receiver: batched NumPy in single precision, on square channels.

It whitens, runs the symmetric fixed point with the cubic nonlinearity, and slices. For QAM it is
complex FastICA, which keeps I and Q together, and the fourth power gives each stream's phase.
"""

import numpy as np

import blindmimo

BATCH = 100  # blocks
MAX_ITERATIONS = 20
TOLERANCE = 3e-5  # a looser one stops at saddle points


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(1, 2)


def _whiten(y: np.ndarray) -> np.ndarray:
    covariance = y @ _adjoint(y) / y.shape[2] + 1e-6 * np.eye(y.shape[1], dtype=np.float32)
    return np.linalg.inv(np.linalg.cholesky(covariance)) @ y


def _orthogonalise(w: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(w @ _adjoint(w))
    return (vectors * np.maximum(values, 1e-12)[:, None] ** -0.5) @ _adjoint(vectors) @ w


def _gradient_from_samples(w: np.ndarray, z: np.ndarray) -> np.ndarray:
    """E[s |s|^2 z^H], with s = w z."""
    s = w @ z
    return (s * (s * s.conj())) @ _adjoint(z) / z.shape[2]


def _gradient_from_moments(w: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """The same, from the (blocks, n^2, n^2) fourth moments of z."""
    blocks, n, _ = w.shape
    pairs = (w[..., None] * w[..., None, :]).reshape(blocks, n, n * n)
    return np.einsum("bijl,bil->bij", (pairs @ moments).reshape(blocks, n, n, n), w.conj())


def _separate(z: np.ndarray) -> np.ndarray:
    blocks, n, k = z.shape
    is_complex = np.iscomplexobj(z)
    gradient, data = _gradient_from_samples, z
    if is_complex and n <= 4:  # where the moments were measured to be faster
        pairs = (z[:, :, None] * z[:, None]).reshape(blocks, n * n, k)
        gradient, data = _gradient_from_moments, pairs @ _adjoint(pairs) / k
    unmixer, active = np.tile(np.eye(n, dtype=z.dtype), (blocks, 1, 1)), np.arange(blocks)
    for _ in range(MAX_ITERATIONS):
        old = unmixer[active]
        unmixer[active] = new = _orthogonalise(gradient(old, data) - (2 if is_complex else 3) * old)
        moving = np.abs(np.sum(new * old.conj(), axis=2)).min(axis=1) < 1 - TOLERANCE
        if not moving.any():
            break
        if not moving.all():
            active, data = active[moving], data[moving]
    streams = unmixer @ z
    if is_complex:
        squares = streams * streams
        phase = np.angle(-np.einsum("bnk,bnk->bn", squares, squares)) / 4
        streams *= np.exp(-1j * phase).astype(np.complex64)[..., None]
    return streams


def fast_ica(y: np.ndarray, modulation: str) -> np.ndarray:
    """Symbols of PAM or square QAM, up to order and rotation, from (blocks, n, k) samples."""
    levels = np.unique(blindmimo.constellation(modulation).real.round(9))
    step, half = np.float32(levels[1] - levels[0]), len(levels) // 2
    symbols = np.empty(y.shape, np.complex64 if np.iscomplexobj(y) else np.float32)
    for first in range(0, len(y), BATCH):
        streams = _separate(_whiten(y[first : first + BATCH].astype(symbols.dtype)))
        level = np.floor(streams.view(np.float32) / step).clip(-half, half - 1)
        np.multiply(level + 0.5, step, out=symbols[first : first + BATCH].view(np.float32))
    return symbols
