"""Draws the manual's picture: colliding ADS-B squitters at one antenna, and once separated.

The squitters are real and the array is simulated. Of one crowded scene, it shows six that no
other overlaps. They are chosen before the separator runs.
"""

import sys

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import blindmimo
from common import arguments, data_folder
from separation_scenes import crowded_scenes, crowds

SHOWN = 6  # squitters
MARGIN = 24  # samples
MICROSECONDS = 1e6 / crowds.ADSB_RATE  # in a sample
GOOD, LOST, GREY = "#0072b2", "#d55e00", "0.35"


def typical_group(scene: crowds.Scene) -> tuple[slice, range]:
    """The one of median length: its span, and the indices of its squitters."""
    sent, groups = scene.sent, []
    for k in range(1, len(sent) - SHOWN):
        span = slice(sent[k].start - MARGIN, sent[k + SHOWN - 1].end + MARGIN)
        if sent[k - 1].end < span.start and span.stop < sent[k + SHOWN].start:
            groups.append((span, range(k, k + SHOWN)))
    if not groups:
        sys.exit("This scene has no such group; try another --seed.")
    return sorted(groups, key=lambda group: group[0].stop - group[0].start)[len(groups) // 2]


def mark(axis: Axes, start: int, end: int, height: float, is_decoded: bool) -> None:
    """A bar for a burst's span, with a sign for those who cannot tell the colours apart."""
    colour, times = GOOD if is_decoded else LOST, np.array([start, end]) * MICROSECONDS
    axis.plot(times, [height, height], color=colour, linewidth=3, solid_capstyle="butt")
    box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
    words = "✓ decoded" if is_decoded else "✗ lost"
    axis.text(times.mean(), height, words, color=colour, ha="center", va="center", bbox=box)


def envelope(axis: Axes, samples: np.ndarray, span: slice, name: str) -> None:
    times, sizes = np.r_[span] * MICROSECONDS, abs(samples[span])
    axis.fill_between(times, sizes / sizes.max(), color=GREY, linewidth=0.3)
    axis.set(xlim=times[[0, -1]], yticks=[])
    axis.set_ylabel(name, rotation=0, ha="right", va="center")
    axis.spines[["left", "right", "top"]].set_visible(False)


def draw(scene: crowds.Scene) -> Figure:
    span, shown = typical_group(scene)
    found = blindmimo.separate(scene.samples)
    emissions = [e for e in found.emissions if e.end > span.start and e.start < span.stop]
    rows = sorted({emission.stream for emission in emissions})
    figure = Figure(figsize=(8, 2.4 + 0.65 * len(rows)), layout="constrained")
    above, *below = figure.subplots(1 + len(rows), sharex=True, height_ratios=[3] + [1] * len(rows))

    heard = [scene.judge(row[None], scene.sent) for row in scene.samples]
    best = int(np.argmax([len(each) for each in heard]))
    envelope(above, scene.samples[best], span, "antenna")
    free_from = np.zeros(len(shown))
    for index in shown:
        one = scene.sent[index]
        lane = np.argmax(free_from < one.start)
        free_from[lane] = one.end + 8
        mark(above, one.start, one.end, 1.12 + 0.2 * lane, index in heard[best])
    above.set_ylim(0, 1.05 + 0.2 * np.count_nonzero(free_from))

    for axis, row in zip(below, rows, strict=True):
        stream = found.streams[row]
        decoded = scene.judge(stream[None], scene.sent)
        middles = [scene.sent[index].start + crowds.SQUITTER // 2 for index in decoded]
        envelope(axis, stream, span, f"stream {row}")
        for e in (e for e in emissions if e.stream == row):
            mark(axis, e.start, e.end, 1.25, any(e.start <= at < e.end for at in middles))
        axis.set_ylim(0, 1.5)

    for axis, what, decoded in [
        (above, f"The best of {len(heard)} antennas", heard[best]),
        (below[0], "Separated, with nothing told", scene.judge(found.streams, scene.sent)),
    ]:
        title = f"{what}: dump1090 decodes {len(decoded & set(shown))} of {SHOWN}"
        axis.set_title(title, loc="left", fontweight="bold", fontsize=11)
        axis.set_title(
            f"whole record: {len(decoded)} of {len(scene.sent)}", loc="right", fontsize=10
        )
    below[-1].set_xlabel("time, µs (real ADS-B squitters at a simulated array)")
    return figure


def main() -> None:
    options = arguments(__doc__)
    if not data_folder():
        sys.exit(1)
    figure = draw(crowded_scenes()["ADS-B, 4 antennas"](options.seed))
    options.plots.mkdir(parents=True, exist_ok=True)
    figure.savefig(path := options.plots / "separation.png", dpi=100)
    print(f"The picture is {path}")


if __name__ == "__main__":
    main()
