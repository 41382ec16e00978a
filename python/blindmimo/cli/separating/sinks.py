"""Where the separated streams go: SigMF recordings, raw files, or a pipe."""

import hashlib
import json
import math
from abc import ABC, abstractmethod
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from ...capture.raw import FORMATS
from ...capture.recording import Capture
from ...capture.sigmf_reader import COLLECTION, DATA, LARGEST_METADATA, META, NAMESPACE
from ...capture.sigmf_writer import (
    HIGHEST_FREQUENCY,
    SigmfWriter,
    collection,
    encode,
    write_silence,
)
from ...separation.result import Emission
from ...warning import warn
from ..outputs import Outputs

ANNOTATION_ROOM = LARGEST_METADATA // 2  # bytes in each recording's metadata
MORE_ANNOTATIONS = ".annotations.jsonl"


class Sink(ABC):
    """A stream that appears late gets silence in front, so that all keep the same time.

    Attributes:
        length: the samples that each stream has so far.
        names: of the files that the user is to open.
    """

    def __init__(self, outputs: Outputs) -> None:
        self._outputs, self._opened = outputs, list[Path]()
        self.length, self.names = 0, list[Path]()

    def _open(self, path: Path, live: bool = False) -> IO[bytes]:
        self._opened.append(path)
        return self._outputs.open(path, live)

    @abstractmethod
    def write(self, streams: np.ndarray) -> None:
        """(streams, count)."""

    def annotate(self, stream: int, start: int, end: int, emission: Emission) -> None:  # noqa: B027
        """Notes where in the output an emission, or a piece of it, lies."""

    def mark_gap(self, sample: int) -> None:  # noqa: B027
        """The input has a gap before its `sample`, which comes next."""

    def finish(self) -> None:  # noqa: B027
        """Completes the files."""

    def discard(self) -> None:
        for path in self._opened:
            self._outputs.discard(path)
        self.names = []


def _padded(streams: np.ndarray, rows: int) -> np.ndarray:
    return np.pad(streams, [(0, rows - len(streams)), (0, 0)]) if rows > len(streams) else streams


def _warn_of_leftover(path: Path) -> None:
    if path.is_file():
        warn(f"{path} is left from an earlier run, and is not one of these streams")


class Interleaved(Sink):
    """A known number of streams, raw, in one file or pipe."""

    def __init__(self, outputs: Outputs, path: Path, form: str) -> None:
        super().__init__(outputs)
        self._file, self._encoding, self.names = self._open(path, live=True), FORMATS[form], [path]

    def write(self, streams: np.ndarray) -> None:
        self._file.write(encode(streams, self._encoding))
        self.length += streams.shape[1]


class RawFiles(Sink):
    """NAME.0.cu8, NAME.1.cu8 and so on."""

    def __init__(self, outputs: Outputs, path: Path, form: str) -> None:
        super().__init__(outputs)
        self._path, self._encoding, self._files = path, FORMATS[form], list[IO[bytes]]()
        self._add_stream()

    def _name(self, stream: int) -> Path:
        return self._path.with_suffix(f".{stream}{self._path.suffix}")

    def _add_stream(self) -> None:
        self.names.append(self._name(len(self._files)))
        self._files.append(self._open(self.names[-1], live=True))
        write_silence(self._files[-1], self.length, self._encoding)

    def write(self, streams: np.ndarray) -> None:
        while len(self._files) < len(streams):
            self._add_stream()
        for file, row in zip(self._files, _padded(streams, len(self._files)), strict=True):
            file.write(encode(row[None], self._encoding))
        self.length += streams.shape[1]

    def finish(self) -> None:
        _warn_of_leftover(self._name(len(self._files)))


class _Recording(NamedTuple):
    name: str
    writer: SigmfWriter
    meta: IO[bytes]


