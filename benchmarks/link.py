"""The link: what the marker costs, goodput against a link with pilots, and speed on packets."""

import io
import json
import sys
import tempfile
from argparse import Namespace
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pmt
import scipy.fft
from gnuradio import blocks as gr_blocks
from gnuradio import gr
from gnuradio.blindmimo import link_receiver
from matplotlib.figure import Figure
from scipy.optimize import linear_sum_assignment

import blindmimo
from blindmimo.bits.packets import OVERHEAD
from blindmimo.cli import commands
from blindmimo.model import Model
from blindmimo.modulation import get_modulation
from blindmimo.simulation.fading import gaussian
from blindmimo.sweeps.pilots import estimate_from_pilots, refine_by_em, symbol_vectors
from common import Rows, name_of, print_tables
from radio_path import beside_filter

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from air import SPS, root_raised_cosine

MARKER_CASES = [
    ("bpsk", 2, 20),
    ("bpsk", 4, 15),
    ("qpsk", 1, 15),
    ("qpsk", 2, 15),
    ("qpsk", 4, 12),
    ("16qam", 2, 22),
    ("4pam", 4, 22),
]
SNRS = (3, 5, 7, 9, 11, 15, 20)
PILOTS = [4, 6, 8, 12, 16, 24, 32, 48, 64, 96]
# By block length and SNR. Runs at low SNR are slow, so only the winners on other seeds are tried.
MARKER_LENGTHS = {
    32: {3: [16], 5: [8], 7: [4, 6]},
    100: {3: [24], 5: [16], 7: [6, 8]},
    400: {3: [64], 5: [32], 7: [8, 12]},
}
SHORTEST_MARKERS = [3, 4, 6]
ECHO_DRAWS = 5
MOST_BLOCKS = 450  # at each point: a short, noisy block takes the blind search many milliseconds
# Modulation, SNR in dB, bytes in a message, and messages.
PACKET_CASES = [("qpsk", 22, 64, 1000), ("16qam", 30, 1400, 250)]
PATHS = {
    "one path": {0: 1.0},
    "three paths": {0: 1.0, 2: 0.3, 5: 0.15},
}  # gains by delay in samples
GAP = 500  # symbols between messages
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


