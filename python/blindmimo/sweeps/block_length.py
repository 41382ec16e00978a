"""How long a block has to be."""

import math
from typing import Any

import numpy as np

from .. import checks
from ..decoding.decoder import Decoder
from ..decoding.known_channel import detect_indices
from ..model import Model
from ..modulation import get_modulation, needs_complex
from ..simulation.error_rate import count_errors
from ..simulation.fading import Fading
from ..simulation.trials import simulate

LONGEST = 4096
FOUND_WITHIN = 0.1


def block_length_needed(
    modulation: Any,
    n_tx: int | None = None,
    n_rx: int | None = None,
    *,
    snr_db: float = math.inf,
    success: float = 0.9,
    dtype: str | None = None,
    fading: Fading | None = None,
    effort: str = "balanced",
    trials: int = 200,
    seed: int = 0,
) -> int:
    """The shortest block at which `decode` succeeds often enough, found by simulation.

    Without noise, a block succeeds if it has no error. With noise, its symbol error rate must be
    within 10 points of maximum likelihood with the true channel.

    Args:
        success: the share of blocks that must succeed.
        trials: blocks simulated at each length.
        The others: as for `simulate` and `decode`.
    """
    modulation = get_modulation(modulation)
    n_tx = modulation.transmitter_count(n_tx)
    model = Model(
        modulation, n_tx if n_rx is None else n_rx, n_tx, needs_complex(modulation, dtype)
    )
    checks.number("success", success, 0.01, 1 - 1 / checks.whole_number("trials", trials, 10))
    decoder = Decoder(model, effort=effort, threads=None, seed=seed)

    def suffices(length: int) -> bool:
        run = simulate(
            modulation,
            n_tx,
            n_rx,
            snr_db=snr_db,
            block_len=length,
            blocks=trials,
            dtype=dtype,
            fading=fading,
            seed=seed,
        )
        sent = modulation.nearest(run.symbols)
        allowed = count_errors(
            detect_indices(run.y, run.channel, model, "ml"), sent, modulation, forgive=False
        )
        slack = FOUND_WITHIN * n_tx * length if run.noise_var else 0
        return bool(
            np.mean(count_errors(decoder(run.y).indices, sent, modulation) <= allowed + slack)
            >= success
        )

    too_short, enough = model.n_tx, max(4 * model.sources, model.shortest_block)
    while not suffices(enough):
        if enough >= LONGEST:
            raise ValueError(
                f"even {LONGEST:,} vectors do not reach that success; raise the SNR or add antennas"
            )
        too_short, enough = enough, min(2 * enough, LONGEST)
    while enough - too_short > max(enough // 50, 1):
        middle = (too_short + enough) // 2
        too_short, enough = (too_short, middle) if suffices(middle) else (middle, enough)
    return enough
