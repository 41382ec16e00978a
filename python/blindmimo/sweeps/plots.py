"""Curves of a sweep's rows."""

import io
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .table import Row

AXIS_NAMES = {"snr_db": "SNR, dB", "block_len": "block length k", "n_tx": "n"}


def draw(axes: Any, rows: list[Row], x: str, measure: str, label: Callable[[Row], str]) -> None:
    """One curve for each label, in its confidence band. `measure` is "error" or "success"."""
    curves: dict[str, list[Row]] = {}
    for row in rows:
        if np.isfinite(row[x]):
            curves.setdefault(label(row), []).append(row)
    names = (
        x,
        "error_rate" if measure == "error" else measure,
        f"{measure}_low",
        f"{measure}_high",
    )
    for name, curve in curves.items():
        along, value, low, high = np.array(
            sorted([row[key] for key in names] for row in curve), float
        ).T
        if measure == "error":
            value[value == 0] = np.nan
        is_blind = curve[0]["receiver"].startswith(("blind", "parallelepiped", "paper", "max-det"))
        (line,) = axes.plot(
            along, value, "o-" if is_blind else ".--", markersize=4, label=name, zorder=2 + is_blind
        )
        axes.fill_between(
            along,
            low,
            np.where(np.isnan(value), np.nan, high),
            color=line.get_color(),
            alpha=0.12,
            linewidth=0,
        )
    if measure == "error" and any(row["errors"] for row in rows):
        axes.set_yscale("log")
    if x != "snr_db":
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(
        xlabel=AXIS_NAMES[x],
        ylabel="symbol error rate" if measure == "error" else "share of blocks with no error",
    )
    axes.grid(alpha=0.3)
    if curves:
        axes.legend(fontsize="small")


def describe(row: Row) -> str:
    kind = "real" if row["dtype"] == "float" else "complex"
    return f"{row['n_rx']}x{row['n_tx']} {kind} {row['modulation'].upper()}"


def plot_sweep(rows: list[Row]) -> Figure:
    """Error rate against SNR, or success against k if there are more lengths than SNRs."""
    lengths, snrs = ({row[key] for row in rows} for key in ("block_len", "snr_db"))
    by_snr = len(snrs) >= len(lengths)

    def condition(row: Row) -> str:
        snr = "no noise" if np.isinf(row["snr_db"]) else f"{row['snr_db']:g} dB"
        return f"k = {row['block_len']}" if by_snr else snr

    several = len(lengths if by_snr else snrs) > 1
    figure = Figure(figsize=(7, 4.5), layout="constrained")
    axes = figure.subplots()
    x, measure = ("snr_db", "error") if by_snr else ("block_len", "success")
    draw(axes, rows, x, measure, lambda row: row["receiver"] + f", {condition(row)}" * several)
    axes.set_title(
        describe(rows[0])
        + f", {condition(rows[0])}" * (not several)
        + f", {rows[0]['blocks']:,} blocks"
    )
    return figure


def as_image(figure: Figure, kind: str = "png") -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format=kind, dpi=100)
    return image.getvalue()
