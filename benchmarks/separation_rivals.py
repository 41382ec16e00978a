"""The separator's rivals: JADE, and ssspy's independent vector analysis (IVA)."""

from collections.abc import Callable
from functools import partial
from itertools import combinations

import numpy as np
import scipy.signal
from scipy.optimize import linear_sum_assignment
from ssspy.algorithm import projection_back
from ssspy.bss.iva import AuxLaplaceIVA, FastIVA

# From (blocks, n_rx, length) samples and a count of sources to (blocks, count, length).
Method = Callable[..., np.ndarray]
MOST_SWEEPS = 30
PIECE = 4096  # samples whose products stay in the cache


def adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def principal(samples: np.ndarray, count: int) -> np.ndarray:
    """The strongest principal components, whitened."""
    samples = np.ascontiguousarray(samples)
    powers, directions = np.linalg.eigh(samples @ adjoint(samples) / samples.shape[-1])
    return adjoint(directions[..., -count:] / np.sqrt(powers[..., None, -count:])) @ samples


def eigenmatrices(white: np.ndarray) -> np.ndarray:
    """The fourth-order cumulants' strongest, each times its eigenvalue: (blocks, n, n, n)."""
    blocks, n, length = white.shape
    moments = np.zeros((blocks, n * n, n * n), complex)
    for piece in np.split(white, range(PIECE, length, PIECE), axis=-1):
        products = (piece[:, :, None] * piece[:, None].conj()).reshape(blocks, n * n, -1)
        moments += products @ adjoint(products)
    eye, pseudo = np.eye(n).ravel(), white @ white.swapaxes(1, 2) / length
    improper = np.einsum("bil,bjk->bijkl", pseudo, pseudo.conj()).reshape(moments.shape)
    values, vectors = np.linalg.eigh(
        moments / length - np.outer(eye, eye) - np.eye(n * n) - improper
    )
    strongest = np.argsort(-abs(values))[:, None, :n]
    weighted = np.take_along_axis(vectors * values[:, None], strongest, axis=2)
    return weighted.swapaxes(1, 2).reshape(blocks, n, n, n)


def joint_diagonaliser(matrices: np.ndarray, least_sine: float) -> np.ndarray:
    """For each block, the unitary U that makes every U M U^H most diagonal, by Givens rotations."""
    blocks, _, n, _ = matrices.shape
    unitary = np.tile(np.eye(n, dtype=complex), (blocks, 1, 1))
    moving = np.arange(blocks)
    for _ in range(MOST_SWEEPS):
        sines = np.zeros(len(moving))
        for p, q in combinations(range(n), 2):
            upper, lower = matrices[..., p, q], matrices[..., q, p]
            gap = matrices[..., p, p] - matrices[..., q, q]
            terms = np.stack([gap, upper + lower, 1j * (lower - upper)], axis=1)
            axis = np.linalg.eigh((terms @ adjoint(terms)).real)[1][..., -1]
            x, y, z = axis.T * np.copysign(1, axis[:, 0])
            cosine = np.sqrt((1 + x) / 2)
            sine = (y + 1j * z) / (2 * cosine)
            turn = np.array([[cosine, sine], [-sine.conj(), cosine]]).transpose(2, 0, 1)
            matrices[:, :, [p, q]] = turn[:, None] @ matrices[:, :, [p, q]]
            matrices[..., [p, q]] = matrices[..., [p, q]] @ adjoint(turn)[:, None]
            unitary[moving[:, None], [p, q]] = turn @ unitary[moving[:, None], [p, q]]
            sines = np.maximum(sines, abs(sine))
        moving, matrices = moving[sines > least_sine], matrices[sines > least_sine]
        if not len(moving):
            break
    return unitary


def jade(blocks: np.ndarray, count: int) -> np.ndarray:
    """Cardoso and Souloumiac's, on all blocks at once."""
    white = principal(blocks, count)
    unitary = joint_diagonaliser(eigenmatrices(white), 0.01 / blocks.shape[-1] ** 0.5)
    return unitary.astype(white.dtype) @ white


