"""`blindmimo decode`."""

import json
import time
from pathlib import Path
from typing import Any

import click

from ..bits.framing import CODES
from ..capture import raw
from ..decoding.decoder import EFFORTS
from ..frontend.pulse import PULSES
from .options import FILE, MODULATION_HELP, TONES_HELP, Numbers
from .outputs import NpyWriter, Outputs
from .payload import PayloadWriter
from .setup import Setup
from .summary import Summary
from .terminal import FAILED, INCOMPLETE, printable, progress, recorded_warnings, say


@click.command()
@click.argument("capture", nargs=-1, required=True, type=FILE)
@click.option("--modulation", help=MODULATION_HELP)
@click.option("--tx", type=int, help="Transmitters; estimated if not given.")
@click.option("--rx", type=int, help="Antennas in all, if a raw file interleaves several.")
@click.option(
    "--format",
    "form",
    help=f"For raw files, one of {', '.join(raw.FORMATS)}; for WAV, wav-iq or wav-real.",
)
@click.option("--variable", help="The matrix to read from a .mat file.")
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
@click.option("--fft-len", type=int, help="OFDM: the FFT's size.")
@click.option("--prefix", type=int, help="OFDM: samples of cyclic prefix.")
@click.option("--tones", type=Numbers(int), help=f"OFDM: {TONES_HELP}")
@click.option(
    "--start", type=int, help="OFDM: the sample at which the first data symbol's prefix begins."
)
@click.option("--symbols", type=FILE, help="Save the symbols, as a (transmitters, count) .npy.")
@click.option("--payload", type=FILE, help="Save the file that the packets carry.")
@click.option(
    "--fec", type=click.Choice(CODES), help="The payload's error correction; none by default."
)
@click.option("--report", type=FILE, help="Save an HTML page of constellations, SNR and status.")
@click.option("--json", "as_json", is_flag=True, help="Print the summary as JSON.")
@click.option("--effort", type=click.Choice(EFFORTS), default="balanced")
@click.option("--threads", type=int, help="Every core by default.")
@click.option("--seed", type=click.IntRange(0), default=0)
def decode(
    symbols: Path | None, payload: Path | None, report: Path | None, as_json: bool, **given: Any
) -> int:
    """Decodes a recording: SigMF, raw, File Meta Sink, .npy, .mat or WAV.

    Give one file, or one for each antenna. Options that are left out are taken from the
    recording, if `blindmimo simulate` made it.

    The exit status is 1 if nothing decoded, 2 for bad input, and 3 if part of the payload is lost.
    """
    with recorded_warnings() as warned:
        setup = Setup(given, with_link=payload is not None)
        capture, receiver, summary = setup.capture, setup.receiver, Summary(setup, warned)
        with capture, Outputs(capture.files) as outputs:
            saved = symbols and NpyWriter(outputs.open(symbols), setup.n_tx, setup.grid.single_type)
            page = report and outputs.open(report)
            packets = payload and setup.link and PayloadWriter(outputs, payload, setup.link)
            began = time.perf_counter()
            with progress(capture.length, " samples") as bar:
                for samples, ends in capture.chunks():
                    for stretch in receiver.feed(samples) + (receiver.finish() if ends else []):
                        summary.add(stretch)
                        if saved:
                            saved.write(stretch.symbols)
                        if packets:
                            packets.add(stretch)
                    bar.update(samples.shape[1])
            summary.finish(time.perf_counter() - began, packets.finish() if packets else None)
            if saved and symbols:
                saved.finish() if summary.signal_found else outputs.discard(symbols)
            if page:
                from .report import render  # Matplotlib is slow to import

                page.write(render(summary).encode(errors="replace"))
    click.echo(json.dumps(summary.as_dict(), indent=2) if as_json else printable(summary.as_text()))
    if problem := summary.problem():
        say(problem)
    return 0 if not problem else INCOMPLETE if summary.signal_found else FAILED
