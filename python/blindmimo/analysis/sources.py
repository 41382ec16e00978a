"""The sources in a band, each with its own stream, from the separator."""

from typing import NamedTuple

import numpy as np

from ..separation import stft
from ..separation.algebra import squared_cosines
from ..separation.result import Emission
from ..separation.separator import MOST_ANTENNAS, Separator
from ..separation.window import SAME_SOURCE
from .bands import Occupied
from .overview import Excerpt, InMemory, excerpt_of, overview_of

# With fewer samples an antenna, the covariance in each of the separator's bands costs a beam more
# than 0.5 dB (Reed, Mallett and Brennan), and its errors are taken for sources.
FEWEST_SAMPLES = 8 * stft.BANDS


class Separated(NamedTuple):
    band: Occupied
    channel: np.ndarray  # at as many of the first antennas as the separator takes
    excerpt: Excerpt  # its stream, as one antenna


def _is_of(emission: Emission, source: list[Emission]) -> bool:
    """A source's bursts come from one direction, on one frequency, one after another."""
    first = source[0]
    return (
        squared_cosines(emission.channel[None], first.channel[None]).item() > SAME_SOURCE
        and abs(emission.center - first.center) < first.width / 2
        and all(emission.start >= other.end or emission.end <= other.start for other in source)
    )


def sources_in(excerpt: Excerpt) -> list[Separated]:
    """The strongest first. One antenna, real samples or a few samples give none."""
    samples = excerpt.samples[:MOST_ANTENNAS]
    n_rx, count = samples.shape
    if n_rx == 1 or not np.iscomplexobj(samples) or count < FEWEST_SAMPLES * n_rx:
        return []
    found = Separator(n_rx, threads=1, warn=lambda _: None).at_once(samples)
    groups: list[list[Emission]] = []
    for emission in sorted(found.emissions, key=lambda each: each.start - each.end):
        if group := next((each for each in groups if _is_of(emission, each)), None):
            group.append(emission)
        else:
            groups.append([emission])
    sources = []
    for group in groups:
        longest, stream = group[0], np.zeros((1, count), np.complex64)
        for each in group:
            stream[0, each.start : each.end] = found.streams[each.stream, each.start : each.end]
        level = stream[0, longest.start : longest.end].var()
        band = Occupied(longest.center, longest.width, level, 1 + 10 ** (longest.sinr_db / 10))
        # An emission may span its source's pauses, where another was subtracted.
        alone = InMemory(stream)
        own = excerpt_of(alone, overview_of(alone), band.centre, band.width, count)
        sources.append(
            Separated(band, longest.channel, own._replace(start=excerpt.start + own.start))
        )
    return sorted(sources, key=lambda each: -each.band.power)
