"""Functions of a source that are uncorrelated with all else once it has been separated.

Each comes with its slope: how much of a little interference it lets through.
"""

import numpy as np
import scipy.fft

SHORTEST_REPEAT = 32  # samples, which is the smallest FFT of OFDM
LINE = 25  # times the median power nearby, which chance gives once in 3e7 bins
NEARBY = 512  # bins
FITTED = 10_000  # samples, to which a score function is fitted
SOFTENING = 0.2  # of the power, which keeps a sample's inverse power finite
PAUSE = 1024  # samples, over which a source's power is measured
UNEVEN = 0.6  # of its highest power; if it never falls below that, its pauses say nothing
QUIETEST = 1e-3  # of its mean power
NEARLY_GAUSSIAN = 1.5  # the Fisher information of the envelope


def _centred(source: np.ndarray) -> np.ndarray:
    """On the circle that fits it best, since a carrier at 0 Hz has gone with the radio's DC."""
    # On a strided view, NumPy's rounding would depend on where the arrays lie in memory.
    some = source[:: len(source) // FITTED + 1].copy()
    terms = np.stack([some.real, some.imag, np.ones(len(some))])
    x, y, _ = np.linalg.solve(terms @ terms.T + np.eye(3), terms @ np.abs(some) ** 2) / 2
    return source - np.complex64(x + 1j * y)


def envelope(source: np.ndarray) -> tuple[np.ndarray, float]:
    """The score function of the source's amplitudes, by score matching, and its slope.

    The source has unit power. The slope is also its Fisher information: 1 if it is Gaussian.
    """
    source = _centred(source)
    r = source.real**2 + source.imag**2
    low = 1 / (r + np.float32(SOFTENING))
    some = slice(None, None, len(r) // FITTED + 1)
    terms = np.stack([np.ones(len(r[some])), r[some], low[some]])
    products = (terms * r[some]) @ terms.T / terms.shape[1]
    slopes = np.array([1, 2 * terms[1].mean(), SOFTENING * np.mean(terms[2] ** 2)])
    weights = np.linalg.solve(products + 1e-5 * np.eye(3), slopes)
    a, b, c = weights.tolist()
    return source * (a + b * r + c * low), float(weights @ slopes)


def repeats(source: np.ndarray) -> tuple[np.ndarray, float] | None:
    """The difference between the two copies, if the source repeats parts, as OFDM does."""
    count = scipy.fft.next_fast_len(len(source))
    if len(source) < 64 * SHORTEST_REPEAT:
        return None
    padded = np.pad(source, (0, count - len(source)))
    echoes = np.abs(scipy.fft.ifft(np.abs(scipy.fft.fft(padded)) ** 2)[: count // 8]) ** 2
    lag = SHORTEST_REPEAT + int(echoes[SHORTEST_REPEAT:].argmax())
    if echoes[lag] < LINE * np.median(echoes):
        return None
    earlier = np.roll(padded, lag)
    lines = scipy.fft.fft(padded * earlier.conj())
    powers = np.abs(lines) ** 2
    nearby = np.resize(powers, (-(-count // NEARBY), NEARBY))
    floor = np.repeat(np.median(nearby[:, ::4], axis=1), NEARBY)[:count]
    correlation = scipy.fft.ifft(lines * (powers > LINE * floor))
    sizes = np.abs(correlation)
    if not 0 < (is_copy := sizes > 0.7 * sizes.max()).mean() < 0.5:
        return None
    turn = correlation / (sizes + 1e-20)
    difference = is_copy * (padded - turn * earlier)
    difference -= np.roll(difference * turn.conj(), -lag)
    return difference[: len(source)], 2 * float(is_copy.mean())


def pauses(source: np.ndarray) -> tuple[np.ndarray, float] | None:
    """The source over its power nearby, if that varies: what is heard in its pauses is not it."""
    edges = np.arange(0, len(source) - PAUSE + 1, PAUSE)
    lengths = np.diff(edges, append=len(source))
    powers = np.add.reduceat(source.real**2 + source.imag**2, edges) / lengths
    if not len(powers) or powers.min() > UNEVEN * powers.max():
        return None
    weights = np.repeat((1 / (powers + QUIETEST)).astype(np.float32), lengths)
    return source * weights, float(weights.mean())


def contrasts(source: np.ndarray, is_moving: bool) -> list[tuple[np.ndarray, float]]:
    """Only the envelope's slope holds for each slice of time."""
    values, slope = envelope(source)
    if is_moving:
        return [(values, slope)]
    repeated = repeats(source) if slope < NEARLY_GAUSSIAN else None
    return [(values, slope), *filter(None, [repeated, pauses(source)])]
