"""Blind decoding against receivers that know the channel, and how far `ok` can be trusted."""

import sys
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import blindmimo
from blindmimo.sweeps.paper import TABLE_ONE
from common import Rows, data_folder, general_rows, known_errors, name_of, print_tables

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


def blind(trials: Any, modulation: Any, **options: Any) -> tuple[np.ndarray, np.ndarray]:
    result = blindmimo.decode(trials.y, modulation, trials.symbols.shape[1], **options)
    return blindmimo.symbol_error_rate(result.symbols, trials.symbols, modulation), result.ok


def compare(modulation: Any, n: int, snr_db: float, **options: Any) -> list[str]:
    make = partial(blindmimo.simulate, modulation, n, **options)
    trials = make(snr_db=snr_db)
    (errors, ok), ml = blind(trials, modulation), known_errors(trials, modulation)
    # The loss is how much more noise ML could take, on the same draws, and do as well.
    losses, rates = [0.0], [ml.mean()]
    while rates[-1] < errors.mean() and losses[-1] < 30:
        losses.append(max(0.25, 1.5 * losses[-1]))
        rates.append(known_errors(make(snr_db=snr_db - losses[-1]), modulation).mean())
    found = errors <= ml + 0.1
    has_inverse = trials.y.shape[1] >= n
    return [
        *(f"{rate.mean():.5f}" for rate in (errors, ml)),
        f"{known_errors(trials, modulation, 'zf').mean():.5f}" if has_inverse else "none",
        f"{np.interp(errors.mean(), rates, losses):.2f}",
        f"{np.mean(~found[ok]):.1%}",
        f"{np.mean(ok[found]):.1%}",
    ]


def noise_share(modulation: str, n: int, **options: Any) -> str:
    _, ok = blind(blindmimo.simulate(modulation, n, snr_db=-100, **options), modulation)
    return f"{ok.mean():.1%}"


def long_rows(options: Namespace) -> Rows:
    blocks, seed = options.blocks, options.seed
    for modulation, n, snr_db in CASES:
        noise = noise_share(modulation, n, blocks=1000, seed=seed)
        yield [
            name_of(modulation, n),
            snr_db,
            *compare(modulation, n, snr_db, blocks=blocks, seed=seed),
            noise,
        ]


def constellation_rows(options: Namespace) -> Rows:
    def measure(modulation: Any, n_tx: int, n_rx: int, snr_db: float) -> list[str]:
        blocks = max(options.blocks // 2, 1)
        return compare(modulation, n_tx, snr_db, n_rx=n_rx, blocks=blocks, seed=options.seed)

    return general_rows(measure)


def short_rows(options: Namespace) -> Rows:
    blocks, seed = max(options.blocks // 2, 1), options.seed
    for modulation, n, snr_db in SHORT_CASES:
        for k in (16, 32, 64):
            noise = noise_share(modulation, n, block_len=k, blocks=300, seed=seed)
            yield [
                f"{name_of(modulation, n)}, {snr_db} dB",
                k,
                *compare(modulation, n, snr_db, block_len=k, blocks=blocks, seed=seed),
                noise,
            ]


def noiseless_rows(options: Namespace) -> Rows:
    def shares(modulation: str, sizes: list[tuple[int, int]], effort: str) -> list[object]:
        runs = (
            blindmimo.simulate(modulation, n, block_len=k, blocks=500, seed=options.seed)
            for n, k in sizes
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


def measured_rows(options: Namespace) -> Rows:
    if not (folder := data_folder()):
        return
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
                seed=options.seed,
            ),
        ]


def stream_errors(decoded: np.ndarray, sent: np.ndarray) -> tuple[float, float]:
    """QPSK error rates with each block's own labelling, and with one labelling for them all."""
    rate = partial(blindmimo.symbol_error_rate, modulation="qpsk")
    delay = min(range(100), key=lambda d: rate(decoded[:, 400:2400], sent[:, 400 - d : 2400 - d]))
    end = decoded.shape[1] // 400 * 400  # the first and last blocks hold the filters' tails
    decoded, sent = decoded[:, 400:end], sent[:, 400 - delay : end - delay]
    blocks = (np.stack(np.split(streams, end // 400 - 1, axis=1)) for streams in (decoded, sent))
    return float(rate(*blocks).mean()), float(rate(decoded, sent))


def front_end_rows(options: Namespace) -> Rows:
    """The whole `Receiver`, on the tests' signal from GNU Radio's own modulator."""
    sys.path.append(str(Path(__file__).parent.parent / "tests"))
    from signals import ideal_error_rate, modulated_by_gnuradio

    count, losses = max(50 * options.blocks, 20_000), np.array([-0.5, 0, 0.5, 1, 2])
    for snr_db in (9, 11, 13, 15, 17):
        ideal = [ideal_error_rate(10 * count, snr_db - loss) for loss in losses]
        cells = [f"{np.interp(0, losses, ideal):.1e}"]
        for cfo, ppm in ((0, 0), (0.1, 100), (-0.1, -100)):
            samples, sent = modulated_by_gnuradio(
                count, (cfo + 0.004, cfo - 0.0015), snr_db=snr_db, ppm=ppm, seed=options.seed
            )
            receiver = blindmimo.Receiver(2, 2, "qpsk", sps=5)
            stretches = receiver.feed(samples) + receiver.finish()
            rates = stream_errors(np.hstack([stretch.symbols for stretch in stretches]), sent)
            found = np.interp(np.log(rates), np.log(ideal), losses, right=np.inf)
            cells.append("{} ({})".format(*(f"{x:.2f}" if x < np.inf else "over 2" for x in found)))
        yield [snr_db, *cells]


TABLES = {
    "long": ("k = 400", f"case | SNR, dB | {COLUMNS} | noise ok", long_rows),
    "constellations": (
        "Other constellations, and fewer antennas than transmitters",
        f"case | SNR, dB | {COLUMNS}",
        constellation_rows,
    ),
    "short": ("Short blocks", f"case | k | {COLUMNS} | noise ok", short_rows),
    "noiseless": (
        "No noise",
        "modulation | effort | (n, k) and the share of exact blocks",
        noiseless_rows,
    ),
    "measured": ("Measured channels, QPSK", f"set | SNR, dB | {COLUMNS}", measured_rows),
    "front-end": (
        "The whole receiver, 2x2 QPSK: loss to ML in dB, block by block (and with one labelling)",
        "SNR, dB | ML errors | no common CFO | CFO +10%, clock +100 ppm | CFO -10%, clock -100 ppm",
        front_end_rows,
    ),
}

if __name__ == "__main__":
    print_tables(__doc__, TABLES, blocks=4000)
