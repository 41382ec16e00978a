"""The inputs that a live two-antenna QPSK receiver meets, at four samples a symbol."""

import sys
from pathlib import Path
from typing import Any

import numpy as np

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from air import SPS, gaussian, on_air

GOOD = "a good signal"
# Arguments of `on_air`, or None for noise.
INPUTS: dict[str, dict[str, Any] | None] = {
    GOOD: {},
    "echoes, rms 0.5 symbol": {"rms": 0.5},
    "noise": None,
    "one transmitter off": {"n_tx": 1},
    "16-QAM in place of QPSK": {"modulation": "16qam"},
    "a tone at +8 dB": {"jammer": "tone"},
    "a noise jammer at +8 dB": {"jammer": "noise"},
    "echoes of rms 4 symbols": {"rms": 4},
}


def make(name: str, symbols: int, seed: Any) -> tuple[np.ndarray, np.ndarray | None]:
    """The samples and what was sent: a Rayleigh draw at 22 dB, with two CFOs."""
    if (signal := INPUTS[name]) is None:
        return gaussian(np.random.default_rng(seed), 2, SPS * symbols).astype(np.complex64), None
    samples, sent = on_air(seed, count=symbols, cfos=[0.004, -0.0015], **signal)
    return samples.astype(np.complex64), sent
