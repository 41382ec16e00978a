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
OPT_OUT = " (--no-align leaves them)"


class CommonSpan(NamedTuple):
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


def _reach(cursors: list[Cursor], seconds: float) -> int:
    rate = next((c.track.sample_rate for c in cursors if c.track.sample_rate), UNKNOWN_SECOND)
    return min(round(seconds * rate), LONGEST_LAG)


def _are_simultaneous(first: Cursor, second: Cursor, overlap: float, slack: float) -> bool:
    """Where the rounding of the files' times could explain their overlap, the samples tell."""
    if overlap <= slack:
        return False
    if overlap > (rounding := max(first.track.time_resolution, second.track.time_resolution)):
        return True
    pair = CommonSpan([first, second], [0, 0], 0, False)
    return bool(sightings(_antenna(pair, 0), _antenna(pair, 1), _reach(pair.cursors, 2 * rounding)))


def split_in_time(cursors: list[Cursor]) -> list[tuple[list[Cursor], bool]]:
    """The parts of a recording, each with its antennas and with whether a gap comes before it."""
    by_time = all(c.track.start_time is not None and c.track.sample_rate for c in cursors)
    by_time = by_time and len({c.track.start_time for c in cursors}) > 1
    if not by_time and any(c.track.first_index is None for c in cursors):
        return [(cursors, False)]
    spans = {cursor: _span(cursor, by_time) for cursor in cursors}
    groups: list[list[Cursor]] = []
    for cursor in sorted(cursors, key=lambda cursor: spans[cursor][0]):
        start, end = spans[cursor]
        slack = by_time * min(STAMP_ERROR, (end - start) / 4)
        last = max(groups[-1], key=lambda other: spans[other][1]) if groups else None
        if not last or not _are_simultaneous(last, cursor, spans[last][1] - start, slack):
            groups.append([])
        groups[-1].append(cursor)
    if len(groups) == 1:
        return [(cursors, False)]
    names = " and ".join(group[0].track.name for group in groups[:2])
    if len({sum(c.track.channels for c in group) for group in groups}) > 1:
        raise ValueError(
            f"{names} do not overlap in time, so they are not antennas; and as parts of one "
            "recording the files have unequal numbers of antennas. Name those of one time, "
            "or add --no-align"
        )
    warn(
        f"{names} do not overlap in time; taking the files for {len(groups)} parts of one "
        "recording (--no-align takes them for antennas)"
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


def _overlap(cursors: list[Cursor], shifts: list[int]) -> list[CommonSpan]:
    """Where every antenna has samples. `shifts` take each one's own count to a common one."""
    pieces: list[CommonSpan] = []
    at = [0] * len(cursors)
    while all(i < len(c.runs) for i, c in zip(at, cursors, strict=True)):
        runs = [(c.runs[i], shift) for c, i, shift in zip(cursors, at, shifts, strict=True)]
        first = max(run.first + shift for run, shift in runs)
        end = min(run.end + shift for run, shift in runs)
        if first < end:
            starts = [run.start + first - run.first - shift for run, shift in runs]
            pieces.append(CommonSpan(cursors, starts, end - first, bool(pieces)))
        at = [i + (run.end + shift == end) for i, (run, shift) in zip(at, runs, strict=True)]
    return pieces


def _antenna(piece: CommonSpan, which: int) -> Antenna:
    """From the piece's start to the end of the file, since a lag moves that end."""
    cursor, start = piece.cursors[which], piece.starts[which]
    return Antenna(
        lambda at, count: cursor.read(start + at, count)[0], cursor.run_end(start) - start
    )


def _measured_lags(piece: CommonSpan) -> list[int]:
    first, lags = piece.cursors[0].track, {tuple(piece.cursors[0].track.files): 0}
    rate = next((c.track.sample_rate for c in piece.cursors if c.track.sample_rate), None)
    reach = _reach(piece.cursors, 1)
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
            warn(f"{track.name} {describe(lag, rate)} {first.name}; lining them up{OPT_OUT}")
        if fault := instability(seen):
            warn(f"{track.name} does not keep step with {first.name}: {fault.text}")
    return [lags[tuple(cursor.track.files)] for cursor in piece.cursors]


def line_up(cursors: list[Cursor], align: bool) -> list[CommonSpan]:
    """With `align`, by the files' own sample counts and by the lag that the samples show."""
    is_counted = align and all(cursor.track.first_index is not None for cursor in cursors)
    shifts = [is_counted * (cursor.track.first_index or 0) for cursor in cursors]
    pieces = _overlap(cursors, shifts)
    if not pieces:
        raise ValueError("by their core:global_index, the files have no sample in common" + OPT_OUT)
    if len(set(shifts)) > 1:
        warn("the files begin at different values of core:global_index; lining them up by that")
    # Separated streams are in step, however alike two of their bursts may be.
    may_lag = align and not all("stream" in cursor.track.settings for cursor in cursors)
    lags = _measured_lags(max(pieces, key=lambda piece: piece.length)) if may_lag else []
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
