"""One self-contained HTML page about a decoded capture."""

import base64
import io
from html import escape

import numpy as np
from matplotlib.figure import Figure

from ..decoding.result import STATUSES
from ..receiving.stretch import Stretch
from .summary import SHOWN_VECTORS, Summary

MOST_PANELS = 4
COLOURS = [
    "#2a9d4b",
    "#000000",
    "#bbbbbb",
    "#8e44ad",
    "#777777",
    "#d62728",
    "#f39c12",
    "#1f77b4",
    "#8c564b",
]
STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 60em; margin: 2em auto; padding: 0 1em }
th { text-align: left; padding-right: 1.5em; vertical-align: top } td { overflow-wrap: anywhere }
img { max-width: 100% } .problem { background: #fdecea; padding: .5em 1em }
"""


def _image(figure: Figure, description: str) -> str:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=110)
    data = base64.b64encode(png.getvalue()).decode()
    return f'<img alt="{description}" src="data:image/png;base64,{data}">'


def _constellations(rows: np.ndarray, title: str, points: np.ndarray | None) -> Figure:
    rows = rows[:MOST_PANELS, :SHOWN_VECTORS]
    figure = Figure(figsize=(2.9 * len(rows), 3), layout="constrained")
    reach = 1.3 * np.percentile(np.abs(rows), 99) or 1
    for index, (axes, row) in enumerate(
        zip(figure.subplots(1, len(rows), squeeze=False)[0], rows, strict=True)
    ):
        axes.set_title(f"{title} {index}")
        if not np.iscomplexobj(rows):
            axes.hist(row, 100, range=(-reach, reach))
            continue
        axes.plot(row.real, row.imag, ".", markersize=2, alpha=0.5)
        if points is not None:
            axes.plot(points.real, points.imag, "k+", markersize=5)
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", xlabel="I", ylabel="Q")
    return figure


def _before_and_after(shown: Stretch, points: np.ndarray) -> str:
    antennas = np.concatenate(list(shown.vectors), axis=1)
    note = (
        "the first blocks that are ok" if shown._found.ok.any() else "the first blocks; none is ok"
    )
    return (
        f"<h2>Before: the antennas</h2><p>One sample a symbol, from {note}.</p>"
        + _image(_constellations(antennas, "antenna", None), "The antennas' constellations")
        + "<h2>After: the transmitters</h2><p>The same samples, unmixed but not rounded.</p>"
        + _image(
            _constellations(shown.equalised(), "stream", points), "The streams' constellations"
        )
    )


def _over_time(summary: Summary) -> Figure:
    timeline, rate = summary.timeline, summary.setup.sample_rate
    snr_db, condition, offsets = timeline.measures()
    time, counts = timeline.start / (rate or 1), timeline.counts
    figure = Figure(figsize=(9, 7), layout="constrained")
    top, second, third, bottom = figure.subplots(4, 1, sharex=True)
    top.plot(time, snr_db, ".", markersize=3)
    second.semilogy(time, condition, ".", markersize=3)
    third.plot(time, 100 * offsets, ".", markersize=3)
    seen = np.flatnonzero(counts.any(axis=0))
    for height, code in enumerate(seen):
        times = time[counts[:, code] > 0]
        bottom.plot(times, np.full(len(times), height), "|", markersize=12, color=COLOURS[code])
    bottom.set_yticks(range(len(seen)), np.array(list(STATUSES))[seen])
    bottom.set(
        ylim=(len(seen) - 0.4, -0.6),
        xlabel="seconds" if rate else "samples",
        xlim=(0, summary.setup.capture.length / (rate or 1)),
    )
    highest = np.fmax.reduce(condition, initial=1)
    second.set_ylim(1, max(10, 1.5 * highest))
    labels = ["SNR, dB", "condition number", "offsets, % of\nthe symbol rate", "status"]
    for axes, label in zip(figure.axes, labels, strict=True):
        axes.set_ylabel(label)
        axes.grid(alpha=0.3)
    return figure


def render(summary: Summary) -> str:
    parts = [f"<h1>Blind decoding of {escape(summary.setup.names[0])}</h1>"]
    if problem := summary.problem():
        parts.append(f'<p class="problem">{escape(problem)}</p>')
    rows = [*summary.rows(), *(("warning", text) for text in summary.warnings)]
    parts += ["<table>", *(f"<tr><th>{name}<td>{escape(text)}" for name, text in rows), "</table>"]
    if summary.shown:
        parts.append(_before_and_after(summary.shown, summary.setup.grid.points))
        parts += [
            "<h2>Over time</h2>",
            _image(_over_time(summary), "SNR, conditioning, offsets and status over time"),
        ]
    head = f'<meta charset="utf-8"><title>blindmimo report</title><style>{STYLE}</style>'
    return (
        f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n'
        + "\n".join(parts)
        + "\n</body></html>\n"
    )
