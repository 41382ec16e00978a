"""Which of the equaliser's streams is which, and where each begins."""

from typing import Any, NamedTuple

import numpy as np

from ..decoding.decoded_blocks import DecodedBlocks
from ..equalizing.streams import marker_delays, marker_scores, match_streams
from ..equalizing.tracker import Tracker
from ..native import kernels
from .protocol import Context

EDGE_REACH = 128  # symbols by which a transmitter may begin before its burst, or end after it
EDGE_ERROR = 24  # symbols by which the burst detector may miss an edge
OVERLAP = 256  # symbols that are decoded again, to keep each stream's order and rotation


class Labels(NamedTuple):
    """For each stream."""

    rows: list[int]
    skips: list[int]  # symbols that are left out
    rotations: list[float]  # radians
    opens_with_marker: bool


def labelling(
    context: Context,
    last: DecodedBlocks | None,
    held: list[DecodedBlocks],
    tracker: Tracker,
    hops: Any,
    lead: int,
) -> Labels:
    """Each stream's row, first symbol and rotation, so that it carries on what was put out.

    `last` is the block before, if the burst has one, and `held` are the blocks that it replaces.
    """
    streams, kinds = hops.derotated(), context.model.constellations
    rows, rotations = list(tracker.transmitters), [0.0] * len(streams)
    skips, markers = [lead] * len(streams), None
    if last is None:
        if context.skip_silence:
            words = list(context.marker.symbols) if context.marker else []
            skips, markers = kernels.find_openings(streams, words, lead, EDGE_ERROR, EDGE_REACH)
    else:
        same = np.array([[np.array_equal(kinds[k].points, c.points) for c in kinds] for k in rows])
        before = last.symbols[:, -OVERLAP:]
        back = before.shape[1]
        matches = match_streams(streams, before, same, lead - back)
        matches = {k: (row, at + back, factor) for k, (row, at, factor) in matches.items()}
        if len(matches) < len(streams):
            symbols = np.hstack([block.symbols for block in held])[:, : 4 * OVERLAP]
            matches = max(matches, match_streams(streams, symbols, same, lead), key=len)
        free = [row for row in range(len(kinds)) if row not in [m[0] for m in matches.values()]]
        usual = min((at for _, at, _ in matches.values()), default=lead)
        for k in range(len(streams)):
            if k not in matches:
                matches[k] = (next(row for row in free if same[k, row]), usual, 1)
                free.remove(matches[k][0])
            rows[k], skips[k], factor = matches[k]
            step = 2 * np.pi / kinds[rows[k]].symmetry
            rotations[k] = step * np.round(np.angle(factor) / step)
    if context.marker:
        if markers:
            skips = [place - context.margin for place in markers]
        else:
            scores = marker_scores(streams, context.marker.symbols, context.block_len)
            skips = (lead + marker_delays(scores)).tolist()
        skips = [skip - min(EDGE_ERROR, context.block_len // 2) for skip in skips]
    return Labels(rows, skips, rotations, bool(markers))
