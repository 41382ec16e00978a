"""Opens the capture that a command names."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from types import SimpleNamespace

import click

from ..analysis.analyze import analyze
from ..capture import raw
from ..capture.capture import open_capture
from ..capture.format_check import WrongFormat
from ..capture.pipes import PipeCapture
from ..capture.recording import Capture
from ..capture.wav import AmbiguousChannels
from ..modulation import get_modulation
from ..process import interrupts, refuse_if_closed
from ..warning import warn
from .options import CaptureName

_OPTIONS = [
    click.argument("capture", nargs=-1, required=True, type=CaptureName()),
    click.option("--rx", type=int, help="Antennas in all, if a raw file interleaves several."),
    click.option(
        "--format",
        "form",
        help=f"For raw samples, {raw.FORMATS_HELP}. For WAV, wav-iq or wav-real.",
    ),
    click.option(
        "--variable", help="The array to read from a .mat or .npz file, or several: y1,y2."
    ),
    click.option(
        "--no-align", is_flag=True, help="Take the files for antennas that start together."
    ),
    click.option("--sample-rate", type=float, metavar="HZ", help="If the files do not say."),
]


def capture_options(command: Callable[..., int]) -> Callable[..., int]:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


@contextmanager
def refusing_wrong_format(force: bool) -> Iterator[None]:
    """Misread samples may still decode, with errors that nothing else would explain."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always" if force else "error", WrongFormat)
            yield
    except WrongFormat as error:
        raise ValueError(f"{error}; or add --force-format to read it as it is") from None


def open_named(o: SimpleNamespace) -> Capture:
    """A live input has no other end, so from now on the first signal ends it, and not the run."""
    for name in map(str, o.capture):
        refuse_if_closed("/dev/stdin" if name == "-" else name)
    capture = _open(o)
    interrupts.stop_input = capture.stop if isinstance(capture, PipeCapture) else None
    return capture


def _open(o: SimpleNamespace) -> Capture:
    """A WAV file's channels may be I/Q pairs or antennas. The choice is kept in `o.form`."""
    opened = partial(open_capture, o.capture, align=not o.no_align)
    try:
        return opened(o.form, n_rx=o.rx, variable=o.variable)
    except AmbiguousChannels as error:
        # The other options may leave only one reading possible.
        channels = error.channels * len(o.capture)
        needs_pairs = o.modulation and get_modulation(o.modulation).is_complex and not o.carrier
        if needs_pairs or o.rx == channels // 2:
            o.form = "wav-iq"
        elif (o.tx or 0) > channels // 2 or o.rx == channels:
            o.form = "wav-real"
        else:
            forms = [] if o.modulation else ["wav-iq", "wav-real"]
            o.form = next((f for f in forms if analyze(opened(f)).confirmed), None)
            if not o.form:
                raise
            warn(f"the channels may be I/Q pairs or antennas; they decode with --format {o.form}")
        return opened(o.form, n_rx=o.rx)


def reading_arguments(o: SimpleNamespace) -> list[str]:
    """What another command needs to read the same samples."""
    options = {"--format": o.form, "--rx": o.rx, "--variable": o.variable}
    names = [
        f"./{name}" if name[0] == "-" and name != "-" else name for name in map(str, o.capture)
    ]
    names += ["--no-align"] * o.no_align
    return names + [str(word) for pair in options.items() if pair[1] for word in pair]
