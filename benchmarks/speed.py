"""Time and error rate of blind decoding and of its peers, on the same blocks of 400 vectors."""

import time
from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np

import blindmimo
import peers
from blindmimo.decoding.decoder import Decoder
from blindmimo.decoding.result import Decisions
from blindmimo.model import Model
from blindmimo.modulation import get_modulation
from blindmimo.native import INSTRUCTION_SET
from common import Rows, error_rate, fastest, general_rows, known_errors, name_of, print_tables
from fastica import fast_ica

CASES = [("bpsk", 4, 20), ("qpsk", 2, 20), ("qpsk", 4, 20), ("16qam", 2, 25), ("qpsk", 8, 20)]
# Dean, Perlstein, Wootters and Goldsmith, on a 2.2 GHz i7.
VERTEX_HOPPING = {(4, 18): "0.62 ms", (8, 30): "95 ms", (12, 60): "44.7 s"}


def fastica_rows(options: Namespace) -> Rows:
    for modulation, n, snr_db in CASES:
        blocks = options.blocks if n < 8 else max(options.blocks // 4, 5)
        trials = blindmimo.simulate(modulation, n, snr_db=snr_db, blocks=blocks, seed=options.seed)
        ours = partial(blindmimo.decode, trials.y, modulation, n, threads=1)
        theirs = partial(fast_ica, trials.y, modulation)
        seconds = fastest(ours, theirs)
        yield [
            f"{name_of(modulation, n)}, {snr_db} dB",
            *(f"{each / blocks * 1e6:,.0f}" for each in seconds),
            f"{seconds[1] / seconds[0]:.1f}",
            *(f"{error_rate(x, trials, modulation):.1e}" for x in (ours().symbols, theirs())),
            f"{known_errors(trials, modulation).mean():.1e}",
        ]


def low_snr_rows(options: Namespace) -> Rows:
    make = partial(blindmimo.simulate, "qpsk", 4, seed=options.seed)
    good = make(snr_db=20, blocks=max(options.blocks // 2, 1))
    cases = ((12, 400, False), (5, 400, False), (7, 32, False), (7, 32, True))
    for snr_db, length, continuous in cases:
        weak = make(snr_db=snr_db, block_len=length, blocks=max(options.blocks // 20, 1))
        alike = make(snr_db=20, block_len=length, blocks=len(weak.y))
        decode = partial(blindmimo.decode, modulation="qpsk", n_tx=4, threads=1)
        runs = [partial(decode, each.y, continuous=continuous) for each in (weak, alike)]
        blocks = np.array([len(each.y) for each in (weak, alike, good)])
        slow, as_long, quick = fastest(*runs, partial(decode, good.y), rounds=3) / blocks
        yield [
            snr_db,
            f"{length}{', continuous' * continuous}",
            f"{slow * 1e6:,.0f}",
            f"{slow / quick:.0f}",
            f"{slow / length / (quick / 400):.0f}",
            f"{slow / as_long:.0f}",
        ]


def stream_rows(options: Namespace) -> Rows:
    blocks = max(options.blocks // 4, 1)
    carriers = np.exp(2j * np.pi * np.outer([0.004, -0.0015], np.arange(400 * blocks)))
    carriers = carriers.reshape(2, blocks, 400).swapaxes(0, 1)
    still = partial(blindmimo.Fading, matrices=np.array([[1, 0.5 + 0.3j], [0.2 - 0.6j, 0.9j]]))

    def stream(
        modulation: str = "qpsk", snr_db: float = 22, gains: Any = 1, fading: Any = None
    ) -> np.ndarray:
        draw: dict[str, Any] = {"blocks": blocks, "seed": options.seed, "fading": fading or still()}
        trials = blindmimo.simulate(modulation, 2, snr_db=snr_db, **draw)
        y = trials.y + trials.channel @ (trials.symbols * (gains * carriers - 1))
        return y.astype(np.complex64)

    def decode(y: np.ndarray) -> Decisions:
        model = Model(get_modulation("qpsk"), 2, 2, True, drift=True)
        return Decoder(model, effort="fast", continuous=True)(y)

    streams = {
        "a good signal": stream(),
        "noise": stream(snr_db=-100),
        "one transmitter off": stream(gains=[[1], [0]]),
        "16QAM": stream("16qam"),
        "a tone, 3 dB above": stream(fading=still(interferers=[("tone", 3, 0.07)])),
        "a noise jammer, 3 dB above": stream(fading=still(interferers=[("noise", 3)])),
        "a noise jammer, 8 dB below": stream(fading=still(interferers=[("noise", -8)])),
        "echoes": stream(fading=blindmimo.Fading(delay_spread=0.7, memory=0.99)),
    }
    times = fastest(*(partial(decode, y) for y in streams.values()))
    for (name, y), seconds in zip(streams.items(), times, strict=True):
        share = decode(y).ok.mean()
        yield [name, f"{seconds / blocks * 1e6:.0f}", f"{seconds / times[0]:.1f}", f"{share:.0%}"]


def peer_rows(options: Namespace) -> Rows:
    for modulation, n, snr_db in CASES:
        blocks = options.blocks if n < 8 else max(options.blocks // 20, 5)
        yield from case_rows(modulation, n, snr_db, blocks, options.seed)


def case_rows(modulation: str, n: int, snr_db: float, blocks: int, seed: int) -> Rows:
    make = partial(blindmimo.simulate, modulation, n, snr_db=snr_db, blocks=blocks, seed=seed)
    trials, slow = make(), make(fading=blindmimo.Fading(memory=0.999))
    few = max(blocks // 20, 5)

    def ours(source: Any, **options: Any) -> np.ndarray:
        return blindmimo.decode(source.y, modulation, n, **{"threads": 1, **options}).symbols

    def paper() -> np.ndarray:
        options = {"method": "paper", "noise_var": trials.noise_var}
        return blindmimo.decode(trials.y[: few // 2], modulation, n, **options).symbols

    itpp = partial(peers.itpp_symbols, trials, modulation, few)
    contenders = {
        "FastICA": partial(fast_ica, trials.y, modulation),
        "**ours**": partial(ours, trials),
        "ours, 2 threads": partial(ours, trials, threads=2),
        "ours, fast effort": partial(ours, trials, effort="fast"),
        "ours, `drift`": partial(ours, trials, drift=True) if np.iscomplexobj(trials.y) else None,
        "ours, slow channel, cold": partial(ours, slow),
        "ours, slow channel, warm": partial(ours, slow, continuous=True),
        "paper's Algorithm 1": paper,
        "IT++ sphere, known channel": partial(itpp, sphere=True),
        "IT++ max-log, known channel": partial(itpp, sphere=False) if n < 8 else None,
        "our ML, known channel": partial(
            blindmimo.detect, trials.y, trials.channel, modulation, threads=1
        ),
    }
    contenders = {name: action for name, action in contenders.items() if action}
    seconds = dict(zip(contenders, fastest(*contenders.values(), rounds=3), strict=True))
    # CPU time would add the threads up.
    (seconds["ours, 2 threads"],) = fastest(contenders["ours, 2 threads"], clock=time.perf_counter)
    for name, action in contenders.items():
        symbols = action()
        each = seconds[name] / len(symbols)
        yield [
            f"{name_of(modulation, n)}, {snr_db} dB" * (name == "FastICA"),
            name,
            len(symbols),
            f"{each * 1e6:,.0f}",
            f"{400e-6 / each:.2f}",
            f"{seconds['FastICA'] / blocks / each:.2g}",
            f"{error_rate(symbols, slow if 'slow' in name else trials, modulation):.1e}",
        ]


def constellation_rows(options: Namespace) -> Rows:
    def measure(modulation: Any, n_tx: int, n_rx: int, snr_db: float) -> list[str]:
        blocks = max(options.blocks // 4, 1)
        trials = blindmimo.simulate(
            modulation, n_tx, n_rx, snr_db=snr_db, blocks=blocks, seed=options.seed
        )
        blind = partial(blindmimo.decode, trials.y, modulation, n_tx, threads=1)
        ml = partial(blindmimo.detect, trials.y, trials.channel, modulation, threads=1)
        return [
            *(f"{blocks * 400e-6 / seconds:.2f}" for seconds in fastest(blind, ml, rounds=3)),
            *(f"{error_rate(found, trials, modulation):.1e}" for found in (blind().symbols, ml())),
        ]

    return general_rows(measure)


def agreement_rows(options: Namespace) -> Rows:
    for modulation, n, _ in CASES[:4]:
        trials = blindmimo.simulate(modulation, n, snr_db=12, blocks=50, seed=options.seed)
        theirs = peers.itpp_symbols(trials, modulation, 50, sphere=True)
        differing = np.count_nonzero(
            ~np.isclose(blindmimo.detect(trials.y, trials.channel, modulation), theirs)
        )
        soft = blindmimo.soft_bits(trials.y, trials.channel, modulation, trials.noise_var)
        gap = np.abs(soft - peers.itpp_llrs(trials, modulation, 50, sphere=False)).max()
        if differing or gap > 0.02:
            raise SystemExit(
                f"{modulation}: {differing} decisions differ from IT++'s, and an LLR by {gap}"
            )
        yield [name_of(modulation, n), f"{differing} of {theirs.size:,}", f"{gap:.4f}"]


def latency_rows(options: Namespace) -> Rows:
    for modulation, n, snr_db in CASES[:4]:
        good, noise = (
            blindmimo.simulate(modulation, n, snr_db=s, blocks=options.blocks, seed=options.seed)
            for s in (snr_db, -100)
        )
        for effort in ("balanced", "fast"):
            decoder = Decoder(
                Model(get_modulation(modulation), n, n, np.iscomplexobj(good.y)), effort=effort
            )
            calls = (partial(decoder, block[None]) for block in good.y)
            times = [fastest(call, rounds=3, clock=time.perf_counter)[0] for call in calls]
            signal, nothing = fastest(partial(decoder, good.y), partial(decoder, noise.y), rounds=2)
            spread = (f"{1e6 * t:,.0f}" for t in np.percentile(times, [50, 99, 100]))
            errors = error_rate(decoder(good.y).symbols, good, modulation)
            yield [
                name_of(modulation, n),
                effort,
                *spread,
                f"{nothing / signal:.1f}",
                f"{errors:.1e}",
            ]


def length_rows(options: Namespace) -> Rows:
    for length in (400, 2000, 10_000, 100_000):
        trials = blindmimo.simulate(
            "bpsk", 4, snr_db=20, block_len=length, blocks=4_000_000 // length, seed=options.seed
        )
        decode = partial(blindmimo.decode, trials.y, "bpsk", 4, threads=1)
        yield [
            f"{length:,}",
            f"{fastest(decode, rounds=3)[0] / 4e-3:.0f}",
            f"{error_rate(decode().symbols, trials, 'bpsk'):.1e}",
        ]


def noiseless_rows(options: Namespace) -> Rows:
    for (n, k), published in VERTEX_HOPPING.items():
        trials = blindmimo.simulate("bpsk", n, block_len=k, blocks=500, seed=options.seed)
        decode = partial(blindmimo.decode, trials.y, "bpsk", n, threads=1)
        exact = np.mean(blindmimo.symbol_error_rate(decode().symbols, trials.symbols, "bpsk") == 0)
        yield [
            f"({n}, {k})",
            f"{fastest(decode, rounds=3)[0] * 2:.3f} ms",
            f"{exact:.1%}",
            published,
        ]


TABLES = {
    "fastica": (
        f"A new channel for each block, on one core, {INSTRUCTION_SET} kernels",
        "case | us a block | FastICA's | times FastICA | error rate | FastICA's | ML's",
        fastica_rows,
    ),
    "low-snr": (
        "4x4 QPSK at the default effort",
        "SNR, dB | k | us a block | times a block of 400 at 20 dB | the same for a vector | "
        "times a block of this k at 20 dB",
        low_snr_rows,
    ),
    "stream": (
        "A stream taken for 2x2 QPSK with two CFOs, at the fast effort",
        "input | us a block | times a good signal | ok",
        stream_rows,
    ),
    "peers": (
        f"One core unless stated, {INSTRUCTION_SET} kernels",
        "case | receiver | blocks | us a block | million vectors/s | times FastICA | error rate",
        peer_rows,
    ),
    "constellations": (
        "Other constellations, and fewer antennas than transmitters",
        "case | SNR, dB | million vectors/s | the same for ML | error rate | the same for ML",
        constellation_rows,
    ),
    "itpp": (
        "Against IT++, 12 dB",
        "case | ML decisions that differ | largest gap in an LLR",
        agreement_rows,
    ),
    "latency": (
        "One block a call, in us",
        "case | effort | median | 99th percentile | worst | noise over signal | error rate",
        latency_rows,
    ),
    "length": ("Block length, 4x4 BPSK at 20 dB", "k | ns a vector | error rate", length_rows),
    "noiseless": (
        "Noiseless BPSK",
        "(n, k) | ours | exact | vertex hopping, as published",
        noiseless_rows,
    ),
}

if __name__ == "__main__":
    print_tables(__doc__, TABLES, blocks=2000)
