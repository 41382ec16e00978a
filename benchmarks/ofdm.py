"""OFDM: errors against pilot receivers and against ML, packets from ofdm_tx, and lost samples."""

import sys
import tempfile
import time
from argparse import Namespace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

import blindmimo
from blindmimo.decoding.decoder import Decoder
from blindmimo.model import Model
from blindmimo.modulation import get_modulation
from blindmimo.native import kernels
from blindmimo.ofdm.search import Search
from common import Rows, data_folder, fastest, filter_rate, name_of, print_tables
from radio_path import spread

sys.path.append(str(Path(__file__).parent.parent / "tests"))
import ofdm_signals as signals
from ofdm_signals import BINS, PERIOD

# RENEW's frames: 160 samples of 802.11a's long training field from each transmitter, then data.
TRAINING = 160
USED = np.setdiff1d(np.arange(-26, 27), 0)
LONG_TRAINING = np.array(
    [int(sign + "1") for sign in "++--++-+-++++++--++-+-+++++--++-+-+-----++--+-+-++++"]
)
IS_DATA, PILOTS = np.isin(USED, BINS), np.array([-1, 1, 1, 1])
EARLY = 4  # samples by which the pilot receivers' FFT window starts early
EVMS = {"qpsk": (None, -11, -7), "16qam": (None, -14, -13, -12, -11)}
# Modulation, transmitters, antennas, SNR in dB, and taps.
CASES: list[tuple[Any, int, int, int, int]] = [
    ("qpsk", 2, 2, 16, 4),
    ("qpsk", 4, 4, 18, 4),
    ("16qam", 2, 2, 26, 12),
    ("16qam", 1, 1, 24, 8),
    ("64qam", 2, 4, 24, 4),
    ("8psk", 2, 3, 18, 4),
    ("16apsk", 2, 3, 22, 4),
    (["16qam", "qpsk"], 2, 3, 18, 4),
]


