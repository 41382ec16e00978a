"""Where each emission lies in a stretch of the streams."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...separation.result import Emission, Separation

Key = tuple[int, int]  # an emission's stream and start, which it keeps from stretch to stretch


class Span(NamedTuple):
    emission: Emission
    columns: slice
    samples: np.ndarray  # none if the emission ended where the stretch begins
    is_last: bool

    @property
    def key(self) -> Key:
        return self.emission.stream, self.emission.start


def spans(decoded: Separation) -> Iterator[Span]:
    for emissions, is_last in ((decoded.emissions, True), (decoded.ongoing, False)):
        for emission in emissions:
            end = max(emission.end - decoded.start, 0) if is_last else None
            columns = slice(max(emission.start - decoded.start, 0), end)
            yield Span(emission, columns, decoded.streams[emission.stream, columns], is_last)
