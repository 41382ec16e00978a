"""Curves of a sweep's rows, and what is read off them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..figures import as_text, new_figure

Row = dict[str, Any]
MEASURES = {
    "error": "symbol error rate",
    "bit_error": "bit error rate",
    "success": "share of blocks with no error",
}
AXIS_NAMES = {"snr_db": "SNR, dB", "block_len": "block length k", "n_tx": "n", "c": "the margin c"}


def draw(axes: Any, rows: list[Row], x: str, measure: str, label: Callable[[Row], str]) -> None:
    """One curve for each label, in its confidence band. `measure` is one of MEASURES."""
    curves: dict[str, list[Row]] = {}
    for row in rows:
        if np.isfinite(row[x]):
            curves.setdefault(label(row), []).append(row)
    is_rate = measure != "success"
    names = x, measure + "_rate" * is_rate, f"{measure}_low", f"{measure}_high"
    for name, curve in curves.items():
        along, value, low, high = np.array(
            sorted([row[key] for key in names] for row in curve), float
        ).T
        if is_rate:
            value[value == 0] = np.nan
        is_blind = curve[0]["told"] in ("nothing", "noise")
        (line,) = axes.plot(
            along,
            value,
            "o-" if is_blind else ".--",
            markersize=4,
            label=as_text(name),
            zorder=2 + is_blind,
        )
        axes.fill_between(
            along,
            low,
            np.where(np.isnan(value), np.nan, high),
            color=line.get_color(),
            alpha=0.12,
            linewidth=0,
        )
    if is_rate and any(row[names[1]] > 0 for row in rows):
        axes.set_yscale("log")
    if x != "snr_db":
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel=AXIS_NAMES[x], ylabel=MEASURES[measure])
    axes.grid(alpha=0.3)
    if curves:
        axes.legend(fontsize="small")


def length_for(rows: list[Row], goal: float = 0.9) -> str:
    """Where the success curve first reaches `goal`, between the lengths that were tried."""
    before = None
    for row in sorted(rows, key=lambda row: row["block_len"]):
        if row["success"] >= goal:
            if before is None:
                return f"<= {row['block_len']}"
            pair = (before, row)
            return str(
                math.ceil(
                    np.interp(goal, [r["success"] for r in pair], [r["block_len"] for r in pair])
                )
            )
        before = row
    return f"> {before['block_len']}" if before else ""


def describe(row: Row) -> str:
    kind = "real" if row["dtype"] == "float" else "complex"
    return f"{row['n_rx']}x{row['n_tx']} {kind} {row['modulation'].upper()}"


def plot_sweep(rows: list[Row], bits: bool) -> Figure:
    lengths, snrs = ({row[key] for row in rows} for key in ("block_len", "snr_db"))
    by_snr = sum(map(math.isfinite, snrs)) >= len(lengths)

    def condition(row: Row) -> str:
        snr = "no noise" if np.isinf(row["snr_db"]) else f"{row['snr_db']:g} dB"
        return f"k = {row['block_len']}" if by_snr else snr

    several = len(lengths if by_snr else snrs) > 1
    figure = new_figure(4.5, 7)
    axes = figure.subplots()
    x, measure = ("snr_db", "bit_" * bits + "error") if by_snr else ("block_len", "success")
    draw(axes, rows, x, measure, lambda row: row["receiver"] + f", {condition(row)}" * several)
    axes.set_title(
        describe(rows[0])
        + f", {condition(rows[0])}" * (not several)
        + f", {rows[0]['blocks']:,} blocks"
        + f"\n{as_text(rows[0]['channel'])}" * (rows[0]["channel"] != "rayleigh")
    )
    return figure
