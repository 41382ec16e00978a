"""Writes a SigMF recording, piece by piece."""

import hashlib
from typing import IO, Any

import numpy as np

from .raw import FORMATS
from .sigmf_package import sigmf
from .sigmf_reader import NAMESPACE

SETTINGS_VERSION = "1.0.0"
HIGHEST_FREQUENCY = 1e12  # that the schema allows


class SigmfWriter:
    """Samples are (n_rx, count), with 1 as full scale."""

    def __init__(
        self,
        data: IO[bytes],
        form: str,
        n_rx: int,
        sample_rate: float | None,
        frequency: float | None = None,
    ) -> None:
        self._data, self._encoding, self._digest = data, FORMATS[form], hashlib.sha512()
        little_endian = self._encoding.component.str.startswith("<")
        self._fields = {
            "core:datatype": form + "_le" * little_endian,
            "core:num_channels": n_rx,
            **({"core:sample_rate": sample_rate} if sample_rate else {}),
            "core:recorder": "gr-blindmimo",
        }
        self._captures: dict[int, dict[str, Any]] = {0: {}}  # by their first samples
        self._annotations: list[dict[str, Any]] = []
        self._frame_size = self._encoding.size * n_rx
        self.length = self._lost = 0
        self.tune(frequency)

    def tune(self, frequency: float | None) -> None:
        """At the start, or where samples were lost."""
        is_stated = frequency is not None and abs(frequency) <= HIGHEST_FREQUENCY
        self._tuning = {"core:frequency": frequency} if is_stated else {}
        self._captures[self.length] |= self._tuning

    def write(self, samples: np.ndarray) -> None:
        frames = np.ascontiguousarray(samples.T)
        values, component = frames.view(frames.real.dtype), self._encoding.component
        if self._encoding.is_integer:
            limits = np.iinfo(component)
            half = (limits.max - limits.min + 1) / 2
            if component.itemsize == 4:
                values = values.astype(float)  # single precision cannot hold the limits
            values = np.round(values * half + (0 if limits.min else half - 0.5)).clip(
                limits.min, limits.max
            )
        self.write_stored(values.astype(component).tobytes())

    def write_stored(self, data: bytes) -> None:
        """Takes whole frames that are already in the recording's format."""
        self._digest.update(data)
        self._data.write(data)
        self.length += len(data) // self._frame_size

    def lose(self, count: int) -> None:
        """Notes that `count` samples are missing here, as after an overflow."""
        self._lost += count
        self._captures[self.length] = {"core:global_index": self.length + self._lost}
        self._captures[self.length] |= self._tuning  # a capture's fields do not carry over

    def mark_gap(self) -> None:
        """For a loss of unknown length. Readers take a capture for continuous unless it jumps."""
        self.lose(1)
        self._annotations.append(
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
            "core:sha512": self._digest.hexdigest(),
            "core:extensions": [{"name": NAMESPACE, "version": SETTINGS_VERSION, "optional": True}],
            **{f"{NAMESPACE}:{key}": value for key, value in settings.items() if value is not None},
        }
        captures = [{"core:sample_start": start, **own} for start, own in self._captures.items()]
        # All at once, since the package sorts its lists again for each entry that is added.
        file = sigmf().SigMFFile(global_info=self._fields | fields)
        file.get_captures().extend(captures)
        file.get_annotations().extend(self._annotations)
        file.validate()
        return (file.dumps() + "\n").encode()
