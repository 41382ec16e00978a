"""What the marker costs, and the goodput of the blind link against one with pilots."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import linear_sum_assignment

import blindmimo
from blindmimo.model import Model
from blindmimo.modulation import get_modulation
from blindmimo.sweeps.pilots import estimate_from_pilots, refine_by_em, symbol_vectors
from common import Rows, name_of, print_tables

MARKER_CASES = [
    ("bpsk", 2, 20),
    ("bpsk", 4, 15),
    ("qpsk", 1, 15),
    ("qpsk", 2, 15),
    ("qpsk", 4, 12),
    ("16qam", 2, 22),
    ("4pam", 4, 22),
]
LENGTHS, SNRS = (32, 100, 400), (3, 5, 7, 9, 11, 13, 15, 20)
MOST_BLOCKS = 450  # at each point: a short, noisy block takes the blind search many milliseconds
N = 4  # transmitters and antennas of the goodput table


def with_symbols(trials: Any, symbols: np.ndarray) -> Any:
    """The same channels and noise, carrying other symbols."""
    return replace(
        trials, y=trials.y + trials.channel @ (symbols - trials.symbols), symbols=symbols
    )


def marker_cost(modulation: str, n: int, snr_db: float, soft: bool, blocks: int, seed: int) -> str:
    points, marker = blindmimo.constellation(modulation), blindmimo.Marker(modulation, n, soft=soft)
    rotations = (1, 1j, -1, -1j) if np.iscomplexobj(points) else (1, -1)
    label_bits = np.unpackbits(np.arange(len(points), dtype=np.uint8)[:, None], axis=1)
    label_bits = label_bits[:, -int(np.log2(len(points))) :]

    def bits(symbols: np.ndarray) -> np.ndarray:
        labels = np.zeros(symbols.shape, np.uint8)
        for label, point in enumerate(points):
            labels[np.abs(symbols - point) < 1e-3] = label
        return label_bits[labels].reshape(*symbols.shape[:-1], -1)

    genie = []
    for level in (snr_db - 1, snr_db):
        trials = blindmimo.simulate(modulation, n, snr_db=level, blocks=blocks, seed=seed)
        data = trials.symbols[..., marker.length :]
        result, sent = (
            blindmimo.decode(
                with_symbols(trials, marker.insert(data)).y, modulation, n, soft=soft and "all"
            ),
            bits(data),
        )
        tables = [
            np.mean(
                bits(result.symbols[..., marker.length :] * rotation)[:, :, None] != sent[:, None],
                axis=-1,
            )
            for rotation in rotations
        ]
        genie.append(
            np.mean([each[linear_sum_assignment(each)].mean() for each in np.min(tables, axis=0)])
        )
    resolved = bits(marker.resolve(result.symbols))
    if soft:  # a block with no fit has no LLRs, and its best guess counts
        fitted = result.soft_bits.any(axis=(1, 2))
        resolved[fitted] = marker.resolve_soft(result.soft_bits[fitted]) > 0
    cost = np.log(np.mean(resolved != sent) / genie[1]) / np.log(genie[0] / genie[1])
    return f"{cost:.2f} dB ({marker.length})"


def marker_rows(options: Namespace) -> Rows:
    for modulation, n, snr_db in MARKER_CASES:
        costs = (
            marker_cost(modulation, n, snr_db, soft, options.blocks, options.seed)
            for soft in (False, True)
        )
        yield [f"{name_of(modulation, n)}, {snr_db} dB", *costs]


def full_frames(link: blindmimo.Link, blocks: int, seed: int) -> np.ndarray:
    """About that many blocks, in whole frames of full packets."""
    per_frame = len(link.send(b"x"))
    blocks = max(blocks // per_frame, 1) * per_frame
    more_than_fits = np.random.default_rng(seed).bytes(blocks * link.block_len * N // 8)
    return link.send(more_than_fits)[:blocks]


def goodput(link: blindmimo.Link, llrs: np.ndarray, k: int) -> float:
    """Payload bits that arrive intact, for each vector of blocks that took k vectors each."""
    return 8 * sum(len(packet.data) for packet in link.receive(llrs).packets) / (len(llrs) * k)


def noiseless_llrs(symbols: np.ndarray) -> np.ndarray:
    return blindmimo.soft_bits(
        symbols, np.tile(np.eye(N, dtype=complex), (len(symbols), 1, 1)), "qpsk", 0.1
    )


def through_channel(sent: np.ndarray, snr_db: float, seed: int) -> Any:
    blocks, _, k = sent.shape
    trials = blindmimo.simulate("qpsk", N, snr_db=snr_db, block_len=k, blocks=blocks, seed=seed)
    return with_symbols(trials, sent)


def blind_goodput(k: int, marker_len: int, snr_db: float, blocks: int, seed: int) -> float:
    link = blindmimo.Link("qpsk", N, k, fec="conv", marker_len=marker_len)
    y = through_channel(full_frames(link, blocks, seed), snr_db, seed).y
    return 8 * sum(len(packet.data) for packet in link.decode(y).packets) / (len(y) * k)


def pilot_link(k: int, pilots: int) -> blindmimo.Link:
    """The same packets and code, in what the pilots leave of a block. Its marker is never sent."""
    marker = blindmimo.Link("qpsk", N).marker
    return blindmimo.Link("qpsk", N, k - pilots + marker.length, fec="conv")


def pilot_goodput(k: int, pilots: int, snr_db: float, blocks: int, seed: int) -> float:
    link = pilot_link(k, pilots)
    marker, data = np.split(full_frames(link, blocks, seed), [link.marker.length], axis=2)
    trials = through_channel(np.pad(data, ((0, 0), (0, 0), (pilots, 0))), snr_db, seed)
    y, noise_var = trials.y[..., pilots:], trials.noise_var
    channel = estimate_from_pilots(
        trials.channel, noise_var, pilots, np.random.default_rng([seed, 1])
    )
    channel = refine_by_em(
        y, channel, noise_var, pilots, symbol_vectors(Model(get_modulation("qpsk"), N, N, True))
    )
    llrs = blindmimo.soft_bits(y, channel, "qpsk", noise_var)
    return goodput(link, np.concatenate([noiseless_llrs(marker), llrs], axis=2), k)


def best_goodput(
    measure: Callable[..., float], least: int, k: int, snr_db: float, blocks: int, seed: int
) -> tuple[float, int]:
    """Tries overheads of `least`, then 4, 6, 8, 12, 16... vectors, until more could not win."""
    counts = {least, *(base << power for base in (N, N * 3 // 2) for power in range(5))}
    best, best_count = 0.0, least
    for count in sorted(count for count in counts if count <= k // 2):
        link = pilot_link(k, count)
        if goodput(link, noiseless_llrs(full_frames(link, 1, seed)), k) <= best:
            break
        rate = measure(k, count, snr_db, blocks, seed)
        if rate > best:
            best, best_count = rate, count
    return best, best_count


CONTENDERS = {"ours": (blind_goodput, 3, "o-"), "pilots and EM": (pilot_goodput, N, ".--")}


def goodput_rows(options: Namespace) -> Rows:
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    for k, axes in zip(LENGTHS, figure.subplots(1, 3, sharey=True), strict=True):
        blocks = min(options.vectors // k, MOST_BLOCKS)
        for name, (measure, least, style) in CONTENDERS.items():
            best = [best_goodput(measure, least, k, snr, blocks, options.seed) for snr in SNRS]
            yield [k, name, *(f"{rate:.2f} ({count})" for rate, count in best)]
            axes.plot(SNRS, [rate for rate, _ in best], style, label=name)
        axes.set(title=f"{name_of('qpsk', N)}, k = {k}", xlabel="SNR, dB", xticks=SNRS)
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("goodput, bits a vector")
    figure.axes[0].legend(loc="lower right")
    options.plots.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.plots / "goodput.png", dpi=100)


TABLES = {
    "marker": (
        "The marker's cost (and length), k = 400",
        "case | from symbols | from soft bits",
        marker_rows,
    ),
    "goodput": (
        "Goodput (and the best overhead, in vectors)",
        " | ".join(["k", "link", *(f"{snr_db} dB" for snr_db in SNRS)]),
        goodput_rows,
    ),
}

if __name__ == "__main__":
    print_tables(__doc__, TABLES, blocks=10_000, vectors=80_000)
