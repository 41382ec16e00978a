"""Joins the pieces of successive windows into emissions, and gives each a stream."""

import cmath
import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from .pieces import Piece
from .result import Emission, Separation

GAP = 128  # samples between two bursts on a stream, at the least
SAME_WAVEFORM = 0.5  # squared correlation between two windows' pieces of one emission
SAME_SENDER = 0.98  # squared cosine, at which an emission gets the stream that it had before
RETURNING = 1024  # samples, that an emission must have for that; shorter ones pack tightly
SEAM = 1024  # samples on each side of a join, over which the phases are matched

Owners = dict[int | None, int]  # the stream of each steady source


@dataclass
class _Stream:
    piece: Piece  # its latest, placed in the input's samples
    start: int  # of that piece's emission
    turn: complex = 1  # the phase that the piece is put out with
    free_from: float = math.inf  # the sample at which another emission may start
    is_open: bool = False  # the emission has not been reported as ended
    noise: float = 0  # the emission's sum of 1 / SINR over its samples


def _correlation(old: Piece, new: Piece, around: int, reach: int) -> complex:
    start = max(old.start, new.start, around - reach)
    end = min(old.end, new.end, around + reach)
    if end <= start:
        return 0
    a, b = (piece.samples[start - piece.start : end - piece.start] for piece in (old, new))
    energies = float(np.vdot(a, a).real) * float(np.vdot(b, b).real)
    return complex(np.vdot(b, a)) / (math.sqrt(energies) + 1e-60)


def _precedence(piece: Piece) -> tuple[bool, int, float]:
    """A steady source under the noise, such as a sender's own hiss, is the last to get a stream."""
    return piece.source is not None and piece.sinr < 1, piece.start, -piece.sinr


class Streams:
    def __init__(self, sample_rate: float | None, n_sources: int | None) -> None:
        self._rate, self._n_sources = sample_rate or 1.0, n_sources or 0
        self._streams: list[_Stream] = []

    def _emission(self, row: int, end: int) -> Emission:
        stream = self._streams[row]
        piece, sinr_db = stream.piece, 10 * math.log10((end - stream.start) / stream.noise)
        center, width = piece.center * self._rate, piece.width * self._rate
        return Emission(row, stream.start, end, center, width, sinr_db, piece.channel / stream.turn)

    def _continuations(self, pieces: list[Piece], join: int) -> dict[int, int]:
        """The stream of each piece that goes on with an open emission, by its index."""
        scores = [
            (abs(_correlation(stream.piece, piece, join, 4 * SEAM)) ** 2, index, row)
            for index, piece in enumerate(pieces)
            if piece.start < join + GAP
            for row, stream in enumerate(self._streams)
            if stream.is_open
        ]
        rows: dict[int, int] = {}
        for score, index, row in sorted(scores, reverse=True):
            if score > SAME_WAVEFORM and index not in rows and row not in rows.values():
                rows[index] = row
        return rows

    def _free_row(self, piece: Piece, start: int, owners: Owners) -> int:
        if piece.source in owners:
            return owners[piece.source]
        free = [
            row
            for row, stream in enumerate(self._streams)
            if stream.free_from <= start and row not in owners.values()
        ]
        is_long = piece.end - piece.start > RETURNING
        for row in free if is_long else []:
            cosine = np.vdot(self._streams[row].piece.channel, piece.channel) / len(piece.channel)
            if abs(cosine) ** 2 > SAME_SENDER:
                return row
        # While a stated source has yet to come, those that pause keep their streams.
        is_awaited = is_long and len(self._streams) < self._n_sources
        return free[0] if free and not is_awaited else len(self._streams)

    def _close_all_but(self, rows: Collection[int], end: int) -> Iterator[Emission]:
        for row, stream in enumerate(self._streams):
            if stream.is_open and row not in rows:
                yield self._emission(row, end)
                stream.is_open, stream.free_from = False, end + GAP

    def _place(self, piece: Piece, row: int | None, start: int, owners: Owners) -> int:
        """On that stream, if it goes on there from `start`."""
        if row is None:
            first = max(piece.start, start)
            row = self._free_row(piece, first, owners)
            turn = self._streams[row].turn if piece.source in owners else 1
            self._streams[row : row + 1] = [_Stream(piece, first, turn)]
        else:
            stream = self._streams[row]
            stream.turn *= cmath.rect(
                1, cmath.phase(_correlation(stream.piece, piece, start, SEAM))
            )
            stream.piece = piece
        if piece.source is not None:
            owners[piece.source] = row
        return row

    def add(self, pieces: list[Piece], start: int, end: int, is_last: bool) -> Separation:
        """The pieces may reach beyond the stretch from `start` to `end`, which is put out."""
        sources = {piece.source for piece in pieces} - {None}
        pieces = [piece for piece in pieces if piece.start < end and piece.end > start]
        pieces.sort(key=_precedence)
        going_on = self._continuations(pieces, start)
        ended = list(self._close_all_but(going_on.values(), start))
        owners = {
            stream.piece.source: row
            for row, stream in enumerate(self._streams)
            if stream.piece.source in sources and row not in going_on.values()
        }
        placed = []
        for index in sorted(range(len(pieces)), key=lambda index: index not in going_on):
            piece = pieces[index]
            row = self._place(piece, going_on.get(index), start, owners)
            stream, first, last = self._streams[row], max(piece.start, start), min(piece.end, end)
            stream.noise += (last - first) / piece.sinr
            stream.is_open = piece.end > end and not is_last
            own = piece.samples[first - piece.start : last - piece.start]
            placed.append((row, slice(first - start, last - start), own, stream.turn * piece.gain))
            if not stream.is_open:
                stream.free_from = min(last + GAP, end) if is_last else last + GAP
                ended.append(self._emission(row, last))
        rows = np.zeros((len(self._streams), end - start), np.complex64)
        for row, span, own, gain in placed:
            np.multiply(own, np.complex64(gain), rows[row, span])
        ongoing = [self._emission(row, end) for row, s in enumerate(self._streams) if s.is_open]
        return Separation(start, rows, sorted(ended, key=lambda each: each.start), ongoing)
