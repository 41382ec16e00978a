"""Writes a SigMF recording, piece by piece."""

import hashlib
import io
import json
from typing import IO, Any

import numpy as np

from .raw import FORMATS
from .sigmf_package import sigmf
from .sigmf_reader import NAMESPACE
from .track import Encoding

SETTINGS_VERSION = "1.0.0"
HIGHEST_FREQUENCY = 1e12  # that the schema allows
SILENT_PIECE = 1 << 16  # samples


def encode(samples: np.ndarray, encoding: Encoding) -> bytes:
    """(channels, count) samples, interleaved, with 1 as an integer's full scale."""
    frames = np.ascontiguousarray(samples.T)
    values, component = frames.view(frames.real.dtype), encoding.component
    if encoding.is_integer:
        limits = np.iinfo(component)
        half = (limits.max - limits.min + 1) / 2
        if component.itemsize == 4:
            values = values.astype(float)  # single precision cannot hold the limits
        values = np.round(values * half + (0 if limits.min else half - 0.5)).clip(
            limits.min, limits.max
        )
    return values.astype(component, copy=False).tobytes()


def write_silence(file: IO[bytes], count: int, encoding: Encoding) -> None:
    """As a hole where it can, which takes neither time nor room."""
    zero = encode(np.zeros((1, 1), np.complex64 if encoding.is_complex else np.float32), encoding)
    if file.seekable() and not any(zero):
        file.truncate(file.seek(count * len(zero), io.SEEK_CUR))
        return
    for done in range(0, count, SILENT_PIECE):
        file.write(zero * min(SILENT_PIECE, count - done))


class SigmfWriter:
    """Samples are (n_rx, count), with 1 as full scale."""

    def __init__(
        self,
        data: IO[bytes],
        form: str,
        n_rx: int,
        sample_rate: float | None,
        frequency: float | None = None,
        checksum: bool = True,
    ) -> None:
        self._data, self._encoding = data, FORMATS[form]
        self._digest = hashlib.sha512() if checksum else None
        little_endian = self._encoding.component.str.startswith("<")
        self._fields = {
            "core:datatype": form + "_le" * little_endian,
            "core:num_channels": n_rx,
            **({"core:sample_rate": sample_rate} if sample_rate else {}),
            "core:recorder": "gr-blindmimo",
        }
        self._captures: dict[int, dict[str, Any]] = {0: {}}  # by their first samples
        self._annotations = bytearray()  # as JSON, since there may be very many
        self._frame_size = self._encoding.size * n_rx
        self.length = self._lost = 0
        self.tune(frequency)

    def tune(self, frequency: float | None) -> None:
        """At the start, or where samples were lost."""
        is_stated = frequency is not None and abs(frequency) <= HIGHEST_FREQUENCY
        self._tuning = {"core:frequency": frequency} if is_stated else {}
        self._captures[self.length] |= self._tuning

    def write(self, samples: np.ndarray) -> None:
        self.write_stored(encode(samples, self._encoding))

    def write_stored(self, data: bytes) -> None:
        """Takes whole frames that are already in the recording's format."""
        if self._digest:
            self._digest.update(data)
        self._data.write(data)
        self.length += len(data) // self._frame_size

    def write_silence(self, count: int) -> None:
        """The recording then has no checksum."""
        self._digest = None
        write_silence(self._data, count * self._frame_size // self._encoding.size, self._encoding)
        self.length += count

    @property
    def annotation_bytes(self) -> int:
        return len(self._annotations)

    def annotate(self, annotation: dict[str, Any]) -> None:
        """In the order of their starts."""
        self._annotations += f"\n        {json.dumps(annotation, allow_nan=False)},".encode()

    def lose(self, count: int) -> None:
        """Notes that `count` samples are missing here, as after an overflow."""
        self._lost += count
        self._captures[self.length] = {"core:global_index": self.length + self._lost}
        self._captures[self.length] |= self._tuning  # a capture's fields do not carry over

    def mark_gap(self) -> None:
        """For a loss of unknown length. Readers take a capture for continuous unless it jumps."""
        self.lose(1)
        self.annotate(
            {
                "core:sample_start": self.length,
                "core:sample_count": 1,
                "core:label": "gap",
                "core:comment": "More may be missing before this than core:global_index counts.",
            }
        )

    def metadata(self, description: str, settings: dict[str, Any]) -> bytes:
        fields = {
            "core:description": description,
            **({"core:sha512": self._digest.hexdigest()} if self._digest else {}),
            "core:extensions": [{"name": NAMESPACE, "version": SETTINGS_VERSION, "optional": True}],
            **{f"{NAMESPACE}:{key}": value for key, value in settings.items() if value is not None},
        }
        captures = [{"core:sample_start": start, **own} for start, own in self._captures.items()]
        # All at once, since the package sorts its lists again for each entry that is added.
        parts = {"global": {}, "captures": captures, "annotations": []}
        file = sigmf().SigMFFile(parts, global_info=self._fields | fields)
        file.validate()
        # The package would take many seconds over thousands of annotations.
        before, key, after = (file.dumps() + "\n").encode().partition(b'"annotations": [')
        listed = self._annotations and self._annotations[:-1] + b"\n    "
        return b"".join([before, key, listed, after])


def collection(description: str, digests: dict[str, str]) -> bytes:
    """Lists recordings that lie beside it. `digests` has the SHA-512 of their metadata, by name."""
    streams = [{"name": name, "hash": digest} for name, digest in digests.items()]
    fields = {"core:description": description, "core:streams": streams}
    listing = sigmf().SigMFCollection(metadata={"collection": fields}, skip_checksums=True)
    return (listing.dumps() + "\n").encode()
