"""The figures that the reports and the results' `plot()` share.

Matplotlib is slow to import, so the library imports this only to draw.
"""

import io
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import EngFormatter

from .model import SHOWN_VECTORS

DEPTH_DB = 70  # of a spectrogram
MOST_PANELS = 4
MOST_COLUMNS = 500  # of the spectrogram
MOST_OUTLINED = 100  # bursts
WIDTH = 9  # inches
MARK = "#d62728"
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


class _NotebookFigure(Figure):
    """A notebook shows a plain one only once pyplot is in use."""

    def _repr_png_(self) -> bytes:
        return as_image(self)


def new_figure(height: float, width: float = WIDTH) -> Figure:
    return _NotebookFigure(figsize=(width, height), layout="constrained")


def as_image(figure: Figure, dpi: int = 100) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=dpi)
    return image.getvalue()


def as_text(label: str) -> str:
    """A user's, which Matplotlib would take for mathematics, or hide if it began with a `_`."""
    printable = "".join(c if c.isprintable() else " " for c in label)
    return " " * label.startswith("_") + printable.replace("$", r"\$")


def decibels(level: np.ndarray, depth: float) -> np.ndarray:
    """From the highest, down to `depth`."""
    return 10 * np.log10(np.maximum(level / (level.max() or 1), 10 ** (-depth / 10)))


