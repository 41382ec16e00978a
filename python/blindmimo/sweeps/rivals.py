"""The paper's rivals, which it cites but does not run, and the margin that it leaves open."""

import math
from collections.abc import Iterator, Mapping
from itertools import product

import numpy as np
from matplotlib.figure import Figure

from ..decoding.by_paper import papers_unit
from ..decoding.decoder import Decoder
from ..figures import as_image, new_figure
from ..model import Model
from ..modulation import get_modulation
from .channels import RAYLEIGH, Scene
from .least_squares import samples_for_every_vector
from .plots import describe, draw, length_for
from .table import Row, as_csv
from .tasks import Point

# The lower half of Table I, as printed, for n from 2.
PRINTED = {
    "bpsk": (5, 13, 33, 79),
    "4pam": (33, 182, 913, 4369),
    "8pam": (182, 2006, 20_326, 196_711),
    "16pam": (913, 20_326, 416_140, 8_111_980),
}
LONGEST_RUN = 5000  # vectors; a start that fails takes a second at the next printed length
LEAST_SQUARES = {name: f"{name}:starts=100" for name in ("ilsp", "ilse")}
LENGTHS = (5, 8, 12, 18, 27, 40, 60, 90, 135, 200, 400)
ANTENNAS = (2, 4)
CODES = ("blind", "parallelepiped", "ilsp", "ilse", "ml", "alamouti", "alamouti-differential")
MARGINS = (0, 1, 2, 3, 4, 6, 8, 12)
MARGIN_CASES = [("bpsk", 4, 20.0), ("4pam", 2, 25.0), ("32pam", 3, 55.0)]


def _cells() -> Iterator[tuple[str, int, int]]:
    for modulation, lengths in PRINTED.items():
        yield from ((modulation, n, printed) for n, printed in enumerate(lengths, 2))


def experiments() -> dict[str, tuple[list[Point], int]]:
    """Each one's points, and its number of trials."""
    least_squares = [
        Point(modulation, n, n, "float", k, math.inf, receiver)
        for (modulation, n, printed), receiver in product(_cells(), LEAST_SQUARES.values())
        for k in (*(k for k in LENGTHS if n < k < printed), printed)
        if printed <= LONGEST_RUN
    ]
    codes = [
        Point("qpsk", 2, n_rx, "complex", 400, float(snr_db), receiver)
        for n_rx, receiver in product(ANTENNAS, CODES)
        for snr_db in (range(5, 21, 5) if n_rx == 2 else range(4, 13, 4))
    ]
    margins = [
        Point(modulation, n, n, "float", 400, snr_db, receiver)
        for modulation, n, snr_db in MARGIN_CASES
        for receiver in (*(f"paper:c={c}" for c in MARGINS), "parallelepiped")
    ]
    return {"least-squares": (least_squares, 50), "codes": (codes, 1000), "margin": (margins, 200)}


def _lower_table_one(rows: list[Row]) -> Iterator[Row]:
    for modulation, n, printed in _cells():
        levels = len(get_modulation(modulation).points)
        line: Row = {"modulation": modulation, "n": n, "printed_k": printed}
        line["k_for_every_vector"] = samples_for_every_vector(n, levels)
        for name, receiver in LEAST_SQUARES.items():
            cell = modulation, n, receiver
            own = [r for r in rows if (r["modulation"], r["n_tx"], r["receiver"]) == cell]
            line[f"{name}_k"] = length_for(own)
            line[f"{name}_success_at_printed_k"] = own[-1]["success"] if own else math.nan
        yield line


def _codes_figure(rows: list[Row]) -> Figure:
    figure = new_figure(4.5, 11)
    for axes, n_rx in zip(figure.subplots(1, 2, sharey=True), ANTENNAS, strict=True):
        own = [row for row in rows if row["n_rx"] == n_rx]
        draw(axes, own, "snr_db", "bit_error", lambda row: f"{row['receiver']}, {row['sends']}")
        axes.set_title(f"4 bits a vector from 2 transmitters, on {n_rx} antennas")
    return figure


def found_margins(row: Row) -> np.ndarray:
    """For each stream of each block, the c with which Algorithm 1 has `parallelepiped`'s scale."""
    modulation, n, k, snr_db = (row[key] for key in ("modulation", "n_tx", "block_len", "snr_db"))
    model = Model(get_modulation(modulation), n, n, complex_samples=False)
    trials = Scene(model, RAYLEIGH, snr_db, row["blocks"], k, row["seed"]).trials
    channel = Decoder(model, method="parallelepiped")(trials.y).real_channel
    peak = model.constellations[0].levels - 1
    unit = np.array([papers_unit(y, model) for y in trials.y])
    beyond = np.abs(np.linalg.pinv(channel) @ trials.y).max(axis=2) - peak
    return beyond * unit[:, None] / math.sqrt(trials.noise_var)


def _margin_summary(rows: list[Row]) -> Row:
    """Of one case's rows, the last of which is the fit's."""
    *given, fit = rows
    best = int(np.argmin([row["error_rate"] for row in given]))
    quartiles = np.percentile(found_margins(fit), [25, 50, 75]).tolist()
    return {
        **{key: fit[key] for key in ("modulation", "n_tx", "snr_db")},
        "best_c": MARGINS[best],
        "error_rate_at_best_c": given[best]["error_rate"],
        "error_rate_of_parallelepiped": fit["error_rate"],
        **dict(zip(("found_c_low", "found_c", "found_c_high"), quartiles, strict=True)),
    }


def _margin_figure(cases: list[list[Row]], summaries: list[Row]) -> Figure:
    figure = new_figure(3.8, 11)
    for axes, rows, found in zip(figure.subplots(1, len(cases)), cases, summaries, strict=True):
        axes.axhline(rows[-1]["error_rate"], color="C1", label="parallelepiped")
        quartiles = found["found_c_low"], found["found_c_high"]
        axes.axvspan(*quartiles, color="C1", alpha=0.15, label="half of its margins")
        given = [row | {"c": c} for row, c in zip(rows, MARGINS, strict=False)]
        draw(axes, given, "c", "error", lambda _: "Algorithm 1")
        axes.set(title=f"{describe(rows[0])}, {rows[0]['snr_db']:g} dB", yscale="linear")
    return figure


def files(rows: Mapping[str, list[Row]]) -> dict[str, bytes]:
    """What to save besides each experiment's rows."""
    cases = [[r for r in rows["margin"] if r["modulation"] == name] for name, *_ in MARGIN_CASES]
    summaries = list(map(_margin_summary, cases))
    return {
        "least-squares-summary.csv": as_csv(list(_lower_table_one(rows["least-squares"]))),
        "margin-summary.csv": as_csv(summaries),
        "codes.png": as_image(_codes_figure(rows["codes"])),
        "margin.png": as_image(_margin_figure(cases, summaries)),
    }
