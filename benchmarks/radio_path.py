"""The whole Receiver on one core: beside a bare matched filter, and on hostile inputs."""

import json
import subprocess
import sys
import tempfile
import time
import tracemalloc
from argparse import Namespace
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

import blindmimo
from common import Rows, fastest, filter_rate, print_tables
from inputs import GOOD, INPUTS, SPS, make

CAPTURE = "--sps 4 --format ci16 --offsets 0.004,-0.0015 --dc 0.1 --clock-ppm 20"


def command(*words: object) -> list[str]:
    return [sys.executable, "-m", "blindmimo", *map(str, words)]


def receive(samples: np.ndarray, effort: str = "balanced") -> float:
    """Returns the share of the blocks that are ok."""
    receiver = blindmimo.Receiver(2, 2, "qpsk", sps=SPS, effort=effort, threads=1, warn=len)
    ok = 0
    for stretch in receiver.feed(samples) + receiver.finish():
        ok += stretch.symbols.shape[1] * stretch.decisions.ok.mean()
    return ok * SPS / samples.shape[1]


def spread(values: list[float], form: str) -> str:
    return f"{np.median(values):{form}} ({min(values):{form}} to {max(values):{form}})"


def beside_filter(
    receiver: Callable[[np.ndarray], float], draws: Iterable[np.ndarray]
) -> list[str]:
    """Cells of the rate in kS/s, that over the filter's, and the mean share that `receiver` gives.

    It runs once on each draw, as it takes seconds.
    """
    rates, ratios, shares = [], [], []
    for draw in draws:
        samples = draw.astype(np.complex64)
        began = time.process_time()
        shares.append(receiver(samples))
        ours = time.process_time() - began
        rates.append(samples.shape[1] / ours / 1e3)
        ratios.append(samples.shape[1] / ours / filter_rate(samples))
    return [f"{np.median(rates):,.0f}", spread(ratios, ".4f"), f"{np.mean(shares):.1%}"]


def filter_rows(options: Namespace) -> Rows:
    for name in list(INPUTS)[:3]:
        rates, ratios, ok = [], [], []
        for draw in range(options.draws):
            samples, _ = make(name, options.symbols, [options.seed, draw])
            (ours,) = fastest(partial(receive, samples))
            rates.append(samples.shape[1] / ours / 1e6)
            ratios.append(samples.shape[1] / ours / filter_rate(samples))
            ok.append(receive(samples))
        yield [name, f"{np.median(rates):.1f}", spread(ratios, ".2f"), f"{np.mean(ok):.0%}"]


def bounded_rows(options: Namespace) -> Rows:
    good, _ = make(GOOD, options.symbols, [options.seed, 0])
    for name in list(INPUTS)[1:]:
        costs = []
        for draw in range(options.draws):
            samples, _ = make(name, options.symbols, [options.seed, draw])
            ours, usual = fastest(*(partial(receive, y, "fast") for y in (samples, good)), rounds=3)
            costs.append(ours / usual)
        yield [name, spread(costs, ".1f")]


def length_rows(options: Namespace) -> Rows:
    """The memory is the most that is allocated at once, beside the samples."""
    for name in list(INPUTS)[:3]:
        seconds, peaks = [], []
        for symbols in (options.symbols, 10 * options.symbols):
            samples, _ = make(name, symbols, [options.seed, 0])
            seconds += fastest(partial(receive, samples), rounds=2)
            tracemalloc.start()
            receive(samples)
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
        yield [name, f"{seconds[1] / seconds[0]:.1f}", f"{peaks[1] / peaks[0]:.1f}"]


def thread_rows(options: Namespace) -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        run = partial(subprocess.check_output, cwd=folder, stderr=subprocess.DEVNULL)
        for draw in range(options.draws):
            settings = [*CAPTURE.split(), "--blocks", 10_000, "--seed", options.seed + draw]
            run(command("simulate", *settings, "-o", "x"))
            rates, whole = {1: 0.0, 2: 0.0}, {1: np.inf, 2: np.inf}
            for threads in 3 * [*rates]:
                began = time.perf_counter()
                found = json.loads(
                    run(
                        command("decode", "x", "--threads", threads, "--symbols", "s.npy", "--json")
                    )
                )
                whole[threads] = min(whole[threads], time.perf_counter() - began)
                rates[threads] = max(rates[threads], found["samples_per_second"] / 1e6)
            yield [
                f"{found['condition']:.1f}",
                *(f"{rate:.1f}" for rate in rates.values()),
                f"{rates[2] / rates[1]:.2f}",
                f"{whole[1] / whole[2]:.2f}",
            ]


TABLES = {
    "filter": (
        "Beside scipy.signal.oaconvolve with 64 taps: median (least to most)",
        "input | MS/s | over the filter's rate | ok",
        filter_rows,
    ),
    "bounded": ("At the effort fast", "input | cost over a good signal's", bounded_rows),
    "length": ("At ten times the length", "input | time | memory", length_rows),
    "threads": (
        "blindmimo decode, 16 million samples",
        "condition number | MS/s, 1 thread | 2 threads | ratio | with Python's start",
        thread_rows,
    ),
}

if __name__ == "__main__":
    print_tables(__doc__, TABLES, draws=5, symbols=500_000)
