"""The scenes of the separator's benchmark, which are those of its tests."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

from common import data_folder

sys.path.append(str(Path(__file__).parent.parent / "tests"))
import crowds
import mixtures

__all__ = ["crowded_scenes", "crowds", "mixtures", "steady_scenes"]


def steady_scenes() -> dict[str, tuple[Callable, float, dict]]:
    """As `mixtures.SCENES`."""
    folder = data_folder()
    return mixtures.SCENES | ({"real recordings": mixtures.of_recordings(folder)} if folder else {})


def crowded_scenes() -> dict[str, Callable[..., crowds.Scene]]:
    """Each takes a seed."""
    for decoder in (crowds.ADSB_DECODER, crowds.AIS_DECODER):
        if advice := crowds.missing(decoder):
            sys.exit(f"{decoder} judges these scenes: {advice}.")
    scenes: dict[str, Callable[..., crowds.Scene]] = {}
    if folder := data_folder():
        adsb = partial(crowds.adsb_scene, crowds.squitters(folder))
        scenes["ADS-B, 4 antennas"] = adsb
        scenes["ADS-B at half the load, 2 antennas"] = partial(adsb, n_rx=2, load=0.5)
    return scenes | {"AIS, 4 antennas": crowds.ais_scene}
