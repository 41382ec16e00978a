"""`decode --output`: symbols or bits, as raw or SigMF files for other tools."""

from bisect import bisect_right
from pathlib import Path

import numpy as np

from ..capture.raw import raw_format
from ..capture.sigmf_reader import ARCHIVES, COLLECTION, DATA, META
from ..capture.sigmf_writer import SigmfWriter
from ..decoding.decoded_blocks import DecodedBlocks, OfdmBlocks
from ..warning import warn
from .outputs import Outputs
from .setup import Setup

OUTPUT_FORMATS = {"symbols": "cf32", "bits": "ru8"}
NOT_RAW = (".npy", ".npz", ".mat", ".wav", ".sdriq", COLLECTION, *ARCHIVES)


def warn_if_not_npy(path: Path) -> None:
    """For `--symbols`, whose file is a .npy whatever its name."""
    name = path.name.lower()
    is_other = name.endswith((".bin", ".dat", ".raw", ".iq", META, DATA, *NOT_RAW[1:]))
    if is_other or raw_format(path.suffix):
        warn(
            f"--symbols writes {path} in NumPy's .npy format, whatever its name; "
            "for raw or SigMF files use --output"
        )


def names_other_format(path: Path, form: str) -> bool:
    return path.name.lower().endswith(NOT_RAW) or raw_format(path.suffix) not in (None, form)


def _frequency(setup: Setup, sample: float = 0) -> float | None:
    """The signal's, in Hz, if it is known."""
    center, carrier = setup.capture.frequency_at(sample), setup.settings.carrier
    if center is None or not carrier:
        return center
    return center + carrier * setup.sample_rate if setup.sample_rate else None


def _spans(decoded: DecodedBlocks, period: float) -> list[list[float]]:
    """Each block's first and last symbol, in samples of the input. An OFDM frame is one block."""
    if isinstance(decoded, OfdmBlocks):
        first = float(decoded.start[0])
        return [[first, first + (decoded.decisions.length - 1) * period]]
    return decoded.instants[:, [0, -1]].tolist()


class Export:
    """Each symbol period gives one frame: every transmitter's symbol, or its bits, in turn."""

    def __init__(self, outputs: Outputs, path: Path, kind: str, setup: Setup) -> None:
        name, form = path.name.lower(), OUTPUT_FORMATS[kind]
        if names_other_format(path, form):
            raise ValueError(
                f"--output writes {kind} as raw {form} or as SigMF, which the name {path} belies; "
                f"end it with .{form} or {META}"
            )
        self._outputs, self._kind, self._setup, self._paths = outputs, kind, setup, [path]
        self._sigmf: SigmfWriter | None = None
        if name.endswith((META, DATA)):
            self._paths = [path.with_suffix(DATA), path.with_suffix(META)]
            self._file, self._meta = map(outputs.open, self._paths)
            channels = len(self._frames(np.zeros((setup.n_tx, 0), np.complex64)))
            self._sigmf = SigmfWriter(
                self._file, form, channels, setup.symbol_rate, _frequency(setup)
            )
            self._last = -float(setup.sps)  # where the last symbol lay in the input
            self._gaps = 0  # of the input, before it
        else:
            self._file = outputs.open(path, live=True)

    def _frames(self, symbols: np.ndarray) -> np.ndarray:
        """(channels, count)."""
        if self._kind == "symbols":
            return symbols.astype(np.complex64, copy=False)
        streams = zip(self._setup.grid.for_transmitters(len(symbols)), symbols, strict=True)
        return np.vstack([own.label_bits[own.nearest(stream)].T for own, stream in streams])

    def add(self, decoded: DecodedBlocks) -> None:
        frames = self._frames(decoded.symbols)
        if not self._sigmf:
            self._file.write(frames.tobytes("F"))
            return
        period = self._setup.sps
        spans = _spans(decoded, period)
        for (first, last), block in zip(spans, np.hsplit(frames, len(spans)), strict=True):
            if (skipped := round((first - self._last) / period) - 1) > 0:
                self._sigmf.lose(skipped * block.shape[1] // decoded.decisions.length)
            # No block spans a gap, but the timing may put its edge just across one.
            gaps = bisect_right(self._setup.capture.gaps, (first + last) / 2)
            if gaps > self._gaps:
                self._sigmf.mark_gap()
                self._sigmf.tune(_frequency(self._setup, (first + last) / 2))
            self._last, self._gaps = last, gaps
            self._sigmf.write_stored(block.tobytes("F"))

    def finish(self, keep: bool) -> None:
        if not keep:
            for path in self._paths:
                self._outputs.discard(path)
        elif self._sigmf:
            setup = self._setup
            description = f"Decoded {self._kind} of {setup.n_tx} transmitters, {setup.grid.name}"
            self._meta.write(self._sigmf.metadata(description, {}))
