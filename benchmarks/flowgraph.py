"""The blocks in flowgraphs on one core, beside the library on the same samples."""

import os
import tempfile
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from gnuradio import blindmimo, blocks, gr

from blindmimo.frontend.pulse import Pulse
from blindmimo.model import as_streams
from blindmimo.simulation.fading import Channel
from blindmimo.simulation.radio import Impairments, Radio
from common import Rows, error_rate, fastest, name_of, print_tables


def _run(make: Callable[[], Any], folder: str, ports: int, size: int, keep: bool) -> None:
    flowgraph, block = gr.top_block(), make()
    for port in range(ports):
        sink = blocks.file_sink(size, f"{folder}/out{port}") if keep else blocks.null_sink(size)
        flowgraph.connect(blocks.file_source(size, f"{folder}/in{port}"), (block, port), sink)
        if keep:
            sink.set_unbuffered(True)
    flowgraph.run()


def _compare(
    make: Callable[[], Any], samples: np.ndarray, *peers: Callable[[], Any]
) -> tuple[np.ndarray, list[float]]:
    """The output, and the CPU seconds of the flowgraph, with its File Sources, and of each peer."""
    cores, ports = os.sched_getaffinity(0), len(samples)
    with tempfile.TemporaryDirectory() as folder:
        for port, row in enumerate(samples):
            row.tofile(f"{folder}/in{port}")
        run = partial(_run, make, folder, ports, samples.itemsize)
        os.sched_setaffinity(0, {min(cores)})
        seconds = fastest(partial(run, False), *peers, rounds=8)
        os.sched_setaffinity(0, cores)
        run(True)
        output = [np.fromfile(f"{folder}/out{port}", samples.dtype) for port in range(ports)]
    return np.array(output), seconds


def _decode(y: np.ndarray, modulation: str, continuous: bool) -> None:
    """In pieces, as fresh memory for one large result can cost more than the decoding."""
    for start in range(0, len(y), 1000):
        piece = y[start : start + 1000]
        blindmimo.decode(piece, modulation, y.shape[1], threads=1, continuous=continuous)


def decoder_rows(options: Namespace) -> Rows:
    count = options.blocks
    for modulation, n in (("bpsk", 4), ("qpsk", 2), ("qpsk", 4)):
        trials = blindmimo.simulate(modulation, n, snr_db=20, blocks=count, seed=options.seed)
        y = trials.y.astype(np.complex64 if modulation == "qpsk" else np.float32)
        decoded, (graph, *library) = _compare(
            partial(blindmimo.blind_decoder, n, n, modulation),
            as_streams(y),
            *(partial(_decode, y, modulation, continuous) for continuous in (False, True)),
        )
        yield [
            name_of(modulation, n),
            f"{graph / count * 1e6:.0f}",
            *(f"{seconds / graph:.0%}" for seconds in library),
            f"{error_rate(decoded.reshape(n, count, -1).swapaxes(0, 1), trials, modulation):.1e}",
        ]


def receiver_rows(options: Namespace) -> Rows:
    sent = blindmimo.simulate("qpsk", 2, blocks=options.blocks // 4, seed=options.seed).symbols
    fading = blindmimo.Fading(matrices=[[1, 0.5 - 0.4j], [-0.3 + 0.6j, 0.9j]])
    channel = Channel(2, 2, True, 20, fading, options.seed)
    radio = Radio(channel, Pulse(4), Impairments(offsets=(0.004, -0.0015)), options.seed)
    samples = np.hstack(list(radio.samples([sent]))).astype(np.complex64)

    def library() -> None:
        receiver = blindmimo.Receiver(2, 2, "qpsk", sps=4, threads=1)
        for stretch in receiver.feed(samples) + receiver.finish():
            stretch.symbols  # noqa: B018

    decoded, (graph, alone) = _compare(partial(blindmimo.receiver, sps=4), samples, library)
    sent = as_streams(sent)[:, :-20]
    errors = min(
        blindmimo.symbol_error_rate(decoded[:, lead:][:, : sent.shape[1]], sent, "qpsk")
        for lead in range(10)
    )
    yield [f"{samples.shape[1] / graph / 1e6:.1f}", f"{alone / graph:.0%}", f"{errors:.1e}"]


TABLES = {
    "decoder": (
        "Blind Decoder, new channels at 20 dB",
        "case | us a block | share of the rate of `decode` | the same with `continuous` "
        "| error rate",
        decoder_rows,
    ),
    "receiver": (
        "Receiver, 2x2 QPSK, 4 samples a symbol, two CFOs, 20 dB",
        "million samples/s at each antenna | share of the library's rate | error rate",
        receiver_rows,
    ),
}

if __name__ == "__main__":
    print_tables(__doc__, TABLES, blocks=10_000)
