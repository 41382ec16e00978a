"""`blindmimo decode`."""

import json
import signal
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import click

from ..bits.framing import CODES
from ..capture import raw
from ..capture.format_check import WrongFormat
from ..capture.pipes import PipeCapture
from ..capture.recording import Capture
from ..capture.track import warn
from ..decoding.decoder import EFFORTS
from ..frontend.pulse import PULSES
from ..receiving.stretch import Stretch
from .export import OUTPUT_FORMATS, Export, warn_if_not_npy
from .options import FILE, MODULATION_HELP, TONES_HELP, Numbers
from .outputs import STANDARD_OUTPUT, NpyWriter, Outputs, is_standard_output
from .payload import PayloadWriter
from .setup import Setup
from .summary import Summary
from .terminal import FAILED, INCOMPLETE, READER_GONE, printable, progress, recorded_warnings, say


def _destination(_: Any, __: Any, path: Path | None) -> Path | None:
    return STANDARD_OUTPUT if path == Path("-") else path


DESTINATION: dict[str, Any] = {"type": FILE, "callback": _destination}


@contextmanager
def _refusing_wrong_format(force: bool) -> Iterator[None]:
    """Misread samples may still decode, with errors that nothing else would explain."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always" if force else "error", WrongFormat)
            yield
    except WrongFormat as error:
        raise ValueError(f"{error}; or add --force-format to read it as it is") from None


@contextmanager
def _stopped_by_ctrl_c(capture: Capture) -> Iterator[None]:
    """A live pipe has no other end, so the first Ctrl-C ends it and keeps the results."""
    if not isinstance(capture, PipeCapture):
        yield
        return
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}

    def restore() -> None:
        for number, handler in handlers.items():
            signal.signal(number, handler)

    def stop(*_: Any) -> None:
        capture.stop()
        restore()

    for number, handler in handlers.items():
        if handler != signal.SIG_IGN:
            signal.signal(number, stop)
    try:
        yield
    finally:
        restore()


def _stretches(setup: Setup) -> Iterator[Stretch]:
    capture, receiver = setup.capture, setup.receiver
    with progress(capture.length or None, " samples") as bar:
        for samples, ends in capture.chunks():
            yield from receiver.feed(samples) + (receiver.finish() if ends else [])
            bar.update(samples.shape[1])


def _write_report(page: IO[bytes], summary: Summary) -> None:
    try:
        from .report import render  # Matplotlib is slow to import

        text = render(summary)
    except Exception as error:
        raise ValueError(
            f"the report failed ({type(error).__name__}: {error}), but the other outputs are "
            "saved; run `blindmimo doctor`"
        ) from error
    page.write(text.encode(errors="replace"))


@click.command()
@click.argument("capture", nargs=-1, required=True, type=FILE)
@click.option("--modulation", help=MODULATION_HELP)
@click.option("--tx", type=int, help="Transmitters; estimated if not given.")
@click.option("--rx", type=int, help="Antennas in all, if a raw file interleaves several.")
@click.option(
    "--format",
    "form",
    help=f"For raw samples, {raw.FORMATS_HELP}. For WAV, wav-iq or wav-real.",
)
@click.option(
    "--force-format", is_flag=True, help="Decode even if the sign or byte order looks wrong."
)
@click.option("--variable", help="The matrix to read from a .mat file, or several: y1,y2.")
@click.option(
    "--block-len",
    type=int,
    help="Symbols over which the channel holds still: 400, or more for large constellations; "
    "for OFDM, 64.",
)
@click.option(
    "--sps", type=float, help="Samples a symbol, whole or not; 1 by default, which means no filter."
)
@click.option("--pulse", type=click.Choice(PULSES), help="rrc by default.")
@click.option("--rolloff", type=float, help="0.35 by default.")
@click.option(
    "--carrier",
    default=0.0,
    metavar="HZ",
    help="Where the signal lies in the capture, to within 10% of the symbol rate.",
)
@click.option("--sample-rate", type=float, metavar="HZ", help="If the files do not say.")
@click.option(
    "--drift/--no-drift",
    default=None,
    show_default=False,
    help="Follow each transmitter's frequency and phase; on by default.",
)
@click.option(
    "--keep-silence",
    is_flag=True,
    help="Decode the silence too, so that every symbol keeps its place.",
)
@click.option(
    "--equalizer",
    default="auto",
    help="Against echoes, skew and interference: auto, off, or the channel's span in symbols.",
)
@click.option("--fft-len", type=int, help="OFDM: the FFT's size.")
@click.option("--prefix", type=int, help="OFDM: samples of cyclic prefix.")
@click.option("--tones", type=Numbers(int), help=f"OFDM: {TONES_HELP}")
@click.option(
    "--start", type=int, help="OFDM: the sample at which the first data symbol's prefix begins."
)
@click.option("--symbols", **DESTINATION, help="Save the symbols, as a (transmitters, count) .npy.")
@click.option(
    "-o",
    "--output",
    **DESTINATION,
    help="Write the transmitters interleaved: to a raw file, to NAME.sigmf-meta, or as they come "
    "to a FIFO or to - (standard output).",
)
@click.option(
    "--output-type",
    type=click.Choice(list(OUTPUT_FORMATS)),
    help="What --output holds: cf32 symbols (the default), or bits, one in each byte.",
)
@click.option("--payload", **DESTINATION, help="Save the file that the packets carry.")
@click.option(
    "--fec", type=click.Choice(CODES), help="The payload's error correction; none by default."
)
@click.option(
    "--report", **DESTINATION, help="Save an HTML page of constellations, SNR and status."
)
@click.option("--json", "as_json", is_flag=True, help="Print the summary as JSON.")
@click.option("--effort", type=click.Choice(EFFORTS), default="balanced")
@click.option("--threads", type=int, help="Every core by default.")
@click.option("--seed", type=click.IntRange(0), default=0)
def decode(
    symbols: Path | None,
    output: Path | None,
    output_type: str | None,
    payload: Path | None,
    report: Path | None,
    as_json: bool,
    force_format: bool,
    **given: Any,
) -> int:
    """Decodes a recording: SigMF, raw, File Meta Sink, .npy, .mat, WAV or .sdriq.

    Give one file, or one for each antenna. Raw samples may also come from FIFOs, or from -
    (standard input); Ctrl-C then ends the input and keeps the results. Options that are left out
    are taken from the recording, if `blindmimo simulate` made it.

    The exit status is 1 if nothing decoded, 2 for bad input, and 3 if part of the payload is lost.
    """
    if output_type and not output:
        raise ValueError("--output-type needs --output, with a file name or - for standard output")
    destinations = [path for path in (symbols, output, payload, report) if path]
    shares_standard_output = any(map(is_standard_output, destinations))
    with recorded_warnings() as warned, _refusing_wrong_format(force_format):
        setup = Setup(given, with_link=payload is not None)
        capture, summary = setup.capture, Summary(setup, warned)
        with capture, Outputs(capture.files) as outputs:
            saved = symbols and NpyWriter(outputs.open(symbols), setup.n_tx, setup.grid.single_type)
            page = report and outputs.open(report)
            packets = payload and setup.link and PayloadWriter(outputs, payload, setup.link)
            export = output and Export(outputs, output, output_type or "symbols", setup)
            if symbols:
                warn_if_not_npy(symbols)
            began = time.perf_counter()
            with _stopped_by_ctrl_c(capture):
                for stretch in _stretches(setup):
                    summary.add(stretch)
                    if saved:
                        saved.write(stretch.symbols)
                    if packets:
                        packets.add(stretch)
                    try:
                        if export:
                            export.add(stretch)
                    except BrokenPipeError:
                        if destinations == [output]:
                            return READER_GONE
                        warn(f"nothing reads {output} any more; going on with the other outputs")
                        export = None
            summary.finish(time.perf_counter() - began, packets.finish() if packets else None)
            if saved and symbols:
                saved.finish() if summary.signal_found else outputs.discard(symbols)
            if export:
                export.finish(keep=summary.signal_found)
            outputs.publish(but=report)
            if page:
                _write_report(page, summary)
    click.echo(
        json.dumps(summary.as_dict(), indent=2) if as_json else printable(summary.as_text()),
        err=shares_standard_output,
    )
    if problem := summary.problem():
        say(problem)
    return 0 if not problem else INCOMPLETE if summary.signal_found else FAILED
