"""The Receiver on echoes, skew and interference, beside trained and blind equalisers."""

import importlib.util
import sys
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import air_peers as peers
import blindmimo
from blindmimo.frontend.pulse import Pulse
from blindmimo.modulation import get_modulation
from blindmimo.simulation.fading import Channel
from blindmimo.simulation.radio import Impairments, Radio
from common import Rows, fastest, print_tables

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from air import (
    OWN_CLOCKS,
    ROWS,
    fading_paths,
    matched_twice,
    on_air,
    stream_error_rate,
    trained_error_rate,
    wrongly_ok,
)

HAS_OPTICOMMPY = importlib.util.find_spec("optic") is not None
SETTLING = 2000  # symbols that GNU Radio's loops are given


def receive(samples: np.ndarray, n_tx: int, modulation: str = "qpsk", **more: Any) -> np.ndarray:
    receiver = blindmimo.Receiver(
        len(samples), n_tx, modulation, sps=4, threads=1, warn=lambda _: None, **more
    )
    stretches = receiver.feed(samples) + receiver.finish()
    return np.concatenate([np.zeros((n_tx, 0)), *(s.symbols for s in stretches)], axis=1)


def draws(options: Namespace, **signal: Any) -> Any:
    for draw in range(options.draws):
        yield on_air([options.seed, draw], **signal)


def against_trained(options: Namespace, **signal: Any) -> tuple[np.ndarray, np.ndarray]:
    """Each draw's error rates: ours, and the trained equaliser's."""
    name = signal.get("modulation", "qpsk")
    pairs = [
        (stream_error_rate(receive(y, len(sent), name), sent), trained_error_rate(y, sent, name))
        for y, sent in draws(options, **signal)
    ]
    ours, trained = np.array(pairs).T
    return ours, trained


def level(ours: np.ndarray, trained: np.ndarray) -> str:
    return f"{np.sum(ours <= 1.5 * trained + 0.001)} of {len(ours)}"


def accuracy_rows(options: Namespace) -> Rows:
    for name, signal in ROWS.items():
        ours, trained = against_trained(options, **signal)
        yield [name, f"{ours.mean():.5f}", f"{trained.mean():.5f}", level(ours, trained)]
    ours = np.array([stream_error_rate(receive(y, 2), x) for y, x in draws(options, **OWN_CLOCKS)])
    under = f"{np.sum(ours < 0.002)} of {len(ours)} under 0.002"
    yield ["2 on 3 QPSK, own clocks and CFOs", f"{ours.mean():.5f}", "", under]


def cancellation_rows(options: Namespace) -> Rows:
    for snr_db in (10, 12, 14, 16, 18):
        ours, trained = against_trained(options, rms=0.5, snr_db=snr_db)
        yield [snr_db, f"{np.median(ours):.5f}", f"{np.median(trained):.5f}"]


def shortest_rows(options: Namespace) -> Rows:
    for name in ("2x2 QPSK, half a symbol apart", "2x2 QPSK, rms 1", "4x4 QPSK, rms 1",
                 "2 on 4 16QAM, rms 1", "2 on 4 QPSK, noise at +8 dB"):  # fmt: skip
        modulation, cells = ROWS[name].get("modulation", "qpsk"), []
        for count in (400, 700, 1000, 2000):
            errors = [
                stream_error_rate(receive(y, len(sent), modulation), sent)
                for y, sent in draws(options, count=count, **ROWS[name])
            ]
            cells.append(np.sum(np.array(errors) < 0.01))
        yield [name, *cells]


def doppler_rows(options: Namespace) -> Rows:
    """On this project's simulator, with one labelling for the whole run."""
    for name, snr_db in (("qpsk", 22), ("16qam", 28)):
        cells = []
        for doppler in (1e-4, 2e-4):
            fading, errors = blindmimo.Fading(delay_spread=2, doppler=doppler / 4), []
            for seed in 1000 * options.seed + np.arange(options.draws):
                channel = Channel(3, 2, True, snr_db, fading, int(seed))
                sent = channel.next_symbols(10_000, get_modulation(name))
                pieces = Radio(channel, Pulse(4), Impairments(), int(seed)).samples([sent[None]])
                errors.append(stream_error_rate(receive(np.hstack(list(pieces)), 2, name), sent))
            cells.append(np.sum(np.array(errors) < 0.002))
        yield [name.upper(), *cells]


