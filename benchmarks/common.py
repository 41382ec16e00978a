"""What the benchmarks share."""

import argparse
import time
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import blindmimo


def arguments(description: str | None, **defaults: int) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    for name, default in {"seed": 0, **defaults}.items():
        parser.add_argument(f"--{name}", type=int, default=default, help=" ")
    parser.add_argument(
        "--plots", type=Path, default=Path("build-plots"), help="folder for figures"
    )
    warnings.simplefilter("ignore", blindmimo.MismatchWarning)
    return parser.parse_args()


def table(title: str, header: str, rows: Iterable[Iterable[Any]]) -> None:
    """As Markdown, row by row. `header` has bars between its columns."""
    print(f"\n{title}\n\n| {header} |\n{'|---' * (header.count('|') + 1)}|")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def fastest(*actions: Callable[[], Any], rounds: int = 5) -> list[float]:
    """Each action's least seconds. They take turns, so that a busy spell hits them alike."""
    times = [float("inf")] * len(actions)
    for _ in range(rounds):
        for index, action in enumerate(actions):
            began = time.perf_counter()
            action()
            times[index] = min(times[index], time.perf_counter() - began)
    return times


def name_of(modulation: str, n: int) -> str:
    return f"{n}x{n} {modulation.upper()}"


def error_rate(decoded: Any, trials: Any, modulation: str) -> float:
    sent = trials.symbols[: len(decoded)]
    return float(blindmimo.symbol_error_rate(decoded, sent, modulation).mean())
