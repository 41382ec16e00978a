"""The paper's experiments, run with its algorithm and with ours."""

import math
from collections.abc import Iterator, Mapping
from itertools import product

from matplotlib.figure import Figure

from ..figures import as_image
from ..paper import success_probability
from . import rivals
from .plots import describe, draw, length_for
from .table import Row, as_csv
from .tasks import MAXIMAL_DETERMINANT, Point

# As printed by Dean, Wootters and Goldsmith.
TABLE_ONE = {
    "bpsk": (5, 6, 10, 14),
    "4pam": (14, 23, 32, 42),
    "8pam": (29, 45, 60, 98),
    "16pam": (56, 87, 118, 150),
}
MAXIMAL_SHARES = (1, 1, 1, 1, 0.953, 0.848, 0.810, 0.741, 0.380, 0.62, 0.297, 0.372, 0.071, 0.006)

BOTH = ("paper", "blind")
SHARES_OF_TABLE_ONE = (0.25, 0.35, 0.5, 0.7, 0.85, 1, 1.15, 1.35, 1.7, 2.2, 3)
ERROR_CURVES = {("bpsk", 4): range(5, 31, 5), ("32pam", 3): range(40, 71, 5)}
CHANNEL_ERRORS = {"0": "", "1%": ":noise-error=0.01", "10%": ":noise-error=0.1"}
RELATIVE_ERRORS = {"1%": ":error=0.01", "10%": ":error=0.1"}


def _point(modulation: str, n: int, k: int, receiver: str, snr_db: float = math.inf) -> Point:
    return Point(modulation, n, n, "float", k, snr_db, receiver)


def _table_points() -> Iterator[Point]:
    for modulation, lengths in TABLE_ONE.items():
        for (n, printed), share, receiver in product(
            enumerate(lengths, 2), SHARES_OF_TABLE_ONE, BOTH
        ):
            if share <= 1.35 or modulation == "bpsk":
                yield _point(modulation, n, max(round(share * printed), n + 1), receiver)


def experiments() -> dict[str, tuple[list[Point], int]]:
    """Each one's points, and the paper's number of trials."""
    options = [*CHANNEL_ERRORS.values(), *RELATIVE_ERRORS.values()]
    receivers = [*BOTH, *(kind + option for kind in ("zf", "ml") for option in options)]
    lengths = (3, 4, 5, 6, 8, 10, 13, 16, 20, 25, 30, 40, 50)
    return {
        "table-1": (list(dict.fromkeys(_table_points())), 200),
        "success": (
            [_point("bpsk", n, k, r) for r, n, k in product(BOTH, range(2, 9), lengths) if k > n],
            200,
        ),
        "determinant": ([_point("bpsk", n, n, MAXIMAL_DETERMINANT) for n in range(2, 16)], 200),
        "errors": (
            [
                _point(m, n, 400, r, float(snr))
                for (m, n), snrs in ERROR_CURVES.items()
                for r in receivers
                for snr in snrs
            ],
            500,
        ),
        **rivals.experiments(),
    }


def table_one(rows: list[Row]) -> list[Row]:
    table = []
    for modulation, lengths in TABLE_ONE.items():
        for n, printed in enumerate(lengths, 2):
            line: Row = {"modulation": modulation, "n": n, "printed_k": printed}
            for receiver in BOTH:
                own = [
                    r
                    for r in rows
                    if (r["modulation"], r["n_tx"], r["receiver"]) == (modulation, n, receiver)
                ]
                line[f"{receiver}_k"] = length_for(own)
                line[f"{receiver}_success_at_printed_k"] = next(
                    r["success"] for r in own if r["block_len"] == printed
                )
            table.append(line)
    return table


def _success_figure(rows: list[Row]) -> Figure:
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    for axes, receiver, title in zip(
        figure.subplots(1, 2), BOTH, ("The paper's Algorithm 1", "Ours"), strict=True
    ):
        draw(
            axes,
            [row for row in rows if row["receiver"] == receiver],
            "block_len",
            "success",
            lambda row: f"n = {row['n_tx']}",
        )
        axes.set_title(f"{title}: BPSK, no noise")
    lengths = range(2, 41)
    for n in (2, 3, 4):
        figure.axes[0].plot(
            lengths,
            [success_probability(n, k) for k in lengths],
            "k:",
            label="guaranteed, n = 2, 3, 4" if n == 2 else None,
        )
    figure.axes[0].legend(fontsize="small")
    return figure


def _determinant_figure(rows: list[Row]) -> Figure:
    figure = Figure(figsize=(6.5, 3.8), layout="constrained")
    axes = figure.subplots()
    draw(axes, rows, "n_tx", "success", lambda _: "Algorithm 2, run here")
    axes.plot(range(2, 16), MAXIMAL_SHARES, "ks--", markersize=4, label="as printed")
    axes.set(ylabel="share of starts that reach it", title="Finding the maximal determinant")
    axes.legend()
    return figure


def _error_figure(rows: list[Row]) -> Figure:
    figure = Figure(figsize=(11, 8), layout="constrained")
    kinds = {
        "channel error against the noise": CHANNEL_ERRORS,
        "channel error against the channel": {"0": "", **RELATIVE_ERRORS},
    }
    for axes, ((modulation, _), (title, options)) in zip(
        figure.subplots(2, 2).flat, product(ERROR_CURVES, kinds.items()), strict=True
    ):
        labels = {"paper": "Algorithm 1", "blind": "ours"}
        labels |= {
            kind + option: f"{kind.upper()}, {name}"
            for kind in ("zf", "ml")
            for name, option in options.items()
        }
        own = [row for row in rows if row["modulation"] == modulation and row["receiver"] in labels]
        draw(axes, own, "snr_db", "error", lambda row, labels=labels: labels[row["receiver"]])  # type: ignore[misc]
        axes.set_title(f"{describe(own[0])}: {title}")
    return figure


def files(rows: Mapping[str, list[Row]]) -> dict[str, bytes]:
    """What to save, from each experiment's rows."""
    return {
        **{f"{name}.csv": as_csv(own) for name, own in rows.items()},
        "table-1-summary.csv": as_csv(table_one(rows["table-1"])),
        "success.png": as_image(_success_figure(rows["success"])),
        "determinant.png": as_image(_determinant_figure(rows["determinant"])),
        "errors.png": as_image(_error_figure(rows["errors"])),
        **rivals.files(rows),
    }
