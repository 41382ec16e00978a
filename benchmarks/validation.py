"""How far `ok` can be trusted: by block length and SNR, on noise and on wrong constellations."""

from argparse import Namespace
from collections.abc import Iterator
from itertools import groupby, permutations
from typing import Any, NamedTuple

import numpy as np

import blindmimo
from blindmimo.constellations import NAMED
from blindmimo.decoding.decoder import Decoder
from blindmimo.decoding.result import Decisions
from blindmimo.model import Model
from blindmimo.modulation import get_modulation
from common import Rows, known_errors, name_of, print_tables

LENGTHS = (16, 32, 100, 400)
# (modulation, transmitters, antennas, drift, SNRs): from where little decodes to where most does.
LINKS = [
    ("bpsk", 2, 2, False, (2, 8, 14, 20)),
    ("bpsk", 4, 4, False, (3, 6, 9, 12, 16, 20)),
    ("4pam", 2, 2, False, (10, 15, 20, 25)),
    ("4pam", 4, 4, False, (16, 20, 25)),
    ("qpsk", 1, 1, False, (0, 4, 8)),
    ("qpsk", 2, 1, False, (12, 17, 22)),
    ("qpsk", 2, 2, False, (3, 6, 9, 12, 16)),
    ("qpsk", 2, 4, False, (-2, 1, 4)),
    ("qpsk", 4, 4, False, (4, 6, 8, 10, 13, 18)),
    ("8psk", 2, 2, False, (10, 14, 18, 22)),
    ("16apsk", 2, 2, False, (15, 20, 25)),
    ("16qam", 2, 2, False, (10, 14, 17, 20, 24)),
    ("64qam", 1, 2, False, (14, 18, 22)),
    ("256qam", 2, 2, False, (35, 42)),
    ("32pam", 3, 3, False, (45, 55)),
    ("bpsk", 8, 8, False, (12, 18)),
    ("qpsk", 2, 2, True, (6, 10, 14, 20)),
    ("16qam", 2, 3, True, (15, 20, 25)),
]
CONSTELLATIONS = [name for name in NAMED if name not in ("8pam", "16pam", "32pam", "128qam")]
SUBSETS = {  # up to a gain and a rotation
    "bpsk": CONSTELLATIONS,
    "4pam": ["16qam", "32qam", "64qam", "256qam"],
    "qpsk": [name for name in CONSTELLATIONS if "pam" not in name and name != "bpsk"],
    "8psk": ["16psk", "32apsk"],
    "16psk": ["32apsk"],
    "16qam": ["32qam", "64qam", "256qam"],
    "32qam": ["64qam", "256qam"],
    "64qam": ["256qam"],
}
# (modulation, transmitters and antennas, drift)
NOISE_MODELS = [
    ("bpsk", 1, False),
    ("bpsk", 4, False),
    ("qpsk", 1, False),
    ("qpsk", 2, False),
    ("qpsk", 2, True),
    ("16qam", 2, False),
    ("32pam", 3, False),
]
NOISE_LENGTHS = (16, 64, 400)
CFOS = np.array([0.004, -0.0015, 0.002, -0.003])  # in cycles a symbol


class Case(NamedTuple):
    model: Model
    snr_db: float
    trials: Any
    y: np.ndarray  # with drift, each transmitter has a CFO


def make_case(
    modulation: str, n_tx: int, n_rx: int, drift: bool, snr_db: float, **options: Any
) -> Case:
    trials = blindmimo.simulate(modulation, n_tx, n_rx, snr_db=snr_db, **options)
    y = trials.y
    if drift:
        carriers = np.exp(2j * np.pi * np.outer(CFOS[:n_tx], np.arange(y.shape[2])))
        y = y + trials.channel @ (trials.symbols * (carriers - 1))
    model = Model(get_modulation(modulation), n_rx, n_tx, np.iscomplexobj(y), drift)
    return Case(model, snr_db, trials, y)


