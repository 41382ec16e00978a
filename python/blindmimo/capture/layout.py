"""How the samples of several files go together: side by side as antennas, or in turn as parts."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..warning import warn
from .clock import is_time_jump
from .cursor import Cursor
from .lag import Antenna, describe, instability, sightings

UNKNOWN_SECOND = 1 << 22  # samples, where the files give no rate
LONGEST_LAG = 1 << 25
STAMP_ERROR = 1.0  # seconds; many recorders round the time


class Piece(NamedTuple):
    """Samples that follow on in every antenna."""

    cursors: list[Cursor]
    starts: list[int]  # in each cursor's own samples
    length: int
    after_gap: bool

    def spare(self) -> list[int]:
        """The samples that each file has after it."""
        pairs = zip(self.cursors, self.starts, strict=True)
        return [cursor.length - start - self.length for cursor, start in pairs]


def _span(cursor: Cursor, by_time: bool) -> tuple[float, float]:
    track, count = cursor.track, cursor.runs[-1].end
    if by_time:
        return track.start_time or 0, (track.start_time or 0) + count / (track.sample_rate or 1)
    return track.first_index or 0, (track.first_index or 0) + count


def split_in_time(cursors: list[Cursor]) -> list[tuple[list[Cursor], bool]]:
    """The parts of a recording, each with its antennas and with whether a gap comes before it."""
    by_time = all(c.track.start_time is not None and c.track.sample_rate for c in cursors)
    if not by_time and any(c.track.first_index is None for c in cursors):
        return [(cursors, False)]
    spans = {cursor: _span(cursor, by_time) for cursor in cursors}
    groups: list[list[Cursor]] = []
    for cursor in sorted(cursors, key=spans.__getitem__):
        start, end = spans[cursor]
        slack = by_time * min(STAMP_ERROR, (end - start) / 4)
        if not groups or start >= max(spans[other][1] for other in groups[-1]) - slack:
            groups.append([])
        groups[-1].append(cursor)
    if len(groups) == 1:
        return [(cursors, False)]
    names = " and ".join(group[0].track.name for group in groups[:2])
    if len({sum(c.track.channels for c in group) for group in groups}) > 1:
        raise ValueError(
            f"{names} do not overlap in time, so they are not antennas; and as parts of one "
            "recording the files have unequal numbers of antennas. Name those of one time"
        )
    warn(
        f"{names} do not overlap in time; taking the files for {len(groups)} parts of one recording"
    )
    rate = cursors[0].track.sample_rate if by_time else 1
    gaps = [
        is_time_jump(spans[after[0]][0] - spans[before[0]][1], 0, rate or 1, by_time * 1e-6)
        or before[0].track.center_frequency != after[0].track.center_frequency
        for before, after in pairwise(groups)
    ]
    return [
        (sorted(g, key=cursors.index), gap) for g, gap in zip(groups, [False, *gaps], strict=True)
    ]


def _overlap(cursors: list[Cursor], shifts: list[int]) -> list[Piece]:
    """Where every antenna has samples. `shifts` take each one's own count to a common one."""
    pieces: list[Piece] = []
    at = [0] * len(cursors)
    while all(i < len(c.runs) for i, c in zip(at, cursors, strict=True)):
        runs = [(c.runs[i], shift) for c, i, shift in zip(cursors, at, shifts, strict=True)]
        first = max(run.first + shift for run, shift in runs)
        end = min(run.end + shift for run, shift in runs)
        if first < end:
            starts = [run.start + first - run.first - shift for run, shift in runs]
            pieces.append(Piece(cursors, starts, end - first, bool(pieces)))
        at = [i + (run.end + shift == end) for i, (run, shift) in zip(at, runs, strict=True)]
    return pieces


def _antenna(piece: Piece, which: int) -> Antenna:
    """From the piece's start to the end of the file, since a lag moves that end."""
    cursor, start = piece.cursors[which], piece.starts[which]
    return Antenna(
        lambda at, count: cursor.read(start + at, count)[0], cursor.run_end(start) - start
    )


def _measured_lags(piece: Piece) -> list[int]:
    first, lags = piece.cursors[0].track, {tuple(piece.cursors[0].track.files): 0}
    rate = next((c.track.sample_rate for c in piece.cursors if c.track.sample_rate), None)
    reach = min(round(rate or UNKNOWN_SECOND), LONGEST_LAG)
    for which, track in enumerate(cursor.track for cursor in piece.cursors):
        if tuple(track.files) in lags:  # what one file holds is in step
            continue
        guess = 0
        if rate and first.start_time is not None and track.start_time is not None:
            guess = round((first.start_time - track.start_time) * rate)
            guess += piece.starts[0] - piece.starts[which]
        seen = sightings(_antenna(piece, 0), _antenna(piece, which), reach, guess)
        lags[tuple(track.files)] = lag = (
            round(seen[0].lag) if seen and seen[0].is_clear_of_zero else 0
        )
        if lag:
            warn(f"{track.name} {describe(lag, rate)} {first.name}; lining them up")
        if fault := instability(seen):
            warn(f"{track.name} does not keep step with {first.name}: {fault.text}")
    return [lags[tuple(cursor.track.files)] for cursor in piece.cursors]


def line_up(cursors: list[Cursor], measure: bool) -> list[Piece]:
    """By the files' own sample counts, and with `measure` by the lag that the samples show."""
    is_counted = all(cursor.track.first_index is not None for cursor in cursors)
    shifts = [is_counted * (cursor.track.first_index or 0) for cursor in cursors]
    pieces = _overlap(cursors, shifts)
    if not pieces:
        raise ValueError("by their core:global_index, the files have no sample in common")
    if len(set(shifts)) > 1:
        warn("the files begin at different values of core:global_index; lining them up by that")
    lags = _measured_lags(max(pieces, key=lambda piece: piece.length)) if measure else []
    if any(lags):
        pieces = _overlap(cursors, [s - lag for s, lag in zip(shifts, lags, strict=True)])
        if not pieces:
            raise ValueError("once their lags are undone, the files have no sample in common")
    for cursor, spare in zip(cursors, pieces[-1].spare(), strict=True):
        if spare > np.ptp([0, *lags]):
            warn(
                f"the antennas differ in length; ignoring the last {spare:,} "
                f"samples of {cursor.track.name}"
            )
    return pieces
