"""What the marker costs, and our link's goodput against one with pilots."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import linear_sum_assignment

import blindmimo
from blindmimo.bits import coding
from blindmimo.bits.framing import Framing
from blindmimo.bits.packets import OVERHEAD
from blindmimo.modulation import get_modulation
from blindmimo.sweeps.receivers import estimate_from_pilots
from common import arguments, name_of, table

MARKER_CASES = [
    ("bpsk", 2, 20),
    ("bpsk", 4, 15),
    ("qpsk", 1, 15),
    ("qpsk", 2, 15),
    ("qpsk", 4, 12),
    ("16qam", 2, 22),
    ("4pam", 4, 22),
]
LENGTHS, SNRS = (32, 100, 400), (3, 5, 7, 9, 11, 13, 15, 18, 21, 25)
PILOT_COUNTS = (4, 6, 8, 12, 16, 24, 32)
QPSK = get_modulation("qpsk")


def with_symbols(trials: Any, symbols: np.ndarray) -> Any:
    """The same channels and noise, carrying other symbols."""
    return replace(
        trials, y=trials.y + trials.channel @ (symbols - trials.symbols), symbols=symbols
    )


def marker_cost(modulation: str, n: int, snr_db: float, soft: bool, blocks: int, seed: int) -> str:
    grid, marker = get_modulation(modulation), blindmimo.Marker(modulation, n, soft=soft)

    def bits(symbols: np.ndarray) -> np.ndarray:
        return grid.label_bits[grid.nearest(symbols)].reshape(*symbols.shape[:-1], -1)

    told = []
    for level in (snr_db - 1, snr_db):
        trials = blindmimo.simulate(modulation, n, snr_db=level, blocks=blocks, seed=seed)
        data = trials.symbols[..., marker.length :]
        result, sent = (
            blindmimo.decode(with_symbols(trials, marker.insert(data)).y, modulation, n, soft=soft),
            bits(data),
        )
        tables = [
            np.mean(
                bits(result.symbols[..., marker.length :] * turn)[:, :, None] != sent[:, None],
                axis=-1,
            )
            for turn in grid.turns
        ]
        told.append(
            np.mean([each[linear_sum_assignment(each)].mean() for each in np.min(tables, axis=0)])
        )
    resolved = bits(marker.resolve(result.symbols))
    if soft:  # a failed block has no soft bits, and its best guess counts
        resolved[result.ok] = marker.resolve_soft(result.soft_bits[result.ok]) > 0
    cost = np.log(np.mean(resolved != sent) / told[1]) / np.log(told[0] / told[1])
    return f"{cost:.2f} dB ({marker.length})"


def our_goodput(k: int, snr_db: float, vectors: int, seed: int) -> float:
    """Payload bits that arrive intact, for each vector sent."""
    link = blindmimo.Link("qpsk", 4, k, fec="conv")
    frames, room = vectors // (k * link._framing.blocks), link._framing.packet_bytes - OVERHEAD
    sent = link.send(np.random.default_rng(seed).bytes(frames * link._framing.packets * room))
    trials = with_symbols(
        blindmimo.simulate("qpsk", 4, snr_db=snr_db, block_len=k, blocks=len(sent), seed=seed), sent
    )
    packets = link.receive(blindmimo.decode(trials.y, "qpsk", 4, soft=True).soft_bits).packets
    return 8 * sum(len(packet.data) for packet in packets) / (len(sent) * k)


def pilot_goodput(k: int, pilots: int, snr_db: float, vectors: int, seed: int) -> float:
    """The same packets, code and power, with pilots for the marker and an MMSE channel estimate."""
    framing, rng = Framing(QPSK, 4, k - pilots, "conv"), np.random.default_rng(seed)
    count = vectors // (k * framing.blocks) * framing.packets
    packets = [rng.bytes(framing.packet_bytes - 4) for _ in range(count)]
    sent = QPSK.modulate(framing.spread(coding.encode(packets, "conv")))
    trials = with_symbols(
        blindmimo.simulate(
            "qpsk", 4, snr_db=snr_db, block_len=k - pilots, blocks=len(sent), seed=seed
        ),
        sent,
    )
    channel, error = estimate_from_pilots(trials, pilots, rng)
    soft = blindmimo.soft_bits(trials.y, channel, "qpsk", trials.noise_var + 4 * error)
    return (
        8
        * len(coding.decode(framing.gather(soft), "conv"))
        * (framing.packet_bytes - OVERHEAD)
        / (len(sent) * k)
    )


def goodput_rows(figure: Figure, vectors: int, seed: int) -> Iterator[list[object]]:
    for k, axes in zip(LENGTHS, figure.subplots(1, 3, sharey=True), strict=True):
        ours = [our_goodput(k, snr_db, vectors, seed) for snr_db in SNRS]
        theirs = [
            max(
                (pilot_goodput(k, p, snr_db, vectors, seed), p) for p in PILOT_COUNTS if p <= k // 2
            )
            for snr_db in SNRS
        ]
        axes.plot(SNRS, ours, "o-", label="blind, with a marker")
        axes.plot(SNRS, [rate for rate, _ in theirs], ".--", label="ML, best pilot count")
        axes.set(title=f"4x4 QPSK, k = {k}", xlabel="SNR, dB")
        axes.grid(alpha=0.3)
        yield [k, "blind", *(f"{rate:.2f}" for rate in ours)]
        yield [k, "pilots", *(f"{rate:.2f} ({pilots})" for rate, pilots in theirs)]
    figure.axes[0].set_ylabel("goodput, bits a vector")
    figure.axes[0].legend()


def main() -> None:
    options = arguments(__doc__, blocks=10_000, vectors=200_000)
    costs = (
        [
            f"{name_of(m, n)}, {snr_db} dB",
            *(
                marker_cost(m, n, snr_db, soft, options.blocks, options.seed)
                for soft in (False, True)
            ),
        ]
        for m, n, snr_db in MARKER_CASES
    )
    table("The marker's cost (and length), k = 400", "case | from symbols | from soft bits", costs)
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    table(
        "Goodput (and the best pilot count)",
        " | ".join(["k", "link", *(f"{snr_db} dB" for snr_db in SNRS)]),
        goodput_rows(figure, options.vectors, options.seed),
    )
    options.plots.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.plots / "goodput.png", dpi=100)


if __name__ == "__main__":
    main()
