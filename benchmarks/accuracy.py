"""Blind decoding against receivers that know the channel, and how far `ok` can be trusted."""

import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import blindmimo
from blindmimo.sweeps.paper import TABLE_ONE
from common import arguments, name_of, table

CASES = [
    *(("bpsk", 4, snr_db) for snr_db in (10, 15, 20)),
    *[
        ("qpsk", 2, 12),
        ("qpsk", 4, 12),
        ("16qam", 2, 22),
        ("4pam", 2, 20),
        ("4pam", 4, 22),
        ("32pam", 3, 55),
    ],
]
SHORT_CASES = [("bpsk", 4, 20), ("qpsk", 2, 20), ("qpsk", 4, 20), ("16qam", 2, 25)]
MEASURED = {"intel5300_2x2_home": 15, "intel5300_3x2_ap": 15, "nexmon_4x4": 22}
COLUMNS = "blind | ML | ZF | loss to ML, dB | ok but not found | found and ok"
Rows = Iterator[list[object]]


def known(trials: Any, modulation: str, method: str = "ml") -> np.ndarray:
    decided = blindmimo.detect(trials.y, trials.channel, modulation, method)
    return np.mean(decided != trials.symbols, axis=(1, 2))


def blind(trials: Any, modulation: str, **options: Any) -> tuple[np.ndarray, np.ndarray]:
    result = blindmimo.decode(trials.y, modulation, trials.symbols.shape[1], **options)
    return blindmimo.symbol_error_rate(result.symbols, trials.symbols, modulation), result.ok


def compare(modulation: str, n: int, snr_db: float, **options: Any) -> list[str]:
    make = partial(blindmimo.simulate, modulation, n, **options)
    trials = make(snr_db=snr_db)
    (errors, ok), ml = blind(trials, modulation), known(trials, modulation)
    # The loss is how much more noise ML could take, on the same draws, and do as well.
    losses, rates = [0.0], [ml.mean()]
    while rates[-1] < errors.mean() and losses[-1] < 30:
        losses.append(max(0.25, 1.5 * losses[-1]))
        rates.append(known(make(snr_db=snr_db - losses[-1]), modulation).mean())
    found = errors <= ml + 0.1
    return [
        *(f"{rate.mean():.5f}" for rate in (errors, ml, known(trials, modulation, "zf"))),
        f"{np.interp(errors.mean(), rates, losses):.2f}",
        f"{np.mean(~found[ok]):.1%}",
        f"{np.mean(ok[found]):.1%}",
    ]


def noise_share(modulation: str, n: int, **options: Any) -> str:
    _, ok = blind(blindmimo.simulate(modulation, n, snr_db=-100, **options), modulation)
    return f"{ok.mean():.1%}"


def long_rows(blocks: int, seed: int) -> Rows:
    for modulation, n, snr_db in CASES:
        noise = noise_share(modulation, n, blocks=1000, seed=seed)
        yield [
            name_of(modulation, n),
            snr_db,
            *compare(modulation, n, snr_db, blocks=blocks, seed=seed),
            noise,
        ]


def short_rows(blocks: int, seed: int) -> Rows:
    for modulation, n, snr_db in SHORT_CASES:
        for k in (16, 32, 64):
            noise = noise_share(modulation, n, block_len=k, blocks=300, seed=seed)
            yield [
                f"{name_of(modulation, n)}, {snr_db} dB",
                k,
                *compare(modulation, n, snr_db, block_len=k, blocks=blocks, seed=seed),
                noise,
            ]


def noiseless_rows(seed: int) -> Rows:
    def shares(modulation: str, sizes: list[tuple[int, int]], effort: str) -> list[object]:
        runs = (
            blindmimo.simulate(modulation, n, block_len=k, blocks=500, seed=seed) for n, k in sizes
        )
        exact = (np.mean(blind(run, modulation, effort=effort)[0] == 0) for run in runs)
        return [
            modulation.upper(),
            effort,
            ", ".join(f"{size} {share:.0%}" for size, share in zip(sizes, exact, strict=True)),
        ]

    yield shares("bpsk", [(2, 5), (3, 13), (4, 18), (5, 22), (8, 30), (12, 60)], "balanced")
    for modulation in ("4pam", "8pam", "16pam"):
        yield shares(modulation, list(enumerate(TABLE_ONE[modulation], 2)), "balanced")
    for modulation in ("8pam", "16pam"):
        yield shares(
            modulation, [(n, k // 2) for n, k in enumerate(TABLE_ONE[modulation], 2)], "best"
        )


def measured_rows(folder: Path, seed: int) -> Rows:
    for name, snr_db in MEASURED.items():
        path = folder / f"{name}.npy"
        count, n_rx, n_tx = np.load(path).shape
        yield [
            name,
            snr_db,
            *compare(
                "qpsk",
                n_tx,
                snr_db,
                n_rx=n_rx,
                blocks=count,
                fading=blindmimo.Fading(matrices=path),
                seed=seed,
            ),
        ]


def capture_rows(folder: Path) -> Rows:
    for modulation in ("qpsk", "16qam"):
        capture = np.load(folder / f"renew_{modulation}.npz")
        tones = blindmimo.decode(capture["Y"], modulation, 2).symbols
        frame = blindmimo.decode_ofdm(
            capture["Y"], modulation, 2, bins=capture["fft_bins"], fft_len=64
        ).symbols
        whole = blindmimo.symbol_error_rate(np.hstack(frame), np.hstack(capture["X"]), modulation)
        yield [
            modulation.upper(),
            f"{blindmimo.symbol_error_rate(tones, capture['X'], modulation).mean():.1%}",
            f"{whole:.1%}",
        ]


def main() -> None:
    options = arguments(__doc__, blocks=4000)
    blocks, seed = options.blocks, options.seed
    table("k = 400", f"case | SNR, dB | {COLUMNS} | noise ok", long_rows(blocks, seed))
    table("Short blocks", f"case | k | {COLUMNS} | noise ok", short_rows(blocks // 2, seed))
    table(
        "No noise",
        "modulation | effort | (n, k) and the share of exact blocks",
        noiseless_rows(seed),
    )
    if not (folder := os.environ.get("BLINDMIMO_TEST_DATA")):
        return print("\nSet BLINDMIMO_TEST_DATA to add the measured channels and the captures.")
    table(
        "Measured channels, QPSK", f"set | SNR, dB | {COLUMNS}", measured_rows(Path(folder), seed)
    )
    table(
        "Over the air",
        "capture | tone by tone, no drift | decode_ofdm, one labelling",
        capture_rows(Path(folder)),
    )


if __name__ == "__main__":
    main()