class SigmfFiles(Sink):
    """A collection with a recording for each stream, or with `single` just one recording."""

    def __init__(
        self,
        outputs: Outputs,
        name: str,
        form: str,
        capture: Capture,
        sample_rate: float | None,
        single: bool,
    ) -> None:
        super().__init__(outputs)
        self._name, self._form, self._capture, self._rate = name, form, capture, sample_rate
        self.names = [Path(name + (META if single else COLLECTION))]
        self._listing = None if single else self._open(self.names[0])
        self._recordings: list[_Recording] = []
        self._overflows: dict[str, IO[bytes]] = {}
        self._gaps: list[tuple[int, float | None]] = []  # each with the frequency after it
        self._add_stream()

    def _add_stream(self) -> None:
        name = f"{self._name}.{len(self._recordings)}" if self._listing else self._name
        data, frequency = self._open(Path(name + DATA)), self._capture.center_frequency
        writer = SigmfWriter(data, self._form, 1, self._rate, frequency, checksum=False)
        self._recordings.append(_Recording(name, writer, self._open(Path(name + META))))
        for place, frequency in self._gaps:
            writer.write_silence(place - writer.length)
            writer.mark_gap()
            writer.tune(frequency)
        writer.write_silence(self.length - writer.length)

    def write(self, streams: np.ndarray) -> None:
        while len(self._recordings) < len(streams):
            self._add_stream()
        for index, (_, writer, _) in enumerate(self._recordings):
            if streams[index : index + 1].any():
                writer.write(streams[index : index + 1])
            else:
                writer.write_silence(streams.shape[1])
        self.length += streams.shape[1]

    def mark_gap(self, sample: int) -> None:
        self._gaps.append((self.length, self._capture.frequency_at(sample)))
        for _, writer, _ in self._recordings:
            writer.mark_gap()
            writer.tune(self._gaps[-1][1])

    def _band(self, emission: Emission) -> dict[str, float]:
        center = emission.center + (self._capture.frequency_at(emission.start) or 0) * bool(
            self._rate
        )
        edges = {"lower": center - emission.width / 2, "upper": center + emission.width / 2}
        if not self._rate or max(map(abs, edges.values())) > HIGHEST_FREQUENCY:
            # SigMF's own fields must be in Hz.
            return {f"{NAMESPACE}:freq_{side}_edge": round(f, 6) for side, f in edges.items()}
        return {f"core:freq_{side}_edge": round(f, 3) for side, f in edges.items()}

    def annotate(self, stream: int, start: int, end: int, emission: Emission) -> None:
        note: dict[str, Any] = {
            "core:sample_start": int(start),
            "core:sample_count": int(end - start),
        }
        note |= self._band(emission) | {"core:label": f"stream {emission.stream}"}
        note[f"{NAMESPACE}:stream"] = int(emission.stream)
        if math.isfinite(emission.sinr_db):
            note[f"{NAMESPACE}:sinr_db"] = round(float(emission.sinr_db), 1)
        if start != emission.start:
            note[f"{NAMESPACE}:input_start"] = int(emission.start)
        name, writer, _ = self._recordings[stream]
        if writer.annotation_bytes < ANNOTATION_ROOM:
            writer.annotate(note)
            return
        if name not in self._overflows:
            self._overflows[name] = self._open(Path(name + MORE_ANNOTATIONS))
            warn(
                f"{name}{META} would grow too large to open, so its further annotations go to "
                f"{name}{MORE_ANNOTATIONS}"
            )
        self._overflows[name].write(json.dumps(note).encode() + b"\n")

    def finish(self) -> None:
        source, digests = f"separated from {self._capture.n_rx} antennas", {}
        for index, (name, writer, meta) in enumerate(self._recordings):
            what = f"Stream {index}" if self._listing else "Emissions"
            settings = {"stream": index} if self._listing else {}
            meta.write(text := writer.metadata(f"{what}, {source}", settings))
            digests[Path(name).name] = hashlib.sha512(text).hexdigest()
        if self._listing:
            self._listing.write(collection(f"Streams, {source}", digests))
            _warn_of_leftover(Path(f"{self._name}.{len(digests)}{META}"))
