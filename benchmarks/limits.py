"""Which signals the Receiver decodes, and where each stops working.

One thing is made worse, step by step. A step works if most draws have under 1% of symbol errors,
with one order and rotation for the whole burst.
"""

import sys
from argparse import Namespace
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import blindmimo
from blindmimo.frontend.pulse import Pulse
from blindmimo.modulation import get_modulation
from blindmimo.simulation.fading import Channel
from blindmimo.simulation.radio import Impairments, Radio
from common import Rows, print_tables

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from air import SPS, stream_error_rate

ECHOES = {"delay_spread": SPS / 2}
# What is varied, its steps, and the arguments of `error_rate` for a step.
LADDERS: dict[str, tuple[Sequence[float], Callable[[Any], dict[str, Any]]]] = {
    "SNR, dB": ([14, 12, 10, 8, 6, 4], lambda x: {"snr_db": x}),
    "SNR for 16-QAM, dB": ([22, 20, 18, 16, 14], lambda x: {"snr_db": x, "modulation": "16qam"}),
    "SNR for 256-QAM, dB": ([34, 32, 30, 28, 26], lambda x: {"snr_db": x, "modulation": "256qam"}),
    "SNR on one antenna, dB": ([28, 24, 20, 16, 12], lambda x: {"snr_db": x, "n_rx": 1}),
    "transmitters, on as many antennas": ([4, 6, 8], lambda x: {"n_tx": x, "n_rx": x}),
    "burst, symbols": ([200, 100, 50, 25, 12], lambda x: {"symbols": x}),
    "burst with echoes, symbols": ([2000, 1000, 700, 400, 250], lambda x: {"symbols": x} | ECHOES),
    "delay spread, symbols rms": ([1, 3, 6, 10, 16], lambda x: {"delay_spread": SPS * x}),
    "skew between transmitters, symbols": ([0.5, 10.5, 100.5], lambda x: {"skews": [0, SPS * x]}),
    "clocks apart, ppm": ([30, 100, 300, 1000, 3000], lambda x: {"clock_ppm": [0, x]}),
    "CFOs apart, symbol rates": ([0.03, 0.1, 0.2, 0.3, 0.45], lambda x: {"offsets": (0, x)}),
    "common CFO, symbol rates": ([0.1, 0.3, 0.5], lambda x: {"offsets": (x, x)}),
    "phase noise, radians rms a symbol": ([0.01, 0.03, 0.06, 0.1], lambda x: {"phase_noise": x}),
    "Doppler, symbol rates": ([3e-4, 1e-3, 2e-3, 4e-3, 8e-3], lambda x: {"doppler": x / SPS}),
    "Doppler with echoes": (
        [2e-4, 5e-4, 1e-3, 2e-3, 3e-3, 4e-3],
        lambda x: {"doppler": x / SPS} | ECHOES,
    ),
    "noise jammer, dB over the signal": (
        [0, 20, 40, 60],
        lambda x: {"interferers": [("noise", x)]},
    ),
    "roll-off": ([0.2, 0.1, 0.05], lambda x: {"rolloff": x}),
}


def error_rate(
    seed: int,
    modulation: str = "qpsk",
    n_tx: int = 2,
    n_rx: int = 3,
    snr_db: float = 22,
    symbols: int = 6000,
    rolloff: float = 0.35,
    offsets: tuple[float, ...] = (),
    phase_noise: float = 0,
    **fading: Any,
) -> float:
    channel = Channel(n_rx, n_tx, True, snr_db, blindmimo.Fading(**fading), seed)
    sent = channel.next_symbols(symbols, get_modulation(modulation))
    offsets = offsets or tuple(np.linspace(0.004, -0.0015, n_tx))
    faults = Impairments(offsets, phase_noise=phase_noise)
    pieces = Radio(channel, Pulse(SPS, rolloff), faults, seed).samples([sent[None]])
    receiver = blindmimo.Receiver(n_rx, n_tx, modulation, sps=SPS, rolloff=rolloff, warn=len)
    stretches = receiver.feed(np.hstack(list(pieces))) + receiver.finish()
    decoded = np.hstack([np.zeros((n_tx, 0)), *(stretch.symbols for stretch in stretches)])
    return stream_error_rate(decoded, sent)


def limit_rows(options: Namespace) -> Rows:
    seeds = range(1000 * options.seed, 1000 * options.seed + options.draws)
    for name, (steps, arguments) in LADDERS.items():
        works, fails = "none", "not reached"
        for step in steps:
            if np.median([error_rate(seed, **arguments(step)) for seed in seeds]) >= 0.01:
                fails = f"{step:g}"
                break
            works = f"{step:g}"
        yield [name, works, fails]


TABLES = {
    "limits": ("2 QPSK on 3 antennas at 22 dB", "what is varied | works at | fails at", limit_rows)
}

if __name__ == "__main__":
    print_tables(__doc__, TABLES, draws=7)
