"""The separator beside JADE and ssspy: loss on steady sources, messages in crowds, and speed."""

import warnings
from argparse import Namespace

import numpy as np

import blindmimo
from common import Rows, print_tables
from separation_rivals import aux_iva, burst_streams, fast_iva, jade, steady_streams
from separation_scenes import crowded_scenes, crowds, mixtures, steady_scenes
from separation_speed import memory_rows, speed_rows
from separation_tuning import TUNED


def seeds(options: Namespace) -> range:
    return range(options.seed, options.seed + options.draws)


def steady_rows(options: Namespace) -> Rows:
    for name, (draw, limit_db, fitting) in steady_scenes().items():
        losses, is_counted = [], []
        for seed in seeds(options):
            heard, sent = draw(np.random.default_rng(seed))
            outputs = [
                blindmimo.separate(heard).streams,
                steady_streams(jade, heard, len(sent), **TUNED[name][0]),
                steady_streams(fast_iva, heard, len(sent), **TUNED[name][1]),
            ]
            losses.append([mixtures.worst_loss_db(out, heard, sent, **fitting) for out in outputs])
            is_counted.append([len(out) == len(sent) for out in outputs])
        passes = np.sum((np.array(losses) <= limit_db) & is_counted, axis=0)
        # Adding zero drops the sign of -0.0.
        cells = zip(passes, np.median(losses, axis=0).round(1) + 0.0, strict=True)
        yield [name, limit_db, *(f"{n} of {options.draws} ({loss:.1f})" for n, loss in cells)]


def crowded_rows(options: Namespace) -> Rows:
    for name, draw in crowded_scenes().items():
        totals = np.zeros(7, int)
        for scene in map(draw, seeds(options)):
            outputs = [
                scene.samples,
                burst_streams(aux_iva, scene.samples, **TUNED[name][1]),
                burst_streams(jade, scene.samples, **TUNED[name][0]),
                blindmimo.separate(scene.samples).streams,
                crowds.genie(scene),
            ]
            best_antenna = max(map(scene.delivered, scene.samples))
            totals += [len(scene.sent), best_antenna, *map(scene.delivered, outputs)]
        yield [name, *(f"{total:,}" for total in totals)]


TABLES = {
    "steady": (
        "Steady sources: draws with the right count and the worst source within the limit "
        "(median loss, dB). Only the rivals are told the count.",
        "scene | limit, dB | ours | JADE | FastIVA",
        steady_rows,
    ),
    "crowded": (
        "Crowded channels: messages decoded",
        "scene | sent | best antenna | a decoder on each | AuxLaplaceIVA | JADE | ours | genie",
        crowded_rows,
    ),
    "speed": (
        "Speed on one core, over that of oaconvolve with 64 taps on as many antennas",
        "scene | samples | oaconvolve, MS/s | ours, MS/s | ours | JADE | ssspy",
        speed_rows,
    ),
    "memory": (
        "A Separator on five antennas at 2.4 MS/s, with all cores",
        "scene | seconds fed | seconds taken | CPU seconds | MB before | peak MB",
        memory_rows,
    ),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", blindmimo.CaptureWarning)
    print_tables(__doc__, TABLES, draws=20, samples=2_400_000, rounds=3, seconds=10)