def spectrum(analysis: Any) -> Figure:
    """An `Analysis`'s spectrum above its spectrogram, with one axis of frequency."""
    overview = analysis.overview
    rate, is_hertz = analysis.sample_rate or 1, bool(analysis.sample_rate)
    frequencies = np.fft.fftshift(np.fft.fftfreq(overview.size, 1)) * rate
    firsts = np.arange(0, len(overview.starts), -(-len(overview.starts) // MOST_COLUMNS))
    sums = np.add.reduceat(overview.density, firsts, dtype=float)
    rows = np.fft.fftshift(sums / np.diff(firsts, append=len(overview.starts))[:, None], axes=1)
    figure = new_figure(6)
    top, bottom = figure.subplots(2, 1, sharex=True, gridspec_kw={"height_ratios": [2, 3]})
    top.plot(frequencies, decibels(rows.mean(axis=0), 100), linewidth=1)
    top.set(ylabel="power density, dB")
    top.set_ylim(min(top.get_ylim()[0], -10), 3)
    top.grid(alpha=0.3)
    levels, half_bin = decibels(rows, DEPTH_DB), 0.5 * rate / overview.size
    extent = (frequencies[0] - half_bin, frequencies[-1] + half_bin, overview.end / rate, 0)
    lowest = min(np.quantile(levels, 0.05), -10)
    bottom.imshow(levels, aspect="auto", extent=extent, vmin=lowest, interpolation="antialiased")
    for index, band in enumerate(analysis.bands):
        low, is_described = band.center - band.width / 2, index == analysis.band
        top.axvspan(
            low, low + band.width, color=MARK if is_described else "grey", alpha=0.15, linewidth=0
        )
        top.text(band.center, 1.02, str(index), ha="center", transform=top.get_xaxis_transform())
    low, width = extent[0], rate
    if analysis.band is not None:
        band = analysis.bands[analysis.band]
        low, width = band.center - band.width / 2, band.width
    for start, end in analysis.bursts[:MOST_OUTLINED]:
        bottom.add_patch(
            Rectangle((low, start / rate), width, (end - start) / rate, fill=False, color=MARK)
        )
    bottom.set(
        xlim=(extent[0] if overview.is_complex else 0, extent[1]),
        xlabel="frequency, Hz" if is_hertz else "frequency, cycles a sample",
        ylabel="seconds" if is_hertz else "samples",
    )
    if rate > 100:
        bottom.xaxis.set_major_formatter(EngFormatter())
    return figure


def constellations(
    rows: np.ndarray, titles: list[str], points: list[np.ndarray] | None = None
) -> Figure:
    rows = rows[:MOST_PANELS, :SHOWN_VECTORS]
    figure = new_figure(3, 0.5 + 2.8 * len(rows))
    reach = 1.3 * max(np.percentile(np.abs(rows), 99), 1 if points else 0) or 1
    for index, axes in enumerate(figure.subplots(1, len(rows), squeeze=False)[0]):
        row = rows[index]
        axes.set_title(titles[index])
        if not np.iscomplexobj(rows):
            axes.hist(row, 100, range=(-reach, reach))
            continue
        axes.plot(row.real, row.imag, ".", markersize=2, alpha=0.5)
        if points:
            axes.plot(points[index].real, points[index].imag, "k+", markersize=5)
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", xlabel="I", ylabel="Q")
    return figure


def antenna_plane(samples: np.ndarray) -> Figure:
    figure = new_figure(4.5, 6)
    axes = figure.subplots()
    axes.plot(*samples[:, :SHOWN_VECTORS], ".", markersize=3, label="samples")
    axes.set(xlabel="antenna 0", ylabel="antenna 1", aspect="equal")
    return figure


def over_time(
    time: np.ndarray,
    end: float,
    unit: str,
    statuses: dict[str, np.ndarray],
    snr_db: np.ndarray,
    offsets: np.ndarray,
    condition: np.ndarray,
) -> Figure:
    """`statuses` says at which times each was seen.

    Only blocks that are ok have measures, so a panel with nothing to show is left out.
    """
    panels = [("SNR, dB", snr_db), ("CFO, % of the\nsymbol rate", 100 * offsets)]
    panels += [("condition number", condition)]
    panels = [(label, values) for label, values in panels if np.nan_to_num(values).any()]
    figure = new_figure(1.7 * (len(panels) + 1))
    *upper, bottom = figure.subplots(len(panels) + 1, 1, sharex=True, squeeze=False)[:, 0]
    for axes, (label, values) in zip(upper, panels, strict=True):
        axes.plot(time, values, ".", markersize=3)
        axes.set_ylabel(label)
        axes.ticklabel_format(axis="y", useOffset=False)
        if values is condition:
            axes.set(yscale="log", ylim=(1, max(10, 1.5 * np.fmax.reduce(condition, initial=1))))
    seen = [name for name, is_there in statuses.items() if is_there.any()]
    for height, name in enumerate(seen):
        times, colour = time[statuses[name]], COLOURS[list(statuses).index(name)]
        bottom.plot(times, np.full(len(times), height), "|", markersize=12, color=colour)
    bottom.set_yticks(range(len(seen)), seen)
    bottom.set(ylim=(len(seen) - 0.4, -0.6), ylabel="status", xlabel=unit, xlim=(-0.01 * end, end))
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    return figure


def spectrograms(
    density: np.ndarray, titles: list[str], samples: int, sample_rate: float | None
) -> Figure:
    """`density` is (panels, bins, columns)."""
    rate, highest = sample_rate or 1, density.max() or 1
    levels = 10 * np.log10(np.maximum(density / highest, 10 ** (-DEPTH_DB / 10)))
    # Far enough under the first panel's noise for an idle stream to look different.
    lowest = max(np.quantile(levels[0], 0.1) - 10, -DEPTH_DB)
    figure = new_figure(0.6 + 1.6 * len(density))
    panels = figure.subplots(len(density), 1, sharex=True, sharey=True, squeeze=False)[:, 0]
    for index, axes in enumerate(panels):
        extent = (0, samples / rate, -rate / 2, rate / 2)
        image = axes.imshow(
            levels[index], aspect="auto", origin="lower", extent=extent, vmin=lowest, vmax=0
        )
        axes.set_title(titles[index], loc="left", fontsize="medium")
        axes.set_ylabel("Hz" if sample_rate else "cycles a sample")
    if rate > 100:
        panels[0].yaxis.set_major_formatter(EngFormatter())
    panels[-1].set_xlabel("seconds" if sample_rate else "samples")
    figure.colorbar(image, ax=list(panels), label="power density, dB", aspect=12 * len(panels))
    return figure
