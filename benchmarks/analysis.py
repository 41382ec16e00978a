"""How often `decode` succeeds with nothing told, what `analyze` lists, and how long it takes.

The signals come from tests/unknown_signals.py, which does not use our simulator.
"""

import argparse
import contextlib
import io
import json
import resource
import sys
import tempfile
import time
from collections import Counter
from functools import cache
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

import blindmimo
from blindmimo.cli import commands
from common import Rows, print_tables

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from unknown_signals import (
    LOOKALIKES,
    MODULATIONS,
    error_rate,
    lookalike,
    on_one_frequency,
    random_signal,
    signal,
    tally,
)

SNRS = (28, 22, 16, 10)
DECODED = 0.002  # the symbol error rate


class Outcome(NamedTuple):
    sent: list[str]
    named: list[str]
    rate_found: bool
    confirmed: bool
    errors: float


@cache
def outcome(seed: int, snr_db: int) -> Outcome:
    made = random_signal(seed, snr_db)
    with tempfile.TemporaryDirectory() as folder:
        capture, symbols, printed = Path(folder, "x.npy"), Path(folder, "out.npy"), io.StringIO()
        np.save(capture, made.samples)
        arguments = ["decode", str(capture), "--symbols", str(symbols), "--json", "--threads", "1"]
        with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(io.StringIO()):
            commands.main(arguments, standalone_mode=False)
        errors = error_rate(np.load(symbols), made) if symbols.exists() else 1.0
    found = json.loads(printed.getvalue())["analysis"]
    rate_found = abs((found["sps"] or 0) / made.sps - 1) < 1e-4
    return Outcome(made.modulations, found["modulations"], rate_found, found["confirmed"], errors)


def told_everything(seed: int, snr_db: int) -> float:
    """The error rate of a Receiver that has the true settings."""
    made = random_signal(seed, snr_db)
    receiver = blindmimo.Receiver(
        len(made.samples),
        len(made.sent),
        made.modulations,
        sps=made.sps,
        rolloff=made.rolloff,
        carrier=made.carrier,
        warn=lambda _: None,
        threads=1,
    )
    streams = [s.symbols for s in receiver.feed(made.samples) + receiver.finish()]
    return error_rate(np.hstack(streams), made) if streams else 1.0


def seeds(options: argparse.Namespace, snr_db: int) -> range:
    count = options.signals if snr_db == SNRS[0] else options.noisy_signals
    return range(options.seed, options.seed + count)


def by_snr(options: argparse.Namespace) -> Rows:
    for snr_db in (snr_db for snr_db in SNRS if seeds(options, snr_db)):
        results = [outcome(seed, snr_db) for seed in seeds(options, snr_db)]
        is_right = [sorted(each.sent) == sorted(each.named) for each in results]
        columns = [
            [each.errors < DECODED for each in results],
            [told_everything(seed, snr_db) < DECODED for seed in seeds(options, snr_db)],
            [each.rate_found for each in results],
            is_right,
            [each.confirmed and not right for each, right in zip(results, is_right, strict=True)],
            [each.confirmed and bool(Counter(each.named) - Counter(each.sent)) for each in results],
        ]
        yield [snr_db, len(results), *(f"{np.mean(column):.0%}" for column in columns)]


def confusion(options: argparse.Namespace) -> Rows:
    """Streams that are named right are paired first, and the rest in order."""
    for snr_db in (28, 16):
        pairs: Counter[tuple[str, str]] = Counter()
        for each in (outcome(seed, snr_db) for seed in seeds(options, snr_db)):
            sent, named = Counter(each.sent), Counter(each.named)
            pairs.update((name, name) for name in (sent & named).elements())
            wrong = [n if n in MODULATIONS else "other" for n in (named - sent).elements()]
            pairs.update(zip((sent - named).elements(), wrong + ["none"] * 3, strict=False))
        for name in MODULATIONS if pairs else ():
            yield [snr_db, name, *(pairs[name, other] for other in (*MODULATIONS, "other", "none"))]


def listing(options: argparse.Namespace) -> Rows:
    results = []
    for seed in range(options.seed, options.seed + options.scenes):
        kinds, samples = on_one_frequency(seed)
        began = time.process_time()
        signals = blindmimo.analyze(samples).signals
        results.append((len(kinds), *tally(kinds, signals), time.process_time() - began))
    sent, counted, ours, named, wrong, seconds = np.transpose(results)
    yield [
        len(results),
        f"{counted.mean():.0%}",
        f"{named.sum():.0f} of {ours.sum():.0f}",
        f"{wrong.sum():.0f} of {sent.sum():.0f}",
        f"{np.median(seconds):.1f}",
        f"{seconds.max():.1f}",
        f"{np.mean(seconds < 3):.0%}",
    ]


def lookalikes(options: argparse.Namespace) -> Rows:
    for name in LOOKALIKES:
        scenes = product(range(options.seed, options.seed + 2), (1, 2, 3), (12, 28))
        found = [blindmimo.analyze(lookalike(seed, name, *scene)) for seed, *scene in scenes]
        counted = sum(len(each.signals) == 1 for each in found)
        yield [name, len(found), counted, sum(each.decodes for each in found)]


def speed(options: argparse.Namespace) -> Rows:
    def timed(samples: object) -> tuple[float, bool]:
        began = time.process_time()
        confirmed = blindmimo.analyze(samples).confirmed
        return time.process_time() - began, confirmed

    def row(name: str, runs: list[tuple[float, bool]]) -> list[object]:
        seconds, found = np.transpose(runs)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10
        return [
            name,
            f"{found.mean():.0%}",
            f"{np.median(seconds):.1f}",
            f"{seconds.max():.1f}",
            peak,
        ]

    burst = signal(["qpsk"] * 2, 2, 8.3, 0.3, 0.1, seed=options.seed).samples
    for gigabytes in (1, 16):
        with tempfile.NamedTemporaryFile(suffix=".cf32") as file:
            file.seek(gigabytes << 30)  # a hole, which takes no room on the disk
            burst.T.tofile(file)
            file.flush()
            with blindmimo.open_capture(file.name, n_rx=2) as capture:
                yield row(f"{gigabytes} GiB of zeros, then 20,000 symbols", [timed(capture)])
    rng = np.random.default_rng(options.seed)
    yield row("noise, 4 x 300,000 samples", [timed(rng.normal(size=(4, 300_000, 2)) @ [1, 1j])])
    some = seeds(options, SNRS[0])[:20]
    yield row("the random signals at 28 dB", [timed(random_signal(seed).samples) for seed in some])


TABLES = {
    "speed": (
        "CPU seconds of the analysis",
        "capture | confirmed | median | worst | the process's peak so far, MiB",
        speed,
    ),
    "signals": (
        "One to three unlike signals on one frequency",
        "draws | count right | QPSK, 16QAM and OFDM named | wrong names "
        "| median CPU seconds | worst | under 3 s",
        listing,
    ),
    "lookalikes": (
        "Waveforms that decode as PSK with some rate and carrier",
        "waveform | draws | listed as one signal | named",
        lookalikes,
    ),
    "snr": (
        f"Random signals that decode with a symbol error rate under {DECODED}",
        "SNR, dB | signals | nothing told | everything told | symbol rate right "
        "| count and modulations right | wrong, but confirmed | with a name that was not sent",
        by_snr,
    ),
    "confusion": (
        "What each transmitter's modulation was taken for",
        f"SNR, dB | sent | {' | '.join(MODULATIONS)} | other | none",
        confusion,
    ),
}

if __name__ == "__main__":
    print_tables(__doc__, TABLES, signals=60, noisy_signals=15, scenes=120)
