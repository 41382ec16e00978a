"""Blind decoding of NumPy arrays."""

import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..model import Model
from ..modulation import get_modulation
from .decoder import LITERAL_METHODS, Decoder, check_block_len
from .mismatch import MismatchWarning, count_transmitters, find_mismatch
from .result import Result
from .soft import blind_soft_bits


def as_blocks(y: ArrayLike) -> tuple[np.ndarray, tuple[int, ...]]:
    """`y` as (blocks, n_rx, k), and the leading shape that it had."""
    samples = checks.matrices("y", y, "n_rx, k")
    *lead, n_rx, length = samples.shape
    if n_rx > checks.MAX_ANTENNAS:
        raise ValueError(
            f"y has the shape {samples.shape}, which means {n_rx} antennas; the limit is "
            f"{checks.MAX_ANTENNAS}. The shape must be (..., n_rx, k): is y transposed?"
        )
    return samples.reshape(math.prod(lead), n_rx, length), tuple(lead)


def decode(
    y: ArrayLike,
    modulation: Any,
    n_tx: int | None = None,
    *,
    effort: str = "balanced",
    noise_var: ArrayLike | None = None,
    drift: bool = False,
    continuous: bool = False,
    soft: bool | str = False,
    method: str = "blind",
    margin: float | None = None,
    threads: int | None = None,
    seed: int | None = 0,
) -> Result:
    """Finds the channel and the symbols of each block from its samples alone.

    The model is ``y = H x + noise``, with H constant over the k vectors of a block, symbols
    independent and evenly spread over the constellation, and white Gaussian noise.

    Args:
        y: (..., n_rx, k), real or complex, at any scale; one coherence block per leading index.
        modulation: a name: "bpsk", "4pam" to "32pam", "qpsk", "8psk", "16psk", "16apsk", "32apsk",
            or "16qam" to "256qam". Or an array of points or a GNU Radio constellation object, in
            which a point's place is its label. Or a list of those, one for each transmitter; the
            streams then come out in that order.
        n_tx: the number of transmitters. It may exceed n_rx if there are at most 256 symbol
            vectors. None takes the length of the list, or estimates one count for all blocks.
        effort: how long a doubtful block is searched: "fast", "balanced" or "best".
        noise_var: the noise power at each antenna, if known. It helps to reject wrong fits.
        drift: each transmitter has its own CFO and phase noise, and the channel may fade within a
            block. A CFO must be under 1/8 of the symbol rate for QAM, and 1/(2M) for M-PSK.
            Samples must be complex, and n_tx at most 8.
        soft: also work out `Result.soft_bits`. With "all", blocks that are not ok get theirs too,
            for a decoder whose CRC can judge them.
        continuous: the blocks follow one another on a slowly varying channel. Each then starts
            from the last one's channel, and streams keep their order and rotation.
        method: "parallelepiped" fits the smallest one around the samples, finds a margin for the
            noise, and rounds. "blind" adds ICA, EM and joint detection, and is level with maximum
            likelihood. "paper" and "paper-vertex" are the paper's Algorithms 1 and 2 to the letter,
            and slow. All but "blind" need one PAM or square QAM, and n_tx at most n_rx.
        margin: the paper's c, for its two algorithms; by default 3. The faces lie c noise
            deviations beyond the outer points. The noise is `noise_var`, or else is estimated.
        threads: None uses every core. The result is the same for any count.
        seed: for the search's random starts.

    Returns:
        A `Result`. A block that cannot be decoded has ``ok == False`` and does not raise.

    Warns:
        MismatchWarning: the blocks as a whole do not fit `modulation` or `n_tx`.
    """
    samples, lead = as_blocks(y)
    _, n_rx, length = samples.shape
    sent, is_complex = get_modulation(modulation), np.iscomplexobj(samples)
    listed = len(sent.constellations)
    model = Model(sent, n_rx, listed if n_tx is None else n_tx, is_complex, bool(drift))
    check_block_len(model, method, length)
    if isinstance(soft, str):
        checks.choice("soft", soft, ["all"])
    known_noise = None if noise_var is None else checks.noise_variances(noise_var, lead)
    if n_tx is None:
        model = count_transmitters(samples, model)

    decoder = Decoder(
        model,
        effort=effort,
        method=method,
        margin=margin,
        continuous=continuous,
        threads=threads,
        seed=seed,
    )
    decisions = decoder.by_stream(samples, known_noise)
    is_watched = method not in LITERAL_METHODS
    if is_watched and (message := find_mismatch(samples, decisions.codes, model, method)):
        warnings.warn(message, MismatchWarning, stacklevel=2)
    soft_bits = (
        blind_soft_bits(samples, decisions, decoder.threads, soft == "all") if soft else None
    )
    return decisions.result(lead, soft_bits, decoder.threads)
