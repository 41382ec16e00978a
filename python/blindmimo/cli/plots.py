"""The figures that only the report has."""

import numpy as np
from matplotlib.figure import Figure

from .. import figures
from ..analysis.result import Analysis
from ..analysis.symbol_rate import Evidence
from ..decoding.result import STATUSES
from ..figures import MARK, decibels, new_figure
from ..frontend.vectors import power
from .summary import Summary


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
    for index, row in enumerate(decibels(gains, 50)):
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


def over_time(summary: Summary) -> Figure:
    timeline, rate = summary.timeline, summary.setup.sample_rate
    snr_db, condition, offsets = timeline.measures()
    return figures.over_time(
        timeline.start / (rate or 1),
        summary.setup.capture.length / (rate or 1),
        "seconds" if rate else "samples",
        dict(zip(STATUSES, timeline.counts.T > 0, strict=True)),
        snr_db,
        offsets,
        condition * (summary.setup.n_tx > 1),
    )
