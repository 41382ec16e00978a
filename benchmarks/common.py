"""What the benchmarks share."""

import argparse
import os
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.signal

import blindmimo

Rows = Iterator[list[object]]
# Beyond square grids: (modulation, transmitters, antennas, SNR in dB).
GENERAL_CASES: list[tuple[Any, int, int, int]] = [
    ("8psk", 2, 2, 20),
    ("16apsk", 2, 2, 24),
    (["16qam", "qpsk"], 2, 2, 20),
    ("qpsk", 2, 1, 25),
    ("qpsk", 3, 2, 22),
]


def data_folder() -> Path | None:
    if not (folder := os.environ.get("BLINDMIMO_TEST_DATA")):
        print("Set BLINDMIMO_TEST_DATA to the folder of measurements to fill this table.")
    return Path(folder) if folder else None


def arguments(
    description: str | None, tables: Iterable[str] = (), **defaults: int
) -> argparse.Namespace:
    """An integer option for each of `defaults`. `only` lists which of `tables` to run."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    for name, default in {"seed": 0, **defaults}.items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=int, default=default, help=" ")
    parser.add_argument(
        "--plots", type=Path, default=Path("build-plots"), help="folder for figures"
    )
    if names := list(tables):
        parser.add_argument("--only", nargs="+", choices=names, default=names, help="tables to run")
    warnings.simplefilter("ignore", blindmimo.MismatchWarning)
    return parser.parse_args()


def table(title: str, header: str, rows: Iterable[Iterable[Any]]) -> None:
    """As Markdown, row by row. `header` has bars between its columns."""
    print(f"\n{title}\n\n| {header} |\n{'|---' * (header.count('|') + 1)}|")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def print_tables(
    description: str | None,
    tables: dict[str, tuple[str, str, Callable[[argparse.Namespace], Rows]]],
    **defaults: int,
) -> None:
    """A benchmark's main. `tables` gives a title, a header and the rows for each name."""
    options = arguments(description, tables, **defaults)
    for name in options.only:
        title, header, rows = tables[name]
        table(title, header, rows(options))


def fastest(
    *actions: Callable[[], Any], rounds: int = 5, clock: Callable[[], float] = time.process_time
) -> list[float]:
    """Each action's least seconds, by default of CPU time.

    They take turns, so that a busy spell hits them alike.
    """
    times = [float("inf")] * len(actions)
    for _ in range(rounds):
        for index, action in enumerate(actions):
            began = clock()
            action()
            times[index] = min(times[index], clock() - began)
    return times


def filter_rate(samples: np.ndarray) -> float:
    """Samples a second at each antenna, of oaconvolve with 64 taps.

    It gets the length that suits it best: on long arrays it waits for fresh memory, which would
    flatter us.
    """
    taps = scipy.signal.firwin(64, 0.25).astype(np.float32)[None]
    rates = []
    for length in (25_000, 100_000, 400_000):
        piece = samples[:, :length].astype(np.complex64)
        (seconds,) = fastest(partial(scipy.signal.oaconvolve, piece, taps, axes=1))
        rates.append(piece.shape[1] / seconds)
    return max(rates)


def name_of(modulation: str | list[str], n_tx: int, n_rx: int | None = None) -> str:
    names = modulation if isinstance(modulation, str) else " + ".join(modulation)
    if n_rx in (None, n_tx):
        return f"{n_tx}x{n_tx} {names.upper()}"
    return f"{n_tx} {names.upper()} on {n_rx} antenna{'s' * (n_rx != 1)}"


def general_rows(measure: Callable[[Any, int, int, int], list[str]]) -> Rows:
    """A row for each of `GENERAL_CASES`."""
    for modulation, n_tx, n_rx, snr_db in GENERAL_CASES:
        cells = measure(modulation, n_tx, n_rx, snr_db)
        yield [name_of(modulation, n_tx, n_rx), snr_db, *cells]


def known_errors(trials: Any, modulation: Any, method: str = "ml") -> np.ndarray:
    """Each block's symbol error rate, for a detector that has the true channel."""
    decided = blindmimo.detect(trials.y, trials.channel, modulation, method)
    return blindmimo.symbol_error_rate(decided, trials.symbols, modulation, forgive=False)


def error_rate(decoded: Any, trials: Any, modulation: Any) -> float:
    sent = trials.symbols[: len(decoded)]
    return float(blindmimo.symbol_error_rate(decoded, sent, modulation).mean())