def full_frames(link: blindmimo.Link, blocks: int, seed: int) -> bytes:
    """A message that fills whole frames, of about that many blocks in all."""
    framing = link.framing
    packets = max(blocks // framing.blocks, 1) * framing.packets
    return np.random.default_rng(seed).bytes(packets * (framing.packet_bytes - OVERHEAD))


def run_command(*words: object) -> str:
    """What `blindmimo` prints, without the cost of a new process."""
    with redirect_stdout(io.StringIO()) as printed, redirect_stderr(io.StringIO()):
        commands.main(list(map(str, words)), standalone_mode=False)
    return printed.getvalue()


def through_commands(message: bytes, *options: object) -> dict[str, Any]:
    """The summary of `blindmimo decode`, after `blindmimo simulate` with these options."""
    with tempfile.TemporaryDirectory() as folder:
        sent, take, received = (Path(folder, name) for name in ("sent", "take", "received"))
        sent.write_bytes(message)
        run_command("simulate", "--payload", sent, "-o", take, *options)
        return json.loads(
            run_command("decode", take, "--payload", received, "--json", "--threads", 1)
        )


def blind_goodput(k: int, marker_len: int, snr_db: float, blocks: int, seed: int) -> float:
    """Payload bits that arrive intact, for each vector sent."""
    link = blindmimo.Link("qpsk", N, k, fec="conv", marker_len=marker_len)
    summary = through_commands(
        full_frames(link, blocks, seed),
        *("--tx", N, "--snr", snr_db, "--memory", 0, "--seed", seed),
        *("--block-len", k, "--marker-len", marker_len, "--fec", "conv"),
    )
    return 8 * summary["payload"]["bytes"] / summary["samples"]


def pilot_link(k: int, pilots: int) -> blindmimo.Link:
    """The same packets and code, in what the pilots leave of a block. Its marker is never sent."""
    marker = blindmimo.Link("qpsk", N).marker
    return blindmimo.Link("qpsk", N, k - pilots + marker.length, fec="conv")


def pilot_goodput(k: int, pilots: int, snr_db: float, blocks: int, seed: int) -> float:
    link = pilot_link(k, pilots)
    sent = link.send(full_frames(link, blocks, seed))
    marker, data = np.split(sent, [link.marker.length], axis=2)
    trials = blindmimo.simulate("qpsk", N, snr_db=snr_db, block_len=k, blocks=len(sent), seed=seed)
    trials = with_symbols(trials, np.pad(data, ((0, 0), (0, 0), (pilots, 0))))
    y, noise_var = trials.y[..., pilots:], trials.noise_var
    channel = estimate_from_pilots(
        trials.channel, noise_var, pilots, np.random.default_rng([seed, 1])
    )
    channel = refine_by_em(
        y, channel, noise_var, pilots, symbol_vectors(Model(get_modulation("qpsk"), N, N, True))
    )
    ideal = np.tile(np.eye(N, dtype=complex), (len(sent), 1, 1))
    llrs = [
        blindmimo.soft_bits(marker, ideal, "qpsk", 0.1),
        blindmimo.soft_bits(y, channel, "qpsk", noise_var),
    ]
    packets = link.receive(np.concatenate(llrs, axis=2)).packets
    return 8 * sum(len(packet.data) for packet in packets) / (len(sent) * k)


def best_goodput(
    measure: Callable[..., float], overheads: list[int], k: int, snr_db: int, blocks: int, seed: int
) -> tuple[float, int]:
    """Tries overheads, in vectors, until more could not win even with no loss."""
    best, best_count = 0.0, overheads[0]
    for count in (count for count in overheads if count <= k // 2):
        link = pilot_link(k, count)
        if 8 * len(full_frames(link, 1, seed)) / (link.framing.blocks * k) <= best:
            break
        if (rate := measure(k, count, snr_db, blocks, seed)) > best:
            best, best_count = rate, count
    return best, best_count


CONTENDERS = {
    "ours": (blind_goodput, lambda k, snr: MARKER_LENGTHS[k].get(snr, SHORTEST_MARKERS), "o-"),
    "pilots and EM": (pilot_goodput, lambda *_: PILOTS, ".--"),
}


def goodput_rows(options: Namespace) -> Rows:
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    for k, axes in zip(MARKER_LENGTHS, figure.subplots(1, 3, sharey=True), strict=True):
        blocks = min(options.vectors // k, MOST_BLOCKS)
        for name, (measure, overheads, style) in CONTENDERS.items():
            best = [
                best_goodput(measure, overheads(k, snr), k, snr, blocks, options.seed)
                for snr in SNRS
            ]
            yield [k, name, *(f"{rate:.2f} ({count})" for rate, count in best)]
            axes.plot(SNRS, [rate for rate, _ in best], style, label=name)
        axes.set(title=f"{name_of('qpsk', N)}, k = {k}", xlabel="SNR, dB", xticks=SNRS)
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("goodput, bits a vector")
    figure.axes[0].legend(loc="lower right")
    options.plots.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.plots / "goodput.png", dpi=100)


def echo_rows(options: Namespace) -> Rows:
    """Each path of a random channel comes again a symbol later, 10 dB down, from elsewhere."""
    rng = np.random.default_rng(options.seed)
    for fec in ("none", "conv"):
        message = full_frames(blindmimo.Link("qpsk", 2, fec=fec), 40, options.seed)
        for sps in (1, 4):
            arrived = []
            for draw in range(ECHO_DRAWS):
                taps = np.zeros((4, 2, sps + 1), complex)
                taps[..., [0, sps]] = gaussian(rng, (4, 2, 2), True) * [1, 0.1**0.5]
                with tempfile.NamedTemporaryFile(suffix=".npy") as file:
                    np.save(file.name, taps)
                    link = ("--rx", 4, "--snr", 25, "--fec", fec, "--sps", sps)
                    air = ("--taps", file.name, "--seed", options.seed + draw)
                    arrived.append(through_commands(message, *link, *air)["payload"]["bytes"])
            yield [fec, sps, f"{np.mean(arrived) / len(message):.1%}"]


def bursts_on_air(
    link: blindmimo.Link, messages: list[bytes], paths: dict[int, float], snr_db: int, seed: Any
) -> np.ndarray:
    """Each path mixes the two transmitters by its own unitary matrix, so nothing fades deeply."""
    rng = np.random.default_rng(seed)
    bursts = np.split(link.send(messages), len(messages))
    symbols = np.hstack([np.pad(np.hstack(b), ((0, 0), (GAP // 2, GAP // 2))) for b in bursts])
    shape = root_raised_cosine(scipy.fft.fftfreq(SPS * symbols.shape[1], 1 / SPS), 0.35)
    waves = SPS * scipy.fft.ifft(np.tile(scipy.fft.fft(symbols), SPS) * shape)
    samples = gaussian(rng, waves.shape, True) * (SPS * 10 ** (-snr_db / 10)) ** 0.5
    for delay, gain in paths.items():
        samples += gain * np.linalg.qr(gaussian(rng, (2, 2), True))[0] @ np.roll(waves, delay, 1)
    return samples


def arrived_share(modulation: str, messages: list[bytes], samples: np.ndarray) -> float:
    """Through the Link Receiver, in a flowgraph."""
    flowgraph, store = gr.top_block(), gr_blocks.message_debug()
    receiver = link_receiver(2, 2, modulation, fec="conv", sps=SPS)
    flowgraph.msg_connect(receiver, "pdus", store, "store")
    with tempfile.TemporaryDirectory() as folder:  # a Vector Source is slow to fill
        for port, row in enumerate(samples):
            row.tofile(path := f"{folder}/{port}")
            flowgraph.connect(gr_blocks.file_source(row.itemsize, path), (receiver, port))
        flowgraph.run()
    pdus = (pmt.cdr(store.get_message(n)) for n in range(store.num_messages()))
    return len({bytes(pmt.u8vector_elements(pdu)) for pdu in pdus} & {*messages}) / len(messages)


def speed_rows(options: Namespace) -> Rows:
    rng = np.random.default_rng(options.seed)
    for modulation, snr_db, size, count in PACKET_CASES:
        link = blindmimo.Link(modulation, 2, fec="conv")
        messages = [rng.bytes(size) for _ in range(count)]
        for name, paths in PATHS.items():
            draws = (
                bursts_on_air(link, messages, paths, snr_db, [options.seed, draw])
                for draw in range(options.draws)
            )
            cells = beside_filter(partial(arrived_share, modulation, messages), draws)
            yield [f"{size:,} bytes of {modulation.upper()} at {snr_db} dB", name, *cells]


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
    "echo": (
        "2 QPSK on 4 antennas at 25 dB, with an echo at -10 dB",
        "code | samples a symbol | bytes that arrive",
        echo_rows,
    ),
    "speed": (
        f"The Link Receiver, 2x2 with conv, {GAP} symbols between messages",
        "messages | channel | kS/s | over the filter's rate | messages that arrive",
        speed_rows,
    ),
}

if __name__ == "__main__":
    print_tables(__doc__, TABLES, blocks=10_000, vectors=40_000, draws=3)
