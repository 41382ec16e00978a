"""Samples as a table of numbers, such as the CSV of bladeRF-cli, NumPy or a spreadsheet."""

import codecs
import io
import re
from array import array
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any
from unicodedata import normalize

import numpy as np

from ..warning import warn
from .track import Encoding, Track

LARGEST_FILE = 1 << 28  # as it is read whole
TRIAL_BYTES, FEWEST_CHARACTERS = 4096, 32
FEWEST_ROWS = 16  # that must rise for a column to be taken for a clock
CONTROLS = re.compile(r"[\0-\x08\x0b\x0c\x0e-\x19\x1b-\x1f\x7f]")
# A heading if any, then only numbers, of which the last may be cut.
NUMBERS = re.compile(
    r'(?:[A-Za-z#].{0,80}\n)?[\s(\["]*(?:[-+]?\d[-+.\deEij]{0,60}[,;\s()\[\]"]+){8,}'
    r"[-+.\deEij]{0,60}"
)
COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//)")  # but not a spreadsheet's #VALUE!
QUOTED = re.compile(r'"([^"]*)"')
THOUSANDS, HUNDREDS = re.compile(r" *-?[1-9]\d?\.\d{3} *"), re.compile(r" *-?\d{3} *")
I_NAME = re.compile(r"(?<![a-z])(i|re|real|in.?phase)(?![a-z])")
Q_NAME = re.compile(r"(?<![a-z])(q|im|imag|imaginary|quad|quadrature)(?![a-z])")
CLOCK_NAME = re.compile(r"(t|n|time|timestamp|index|seconds?)(?![a-z\d])|$")
NOT_SAMPLES = re.compile(r"(?<![a-z])(mag|abs|phase|angle|freq|power|db)")


def _codec(head: bytes) -> str:
    return "utf-16" if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"


def _start(head: bytes) -> str:
    return head[:TRIAL_BYTES].decode(_codec(head), "replace")


def is_printable(head: bytes) -> bool:
    start = _start(head)
    return not CONTROLS.search(start) and sum(map(str.isascii, start)) > 0.8 * len(start)


def is_text(head: bytes) -> bool:
    """Bytes with a large offset can all be printable too, but they form no lines or numbers."""
    start = _start(head)
    if len(start) < FEWEST_CHARACTERS or len(set(start)) < 3 or not is_printable(head):
        return False
    if start.startswith(('{"', '[{"', "<?xml")):
        return True
    # A clean signal has few levels, and the high byte of a quiet one may be a line's end.
    words = {start[k : k + 4] for k in range(0, len(start), 4)}
    is_varied = min(len(set(start)), len(words)) > 8
    ends_each_word = any(set(start[k::4]) <= set("\r\n") for k in range(4))
    if is_varied and not ends_each_word and re.search(r"[\r\n]", start):
        return True
    return bool(NUMBERS.fullmatch(start)) and not re.search(r"[,;]{2}", start)


def _delimiter(line: str) -> str | None:
    bare = QUOTED.sub("0", line).strip()
    return next((mark for mark in "\t;|," if mark in bare), None)


def _cells(line: str, delimiter: str | None) -> list[str]:
    """Any comma that does not part them is a decimal point."""
    if delimiter != ",":
        line = line.replace(",", ".")
    if '"' in line:
        line = QUOTED.sub(lambda cell: cell[1].replace(",", "."), line)
    return line.strip().rstrip(delimiter).split(delimiter)


def _numbers(cells: list[str]) -> list[Any] | None:
    """A complex number is spelt 1+2j or 1+2i."""
    with suppress(ValueError):
        return list(map(float, cells))
    spelt = [re.sub(r"(?<=\d)i", "j", cell.replace(" ", "").replace("+-", "-")) for cell in cells]
    with suppress(ValueError):
        return list(map(complex, spelt)) if any("j" in cell for cell in spelt) else None
    return None


def _is_heading(cells: list[str]) -> bool:
    """A title or the columns' names, which pandas numbers. Not a damaged row of samples."""
    names = cells if cells[0] else cells[1:]
    if len(cells) > 1 and names == [str(k) for k in range(len(names))]:
        return True
    are_numbers = [bool(_numbers([cell])) for cell in cells]
    return 2 * sum(are_numbers) + are_numbers[0] <= len(cells)


def _check_spelling(path: Path, cells: list[str], delimiter: str | None) -> None:
    """Refuses the two spellings that parse, but as other numbers."""
    marked = [cell for cell in cells if "." in cell]
    if marked and all(map(THOUSANDS.fullmatch, marked)) and any(map(HUNDREDS.fullmatch, cells)):
        raise ValueError(
            f"{path} is text in which {marked[0].strip()} may be thousands or a fraction; "
            "save it with no thousands separator"
        )
    if delimiter == "," and "-0" in cells[::2] and all(map(str.isdigit, cells[1::2])):
        raise ValueError(f"{path} is text with decimal commas; save it with decimal points")