def spectra(samples: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """(used subcarriers, n_rx, symbols)."""
    windows = samples[:, starts[:, None] + np.arange(64)]
    return np.fft.fft(windows, norm="ortho")[:, :, USED].transpose(2, 0, 1)


def known_errors(y: Any, channel: Any, phase: Any, sent: Any, modulation: str) -> float:
    """The fewer of two detectors' errors. ML suits a receiver's noise, and zero forcing suits a
    transmitter's distortion."""
    channels = channel[:, None] * np.exp(1j * phase).swapaxes(-1, -2)[..., None, :]
    decided = (
        blindmimo.detect(y.swapaxes(1, 2)[..., None], channels, modulation, method, threads=1)
        for method in ("ml", "zf")
    )
    return min(np.mean(np.abs(each[..., 0].swapaxes(1, 2) - sent) > 1e-3) for each in decided)


def fitted_to(sent: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each subcarrier's channel, and each symbol's phases, by least squares on the answer."""
    phase = np.zeros(sent.shape[1:])
    for _ in range(10):
        rotated = sent * np.exp(1j * phase)
        channel = y @ np.linalg.pinv(rotated)
        phase += np.angle(np.sum(np.linalg.pinv(channel) @ y * rotated.conj(), axis=0))
    return channel, phase


def trained(training: np.ndarray, y: np.ndarray, taps: int) -> tuple[np.ndarray, np.ndarray]:
    """The channel from the training field, fitted with `taps`, and phases from the pilots."""
    delays = EARLY + np.arange(taps) - (taps - 1) / 2
    basis = np.exp(-2j * np.pi * np.outer(USED, delays) / 64)
    channel = np.tensordot(basis @ np.linalg.pinv(basis), training, 1)
    pilots = np.linalg.pinv(channel[~IS_DATA]) @ y[~IS_DATA] * PILOTS[:, None, None]
    phase = np.unwrap(np.angle(pilots.sum(axis=0)))
    smooth = [kernels.smooth_common_phase(row, np.var(np.diff(row)) / 2) for row in phase]
    return channel[IS_DATA], np.array(smooth)


def refined_errors(y: Any, channel: Any, phase: Any, sent: Any, modulation: str) -> float:
    """After the blind receiver's own EM on the data."""
    scale, tones = y.std(), np.arange(len(y))
    model = Model(get_modulation(modulation), y.shape[1], 2, True, True)
    symbols, delays = np.arange(y.shape[2]), np.full(2, EARLY / 64)
    search = Search(y / scale, BINS, Decoder(model), delays, 0)
    fit = search.complete(search.frame.start(tones, symbols, channel / scale, phase, delays), tones)
    decided = model.modulation.symbols(fit.decide(np.arange(2)).indices)
    # A repair may relabel the whole frame.
    return float(blindmimo.symbol_error_rate(*map(signals.in_order, (decided, sent)), modulation))


def recording_errors(capture: Any, modulation: str, evm_db: int | None, rng: Any) -> list[float]:
    """The EVM in dB, and the error rates of the table's receivers."""
    order = np.argsort((capture["fft_bins"] + 32) % 64)
    sent, first = capture["X"][order], int(capture["frame_start"])
    starts = first + 2 * TRAINING + 16 - EARLY + PERIOD * np.arange(sent.shape[2])
    y = spectra(capture["iq"], starts)[IS_DATA]
    channel, phase = fitted_to(sent, y)
    unmixer = np.linalg.pinv(channel)
    evm = np.mean(np.abs(unmixer @ y - sent * np.exp(1j * phase)) ** 2)
    wanted = evm if evm_db is None else 10 ** (evm_db / 10)
    noise = np.sqrt((wanted - evm) / np.mean(np.sum(np.abs(unmixer) ** 2, axis=2)))
    lead = int(rng.integers(20_000))
    samples = np.pad(capture["iq"], ((0, 0), (lead, 0)))
    samples = samples + np.hypot(noise, 0.002) * signals.gaussian(samples.shape, rng)

    y = spectra(samples, lead + starts)
    fields = lead + first + 32 - EARLY + np.array([0, 64, TRAINING, TRAINING + 64])
    training = spectra(samples, fields).reshape(len(USED), -1, 2, 2).mean(axis=3)
    training /= LONG_TRAINING[:, None, None]
    estimates = [trained(training, y, taps) for taps in (4, 6, 8, 12)]
    y = y[IS_DATA]
    errors = [known_errors(y, *each, sent, modulation) for each in estimates]
    best = estimates[int(np.argmin(errors))]
    stretches = signals.receive(samples, modulation, 2)[1]
    return [
        10 * np.log10(wanted),
        signals.error_rate(
            stretches, signals.in_order(sent), lead + first + 2 * TRAINING, modulation
        ),
        min(errors),
        refined_errors(y, *best, sent, modulation),
        known_errors(y, *fitted_to(sent, y), sent, modulation),
    ]


def recording_rows(options: Namespace) -> Rows:
    if not (folder := data_folder()):
        return
    rng = np.random.default_rng(options.seed)
    for modulation, evms in EVMS.items():
        capture = dict(np.load(folder / f"renew_{modulation}.npz"))
        for evm_db in evms:
            draws = range(options.draws if evm_db else 1)
            rows = np.array([recording_errors(capture, modulation, evm_db, rng) for _ in draws])
            evm, *errors = rows.mean(axis=0)
            ahead = f"{np.sum(rows[:, 1] <= rows[:, 2])} of {len(rows)}"
            yield [modulation.upper(), f"{evm:.1f}", *(f"{e:.1%}" for e in errors), ahead]


def simulated_rows(options: Namespace) -> Rows:
    rng, symbols = np.random.default_rng(options.seed), np.arange(40)
    for modulation, n_tx, n_rx, snr_db, taps in CASES:
        blind, ml, seconds = [], [], 0.0
        for _ in range(options.draws):
            sent, waves = signals.random_symbols(modulation, n_tx, len(symbols), rng)
            air = signals.Air(n_rx, n_tx, rng, taps=taps, cfo=rng.uniform(-5, 5))
            lead = int(rng.integers(2000))
            samples = signals.with_noise(np.pad(air(waves), ((0, 0), (lead, 500))), snr_db, rng)
            began = time.process_time()
            stretches = signals.receive(samples, modulation, n_tx)[1]
            seconds += time.process_time() - began
            blind.append(signals.error_rate(stretches, sent, lead, modulation))
            # ML is given the channel, and has no CFO to deal with.
            channel = np.fft.fft(air.taps, 64)[..., BINS].transpose(2, 0, 1)
            grid = sent.reshape(n_tx, -1, len(BINS)).transpose(2, 0, 1)
            y = signals.with_noise(channel @ grid, snr_db, rng)
            ml.append(np.mean(np.abs(blindmimo.detect(y, channel, modulation) - grid) > 1e-3))
        lost = np.sum(np.array(blind) > 2 * np.array(ml) + 0.02)
        rates = (f"{np.mean(blind):.4f}", f"{np.mean(ml):.4f}", f"{lost} of {options.draws}")
        milliseconds = f"{1000 * seconds / options.draws:.0f}"
        yield [name_of(modulation, n_tx, n_rx), snr_db, taps, *rates, milliseconds]


def packet_rows(options: Namespace) -> Rows:
    rng = np.random.default_rng(options.seed)
    for bits, modulation in enumerate(["bpsk", "qpsk", "8psk"], start=1):
        for n_tx, n_rx, gap in [(1, 1, 777), (2, 3, 777), (2, 3, 0)]:
            errors = []
            for _ in range(options.draws):
                waves, packets = signals.gnuradio_packets(n_tx, 3, 100, bits, gap, rng)
                air = signals.Air(n_rx, n_tx, rng, cfo=rng.uniform(-5, 5))
                samples = signals.with_noise(air(waves), 25, rng)
                stretches = signals.receive(samples, modulation, n_tx)[1]
                errors += [signals.error_rate(stretches, *each, modulation) for each in packets]
            right = f"{np.sum(np.array(errors) < 0.02)} of {len(errors)}"
            yield [name_of(modulation, n_tx, n_rx), gap, f"{np.mean(errors):.4f}", right]


def loss_rows(options: Namespace) -> Rows:
    rng, count = np.random.default_rng(options.seed), 150
    for lost in (1, 5, 37, 75, 1001):
        wrong, warned = [], 0
        for _ in range(options.draws):
            sent, waves = signals.random_symbols("qpsk", 2, count, rng)
            samples = signals.with_noise(signals.Air(3, 2, rng, cfo=0.3)(waves), 20, rng)
            at = int(rng.integers(20 * PERIOD, 100 * PERIOD))
            samples = np.delete(samples, np.s_[at : at + lost], axis=1)
            _, stretches, warnings = signals.receive(samples, "qpsk", 2)
            before, after = at // PERIOD, -(-(at + lost) // PERIOD)
            parts = [
                (sent[:, : before * len(BINS)], 0),
                (sent[:, after * len(BINS) :], after * PERIOD - lost),
            ]
            wrong.append(
                sum(signals.error_rate(stretches, *p, "qpsk") * p[0].shape[1] for p in parts)
            )
            warned += bool(warnings)
        symbols = np.array(wrong) / len(BINS)
        yield [
            lost,
            f"{symbols.mean():.1f}",
            f"{symbols.max():.1f}",
            f"{warned} of {options.draws}",
        ]


def beside_rows(options: Namespace) -> Rows:
    for other in ("nothing", "16qam", "fm", "gmsk", "noise"):
        kept, refused = 0, 0
        for draw in range(options.draws):
            samples, sent = signals.beside(other, [options.seed, draw], count=40)
            frames = signals.receive(samples, "qpsk", 2, effort="fast", start=0)[1]
            ok = sum(
                (f.result.stream_ok.sum(axis=0) * f.decisions.length for f in frames), np.zeros(2)
            )
            foreign, own = np.argsort(ok)
            parts = [SimpleNamespace(start=f.start, symbols=f.symbols[[own]]) for f in frames]
            kept += ok[own] > 0.9 * sent.size and signals.error_rate(parts, sent, 0, "qpsk") < 0.002
            refused += ok[foreign] < 0.05 * sent.size
        yield [other, f"{kept} of {options.draws}", f"{refused} of {options.draws}"]


def _through_block(folder: str) -> list[Any]:
    """Runs the Blind OFDM Receiver on the folder's files, and returns its sinks."""
    from gnuradio import blindmimo as mimo_blocks
    from gnuradio import blocks, gr

    flowgraph, receiver = gr.top_block(), mimo_blocks.ofdm_receiver(3, 2, "qpsk", 64, 16, BINS)
    sinks = [blocks.vector_sink_c() for _ in range(2)]
    for port in range(3):
        source = blocks.file_source(gr.sizeof_gr_complex, f"{folder}/{port}")
        flowgraph.connect(source, (receiver, port))
    for port, sink in enumerate(sinks):
        flowgraph.connect((receiver, port), sink)
    flowgraph.run()
    return sinks


def _frames_in(sinks: list[Any]) -> list[SimpleNamespace]:
    import pmt

    streams = np.array([sink.data() for sink in sinks])
    tags = [tag for tag in sinks[0].tags() if str(tag.key) == "mimo_frame"]
    parts = np.split(streams, [tag.offset for tag in tags], axis=1)[1:]
    starts = ([pmt.to_python(tag.value)["start"]] for tag in tags)
    return [SimpleNamespace(start=s, symbols=p) for s, p in zip(starts, parts, strict=True)]


def _speed(samples: np.ndarray) -> tuple[float, float, list[SimpleNamespace]]:
    """The flowgraph's rate in kS/s of CPU time, that over the filter's, and the frames."""
    samples, runs = samples.astype(np.complex64), []
    with tempfile.TemporaryDirectory() as folder:
        for port, row in enumerate(samples):
            row.tofile(f"{folder}/{port}")
        (ours,) = fastest(lambda: runs.append(_through_block(folder)), rounds=3)
    rate = samples.shape[1] / ours
    return rate / 1e3, rate / filter_rate(samples), _frames_in(runs[0])


def stream_rows(options: Namespace) -> Rows:
    rng = np.random.default_rng(options.seed)
    for name, packets, symbols, gap in (("steady", 1, 10_000, 0), ("in packets", 100, 40, 800)):
        rates, ratios, errors = [], [], []
        for _ in range(options.draws):
            sent = [signals.random_symbols("qpsk", 2, symbols, rng) for _ in range(packets)]
            bursts = [signals.Air(3, 2, rng)(np.pad(w, ((0, 0), (0, gap)))) for _, w in sent]
            rate, ratio, frames = _speed(signals.with_noise(np.hstack(bursts), 25, rng))
            rates.append(rate)
            ratios.append(ratio)
            for n, (x, _) in enumerate(sent):
                errors.append(signals.error_rate(frames, x, n * bursts[0].shape[1], "qpsk"))
        right = f"{1 - np.mean(errors):.1%}", f"{np.mean(np.array(errors) < 0.002):.1%}"
        yield [name, f"{np.median(rates):,.0f}", spread(ratios, ".3f"), *right]
    noise = [_speed(signals.gaussian((3, 10**6), rng))[:2] for _ in range(options.draws)]
    rates, ratios = np.transpose(noise).tolist()
    yield ["noise", f"{np.median(rates):,.0f}", spread(ratios, ".3f"), "", ""]


TABLES = {
    "recordings": (
        "Symbol error rates on the RENEW recordings, with noise added",
        "recording | EVM, dB | blind | pilots | pilots, then EM | fitted to the answer "
        "| blind no worse than pilots",
        recording_rows,
    ),
    "simulated": (
        "Symbol error rates for a burst of 40 symbols",
        "link | SNR, dB | taps | blind | ML | bursts far from ML | ms a burst",
        simulated_rows,
    ),
    "packets": (
        "Packets of 100 bytes from ofdm_tx, at 25 dB",
        "link | samples between | symbol error rate | packets under 2%",
        packet_rows,
    ),
    "losses": (
        "OFDM symbols' worth of errors, besides those that the loss cuts into",
        "samples lost | mean | most | warned",
        loss_rows,
    ),
    "beside": (
        "A QPSK sender beside another signal, on 3 antennas at 18 dB, told 2 of QPSK and the start",
        "beside | over 90% ok, under 0.2% errors | the other stream under 5% ok",
        beside_rows,
    ),
    "stream": (
        "The Blind OFDM Receiver in a flowgraph, 2 QPSK on 3 antennas at 25 dB",
        "input | kS/s | over the filter's rate | symbols right | bursts under 0.2% errors",
        stream_rows,
    ),
}

if __name__ == "__main__":
    print_tables(__doc__, TABLES, draws=5)