def _iva(solver: Callable, blocks: np.ndarray, count: int, fft: int, iterations: int) -> np.ndarray:
    """With PCA in each bin. Each source is projected back to the antenna that hears it best.

    An `fft` of 1 takes the samples as they are.
    """
    frames = {"nperseg": fft, "noverlap": fft // 2}
    spectra = blocks[:, :, None]
    if fft > 1:
        spectra = scipy.signal.stft(blocks, return_onesided=False, **frames)[2]
    separated = []
    for heard in spectra:
        white = principal(heard.swapaxes(0, 1), count).swapaxes(0, 1)
        sources = solver(scale_restoration=False, record_loss=False)(white, n_iter=iterations)
        images = projection_back(sources, reference=heard, reference_id=None)
        separated.append(images[np.linalg.norm(images, axis=(2, 3)).argmax(0), range(count)])
    if fft == 1:
        return np.array(separated)[:, :, 0]
    return scipy.signal.istft(separated, input_onesided=False, **frames)[1][..., : blocks.shape[-1]]


def fast_iva(blocks: np.ndarray, count: int, fft: int, iterations: int, power: int) -> np.ndarray:
    """The contrast is the norm to a `power`: 1 is Laplace's, and 4 is kurtosis."""
    solver = partial(
        FastIVA,
        contrast_fn=lambda y: np.linalg.norm(y, axis=1) ** power,
        d_contrast_fn=lambda r: power * r ** (power - 1),
        # This makes ssspy's update a Newton step. With the plain second derivative, as in its
        # manual, it often fails on flat envelopes.
        dd_contrast_fn=lambda r: power * (r + power / 2 - 1) * r ** (power - 3),
    )
    return _iva(solver, blocks, count, fft, iterations)


def aux_iva(blocks: np.ndarray, count: int, fft: int, iterations: int) -> np.ndarray:
    return _iva(AuxLaplaceIVA, blocks, count, fft, iterations)


def _blocks(samples: np.ndarray, block: int, hop: int) -> tuple[np.ndarray, np.ndarray]:
    """Their starts and their samples. The last ends where the record does."""
    last = samples.shape[1] - block
    starts = np.r_[0:last:hop, last]
    return starts, np.array([samples[:, start : start + block] for start in starts])


def steady_streams(
    method: Method, samples: np.ndarray, count: int, block: int | None = None, **options: int
) -> np.ndarray:
    """From the whole record, or from blocks, each matched to the last in order and phase."""
    if block is None:
        return method(samples[None], count, **options)[0]
    starts, blocks = _blocks(samples, block, block // 2)
    fade = np.hanning(block + 2)[1:-1]
    streams, weights = np.zeros((count, samples.shape[1]), complex), np.zeros(samples.shape[1])
    for start, rows in zip(starts, method(blocks, count, **options), strict=True):
        span = slice(start, start + block)
        products = streams[:, span] @ adjoint(rows)
        order = linear_sum_assignment(abs(products) / np.linalg.norm(rows, axis=1), True)[1]
        turns = np.exp(1j * np.angle(products[range(count), order]))
        streams[:, span] += turns[:, None] * rows[order] * fade
        weights[span] += fade
    return streams / weights


def burst_streams(
    method: Method, samples: np.ndarray, block: int, layers: int = 4, **options: int
) -> np.ndarray:
    """Every output of every block, for a decoder each. `layers` blocks cover each sample.

    Nothing is joined or chosen, so a burst needs only one good block that holds it whole.
    """
    n_rx, length = samples.shape
    starts, blocks = _blocks(samples, block, block // layers)
    streams = np.zeros((layers, n_rx, length), np.complex64)
    for index, rows in enumerate(method(blocks, n_rx, **options)):
        streams[index % layers, :, starts[index] : starts[index] + block] = rows
    return streams.reshape(-1, length)