def cases(blocks: int, seed: int) -> Iterator[Case]:
    seeds = np.random.default_rng(seed)
    for *link, snrs in LINKS:
        for length in LENGTHS:
            for snr_db in snrs:
                draw = int(seeds.integers(1 << 32))
                yield make_case(*link, snr_db, block_len=length, blocks=blocks, seed=draw)


def is_wrong(case: Case, found: Decisions) -> np.ndarray:
    """Whether each block's error rate is more than 10 points above ML's with the true channel."""
    modulation = case.model.modulation
    errors = blindmimo.symbol_error_rate(found.symbols, case.trials.symbols, modulation)
    return errors > known_errors(case.trials, modulation) + 0.1


def length_rows(options: Namespace) -> Rows:
    for model, group in groupby(cases(options.blocks, options.seed), lambda case: case.model):
        cells = []
        for _, same in groupby(group, lambda case: case.y.shape[2]):
            counts = []
            for case in same:
                found = Decoder(model, threads=None)(case.y)
                wrong = is_wrong(case, found)
                counts.append([np.sum(found.ok & wrong), found.ok.sum(), found.ok[~wrong].mean()])
            bad, ok, _ = max(counts, key=lambda count: count[0] / max(count[1], 1))
            worst = f"{bad} of {ok}" if bad else "0"
            cells.append(f"{worst} ({counts[-1][2]:.0%})")
        name = name_of(model.modulation.name, model.n_tx, model.n_rx)
        yield [name + ", drift" * model.drift, *cells]


def noise_rows(options: Namespace) -> Rows:
    for modulation, n, drift in NOISE_MODELS:
        cells = []
        for length in NOISE_LENGTHS:
            draw = {"block_len": length, "blocks": options.noise_blocks, "seed": options.seed}
            case = make_case(modulation, n, n, drift, -100, **draw)
            cells.append(f"{Decoder(case.model, threads=None)(case.y).ok.sum()}")
        yield [name_of(modulation, n) + ", drift" * drift, f"{options.noise_blocks:,}", *cells]


def mismatch_rows(options: Namespace) -> Rows:
    pairs = [(a, b) for a, b in permutations(CONSTELLATIONS, 2) if b not in SUBSETS.get(a, [])]
    for n_tx, n_rx, snr_db in ((1, 1, 30), (2, 4, 25), (2, 2, 30)):
        for drift in (False, True):
            shares = {}
            for sent, stated in pairs:
                draw = {"blocks": options.blocks // 5, "seed": options.seed, "dtype": "complex"}
                y = make_case(sent, n_tx, n_rx, drift, snr_db, **draw).y
                model = Model(get_modulation(stated), n_rx, n_tx, True, drift)
                shares[f"{sent} as {stated}"] = Decoder(model, threads=None)(y).ok.mean()
            over = {pair: share for pair, share in shares.items() if share > 0.05}
            worst = sorted(shares, key=shares.__getitem__, reverse=True)[:3]
            yield [
                f"{n_tx} on {n_rx}, {snr_db} dB" + ", drift" * drift,
                f"{np.mean(list(shares.values())):.1%}",
                f"{len(over)} of {len(pairs)}",
                ", ".join(f"{pair} {shares[pair]:.0%}" for pair in worst if shares[pair]),
            ]


TABLES = {
    "lengths": (
        "Wrong among ok blocks, at the worst SNR (and ok among right ones, at the highest)",
        " | ".join(["link", *(f"k = {length}" for length in LENGTHS)]),
        length_rows,
    ),
    "noise": (
        "Blocks of white Gaussian noise that are ok",
        " | ".join(["taken for | blocks", *(f"k = {length}" for length in NOISE_LENGTHS)]),
        noise_rows,
    ),
    "mismatch": (
        "Ok under a wrong constellation, k = 400",
        "link | mean | pairs over 5% | the worst",
        mismatch_rows,
    ),
}

if __name__ == "__main__":
    print_tables(__doc__, TABLES, blocks=200, noise_blocks=10_000)
