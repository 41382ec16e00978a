"""Time and error rate of blind decoding and of its peers, on the same blocks of 400 vectors."""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np

import blindmimo
import peers
from blindmimo.decoding.decoder import Decoder
from blindmimo.model import Model
from blindmimo.modulation import get_modulation
from blindmimo.native import INSTRUCTION_SET
from common import arguments, error_rate, fastest, name_of, table
from streaming import capture_rows, flowgraph_rows

CASES = [("bpsk", 4, 20), ("qpsk", 2, 20), ("qpsk", 4, 20), ("16qam", 2, 25), ("qpsk", 8, 20)]
# Dean, Perlstein, Wootters and Goldsmith, on a 2.2 GHz i7.
VERTEX_HOPPING = {(4, 18): "0.62 ms", (8, 30): "95 ms", (12, 60): "44.7 s"}
Rows = Iterator[list[object]]


def main_rows(blocks: int, seed: int) -> Rows:
    for modulation, n, snr_db in CASES:
        yield from case_rows(modulation, n, snr_db, blocks if n < 8 else blocks // 20, seed)


def case_rows(modulation: str, n: int, snr_db: float, blocks: int, seed: int) -> Rows:
    make = partial(blindmimo.simulate, modulation, n, snr_db=snr_db, blocks=blocks, seed=seed)
    trials, slow = make(), make(fading=blindmimo.Fading(memory=0.999))
    grid, few = get_modulation(modulation), max(blocks // 20, 5)

    def ours(source: object, **options: object) -> np.ndarray:
        return blindmimo.decode(source.y, modulation, n, **{"threads": 1, **options}).symbols

    def paper() -> np.ndarray:
        options = {"method": "paper", "noise_var": trials.noise_var}
        return blindmimo.decode(trials.y[: few // 2], modulation, n, **options).symbols

    def itpp(sphere: bool) -> np.ndarray:
        return grid.modulate(peers.itpp_bits(trials, modulation, few, sphere) > 0)

    contenders = {
        "FastICA": partial(peers.fast_ica, trials, modulation, few),
        "**ours**": partial(ours, trials),
        "ours, 2 threads": partial(ours, trials, threads=2),
        "ours, fast effort": partial(ours, trials, effort="fast"),
        "ours, slow channel, cold": partial(ours, slow),
        "ours, slow channel, warm": partial(ours, slow, continuous=True),
        "paper's Algorithm 1": paper,
        "IT++ sphere, known channel": partial(itpp, True),
        **({"IT++ max-log, known channel": partial(itpp, False)} if n < 8 else {}),
        "our ML, known channel": partial(
            blindmimo.detect, trials.y, trials.channel, modulation, threads=1
        ),
    }
    outputs = {name: action() for name, action in contenders.items()}
    outputs["FastICA"] = peers.pair_with_truth(outputs["FastICA"], trials, modulation)
    seconds = np.array(fastest(*contenders.values())) / [len(output) for output in outputs.values()]
    for (name, symbols), each in zip(outputs.items(), seconds, strict=True):
        errors = error_rate(symbols, slow if "slow" in name else trials, modulation)
        case = f"{name_of(modulation, n)}, {snr_db} dB" * (name == "FastICA")
        yield [
            case,
            name,
            len(symbols),
            f"{each * 1e6:,.0f}",
            f"{400e-6 / each:.2f}",
            f"{seconds[0] / each:.1f}",
            f"{errors:.1e}",
        ]


def agreement_rows(seed: int) -> Rows:
    for modulation, n, _ in CASES[:4]:
        trials = blindmimo.simulate(modulation, n, snr_db=12, blocks=50, seed=seed)
        theirs = get_modulation(modulation).modulate(
            peers.itpp_bits(trials, modulation, 50, True) > 0
        )
        differing = np.count_nonzero(
            blindmimo.detect(trials.y, trials.channel, modulation) != theirs
        )
        soft = blindmimo.soft_bits(trials.y, trials.channel, modulation, trials.noise_var)
        gap = np.abs(soft - peers.itpp_bits(trials, modulation, 50, False)).max()
        if differing or gap > 0.02:
            raise SystemExit(
                f"{modulation}: {differing} decisions differ from IT++'s, and a soft bit by {gap}"
            )
        yield [name_of(modulation, n), f"{differing} of {theirs.size:,}", f"{gap:.4f}"]


def latency_rows(blocks: int, seed: int) -> Rows:
    for modulation, n, snr_db in CASES[:4]:
        good, noise = (
            blindmimo.simulate(modulation, n, snr_db=s, blocks=blocks, seed=seed)
            for s in (snr_db, -100)
        )
        for effort in ("balanced", "fast"):
            decoder = Decoder(
                Model(get_modulation(modulation), n, n, np.iscomplexobj(good.y)), effort=effort
            )
            times = [fastest(partial(decoder, block[None]), rounds=3)[0] for block in good.y]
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


def length_rows(seed: int) -> Rows:
    for length in (400, 2000, 10_000, 100_000):
        trials = blindmimo.simulate(
            "bpsk", 4, snr_db=20, block_len=length, blocks=4_000_000 // length, seed=seed
        )
        decode = partial(blindmimo.decode, trials.y, "bpsk", 4, threads=1)
        yield [
            f"{length:,}",
            f"{fastest(decode, rounds=3)[0] / 4e-3:.0f}",
            f"{error_rate(decode().symbols, trials, 'bpsk'):.1e}",
        ]


def noiseless_rows(seed: int) -> Rows:
    for (n, k), published in VERTEX_HOPPING.items():
        trials = blindmimo.simulate("bpsk", n, block_len=k, blocks=500, seed=seed)
        decode = partial(blindmimo.decode, trials.y, "bpsk", n, threads=1)
        exact = np.mean(blindmimo.symbol_error_rate(decode().symbols, trials.symbols, "bpsk") == 0)
        yield [
            f"({n}, {k})",
            f"{fastest(decode, rounds=3)[0] * 2:.3f} ms",
            f"{exact:.1%}",
            published,
        ]


def main() -> None:
    options, began = arguments(__doc__, blocks=2000), time.monotonic()
    blocks, seed = options.blocks, options.seed
    table(
        f"One core unless stated, {INSTRUCTION_SET} kernels",
        "case | receiver | blocks | us a block | million vectors/s | times FastICA | error rate",
        main_rows(blocks, seed),
    )
    table(
        "Against IT++, 12 dB",
        "case | ML decisions that differ | largest gap in a soft bit",
        agreement_rows(seed),
    )
    table(
        "One block a call, in us",
        "case | effort | median | 99th percentile | worst | noise over signal | error rate",
        latency_rows(blocks, seed),
    )
    table("Block length, 4x4 BPSK at 20 dB", "k | ns a vector | error rate", length_rows(seed))
    table(
        "Noiseless BPSK",
        "(n, k) | ours | exact | vertex hopping, as published",
        noiseless_rows(seed),
    )
    table(
        "In a flowgraph, on one core, at 20 dB",
        "case | million vectors/s | share of the library's rate | error rate",
        flowgraph_rows(seed),
    )
    table(
        "2x2 QPSK capture, 4 samples a symbol, ci16, 20 dB",
        "threads | million samples/s at each antenna | error rate",
        capture_rows(seed),
    )
    print(f"\n{time.monotonic() - began:.0f} s")


if __name__ == "__main__":
    main()
