"""Blind decoding of OFDM frames in NumPy arrays."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..decoding.blind import as_blocks
from ..decoding.result import Decisions, Result
from ..decoding.soft import blind_soft_bits
from ..model import Model
from ..modulation import get_modulation
from .frame import OfdmDecoder
from .tones import Tones


def decode_ofdm(
    y: ArrayLike,
    modulation: Any,
    n_tx: int,
    *,
    bins: ArrayLike | None = None,
    fft_len: int | None = None,
    effort: str = "balanced",
    soft: bool = False,
    threads: int | None = None,
    seed: int | None = 0,
) -> Result:
    """Decodes an OFDM frame with no training symbols and no pilots.

    The channel must hold still over the frame, apart from each transmitter's phase. All
    subcarriers come out with one order of the streams and one rotation of each.

    Args:
        y: (..., subcarriers, n_rx, symbols) after the FFT; one frame per leading index. The FFT
            window should start early in the prefix, by less than a fifth of `fft_len`.
        bins: each subcarrier's FFT bin; -1 and ``fft_len - 1`` are the same. By default, they are
            neighbours in order of frequency.
        fft_len: the FFT's size, needed with `bins`.
        modulation, n_tx, effort, soft, threads, seed: as for `decode`.

    Returns:
        A `Result` in which each subcarrier is a block. `offset` is the CFO, in cycles an OFDM
        symbol.
    """
    samples, lead = as_blocks(y)
    if not lead or not samples.size:
        raise ValueError(
            f"y must have the shape (..., tones, n_rx, symbols), not empty; got {np.shape(y)}"
        )
    if not np.iscomplexobj(samples):
        raise ValueError("y is real, but an FFT's output is complex")
    model = Model(get_modulation(modulation), samples.shape[1], n_tx, True, drift=True)
    model.check_block_len(samples.shape[2])
    tones = (
        Tones(np.arange(lead[-1]) - lead[-1] // 2, fft_len or lead[-1])
        if bins is None
        else Tones(bins, fft_len)
    )
    if len(tones.order) != lead[-1]:
        raise ValueError(
            f"bins names {len(tones.order)} tones, but y has {lead[-1]}: "
            "its shape must be (..., tones, n_rx, symbols)"
        )
    decoder = OfdmDecoder(model, tones, effort=effort, threads=threads, seed=seed)
    found = Decisions.join([decoder(frame) for frame in np.split(samples, math.prod(lead[:-1]))])
    return found.result(lead, blind_soft_bits(samples, found, decoder.threads) if soft else None)
