"""What stacks of covariances say about the noise in them. Noise is what antennas do not share."""

import numpy as np

from .algebra import diagonal, rank_above_noise


def level(powers: np.ndarray) -> np.ndarray:
    """Of the antennas together, whatever their gains."""
    return np.exp(np.log(powers + 1e-100).mean(axis=-1))


def whitened(covariances: np.ndarray, noise: np.ndarray) -> np.ndarray:
    return covariances / np.sqrt(np.outer(noise, noise))


def unshared(covariances: np.ndarray, count: float) -> np.ndarray:
    """The cells whose antennas correlate no more than by chance, and are not silent."""
    powers = diagonal(covariances) + 1e-100
    squares = (covariances.real**2 + covariances.imag**2) / (powers[:, None] * powers[..., None])
    shared = squares.sum(axis=(1, 2)) - diagonal(squares).sum(axis=1)
    pairs = powers.shape[1] * (powers.shape[1] - 1)
    return (count * shared <= pairs + 3 * (2 * pairs) ** 0.5) & (powers.max(axis=1) > 1e-100)


def is_level_with(levels: np.ndarray, quantile: float, count: float) -> np.ndarray:
    """The cells that chance could not tell from the one at that quantile."""
    middle = np.sort(levels)[int(quantile * len(levels))]
    return np.abs(np.log(levels / middle)) < 0.1 + 2.5 / count**0.5


def plateau(covariances: np.ndarray, quantile: float, count: float) -> np.ndarray:
    """Each antenna's mean power over the cells that are level with that quantile."""
    powers = diagonal(covariances)
    return powers[is_level_with(level(powers), quantile, count)].mean(axis=0)


def lowest_eigenvalues(covariances: np.ndarray, count: float) -> tuple[np.ndarray, np.ndarray]:
    """In each cell, the mean of those that chance could not tell from the least, and whether
    there are several. Two sources are seldom so alike, so several are noise."""
    values = np.linalg.eigvalsh(covariances).clip(1e-9)
    scatter = (values.shape[1] / count) ** 0.5
    is_low = values < values[:, :1] * ((1 + scatter) / (1 - scatter)) ** 2
    return np.sum(values * is_low, axis=1) / is_low.sum(axis=1), is_low.sum(axis=1) > 1


def _by_regression(bands: np.ndarray) -> np.ndarray:
    """What would be left of each antenna's power in a band where the antennas shared nothing."""
    powers, shared = diagonal(bands), bands[:, ~np.tri(bands.shape[1], dtype=bool)]
    weights = 1 / level(powers)[:, None]
    terms = np.hstack([np.ones_like(weights), shared.real, shared.imag])
    fitted = np.linalg.lstsq(terms * weights, powers * weights, rcond=None)[0][0]
    return fitted.clip(powers.min(axis=0) / 100)


def _by_factor_analysis(covariance: np.ndarray, rank: int) -> np.ndarray:
    noise = 1 / diagonal(np.linalg.inv(covariance))
    for _ in range(20):
        values, vectors = np.linalg.eigh(whitened(covariance, noise))
        weights = np.abs(vectors[:, :-rank]) ** 2
        noise = noise * (weights @ values[:-rank] + 1e-6) / (weights.sum(axis=1) + 1e-6)
    return noise


def under_signals(bands: np.ndarray, count: float) -> np.ndarray:
    """Where signals reach every band, it is the noise that leaves the fewest sources to explain."""
    size, whole = bands.shape[1], bands.mean(axis=0)
    quietest = bands[np.argsort(level(diagonal(bands)))[: len(bands) // 8]].mean(axis=0)

    def scaled(shape: np.ndarray) -> np.ndarray:
        return shape * np.linalg.eigvalsh(whitened(quietest, shape))[0].clip(1e-9)

    def rank(noise: np.ndarray) -> int:
        return int(rank_above_noise(whitened(whole, noise), count * len(bands)))

    if rank(equal := scaled(np.ones(size))) <= size - 2:
        return equal
    factored = (_by_factor_analysis(quietest, r + 1) for r in range(int(size - size**0.5)))
    return min([equal, *map(scaled, [_by_regression(bands), *factored])], key=rank)