def moving_rows(options: Namespace) -> Rows:
    for doppler in (5e-4, 1e-3, 2e-3, 3e-3):
        good, ok, wrong = 0, [], 0
        for draw in range(options.draws):
            samples, sent = fading_paths([options.seed, draw], doppler)
            receiver = blindmimo.Receiver(3, 2, "qpsk", sps=4, threads=1, warn=len)
            stretches = receiver.feed(samples) + receiver.finish()
            good += stream_error_rate(np.hstack([s.symbols for s in stretches]), sent) < 0.01
            ok += [each for stretch in stretches for each in stretch.result.ok]
            wrong += wrongly_ok(stretches, sent)
        yield [f"{doppler:g}", f"{good} of {options.draws}", f"{sum(ok)} of {len(ok)}", wrong]


def opticommpy_rows(options: Namespace) -> Rows:
    if not HAS_OPTICOMMPY:
        yield ["needs OptiCommPy, which scripts/benchmark real_air installs"]
        return
    for name in [name for name in ROWS if name.startswith("2x2")]:
        modulation, ours, theirs = ROWS[name].get("modulation", "qpsk"), [], []
        for y, sent in draws(options, **ROWS[name]):
            ours.append(stream_error_rate(receive(y, 2, modulation), sent))
            tried = (
                peers.opticommpy_with_restarts(matched_twice(y), modulation, *setting)
                for setting in peers.OPTICOMMPY_SETTINGS
            )
            decided = (peers.with_true_phase(z, sent, modulation) for z in tried)
            theirs.append(min(stream_error_rate(symbols, sent) for symbols in decided))
        yield [name, *(f"{f(e):.5f}" for e in (ours, theirs) for f in (np.median, np.mean))]


def gnuradio_rows(options: Namespace) -> Rows:
    for snr_db in (14, 22):
        ours, theirs = [], []
        for y, sent in draws(options, n_tx=1, n_rx=1, rms=0.5, snr_db=snr_db):
            judged = sent[:, SETTLING:-50]
            ours.append(stream_error_rate(receive(y, 1), judged))
            tried = (peers.gnuradio_chain(y[0], *setting) for setting in peers.GNURADIO_SETTINGS)
            theirs.append(min(stream_error_rate(symbols, judged) for symbols in tried))
        yield [snr_db, *(f"{f(e):.5f}" for e in (ours, theirs) for f in (np.median, np.mean))]


def speed_rows(options: Namespace) -> Rows:
    for n in (2, 1) if HAS_OPTICOMMPY else (1,):
        signal = {"n_tx": n, "n_rx": n, "rms": 0.5, "cfos": [0.004, -0.0015]}
        y = on_air(options.seed, count=options.symbols, **signal)[0].astype(np.complex64)
        if n == 1:
            name = "GNU Radio's chain"
            rival = partial(peers.gnuradio_chain, y[0], 0.002, 31, 1e-3)
        else:
            name = "OptiCommPy's CMA alone, 41 taps"
            rival = partial(peers.opticommpy, matched_twice(y), "qpsk", 41, 4e-3, rounds=0)
        ours, theirs = fastest(partial(receive, y, n), rival, rounds=3)
        rates = (f"{y.shape[1] / seconds / 1e6:.2f}" for seconds in (ours, theirs))
        yield [f"{n}x{n} QPSK", name, *rates, f"{theirs / ours:.2f}"]


BOTH = "ours, median | mean | theirs, median | mean"
TABLES = {
    "accuracy": ("Mean symbol error rate", "signal | ours | trained | draws level", accuracy_rows),
    "cancellation": (
        "Median symbol error rate, 2x2 QPSK, rms 0.5 symbol",
        "SNR, dB | ours | trained",
        cancellation_rows,
    ),
    "shortest": (
        "Draws with under 1% of errors, by the burst's symbols",
        "signal | 400 | 700 | 1,000 | 2,000",
        shortest_rows,
    ),
    "doppler": (
        "Draws with under 0.2% of errors, 2 on 3 antennas, rms 0.5 symbol, by Doppler",
        "signal | 1e-4 | 2e-4",
        doppler_rows,
    ),
    "moving": (
        "Three paths with Jakes fading, 2 QPSK on 3 antennas at 24 dB",
        "Doppler | draws under 1% of errors | blocks ok | wrongly",
        moving_rows,
    ),
    "opticommpy": ("Beside OptiCommPy", f"signal | {BOTH}", opticommpy_rows),
    "gnuradio": ("Beside GNU Radio, 1x1 QPSK, rms 0.5 symbol", f"SNR, dB | {BOTH}", gnuradio_rows),
    "speed": (
        "Million samples a second at each antenna, rms 0.5 symbol",
        "signal | peer | ours | theirs | ratio",
        speed_rows,
    ),
}

if __name__ == "__main__":
    print_tables(__doc__, TABLES, draws=10, symbols=500_000)
