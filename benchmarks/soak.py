"""A two-antenna flowgraph at a radio's pace, through every kind of input in turn, or packets.

A block's latency runs from when a radio would have delivered its last sample to when its tag
reaches a sink. So a receiver that does not keep up shows a latency that grows.
"""

import os
import tempfile
import time
from argparse import Namespace
from pathlib import Path

import numpy as np
import pmt
from gnuradio import blindmimo, blocks, gr

from blindmimo import Link
from common import Rows, print_tables
from inputs import INPUTS, SPS, make
from link import GAP, PACKET_CASES, PATHS, bursts_on_air

SEGMENT = 2  # seconds of each input
BLOCK_LEN = 400
LOOPED = 100  # messages


def resident_megabytes() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


class Arrivals(gr.sync_block):
    """Notes when the oldest block in each call came, into arrays that are allocated at once."""

    def __init__(self, most: int) -> None:
        super().__init__("arrivals", [np.complex64], None)
        self.starts, self.times = np.full(most, 0.0), np.full(most, 0.0)
        self.count = 0
        self._key, self._start = pmt.intern("mimo_block"), pmt.intern("start")

    def work(self, inputs: list[np.ndarray], _: list[np.ndarray]) -> int:
        if tags := self.get_tags_in_window(0, 0, len(inputs[0]), self._key):
            noted = slice(self.count, self.count + len(tags))
            first = pmt.to_python(pmt.dict_ref(tags[0].value, self._start, pmt.PMT_NIL))
            self.starts[noted] = first + SPS * BLOCK_LEN * np.arange(len(tags))
            self.times[noted], self.count = time.perf_counter(), noted.stop
        return len(inputs[0])


def write_inputs(folder: str, rate: int, seed: int) -> int:
    """Returns the samples of each input."""
    length = SEGMENT * rate
    for index, name in enumerate(INPUTS):
        samples, _ = make(name, length // SPS, [seed, index])
        for antenna, row in enumerate(samples[:, :length]):
            with Path(folder, str(antenna)).open("ab") as file:
                row.tofile(file)
    return length


def run_for(flowgraph: gr.top_block, seconds: int) -> tuple[float, float, list[float]]:
    """Starts it. Returns when that was, the cores that it took, and MB after each tenth."""
    began, cpu, memory = time.perf_counter(), time.process_time(), []
    flowgraph.start()
    for _ in range(10):
        time.sleep(seconds / 10)
        memory.append(resident_megabytes())
    return began, (time.process_time() - cpu) / (time.perf_counter() - began), memory


def soak_rows(options: Namespace) -> Rows:
    rate, seconds = options.rate, options.seconds
    with tempfile.TemporaryDirectory() as folder:
        length = write_inputs(folder, rate, options.seed)
        flowgraph = gr.top_block()
        receiver = blindmimo.receiver(
            2, 2, "qpsk", BLOCK_LEN, sps=SPS, effort="fast", threads=options.threads
        )
        arrivals = Arrivals(2 * seconds * rate // (SPS * BLOCK_LEN))
        for port, sink in enumerate([arrivals, blocks.null_sink(8)]):
            source = blocks.file_source(8, f"{folder}/{port}", repeat=True)
            flowgraph.connect(source, blocks.throttle(8, rate), (receiver, port), sink)
        began, cores, memory = run_for(flowgraph, seconds)
        count = arrivals.count
        flowgraph.stop()
        flowgraph.wait()

    ends = arrivals.starts[:count] + SPS * BLOCK_LEN
    latency = 1e3 * (arrivals.times[:count] - began - ends / rate)
    kinds = (arrivals.starts[:count] // length).astype(int) % len(INPUTS)
    groups = {name: latency[kinds == index] for index, name in enumerate(INPUTS)}
    groups |= {"all": latency, "all, the last tenth": latency[-count // 10 :]}
    for name, some in groups.items():
        figures = np.percentile(some, [50, 99, 100]) if len(some) else [np.nan] * 3
        yield [name, f"{len(some):,}", *(f"{figure:.1f}" for figure in figures)]
    print(f"\nIt took {cores:.2f} cores. MB after each tenth:", *(f"{mb:.0f}" for mb in memory))


class MessageEnds(gr.sync_block):
    """Notes when the last byte of each message came."""

    def __init__(self, size: int, most: int) -> None:
        super().__init__("message_ends", [np.uint8], None)
        self.times, self.count, self._size = np.full(most, 0.0), 0, size

    def work(self, inputs: list[np.ndarray], _: list[np.ndarray]) -> int:
        whole = (self.nitems_read(0) + len(inputs[0])) // self._size
        self.times[self.count : whole], self.count = time.perf_counter(), whole
        return len(inputs[0])


def packet_rows(options: Namespace) -> Rows:
    """A lost message makes all later ones seem late."""
    rate, seconds = options.packet_rate, options.seconds
    for modulation, snr_db, size, _ in PACKET_CASES:
        link, rng = Link(modulation, 2, fec="conv"), np.random.default_rng(options.seed)
        messages = [rng.bytes(size) for _ in range(LOOPED)]
        samples = bursts_on_air(link, messages, PATHS["three paths"], snr_db, options.seed)
        period = samples.shape[1] / LOOPED / rate
        flowgraph, ends = gr.top_block(), MessageEnds(size, round(2 * seconds / period))
        receiver = blindmimo.link_receiver(
            2, 2, modulation, fec="conv", sps=SPS, sample_rate=rate, effort="auto",
            threads=options.threads,
        )  # fmt: skip
        for port, row in enumerate(samples):
            source = blocks.vector_source_c(row.tolist(), repeat=True)
            flowgraph.connect(source, blocks.throttle(8, rate), (receiver, port))
        flowgraph.connect(receiver, ends)
        began, cores, memory = run_for(flowgraph, seconds)
        count = ends.count
        flowgraph.stop()
        flowgraph.wait()
        sent = period * np.arange(1, count + 1) - GAP // 2 * SPS / rate
        figures = np.percentile(1e3 * (ends.times[:count] - began - sent), [50, 99, 100])
        yield [
            f"{size:,} bytes of {modulation.upper()}",
            f"{count * period / seconds:.2%}",
            *(f"{figure:.0f}" for figure in figures),
            f"{cores:.2f}",
            f"{memory[0]:.0f} to {memory[-1]:.0f}",
        ]


TABLES = {
    "latency": ("Latency, ms", "input | blocks | median | 99% | most", soak_rows),
    "packets": (
        "The Link Receiver through three paths; delays in ms",
        "messages | arrived | median | 99% | most | cores | MB",
        packet_rows,
    ),
}

if __name__ == "__main__":
    print_tables(__doc__, TABLES, seconds=600, rate=5_000_000, packet_rate=2_400_000, threads=2)
