"""The separator's emissions, as tags at their edges and as PDUs."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pmt

from ..separation.result import Emission, Separation
from .dictionaries import dictionaries, shared
from .tags import Tag

EMISSION_START, EMISSION_END = pmt.intern("emission_start"), pmt.intern("emission_end")
_FIELDS = {"stream": int, "start": int, "center": float, "width": float, "sinr_db": float}


def describe_emissions(emissions: list[Emission], with_end: bool = True) -> list[Any]:
    """One dictionary for each."""
    kinds = _FIELDS | {"channel": complex} | ({"end": int} if with_end else {})
    fields = {
        name: np.array([getattr(emission, name) for emission in emissions], kind)
        for name, kind in kinds.items()
    }
    return dictionaries([shared()] * len(emissions), **fields) if emissions else []


def edge_tags(found: Separation, n_streams: int) -> list[Tag]:
    """On the first and the last sample of each emission, counted in the input.

    An emission may prove to have ended with the stretch before, so a tag may lie just before this.
    """
    ended = [each for each in found.emissions if each.stream < n_streams]
    begun = [
        each
        for each in (*ended, *found.ongoing)
        if each.stream < n_streams and each.start >= found.start
    ]
    starts = zip(begun, describe_emissions(begun, with_end=False), strict=True)
    ends = zip(ended, describe_emissions(ended), strict=True)
    return [
        *(Tag(each.start, EMISSION_START, value, port=each.stream) for each, value in starts),
        *(Tag(each.end - 1, EMISSION_END, value, port=each.stream) for each, value in ends),
    ]


class BurstCollector:
    """Joins each emission's samples across stretches, unless it grows longer than `max_burst`."""

    def __init__(self, max_burst: int, on_too_long: Callable[[], None]) -> None:
        self._max_burst, self._on_too_long = max_burst, on_too_long
        self._pieces: dict[tuple[int, int], list[np.ndarray]] = {}  # by stream and start

    def pdus(self, found: Separation) -> list[Any]:
        """Of the bursts that end in this stretch."""
        ended = list(self._short(found, found.emissions))
        self._pieces = {
            (each.stream, each.start): [*pieces[:-1], pieces[-1].copy()]  # frees the other rows
            for each, pieces in self._short(found, found.ongoing)
        }
        bursts = [np.concatenate(pieces) for _, pieces in ended]
        return [
            pmt.cons(about, pmt.init_c32vector(len(samples), samples.tolist()))
            for about, samples in zip(
                describe_emissions([each for each, _ in ended]), bursts, strict=True
            )
        ]

    def _short(
        self, found: Separation, emissions: list[Emission]
    ) -> Iterator[tuple[Emission, list[np.ndarray]]]:
        """Those that are short enough, each with its samples so far."""
        for each in emissions:
            if each.end - each.start > self._max_burst:
                self._on_too_long()
                continue
            here = slice(max(each.start - found.start, 0), each.end - found.start)
            earlier = self._pieces.get((each.stream, each.start), [])
            yield each, [*earlier, found.streams[each.stream, here]]
