"""Small matrices, in stacks."""

import numpy as np

from ..native import kernels

ICA_SAMPLES = 4096
ICA_ROUNDS = 24  # two constant envelopes may start on a saddle, which takes a dozen to leave
NOISE_MARGIN = 1.3  # for the error of the noise floor, and the ripple of a receiver's filter


def adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def diagonal(matrices: np.ndarray) -> np.ndarray:
    return np.einsum("...ii->...i", matrices).real


def squared_cosines(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The squared cosine between each row of the first and each of the second."""
    norms = [np.sum(np.abs(rows) ** 2, axis=1) + 1e-100 for rows in (first, second)]
    return np.abs(first.conj() @ second.T) ** 2 / np.outer(*norms)


def noise_limit(size: int, count: float) -> float:
    """What no eigenvalue of unit noise reaches in `count` values: the Marchenko-Pastur edge, and
    four of its deviations."""
    return NOISE_MARGIN * (1 + (size**0.5 + 2) / count**0.5) ** 2


def rank_above_noise(covariances: np.ndarray, count: float) -> np.ndarray:
    limit = noise_limit(covariances.shape[-1], count)
    return np.sum(np.linalg.eigvalsh(covariances) > limit, axis=-1)


def unmixer(white: np.ndarray) -> np.ndarray:
    """(sources, rows), by FastICA on some of those whitened samples."""
    some = white[:, :: max(white.shape[1] // ICA_SAMPLES, 1)]
    return kernels.fast_ica(some, ICA_ROUNDS).weights


def runs(mask: np.ndarray) -> np.ndarray:
    """The start and the end of each run of true values."""
    padded = np.zeros(len(mask) + 2, bool)
    padded[1:-1] = mask
    return (padded[1:] != padded[:-1]).nonzero()[0].reshape(-1, 2)
