"""Whether memory stays flat: over a long run of a flowgraph, and on a large capture."""

import json
import os
import subprocess
import tempfile
import time
from argparse import Namespace
from pathlib import Path

from gnuradio import blindmimo, blocks, gr

from common import Rows, print_tables
from streaming import CAPTURE, command


def resident_megabytes() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def streaming_rows(options: Namespace) -> Rows:
    seconds, seed = options.seconds, options.seed
    flowgraph, source = gr.top_block(), blindmimo.channel_source(2, 2, "qpsk", seed=seed)
    decoder, counter = blindmimo.blind_decoder(2, 2, "qpsk"), blindmimo.error_rate(2, "qpsk")
    receiver = blindmimo.receiver(2, 2, "qpsk")
    for port in range(2):
        flowgraph.connect((source, port), (decoder, port), (counter, port))
        flowgraph.connect((source, 2 + port), (counter, 2 + port))
        flowgraph.connect((source, port), (receiver, port), blocks.null_sink(8))
    flowgraph.start()
    first = 0.0
    for step in range(1, 6):
        time.sleep(seconds / 5)
        now = resident_megabytes()
        first = first or now
        yield [
            step * seconds // 5,
            f"{counter.counts()[1] / 2e6:,.0f}",
            f"{now:.0f}",
            f"{now / first:.2f}",
            f"{counter.rate():.1e}",
        ]
    flowgraph.stop()
    flowgraph.wait()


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
    "flowgraph": (
        "Blind Decoder and Receiver, 2x2 QPSK",
        "seconds | million vectors | MB | over the first | error rate",
        streaming_rows,
    ),
}

if __name__ == "__main__":
    print_tables(__doc__, TABLES, seconds=600, megabytes=1000)