def _table(path: Path, lines: Iterable[str]) -> tuple[np.ndarray, list[str]]:
    """The numbers, and the columns' names if there are any."""
    values, first_cells = array("d"), list[str]()
    heading, width, delimiter, is_complex = "", 0, None, False
    for number, line in enumerate(lines, 1):
        if not line.isascii():
            line = normalize("NFKC", line).replace("\N{MINUS SIGN}", "-")
        if not (line := line.rstrip()).strip(' \t,;|"\x1a'):
            continue
        if COMMENT.match(line):
            heading = heading if width else line.lstrip("#%/ ")
            continue
        delimiter = delimiter if width else _delimiter(line)
        row = _numbers(cells := _cells(line, delimiter))
        if not width and _is_heading(cells):
            heading = line
            continue
        if row is None or len(row) != (width := width or len(row)):
            raise ValueError(
                f"{path} is text, but line {number:,} is not a row of {width or 'plain'} numbers: "
                f"{line[:60]!r}; mend it, or put # before it"
            )
        if len(first_cells) < TRIAL_BYTES:
            first_cells += cells
        if isinstance(row[0], complex) and not is_complex:  # a Q of 0 may have been left out
            values, is_complex = array("d", np.array(values, complex).tobytes()), True
        values.extend([part for z in row for part in (z.real, z.imag)] if is_complex else row)
    if not width:
        raise ValueError(f"{path} is text with no rows of numbers; name a file of samples")
    _check_spelling(path, first_cells, delimiter)
    names = [name.strip().lower() for name in _cells(heading, delimiter)]
    table = np.frombuffer(values, complex if is_complex else float).reshape(-1, width)
    return table, names if len(names) == width and any(names) else []


def _rises(column: np.ndarray) -> bool:
    """A clock that was rounded stands still for some rows."""
    steps = np.diff(column.real)
    return bool(np.all(steps >= 0)) and np.count_nonzero(steps) + 1 >= FEWEST_ROWS


def _clock_column(table: np.ndarray, names: list[str]) -> int | None:
    """The first column may be a clock by its name or its values; a later one needs both."""
    is_named = [bool(CLOCK_NAME.match(name)) for name in names]
    if any(is_named[:1]) or _rises(table[:, 0]):
        return 0
    return next((k for k, named in enumerate(is_named) if named and _rises(table[:, k])), None)


def _gaps(clock: np.ndarray) -> list[int]:
    """Where a clock that steps evenly does not."""
    steps = np.diff(clock.real)
    if not len(steps) or not (usual := np.median(steps)) > 0:
        return []
    uneven = abs(steps - usual) > usual / 2
    return (np.flatnonzero(uneven) + 1).tolist() if uneven.mean() < 0.05 else []


def _named_pairs(path: Path, names: list[str]) -> list[int]:
    """The columns as I, Q, I, Q, or none if their names do not tell."""
    i, q = ([k for k, name in enumerate(names) if part.search(name)] for part in (I_NAME, Q_NAME))
    if i and len(i) == len(q) and not set(i) & set(q):
        if others := [name for k, name in enumerate(names) if k not in i + q]:
            warn(f"{path}: ignoring the columns {others}, which are neither I nor Q")
        q_of = {Q_NAME.sub("", names[k]): k for k in q}
        if set(antennas := [I_NAME.sub("", names[k]) for k in i]) == set(q_of) and len(q_of) == len(
            q
        ):
            q = [q_of[antenna] for antenna in antennas]
        return [k for pair in zip(i, q, strict=True) for k in pair]
    if other := next(filter(NOT_SAMPLES.search, names), None):
        raise ValueError(f"{path} is text with the column {other[:40]!r}; save I and Q instead")
    return []


def _are_pairs(path: Path, columns: int, stated: Encoding | None, n_rx: int | None) -> bool:
    if stated:
        if stated.is_complex and columns % 2 and columns > 1:
            raise ValueError(
                f"{path} is text with {columns} columns, which cannot be I/Q pairs; "
                "name the columns in a first line, as in: time,I,Q"
            )
        return stated.is_complex
    if columns % 2 or n_rx in (columns, columns // 2):
        return n_rx == columns / 2
    raise ValueError(
        f"{path} is text with {columns} columns, which may be I/Q pairs or real antennas: "
        "add --format cf32 or --format rf32"
    )


def _component(values: np.ndarray, stated: Encoding | None) -> np.dtype:
    """An integer type gives the full scale and the zero, if the numbers fit it."""
    if stated and (not stated.is_integer or np.all(values.astype(stated.component) == values)):
        return stated.component
    return np.dtype("<f4")


def read_text(path: Path, head: bytes, stated: Encoding | None, n_rx: int | None) -> Track:
    if path.stat().st_size > LARGEST_FILE:
        raise ValueError(
            f"{path} is text of more than the limit of {LARGEST_FILE >> 20} MiB; "
            "convert it with numpy.loadtxt and numpy.save"
        )
    with path.open(encoding=_codec(head), errors="replace") as file:
        table, names = _table(path, file)
    if table.shape[1] > max(len(table), FEWEST_ROWS) and not names:
        table = table.T
    with np.errstate(all="ignore"):
        gaps: list[int] = []
        while table.shape[1] > 1 and (k := _clock_column(table, names)) is not None:
            gaps, table = _gaps(table[:, k]), np.delete(table, k, axis=1)
            names = names[:k] + names[k + 1 :]
        if is_complex := np.iscomplexobj(table):
            table = np.ascontiguousarray(table).view(float)
        elif order := _named_pairs(path, names):
            table, is_complex = table[:, order], True
        else:
            is_complex = _are_pairs(path, table.shape[1], stated, n_rx)
        encoding = Encoding(_component(table, stated), is_complex)
        data = table.astype(encoding.component).tobytes()
    # One column holds the values in the order of a raw file.
    antennas = table.shape[1] // (1 + is_complex) if table.shape[1] > 1 else n_rx or 1
    track = Track(str(path), lambda: io.BytesIO(data), [path], encoding, antennas)
    row = len(data) // len(table)
    for first, end in zip([0, *gaps], [*gaps, len(table)], strict=True):
        track.add(first * row, (end - first) * row, after_gap=first > 0)
    return track
