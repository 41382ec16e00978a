"""The separator's speed and memory."""

import multiprocessing
import re
import time
from argparse import Namespace
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import blindmimo
from common import Rows, data_folder, fastest, filter_rate
from separation_rivals import aux_iva, burst_streams, fast_iva, jade, steady_streams
from separation_scenes import crowds, mixtures
from separation_tuning import TUNED

SOURCES = ["fm", "qam", "ofdm"]
RIVALS_SAMPLES = mixtures.COUNT  # the length that they were tuned for
ADSB_LOAD = 0.3
KRAKEN_RATE = 2_400_000
LOOP = 1 << 19  # samples that are fed again and again, so that the input takes little memory
FRAME = 1 << 18  # samples in each call


def steady(seed: int, count: int, **channel: float) -> np.ndarray:
    rng = np.random.default_rng(seed)
    return mixtures.mixed(rng, mixtures.sources(rng, SOURCES, count), 5, 20, **channel)


def adsb(folder: Path, seed: int, count: int, n_rx: int) -> np.ndarray:
    messages = round(count * ADSB_LOAD / crowds.SQUITTER)
    scene = crowds.adsb_scene(crowds.squitters(folder), seed, n_rx, ADSB_LOAD, messages)
    return scene.samples[:, :count].copy()


def speed_cells(samples: np.ndarray, rivals: list[Callable], rounds: int) -> list[str]:
    count, short = samples.shape[1], samples[:, :RIVALS_SAMPLES].copy()
    reference = count / filter_rate(samples)
    ours, *others = fastest(
        partial(blindmimo.separate, samples, threads=1),
        *(partial(rival, short) for rival in rivals),
        rounds=rounds,
    )
    times = [ours, *(each * count / short.shape[1] for each in others)]
    return [
        f"{count:,}",
        *(f"{count / each / 1e6:.2f}" for each in (reference, ours)),
        *(f"{reference / each:.2g}" for each in times),
    ]


def speed_rows(options: Namespace) -> Rows:
    for name, tuned_for, count, channel in [
        ("3 steady sources, 5 antennas", "four on 5 antennas", options.samples, {}),
        ("the same with echoes", "echoes", options.samples, {"delay_spread": 2}),
        ("the same with Doppler", "Doppler", options.samples // 32, {"doppler": 2e-5}),
    ]:
        rivals = [
            partial(steady_streams, method, count=len(SOURCES), **settings)
            for method, settings in zip((jade, fast_iva), TUNED[tuned_for], strict=True)
        ]
        yield [name, *speed_cells(steady(options.seed, count, **channel), rivals, options.rounds)]
    if folder := data_folder():
        rivals = [
            partial(burst_streams, method, **settings)
            for method, settings in zip((jade, aux_iva), TUNED["ADS-B, 4 antennas"], strict=True)
        ]
        cells = speed_cells(adsb(folder, options.seed, options.samples, 4), rivals, options.rounds)
        yield [f"ADS-B, on the air {ADSB_LOAD:.0%} of the time, 4 antennas", *cells]


def peak_megabytes() -> float:
    """Not from getrusage, whose peak a new process inherits."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024e-6


def fed_cells(loop: np.ndarray, seconds: int) -> list[str]:
    """Feeds a Separator, and drops what it puts out."""
    before, began, began_cpu = peak_megabytes(), time.perf_counter(), time.process_time()
    separator = blindmimo.Separator(len(loop), KRAKEN_RATE, warn=lambda _: None)
    total = seconds * KRAKEN_RATE
    for fed in range(0, total, FRAME):
        separator.feed(loop[:, fed % LOOP :][:, : min(FRAME, total - fed)])
    separator.finish()
    times = time.perf_counter() - began, time.process_time() - began_cpu
    return [*(f"{each:.1f}" for each in times), f"{before:.0f}", f"{peak_megabytes():.0f}"]


def memory_rows(options: Namespace) -> Rows:
    loops = {"3 steady sources": steady(options.seed, LOOP)}
    if folder := data_folder():
        loops[f"ADS-B, on the air {ADSB_LOAD:.0%} of the time"] = adsb(
            folder, options.seed, LOOP, 5
        )
    for name, loop in loops.items():
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            yield [
                name,
                options.seconds,
                *process.submit(fed_cells, loop, options.seconds).result(),
            ]
