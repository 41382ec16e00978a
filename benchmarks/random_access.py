"""Uncoordinated senders: the share of messages that arrive, and throughput against load."""

import argparse
import os
import tempfile
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from gnuradio import blocks, gr
from gnuradio.blindmimo import link_receiver
from matplotlib.figure import Figure

import blindmimo
from blindmimo.factory import make_receiver
from blindmimo.receiving.config import ReceiverConfig
from blindmimo.simulation.traffic import Sent, Traffic
from common import Rows, fastest, filter_rate, print_tables
from radio_path import spread

BLOCK_LEN = 400
SLICE = 64  # samples, to which the latency is measured
# What differs from two QPSK senders with conv, each on half of the time, four antennas and 18 dB.
CASES: list[tuple[str, dict[str, Any]]] = [
    ("nothing", {}),
    ("6 dB", {"snr_db": 6}),
    ("0 dB", {"snr_db": 0}),
    ("no FEC", {"fec": "none"}),
    ("16-QAM", {"modulation": "16qam"}),
    ("64-QAM at 25 dB", {"modulation": "64qam", "snr_db": 25}),
    ("one sender at 48 dB", {"snr_db": 48, "spread_db": 30}),
    ("an echo at -6 dB", {"echo_db": -6}),
    ("CFOs up to 20%, clocks up to 500 ppm", {"cfo": 0.2, "clock_ppm": 500}),
    ("three senders", {"senders": 3}),
    ("four senders", {"senders": 4}),
    ("four senders, always on", {"senders": 4, "duty": 1}),
    ("two antennas", {"n_rx": 2}),
    ("two antennas, an echo at -10 dB", {"n_rx": 2, "echo_db": -10}),
    ("two antennas, four senders", {"n_rx": 2, "senders": 4}),
    ("one antenna", {"n_rx": 1}),
]
DUTIES = (0.05, 0.125, 0.25, 0.5, 0.75, 1)
SPEED_DRAWS = 3


class Outcome(NamedTuple):
    sent: list[Sent]
    arrived: list[Sent]
    latency: float  # the longest, in blocks from a burst's last symbol


def _run(traffic: Traffic, seed: int, modulation: str = "qpsk", fec: str = "conv") -> Outcome:
    link = blindmimo.Link(modulation, traffic.senders, BLOCK_LEN, fec=fec, uncoordinated=True)
    samples, sent = traffic.simulate(link, seed)
    config = ReceiverConfig(
        traffic.n_rx, link.n_tx, modulation, traffic.pulse.sps, uncoordinated=link
    )
    receiver = make_receiver(config, lambda _: None)
    times = {
        (each.packet.sender, each.packet.data): at + SLICE
        for at in range(0, samples.shape[1], SLICE)
        for each in receiver.feed(samples[:, at : at + SLICE])
    }
    times |= {
        (each.packet.sender, each.packet.data): samples.shape[1] for each in receiver.finish()
    }
    arrived = [each for each in sent if (each.sender, each.message) in times]
    waits = [times[each.sender, each.message] - each.end for each in arrived]
    return Outcome(sent, arrived, max(waits, default=0) / BLOCK_LEN / traffic.pulse.sps)


def _runs(traffic: Traffic, options: argparse.Namespace, **link: str) -> list[Outcome]:
    traffic = replace(traffic, bursts=options.bursts)
    return [_run(traffic, options.seed + draw, **link) for draw in range(options.channels)]


def _share(outcomes: list[Outcome]) -> float:
    return sum(len(each.arrived) for each in outcomes) / sum(len(each.sent) for each in outcomes)


def delivery(options: argparse.Namespace) -> Rows:
    for name, case in CASES:
        link = {key: case[key] for key in case.keys() & {"modulation", "fec"}}
        outcomes = _runs(Traffic(**{key: case[key] for key in case.keys() - link}), options, **link)
        yield [name, f"{_share(outcomes):.1%}", f"{max(each.latency for each in outcomes):.1f}"]


def _one_at_a_time(outcome: Outcome) -> Outcome:
    """The most of these bursts that a receiver can have if it follows only one at any time."""
    kept: list[Sent] = []
    for burst in sorted(outcome.arrived, key=lambda each: each.end):
        if not kept or burst.start > kept[-1].end:
            kept.append(burst)
    return outcome._replace(arrived=kept)


