"""Whether the memory of `blindmimo decode` stays flat on a large capture."""

import json
import os
import subprocess
import tempfile
from argparse import Namespace

from common import Rows, print_tables
from radio_path import CAPTURE, command


def capture_rows(options: Namespace) -> Rows:
    megabytes, seed = options.megabytes, options.seed
    first = 0
    for size in (megabytes // 10, megabytes):
        with tempfile.TemporaryDirectory() as folder:
            count = size * 10**6 // (400 * 4 * 8)
            subprocess.run(
                command("simulate", *CAPTURE.split(), "--blocks", count, "--seed", seed, "-o", "x"),
                cwd=folder,
                check=True,
                capture_output=True,
            )
            decode = command(
                "decode", "x", "--symbols", "out.npy", "--report", "out.html", "--json"
            )
            with subprocess.Popen(
                decode, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
            ) as process:
                found = json.load(process.stdout)
                peak = os.wait4(process.pid, 0)[2].ru_maxrss
        first = first or peak
        yield [
            f"{size:,}",
            f"{peak / 1e3:.0f}",
            f"{peak / first:.2f}",
            f"{found['ok_share']:.1%}",
        ]


TABLES = {
    "capture": (
        "blindmimo decode",
        "capture, MB | peak MB | over the first | ok",
        capture_rows,
    ),
}

if __name__ == "__main__":
    print_tables(__doc__, TABLES, megabytes=1000)
