"""Random symbols through a block-fading channel."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks
from ..modulation import get_modulation, needs_complex
from .fading import Channel, Fading
from .propagation import Propagation


@dataclass(frozen=True)
class Trials:
    """Simulated blocks: ``y = channel @ symbols + noise``.

    With echoes, skew or Doppler, `channel` is only the first path's, at each block's middle.
    """

    y: np.ndarray  # (blocks, n_rx, block_len)
    symbols: np.ndarray  # (blocks, n_tx, block_len)
    channel: np.ndarray  # (blocks, n_rx, n_tx)
    noise_var: float


def simulate(
    modulation: Any,
    n_tx: int | None = None,
    n_rx: int | None = None,
    *,
    snr_db: float = math.inf,
    block_len: int = 400,
    blocks: int = 1,
    dtype: str | None = None,
    fading: Fading | None = None,
    seed: int | None = 0,
) -> Trials:
    """Sends random symbols through a new channel for each block.

    Args:
        n_tx: may be left out if there is a modulation for each transmitter.
        n_rx: by default, as many as `n_tx`.
        snr_db: mean signal power over noise power at each antenna, ``n_tx / noise_var``.
            One seed gives the same symbols, channels and noise shape at every SNR.
        dtype: "float" for a real channel or "complex"; by default, real for PAM.
        fading: by default, independent Rayleigh fading.
    """
    grid = get_modulation(modulation)
    n_tx, is_complex = grid.transmitter_count(n_tx), needs_complex(grid, dtype)
    block_len = checks.whole_number("block_len", block_len, 1, checks.MAX_BLOCK_LEN)
    blocks = checks.whole_number("blocks", blocks, 1)
    channel = Channel(n_tx if n_rx is None else n_rx, n_tx, is_complex, snr_db, fading, seed)

    def in_blocks(streams: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(streams.reshape(-1, blocks, block_len).swapaxes(0, 1))

    symbols = in_blocks(channel.next_symbols(blocks * block_len, grid))
    if channel.fading.is_flat:
        matrices = channel.next_matrices(blocks)
        signal = matrices @ symbols
    else:
        air = Propagation(channel)
        passed = [(air.next_block(block_len), air(block)) for block in symbols]
        matrices, pieces = np.array([m for m, _ in passed]), [piece for _, piece in passed]
        pieces.append(air(np.zeros((n_tx, air.latency))))
        signal = in_blocks(np.concatenate(pieces, axis=1)[:, air.latency :])
    noise = in_blocks(channel.next_noise(blocks * block_len)) * math.sqrt(channel.noise_var)
    return Trials(signal + noise, symbols, matrices, channel.noise_var)
