"""Joins the pieces of successive windows into emissions, and gives each a stream."""

from dataclasses import dataclass

import numpy as np

from .algebra import likeness
from .pieces import Piece
from .result import Emission, Separation

GAP = 128  # samples between two bursts on a stream, at the least
SAME_WAVEFORM = 0.5  # squared correlation between two windows' pieces of one emission
SAME_SENDER = 0.98  # squared cosine, at which an emission gets the stream that it had before
SEAM = 1024  # samples on each side of a join, over which the phases are matched


@dataclass
class _Stream:
    piece: Piece  # its latest, in the input's samples and with the phase that it is put out with
    start: int  # of that piece's emission
    is_open: bool = False  # the emission has not been reported as ended
    noise: float = 0  # the emission's sum of 1 / SINR over its samples


def _correlation(old: Piece, new: Piece, around: int, reach: int) -> complex:
    start = max(old.start, new.start, around - reach)
    end = min(old.end, new.end, around + reach)
    if end <= start:
        return 0
    a, b = (piece.samples[start - piece.start : end - piece.start] for piece in (old, new))
    return complex(np.vdot(b, a)) / (float(np.linalg.norm(a)) * float(np.linalg.norm(b)) + 1e-60)


class Streams:
    def __init__(self, sample_rate: float | None) -> None:
        self._rate = sample_rate or 1.0
        self._streams: list[_Stream] = []
        self._turns: dict[
            int | None, complex
        ] = {}  # the phase that each steady source is put out with

    def _emission(self, row: int, end: int) -> Emission:
        stream = self._streams[row]
        piece = stream.piece
        return Emission(
            row,
            stream.start,
            end,
            float(piece.center) * self._rate,
            float(piece.width) * self._rate,
            float(10 * np.log10((end - stream.start) / stream.noise)),
            (piece.channel / np.linalg.norm(piece.channel) * len(piece.channel) ** 0.5),
        )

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

    def _free_row(self, piece: Piece, start: int, owners: dict[int | None, int]) -> int:
        if piece.source in owners:
            return owners[piece.source]
        free = [
            row
            for row, stream in enumerate(self._streams)
            if not stream.is_open and stream.piece.end + GAP <= start and row not in owners.values()
        ]
        if len(free) > 1:
            channels = np.array([self._streams[row].piece.channel for row in free])
            alike = likeness(piece.channel[None], channels)[0]
            return free[int(alike.argmax()) if alike.max() > SAME_SENDER else 0]
        return free[0] if free else len(self._streams)

    def add(self, pieces: list[Piece], start: int, end: int, is_last: bool) -> Separation:
        """The pieces may reach beyond the stretch from `start` to `end`, which is put out."""
        pieces = [piece for piece in pieces if piece.start < end and piece.end > start]
        pieces.sort(key=lambda piece: (piece.start, -piece.sinr))
        going_on = self._continuations(pieces, start)
        sources = {piece.source for piece in pieces}
        owners = {
            stream.piece.source: row
            for row, stream in enumerate(self._streams)
            if stream.piece.source in sources - {None} and row not in going_on.values()
        }
        ended = []
        for row, stream in enumerate(self._streams):
            if stream.is_open and row not in going_on.values():
                ended.append(self._emission(row, start))
                stream.is_open = False
                stream.piece = stream.piece._replace(start=start, samples=stream.piece.samples[:0])
        turns = {source: turn for source, turn in self._turns.items() if source in sources}
        placed = []
        for index in sorted(range(len(pieces)), key=lambda index: index not in going_on):
            piece = pieces[index]
            turn = turns.get(piece.source, 1)
            if index in going_on:
                row, first = going_on[index], start
                stream = self._streams[row]
                turn = np.exp(1j * np.angle(_correlation(stream.piece, piece, start, SEAM)))
            else:
                first = max(piece.start, start)
                row, stream = self._free_row(piece, first, owners), _Stream(piece, first)
                self._streams[row : row + 1] = [stream]
            if piece.source is not None:
                owners[piece.source], turns[piece.source] = row, turn
            stream.piece = piece._replace(
                samples=piece.samples * np.complex64(turn), channel=piece.channel / turn
            )
            last = min(piece.end, end)
            stream.noise += (last - first) / piece.sinr
            stream.is_open = piece.end > end and not is_last
            placed.append((row, stream.piece))
            if not stream.is_open:
                ended.append(self._emission(row, last))
        self._turns = turns
        rows = np.zeros((len(self._streams), end - start), np.complex64)
        for row, piece in placed:
            first, last = max(piece.start, start), min(piece.end, end)
            level = np.float32(np.linalg.norm(piece.channel) / len(piece.channel) ** 0.5)
            own = piece.samples[first - piece.start : last - piece.start]
            np.multiply(own, level, rows[row, first - start : last - start])
        ongoing = [self._emission(row, end) for row, s in enumerate(self._streams) if s.is_open]
        return Separation(start, rows, sorted(ended, key=lambda each: each.start), ongoing)
