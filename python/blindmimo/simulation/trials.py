"""Random symbols, or given waveforms, through a block-fading channel."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import checks
from ..modulation import get_modulation, needs_complex
from .fading import Channel, Fading
from .propagation import Propagation
from .waveforms import Waveforms

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BLOCK_LEN = 400


@dataclass(frozen=True, repr=False)
class Trials:
    """Simulated blocks: ``y = channel @ symbols + noise``.

    With echoes, skew or Doppler, `channel` is only the first path's, at each block's middle.
    """

    y: np.ndarray  # (blocks, n_rx, block_len)
    symbols: np.ndarray  # (blocks, n_tx, block_len)
    channel: np.ndarray  # (blocks, n_rx, n_tx)
    noise_var: float

    def __repr__(self) -> str:
        (blocks, n_rx, length), n_tx = self.y.shape, self.symbols.shape[1]
        shape = f"{blocks:,} blocks of {length:,}, {n_tx} transmitters, {n_rx} antennas"
        return f"<Trials: {shape}; noise_var {self.noise_var:.3g}>"

    def plot(self) -> "Figure":
        """The first block at each antenna; for two real ones, one against the other."""
        from .. import figures

        if len(self.y[0]) == 2 and not np.iscomplexobj(self.y):
            return figures.antenna_plane(self.y[0])
        return figures.constellations(self.y[0], [f"antenna {i}" for i in range(len(self.y[0]))])


def simulate(
    modulation: Any = None,
    n_tx: int | None = None,
    n_rx: int | None = None,
    *,
    snr_db: float = math.inf,
    block_len: int = BLOCK_LEN,
    blocks: int = 1,
    dtype: str | None = None,
    fading: Fading | None = None,
    seed: int | None = 0,
    waveforms: Sequence[Any] | None = None,
    levels_db: Sequence[float] = (),
) -> Trials:
    """Sends random symbols, or the given waveforms, through a new channel for each block.

    Args:
        n_tx: may be left out if there is a modulation for each transmitter.
        n_rx: by default, as many as `n_tx`.
        snr_db: mean signal power over noise power at each antenna, ``n_tx / noise_var``.
            One seed gives the same symbols, channels and noise shape at every SNR.
        dtype: "float" for a real channel or "complex"; by default, real for PAM.
        fading: by default, independent Rayleigh fading.
        waveforms: in place of a modulation, a file or an array of samples for each transmitter.
            The longest fills the `blocks`, and so sets their length. Files are resampled to the
            highest rate among them, and real samples are made analytic.
        levels_db: the waveforms' mean powers against each other; equal by default.
    """
    blocks = checks.whole_number("blocks", blocks, 1)
    if waveforms is None:
        if modulation is None or len(levels_db):
            raise ValueError("give a modulation, or else waveforms, which levels_db is for")
        grid = get_modulation(modulation)
        n_tx, is_complex = grid.transmitter_count(n_tx), needs_complex(grid, dtype)
        block_len = checks.whole_number("block_len", block_len, 1, checks.MAX_BLOCK_LEN)
    else:
        with Waveforms(waveforms, levels_db) as given:
            is_usual = block_len == BLOCK_LEN and dtype in (None, "complex")
            if modulation is not None or n_tx not in (None, given.n_tx) or not is_usual:
                raise ValueError(
                    "waveforms are sent whole, as I/Q: leave out modulation, n_tx, block_len "
                    "and dtype"
                )
            n_tx, is_complex, block_len = given.n_tx, True, -(-given.length // blocks)
            sent = given.read(0, blocks * block_len)
    channel = Channel(n_tx if n_rx is None else n_rx, n_tx, is_complex, snr_db, fading, seed)
    if waveforms is None:
        sent = channel.next_symbols(blocks * block_len, grid)
    return through(channel, sent, blocks)


def through(channel: Channel, sent: np.ndarray, blocks: int) -> Trials:
    """`sent` is (n_tx, count), which fills the blocks."""
    n_tx, block_len = len(sent), sent.shape[1] // blocks

    def in_blocks(streams: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(streams.reshape(-1, blocks, block_len).swapaxes(0, 1))

    symbols = in_blocks(sent)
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
