"""Alamouti's space-time code (1998), and its differential form by Tarokh and Jafarkhani (2000).

A pair of symbols (a, b) takes two vectors, [a, b] and then [-b*, a*]. Each antenna has unit power.
"""

import numpy as np

from ..constellations import MAX_POINTS, NAMED, Constellation, psk
from ..model import Model


def constellation_for(model: Model, is_differential: bool) -> Constellation:
    """One symbol of it has as many bits as a vector of the model's."""
    if model.n_tx != 2:
        raise ValueError(f"Alamouti's code is for 2 transmitters, not {model.n_tx}")
    size = 1 << sum(c.bits for c in model.constellations)
    if size > MAX_POINTS or not model.complex_samples:
        raise ValueError(
            f"Alamouti's code needs a complex channel, and at most {MAX_POINTS} symbol vectors: "
            'set dtype="complex", or take a smaller constellation'
        )
    if size == 4:
        return NAMED["qpsk"]
    return psk(size) if is_differential or size == 8 else NAMED[f"{size}qam"]


def _code_words(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(..., antenna, time)."""
    return np.stack(
        [np.stack([first, -second.conj()], -1), np.stack([second, first.conj()], -1)], -2
    )


def _in_blocks(words: np.ndarray) -> np.ndarray:
    return words.swapaxes(1, 2).reshape(len(words), 2, -1)


def encode(symbols: np.ndarray) -> np.ndarray:
    """(blocks, k) as (blocks, 2, k)."""
    return _in_blocks(_code_words(symbols[:, ::2], symbols[:, 1::2]))


def encode_differentially(symbols: np.ndarray) -> np.ndarray:
    """(blocks, k - 2) of PSK as (blocks, 2, k). Each word turns the one before it."""
    turns = _code_words(symbols[:, ::2], symbols[:, 1::2]) / np.sqrt(2)
    words = [_code_words(*np.ones((2, len(symbols)), complex))]
    for turn in turns.swapaxes(0, 1):
        words.append(words[-1] @ turn)
    return _in_blocks(np.stack(words, axis=1))


def _combine(y: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Maximal-ratio combining, by the gains from the two antennas for each pair of vectors."""
    early, late = y[..., ::2], y[..., 1::2].conj()
    pairs = [first.conj() * early + second * late, second.conj() * early - first * late]
    gain = np.sum(np.abs(first) ** 2 + np.abs(second) ** 2, axis=1) + 1e-300
    return (np.stack(pairs, axis=-1).sum(axis=1) / gain[..., None]).reshape(len(y), -1)


def combine(y: np.ndarray, channel: np.ndarray) -> np.ndarray:
    """(blocks, k) estimates, of which the nearest points are the maximum-likelihood symbols."""
    return _combine(y, channel[..., :1], channel[..., 1:])


def combine_differentially(y: np.ndarray) -> np.ndarray:
    """(blocks, k - 2). Each pair of vectors stands in for the channel of the next."""
    return np.sqrt(2) * _combine(y[..., 2:], y[..., :-2:2], y[..., 1:-2:2])
