"""The rows of the speed benchmark that involve files."""

import json
import subprocess
import sys
import tempfile
from argparse import Namespace
from functools import partial

import numpy as np

import blindmimo
from common import Rows

CAPTURE = "--sps 4 --format ci16 --offsets 0.004,-0.0015 --dc 0.1 --clock-ppm 20"


def command(*words: object) -> list[str]:
    return [sys.executable, "-m", "blindmimo", *map(str, words)]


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
