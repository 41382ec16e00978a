"""The parallelepiped fit by itself, beside the default and the paper's Algorithm 1."""

from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np
from gnuradio import blindmimo, blocks, channels, digital, gr

from blindmimo.sweeps.paper import TABLE_ONE
from common import Rows, data_folder, error_rate, fastest, known_errors, name_of, print_tables

CASES = [
    ("bpsk", 4, 15),
    ("bpsk", 4, 20),
    ("qpsk", 2, 20),
    ("16qam", 2, 25),
    ("32pam", 3, 55),
]
MIXING = [[1, 0.5 + 0.3j], [0.2 - 0.6j, 0.9j]]
METHODS = ("parallelepiped", "blind")


def block_rows(options: Namespace) -> Rows:
    for modulation, n, snr_db in CASES:
        draw = {"snr_db": snr_db, "blocks": options.blocks, "seed": options.seed}
        trials = blindmimo.simulate(modulation, n, **draw)
        decode = partial(blindmimo.decode, trials.y, modulation, n, threads=1)
        fit_time, default_time = fastest(*(partial(decode, method=m) for m in METHODS), rounds=9)
        results = [
            decode(method="parallelepiped"),
            decode(method="paper", noise_var=trials.noise_var),
            decode(),
        ]
        fit, paper, default = (error_rate(r.symbols, trials, modulation) for r in results)
        yield [
            f"{name_of(modulation, n)}, {snr_db} dB",
            f"{400e-6 * options.blocks / fit_time:.1f}",
            f"{default_time / fit_time:.2f}",
            f"{fit:.4f}",
            f"{fit / paper:.2f}",
            f"{known_errors(trials, modulation, 'zf').mean():.4f}",
            f"{default:.4f}",
        ]


def table_one_rows(options: Namespace) -> Rows:
    for n in range(2, 6):
        cells = []
        for modulation, lengths in TABLE_ONE.items():
            draw = {"block_len": lengths[n - 2], "blocks": options.blocks, "seed": options.seed}
            trials = blindmimo.simulate(modulation, n, **draw)
            symbols = blindmimo.decode(trials.y, modulation, n, method="parallelepiped").symbols
            errors = blindmimo.symbol_error_rate(symbols, trials.symbols, modulation)
            cells.append(f"{np.mean(errors == 0):.0%}")
        yield [n, *cells]


def _through(make: Any, samples: np.ndarray, sent: np.ndarray, length: int) -> tuple[float, float]:
    """The error rate that an Error Rate block reads, and the CPU seconds without that block."""

    def flowgraph(counter: Any) -> Any:
        graph, block = gr.top_block(), make()
        for port, row in enumerate(samples):
            graph.connect(blocks.vector_source_c(row), (block, port))
        for port, row in enumerate(sent):
            graph.connect((block, port), (counter, port) if counter else blocks.null_sink(8))
            if counter:
                graph.connect(blocks.vector_source_c(row), (counter, 2 + port))
        return graph

    counter = blindmimo.error_rate(2, "qpsk", length)
    flowgraph(counter).run()
    return counter.rate(), min(fastest(flowgraph(None).run, rounds=1)[0] for _ in range(5))


def _stock_recording(symbols: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Two Constellation Modulators with their own CFOs, at 4 samples a symbol and 12 dB."""
    rng, points = np.random.default_rng(seed), digital.constellation_qpsk()
    graph, mix = gr.top_block(), blocks.multiply_matrix_cc(MIXING)
    data = rng.integers(0, 256, (2, symbols // 4), dtype=np.uint8)
    sinks = [blocks.vector_sink_c() for _ in data]
    power = abs(points.points()[0]) ** 2 * np.sum(np.abs(MIXING) ** 2) / 2
    noise_rms = (4 * power / 10**1.2) ** 0.5  # the matched filter keeps a quarter
    for i, cfo in enumerate((0.004, -0.0015)):
        graph.connect(
            blocks.vector_source_b(data[i].tolist()),
            digital.generic_mod(points, False, 4, pre_diff_code=False),
            blocks.rotator_cc(2 * np.pi * cfo / 4),
            (mix, i),
        )
        noisy = channels.channel_model(noise_rms, noise_seed=2 * seed + i + 1)
        graph.connect((mix, i), noisy, sinks[i])
    graph.run()
    labels = np.unpackbits(data, axis=1).reshape(2, -1, 2) @ [2, 1]
    return np.array([sink.data() for sink in sinks]), blindmimo.constellation(points)[labels]


def recording_rows(options: Namespace) -> Rows:
    cases = {}
    if folder := data_folder():
        capture, repeats = np.load(folder / "renew_qpsk.npz"), 20  # so that it can be timed
        length = capture["Y"].shape[2]
        make = partial(blindmimo.blind_decoder, 8, 2, "qpsk", length, drift=True)
        streams = (np.tile(np.hstack(capture[name]), repeats) for name in "YX")
        cases["RENEW QPSK, tone by tone, Blind Decoder"] = (make, *streams, length)
    make = partial(blindmimo.receiver, 2, 2, "qpsk", sps=4)
    recording = _stock_recording(100 * options.blocks, options.seed)
    cases["stock modulators at 12 dB, Receiver"] = (make, *recording, 400)
    for name, (make, samples, sent, length) in cases.items():
        (fit, fit_time), (default, default_time) = (
            _through(partial(make, method=method), samples, sent, length) for method in METHODS
        )
        rate = samples.shape[1] / fit_time / 1e6
        yield [
            name,
            f"{rate:.1f}",
            f"{default_time / fit_time:.2f}",
            f"{fit:.1e}",
            f"{default:.1e}",
        ]


TABLES = {
    "blocks": (
        "Blocks of 400 vectors, each on a new Rayleigh channel",
        "case | million vectors/s | times the default's | error rate | times Algorithm 1's, "
        "told the noise | ZF's | the default's",
        block_rows,
    ),
    "table-1": (
        "Exact blocks at the lengths of the paper's Table I",
        "n | M = 2 | M = 4 | M = 8 | M = 16",
        table_one_rows,
    ),
    "recordings": (
        "In a flowgraph",
        "signal | million samples/s | times the default's | error rate | the default's",
        recording_rows,
    ),
}

if __name__ == "__main__":
    print_tables(__doc__, TABLES, blocks=2000)
