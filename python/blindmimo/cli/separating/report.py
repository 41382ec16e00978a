"""One self-contained HTML page about a separation: what was found, before and after."""

from html import escape

import numpy as np
from matplotlib.figure import Figure

from ...figures import new_figure, spectrograms
from ..report import page, section, table
from .census import COLUMNS, Census, counted
from .views import MOST_STREAMS, CloseUp, Views


def _envelopes(close_up: CloseUp) -> Figure:
    rows = {"antenna 0": close_up.antenna}
    rows |= {f"stream {index}": row for index, row in enumerate(close_up.streams) if row.any()}
    figure = new_figure(0.6 + 1.0 * len(rows))
    panels = figure.subplots(len(rows), 1, sharex=True, squeeze=False)[:, 0]
    for index, (axes, (name, row)) in enumerate(zip(panels, rows.items(), strict=True)):
        axes.plot(np.abs(row), linewidth=0.6, color="C0" if index else "black")
        axes.set(ylabel=name, xlim=(0, len(row)), ylim=(0, None))
    panels[-1].set_xlabel(f"samples after {close_up.start:,}")
    return figure


def _sources(census: Census) -> str:
    rows = ["".join(f"<th>{name}" for name in COLUMNS)]
    rows += ["".join(f"<td>{escape(cell)}" for cell in row) for row in census.table()]
    notes = "".join(f"<p>{escape(note)}</p>" for note in census.notes())
    return '<h2>Sources</h2><table class="columns"><tr>' + "\n<tr>".join(rows) + f"</table>{notes}"


def render(census: Census, views: Views, rows: list[tuple[str, str]]) -> str:
    verdict = (
        f'<p class="good">Separated {counted(census.count, "emission")}.</p>'
        if census.count
        else '<p class="problem">No signal found.</p>'
    )
    parts = [f"<h1>Blind separation of {escape(census.names[0])}</h1>", verdict, table(rows)]
    parts += [_sources(census)] if census.count else []
    density, samples = views.spectrograms()
    if density.any():
        note = "All have one scale of power. A stream is dark where it is idle."
        if views.streams > MOST_STREAMS:
            note += f" These are the first {MOST_STREAMS} of {views.streams} streams."
        titles = ["before: the antennas' mean"]
        titles += [f"after: stream {index}" for index in range(len(density) - 1)]
        figure = spectrograms(density, titles, samples, census.sample_rate)
        parts.append(section("Before and after", note, figure))
    if views.close_up:
        note = "The amplitude around the burst that overlaps the most others."
        parts.append(section("Close up", note, _envelopes(views.close_up)))
    return page(parts)