def throughput(options: argparse.Namespace) -> Rows:
    loads = 4 * np.array(DUTIES)
    curves: dict[str, list[float]] = {}
    for duty, load in zip(DUTIES, loads, strict=True):
        runs = {n: _runs(Traffic(4, n, duty=duty), options) for n in (4, 2, 1)}
        shares = {f"{n} antenna{'s' * (n > 1)}": _share(each) for n, each in runs.items()}
        shares["4 antennas, one burst at a time"] = _share(list(map(_one_at_a_time, runs[4])))
        for name, share in shares.items():
            curves.setdefault(name, []).append(load * share)
        yield [load, *(f"{load * s:.2f}" for s in (*shares.values(), np.exp(-2 * load)))]

    figure = Figure(figsize=(6.4, 4.2), layout="constrained")
    axes = figure.subplots()
    for (name, curve), style in zip(curves.items(), ("o-", "s-", "^-", "v--"), strict=True):
        axes.plot([0, *loads], [0, *curve], style, label=name, markevery=slice(1, None))
    fine = np.linspace(0, loads[-1], 200)
    axes.plot(fine, fine * np.exp(-2 * fine), "k:", label="pure ALOHA, $G e^{-2G}$")
    axes.set(
        title="Four QPSK senders with conv, at 18 dB",
        xlabel="offered load G (bursts per block time)",
        ylabel="throughput (messages per block time)",
        xlim=(0, 4.1),
        ylim=(0, 4.1),
    )
    axes.grid(alpha=0.3)
    axes.legend()
    options.plots.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.plots / "random_access.png", dpi=110)


def _listen(paths: list[str], senders: int, heard: list[int]) -> None:
    """Adds to `heard` how many messages the Link Receiver gives, from a file for each antenna."""
    flowgraph, store = gr.top_block(), blocks.message_debug()
    receiver = link_receiver(len(paths), senders, fec="conv", uncoordinated=True, sps=4)
    flowgraph.msg_connect(receiver, "pdus", store, "store")
    for port, path in enumerate(paths):
        flowgraph.connect(blocks.file_source(gr.sizeof_gr_complex, path), (receiver, port))
    flowgraph.run()
    heard.append(store.num_messages())


def _speed_of(traffic: Traffic, seed: int) -> tuple[float, float, float]:
    """In kS/s and over the filter's rate, start-up included; and the share that arrives."""
    link = blindmimo.Link("qpsk", traffic.senders, fec="conv", uncoordinated=True)
    samples, sent = traffic.simulate(link, seed)
    heard: list[int] = []
    with tempfile.TemporaryDirectory() as folder:  # a Vector Source is slow to fill
        paths = [f"{folder}/{port}" for port in range(len(samples))]
        for path, row in zip(paths, samples, strict=True):
            row.tofile(path)
        (ours,) = fastest(partial(_listen, paths, traffic.senders, heard), rounds=3)
    rate = samples.shape[1] / ours
    return rate / 1e3, rate / filter_rate(samples), min(heard) / len(sent)


def speed(options: argparse.Namespace) -> Rows:
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    for name, traffic in (
        ("noise", Traffic(2, snr_db=-40)),
        ("two senders, on a tenth of the time", Traffic(2, duty=0.1)),
        ("two senders, on half of the time", Traffic(2)),
        ("four senders, on half of the time", Traffic(4)),
        ("four senders, always on", Traffic(4, duty=1)),
    ):
        traffic = replace(traffic, bursts=round(options.blocks * traffic.duty))
        draws = [_speed_of(traffic, options.seed + draw) for draw in range(SPEED_DRAWS)]
        rates, ratios, shares = map(list, zip(*draws, strict=True))
        yield [name, f"{np.median(rates):,.0f}", spread(ratios, ".3f"), f"{np.mean(shares):.1%}"]


if __name__ == "__main__":
    print_tables(
        __doc__,
        {
            "delivery": (
                "Two QPSK senders with conv, each on half of the time; four antennas, 18 dB",
                "what differs | messages | longest latency (blocks)",
                delivery,
            ),
            "throughput": (
                "Messages per block time, from four senders",
                "load | 4 antennas | 2 antennas | 1 antenna | one burst at a time | pure ALOHA",
                throughput,
            ),
            "speed": (
                "Four antennas, 4 samples a symbol, one core, in a flowgraph",
                "on the air | kS/s | over the filter's rate | messages",
                speed,
            ),
        },
        channels=12,
        bursts=8,
        blocks=400,  # block times in a draw of the speed
    )
