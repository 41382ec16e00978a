"""From the output options of `blindmimo separate` to what writes the streams."""

from pathlib import Path

from ...capture.pipes import PipeCapture
from ...capture.raw import FORMATS, raw_format
from ...capture.recording import Capture
from ...capture.sigmf_reader import COLLECTION, DATA, META
from ...separation.result import Separation
from ..export import names_other_format
from ..outputs import Outputs, is_device
from .agc import Agc
from .layouts import Parallel, Serial
from .sinks import Interleaved, RawFiles, SigmfFiles, Sink

SIGMF_SUFFIXES = (META, DATA, COLLECTION)


def output_format(path: Path | None, given: str | None, streams: int | None) -> str | None:
    """None stands for SigMF at the antennas' own level. `streams` is their number, if known."""
    if not path:
        if given:
            raise ValueError("--output-format needs -o, with a name or - for standard output")
        return None
    form = raw_format(given or path.suffix)
    if (given or form) and not (form and FORMATS[form].is_complex):
        raise ValueError(
            f"the streams are I/Q, and cannot be written as {given or form}; "
            "choose cf32, ci16, ci8, cu8 or another complex format"
        )
    if is_device(path) and not path.is_dir():
        if not streams:
            raise ValueError(
                f"{path} takes a fixed number of streams: add --serial for one that has every "
                "emission, or --sources N for N interleaved, or name a file"
            )
        return form or "cf32"
    if path.suffix.lower() not in SIGMF_SUFFIXES and names_other_format(path, form or ""):
        raise ValueError(
            f"the streams are written as {f'raw {form}' if form else 'SigMF'}, which the name "
            f"{path} belies; leave its extension out"
        )
    return form


class Destination:
    """Scales the streams if they have a decoder's format, lays them out, and writes them."""

    def __init__(
        self,
        outputs: Outputs,
        path: Path,
        form: str | None,
        capture: Capture,
        sample_rate: float | None,
        sources: int | None,
        serial: bool,
    ) -> None:
        single, is_sigmf = serial or sources == 1, path.suffix.lower() in SIGMF_SUFFIXES
        if path.is_dir():
            outputs.check(path)
        self.sink: Sink
        if is_sigmf or not form:
            name = str(path.with_suffix("") if is_sigmf else path)
            single &= path.suffix.lower() != COLLECTION
            self.sink = SigmfFiles(outputs, name, form or "cf32", capture, sample_rate, single)
        elif single or is_device(path):
            self.sink = Interleaved(outputs, path, form)
        else:
            has_extension = path.suffix[1:2].isalpha()  # as cap_433.92M has not
            named = path if has_extension else path.with_name(f"{path.name}.{form}")
            self.sink = RawFiles(outputs, named, form)
        paced = isinstance(capture, PipeCapture) and is_device(path)
        self._layout = Serial(self.sink, paced) if serial else Parallel(self.sink)
        self._agc, self._after_gap = form and Agc(), False

    def add(self, decoded: Separation) -> None:
        if self._after_gap and self.sink.length:
            self.sink.mark_gap(decoded.start)
        self._after_gap = False
        for ready in self._agc.feed(decoded) if self._agc else [decoded]:
            self._layout.add(ready)

    def interrupt(self) -> None:
        """At a gap in the input, and at its end."""
        self._after_gap = True
        for ready in self._agc.finish() if self._agc else []:
            self._layout.add(ready)

    def finish(self, keep: bool) -> None:
        self._layout.finish() if keep else self.sink.discard()
