"""The report's figures."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import EngFormatter

from ..analysis.overview import Overview
from ..analysis.result import Analysis
from ..analysis.symbol_rate import Evidence
from ..decoding.result import STATUSES
from ..frontend.vectors import power
from .summary import SHOWN_VECTORS, Summary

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


def new_figure(height: float, width: float = WIDTH) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def _decibels(level: np.ndarray, depth: float) -> np.ndarray:
    """From the highest, down to `depth`."""
    return 10 * np.log10(np.maximum(level / (level.max() or 1), 10 ** (-depth / 10)))


def spectrum(analysis: Analysis, overview: Overview) -> Figure:
    """The spectrum above the spectrogram, with one axis of frequency."""
    rate, is_hertz = analysis.sample_rate or 1, bool(analysis.sample_rate)
    frequencies = np.fft.fftshift(np.fft.fftfreq(overview.size, 1)) * rate
    firsts = np.arange(0, len(overview.starts), -(-len(overview.starts) // MOST_COLUMNS))
    sums = np.add.reduceat(overview.density, firsts, dtype=float)
    rows = np.fft.fftshift(sums / np.diff(firsts, append=len(overview.starts))[:, None], axes=1)
    figure = new_figure(6)
    top, bottom = figure.subplots(2, 1, sharex=True, gridspec_kw={"height_ratios": [2, 3]})
    top.plot(frequencies, _decibels(rows.mean(axis=0), 100), linewidth=1)
    top.set(ylabel="power density, dB")
    top.set_ylim(min(top.get_ylim()[0], -10), 3)
    top.grid(alpha=0.3)
    levels, half_bin = _decibels(rows, 70), 0.5 * rate / overview.size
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


def evidence(analysis: Analysis, curve: Evidence) -> Figure:
    figure = new_figure(2.6)
    axes = figure.subplots()
    chosen: float | None
    if curve.is_over_lags:
        places, chosen, label = curve.places, analysis.fft_len, "lag, samples"
        axes.set_xscale("log")
    else:
        places, chosen = curve.places * (analysis.sample_rate or 1), analysis.symbol_rate
        label = "symbols a second" if analysis.sample_rate else "symbols a sample"
    axes.plot(places, np.maximum(curve.heights, 0), linewidth=1)
    axes.axhline(curve.least, color="grey", linestyle="--", linewidth=1)
    if chosen:
        axes.axvline(chosen, color=MARK, alpha=0.25, linewidth=6, label=f"{chosen:,.6g}", zorder=0)
        axes.legend()
    axes.set(xlabel=label, ylabel="height over the floor")
    if curve.heights.max() > 5 * curve.least:
        axes.set_yscale("symlog", linthresh=10)
    axes.set_ylim(0, 1.4 * max(curve.heights.max(), curve.least))
    return figure


def _responses(places: np.ndarray, gains: np.ndarray, label: str) -> Figure:
    """`gains` is (transmitters, places), in power."""
    figure = new_figure(2.8)
    axes = figure.subplots()
    for index, row in enumerate(_decibels(gains, 50)):
        axes.plot(places, row, ".-", linewidth=1, label=f"transmitter {index}")
    axes.set(xlabel=label, ylabel="gain, dB")
    axes.grid(alpha=0.3)
    axes.legend()
    return figure


def impulse_response(responses: np.ndarray, phases: int) -> Figure:
    """`responses` is (antennas, transmitters, times), with `phases` times in a symbol."""
    times = np.arange(responses.shape[2]) / phases - responses.shape[2] // phases // 2
    return _responses(times, power(responses).mean(axis=0), "delay, symbols")


def frequency_response(subcarriers: np.ndarray, channel: np.ndarray) -> Figure:
    """`channel` is (subcarriers, antennas, transmitters)."""
    return _responses(subcarriers, power(channel).mean(axis=1).T, "subcarrier")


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


def over_time(summary: Summary) -> Figure:
    """Only blocks that are ok have measures, so a panel with nothing to show is left out."""
    timeline, rate = summary.timeline, summary.setup.sample_rate
    snr_db, condition, offsets = timeline.measures()
    time, counts = timeline.start / (rate or 1), timeline.counts
    panels = [("SNR, dB", snr_db), ("CFO, % of the\nsymbol rate", 100 * offsets)]
    panels += [("condition number", condition)] * (summary.setup.n_tx > 1)
    panels = [(label, values) for label, values in panels if np.nan_to_num(values).any()]
    figure = new_figure(1.7 * (len(panels) + 1))
    *upper, bottom = figure.subplots(len(panels) + 1, 1, sharex=True, squeeze=False)[:, 0]
    for axes, (label, values) in zip(upper, panels, strict=True):
        axes.plot(time, values, ".", markersize=3)
        axes.set_ylabel(label)
        axes.ticklabel_format(axis="y", useOffset=False)
        if values is condition:
            axes.set(yscale="log", ylim=(1, max(10, 1.5 * np.fmax.reduce(condition, initial=1))))
    seen = np.flatnonzero(counts.any(axis=0))
    for height, code in enumerate(seen):
        times = time[counts[:, code] > 0]
        bottom.plot(times, np.full(len(times), height), "|", markersize=12, color=COLOURS[code])
    bottom.set_yticks(range(len(seen)), np.array(list(STATUSES))[seen])
    end = summary.setup.capture.length / (rate or 1)
    bottom.set(
        ylim=(len(seen) - 0.4, -0.6),
        ylabel="status",
        xlabel="seconds" if rate else "samples",
        xlim=(-0.01 * end, end),
    )
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    return figure
