"""The rows of the speed benchmark that involve flowgraphs and files."""

import json
import os
import subprocess
import sys
import tempfile
import time
from argparse import Namespace
from functools import partial
from pathlib import Path

import numpy as np
from gnuradio import blindmimo, blocks, gr

from common import Rows, error_rate, fastest, name_of

CAPTURE = "--sps 4 --format ci16 --offsets 0.004,-0.0015 --dc 0.1 --clock-ppm 20"


def command(*words: object) -> list[str]:
    return [sys.executable, "-m", "blindmimo", *map(str, words)]


def _run_flowgraph(folder: Path, modulation: str, n: int, size: int, keep: bool) -> None:
    flowgraph, decoder = gr.top_block(), blindmimo.blind_decoder(n, n, modulation)
    for port in range(n):
        sink = blocks.file_sink(size, f"{folder}/out{port}") if keep else blocks.null_sink(size)
        flowgraph.connect(blocks.file_source(size, f"{folder}/in{port}"), (decoder, port), sink)
        if keep:
            sink.set_unbuffered(True)
    flowgraph.run()


def flowgraph_rows(options: Namespace) -> Rows:
    count, cores = 10_000, os.sched_getaffinity(0)
    for modulation, n in (("bpsk", 4), ("qpsk", 2), ("qpsk", 4)):
        trials = blindmimo.simulate(modulation, n, snr_db=20, blocks=count, seed=options.seed)
        y = trials.y.astype(np.complex64 if modulation == "qpsk" else np.float32)
        with tempfile.TemporaryDirectory() as folder:
            for port in range(n):
                y[:, port].tofile(f"{folder}/in{port}")
            run = partial(_run_flowgraph, Path(folder), modulation, n, y.itemsize)
            os.sched_setaffinity(0, {min(cores)})
            graph, library = fastest(
                partial(run, False),
                partial(blindmimo.decode, y, modulation, n, threads=1),
                clock=time.perf_counter,
            )
            os.sched_setaffinity(0, cores)
            run(True)
            decoded = np.stack(
                [
                    np.fromfile(f"{folder}/out{port}", y.dtype).reshape(count, -1)
                    for port in range(n)
                ],
                axis=1,
            )
        yield [
            name_of(modulation, n),
            f"{count * 400e-6 / graph:.1f}",
            f"{library / graph:.0%}",
            f"{error_rate(decoded, trials, modulation):.1e}",
        ]


def capture_rows(options: Namespace) -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        run = partial(subprocess.check_output, cwd=folder, stderr=subprocess.DEVNULL)
        run(
            command(
                "simulate",
                *CAPTURE.split(),
                "--blocks",
                5000,
                "--seed",
                options.seed,
                "--symbols",
                "sent.npy",
                "-o",
                "x",
            )
        )
        sent = np.load(f"{folder}/sent.npy")
        for threads in (1, 2):
            decode = command("decode", "x", "--threads", threads, "--symbols", "out.npy", "--json")
            speed = max(json.loads(run(decode))["samples_per_second"] for _ in range(3))
            decoded = np.load(f"{folder}/out.npy")
            count = sent.shape[1] - 20
            errors = min(
                blindmimo.symbol_error_rate(decoded[:, lead:][:, :count], sent[:, :count], "qpsk")
                for lead in range(10)
            )
            yield [threads, f"{speed / 1e6:.1f}", f"{errors:.1e}"]
