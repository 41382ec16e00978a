"""Searches for the best settings of the separator's rivals, in each scene by itself.

The search is given the truth. What it prints is kept in `TUNED`.
"""

from argparse import Namespace
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from common import Rows, print_tables
from separation_rivals import Method, aux_iva, burst_streams, fast_iva, jade, steady_streams
from separation_scenes import crowded_scenes, crowds, mixtures, steady_scenes

FIRST_SEED = 900_000  # far from those that are reported

# For each scene, the options of JADE and of ssspy.
TUNED: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "pairs on 2 antennas": ({}, {"fft": 1, "power": 1, "iterations": 20}),
    "pairs on 3 antennas": ({}, {"fft": 1, "power": 1, "iterations": 60}),
    "30 dB apart": ({}, {"fft": 1, "power": 1, "iterations": 5}),
    "-3 dB on 4 antennas": ({}, {"fft": 1, "power": 1, "iterations": 20}),
    "four on 5 antennas": ({}, {"fft": 1, "power": 1, "iterations": 20}),
    "two OFDM signals": ({}, {"fft": 1, "power": 1, "iterations": 60}),
    "echoes": ({}, {"fft": 64, "power": 1, "iterations": 5}),
    "Doppler": ({"block": 4000}, {"fft": 1, "power": 1, "block": 2000, "iterations": 60}),
    "real recordings": ({}, {"fft": 64, "power": 4, "iterations": 20}),
    "ADS-B, 4 antennas": ({"block": 576}, {"fft": 1, "block": 576, "iterations": 100}),
    "ADS-B at half the load, 2 antennas": (
        {"block": 864},
        {"fft": 4, "block": 576, "iterations": 30},
    ),
    "AIS, 4 antennas": ({"block": 1280}, {"fft": 16, "block": 5120, "iterations": 10}),
}


def search(cost: Callable[..., float], **choices: list) -> dict[str, Any]:
    """From the first choice of each, changes one option at a time until none gains."""
    cost, best = cache(cost), {name: values[0] for name, values in choices.items()}
    last = None
    while best != last:
        last = best
        for name, values in choices.items():
            others = (best | {name: value} for value in values)
            best = min(best, *others, key=lambda each: cost(**each))
    return best


def mean_loss(method: Method, draws: list, fitting: dict, **options: Any) -> float:
    losses = [
        mixtures.worst_loss_db(
            steady_streams(method, heard, len(sent), **options), heard, sent, **fitting
        )
        for heard, sent in draws
    ]
    return float(np.mean(losses))


def lost(method: Method, scenes: list[crowds.Scene], **options: Any) -> int:
    return sum(
        len(scene.sent) - scene.delivered(burst_streams(method, scene.samples, **options))
        for scene in scenes
    )


def seeds(first: int, count: int) -> range:
    return range(FIRST_SEED + first, FIRST_SEED + first + count)


def steady_rows(options: Namespace) -> Rows:
    for name, (draw, _, fitting) in steady_scenes().items():
        draws = [draw(np.random.default_rng(seed)) for seed in seeds(options.seed, options.draws)]
        # Only a channel that moves can gain from blocks.
        blocks = {"block": [2000, 500, 1000, 4000, 8000]} if "block" in fitting else {}
        iva = {"power": [1, 4], "fft": [1, 4, 16, 64], **blocks, "iterations": [20, 5, 60]}
        yield [
            name,
            search(partial(mean_loss, jade, draws, fitting), **blocks),
            search(partial(mean_loss, fast_iva, draws, fitting), **iva),
        ]


def crowded_rows(options: Namespace) -> Rows:
    for name, draw in crowded_scenes().items():
        scenes = [draw(seed) for seed in seeds(options.seed, options.crowds)]
        burst = crowds.AIS_SLOT if scenes[0].sample_rate == crowds.AIS_RATE else crowds.SQUITTER
        blocks = [round(burst * times) for times in (2, 1, 1.25, 1.5, 3, 4)]
        iva = {"fft": [4, 1, 16, 64], "block": blocks, "iterations": [10, 30, 100]}
        yield [
            name,
            search(partial(lost, jade, scenes), block=blocks),
            search(partial(lost, aux_iva, scenes), **iva),
        ]


TABLES = {
    "steady": ("Steady sources", "scene | JADE | FastIVA", steady_rows),
    "crowded": ("Crowded channels", "scene | JADE | AuxLaplaceIVA", crowded_rows),
}

if __name__ == "__main__":
    print_tables(__doc__, TABLES, draws=8, crowds=2)
