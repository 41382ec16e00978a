"""`blindmimo decode`."""

import json
import time
from collections.abc import Generator, Iterator
from contextlib import closing
from pathlib import Path
from typing import IO, Any

import click
import numpy as np

from .. import checks
from ..bits.framing import CODES
from ..bits.stock import STOCK
from ..capture.pipes import PipeCapture
from ..decoding.decoded_blocks import DecodedBlocks
from ..decoding.decoder import EFFORTS, METHODS
from ..frontend.pulse import PULSES
from .every_signal import signal_options
from .export import OUTPUT_FORMATS, Export, warn_if_not_npy
from .findings import Findings
from .opening import capture_options, refusing_wrong_format
from .options import MODULATION_HELP, TONES_HELP, Numbers
from .outputs import DESTINATION, NpyWriter, Outputs, reporting
from .payload import PayloadWriter
from .setup import Setup
from .stock_bytes import StockBytes, hexadecimal
from .summary import Summary
from .terminal import FAILED, INCOMPLETE, progress, recorded_warnings, say


def _if_given(context: click.Context, option: Any, value: float) -> float | None:
    is_default = context.get_parameter_source(option.name) is click.core.ParameterSource.DEFAULT
    return None if is_default else value


def _stretches(
    setup: Setup, findings: Findings, outputs: Outputs
) -> Generator[DecodedBlocks, None, None]:
    capture, receiver = setup.capture, setup.receiver

    def parts() -> Iterator[tuple[np.ndarray, bool]]:
        for samples, ends in setup.to_decode(outputs.chunks(capture)):
            findings.add_samples(samples)
            yield samples, ends
            bar.update(samples.shape[1])

    with progress(capture.length or None, " samples") as bar:
        # A thread that waits on a pipe could not be stopped.
        for decoded in receiver.stream(parts(), overlap=not isinstance(capture, PipeCapture)):
            findings.add_frame(decoded)
            yield decoded


def _write_report(page: IO[bytes], findings: Findings, summary: Summary | None) -> None:
    with reporting():
        from .report import render  # Matplotlib is slow to import

        text = render(findings, summary)
    page.write(text.encode(errors="replace"))


def _give_up(findings: Findings, report: Path | None, as_json: bool, warned: list[str]) -> int:
    """For a capture in which no modulation was found."""
    setup, capture = findings.setup, findings.setup.capture
    with capture, Outputs(capture.files) as outputs:
        if report:
            _write_report(outputs.open(report), findings, None)
    if as_json:
        summary = {"signal_found": False, "files": setup.names, "antennas": capture.n_rx}
        summary |= {"samples": capture.length, "sample_rate": setup.sample_rate, "warnings": warned}
        outputs.tell(json.dumps(summary | {"analysis": findings.as_dict(False)}, indent=2))
    say(f"no signal found. {findings.advice()}")
    return FAILED


@click.command()
@capture_options
@click.option("--modulation", help=MODULATION_HELP)
@click.option("--tx", type=int, help="Transmitters.")
@click.option(
    "--force-format", is_flag=True, help="Decode even if the sign or byte order looks wrong."
)
@click.option(
    "--block-len",
    type=int,
    help="Symbols over which the channel holds still: 400, or more for large constellations; "
    "for OFDM, 64.",
)
@click.option("--sps", type=float, help="Samples a symbol, whole or not; 1 means no filter.")
@click.option("--pulse", type=click.Choice(PULSES), help="Root raised cosine, or rectangular.")
@click.option("--rolloff", type=float, help="Of the root raised cosine.")
@click.option(
    "--carrier",
    default=0.0,
    show_default=False,
    callback=_if_given,
    metavar="HZ",
    help="Where the signal lies in the capture, to within half the symbol rate; at 1 sample a "
    "symbol, to within 12% of it for QAM and 6% for 8PSK.",
)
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
@click.option(
    "--prefix", type=Numbers(int), help="OFDM: samples of cyclic prefix, or a list of them in turn."
)
@click.option("--tones", type=Numbers(int), help=f"OFDM: {TONES_HELP}")
@click.option(
    "--start",
    type=int,
    help="OFDM: the sample at which the first data symbol's prefix begins; found by default.",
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
    type=click.Choice([*OUTPUT_FORMATS, "bytes"]),
    help="What --output holds: cf32 symbols (the default); bits, one in each byte; or the bytes "
    "that went into GNU Radio's Constellation Modulators, in a file for each.",
)
@click.option(
    "--constellation",
    type=click.Choice(list(STOCK)),
    help="For bytes: the type of the modulators' Constellation Object; by default the one that is "
    "named as the modulation is.",
)
@click.option("--differential", is_flag=True, help="For bytes: the modulators code differentially.")
@click.option(
    "--sync-word",
    callback=hexadecimal,
    metavar="HEX",
    help="For bytes: 4 to 64 that the data hold now and then, such as 1acffc1d.",
)
@click.option("--payload", **DESTINATION, help="Save the file that the packets carry.")
@click.option(
    "--fec", type=click.Choice(CODES), help="The payload's error correction; none by default."
)
@click.option(
    "--marker-len", type=int, help="The payload's marker, in vectors; as at the transmitter."
)
@click.option(
    "--report",
    **DESTINATION,
    help="Save an HTML page of the findings, the spectrum and the constellations.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the summary as JSON.")
@click.option(
    "--method",
    type=click.Choice(METHODS),
    default="blind",
    help="parallelepiped fits and rounds, with no equaliser; the paper's two are its literal "
    "algorithms, with c = 3, and slow.",
)
@click.option("--effort", type=click.Choice(EFFORTS), default="balanced")
@click.option("--threads", type=int, help="Every core by default.")
@click.option("--seed", type=click.IntRange(0), default=0)
@signal_options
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
    """Decodes a recording, such as SigMF, raw, WAV, .npy or .mat, or a radio at kraken://HOST.

    Give one file, or one for each antenna. Raw samples may also come from FIFOs, or from -
    (standard input); Ctrl-C then ends the input and keeps the results. Options that are left out
    are found, as by `blindmimo analyze`, or taken from the recording if `blindmimo simulate` made
    it. With --modulation, 1 sample a symbol, rrc, roll-off 0.35 and no carrier are tried first.

    The exit status is 1 if nothing decoded, 2 for bad input, and 3 if part of the payload is lost,
    or a stream does not decode or gives no bytes.
    """
    if output_type and not output:
        raise ValueError("--output-type needs --output, with a file name or - for standard output")
    modulator = {name: given.pop(name) for name in ("constellation", "differential", "sync_word")}
    if output_type != "bytes" and any(modulator.values()):
        raise ValueError("--constellation, --differential and --sync-word need --output-type bytes")
    if output_type == "bytes" and not (modulator["differential"] or modulator["sync_word"]):
        raise ValueError(
            "--output-type bytes needs --sync-word, to tell where bytes begin and the rotation; "
            "add --differential too if the modulators have it on"
        )
    with recorded_warnings() as warned, refusing_wrong_format(force_format):
        setup = Setup(given, with_link=payload is not None)
        findings = Findings(setup)
        if not setup.decodable:
            return _give_up(findings, report, as_json, warned)
        capture, summary = setup.capture, Summary(setup, warned)
        with capture, Outputs(capture.files) as outputs:
            saved = symbols and NpyWriter(outputs.open(symbols), setup.n_tx, setup.grid.single_type)
            page = report and outputs.open(report)
            packets = (
                payload
                and setup.link
                and PayloadWriter(
                    outputs,
                    payload,
                    setup.link,
                    given["effort"],
                    checks.thread_count(given["threads"]),
                )
            )
            export = output and (
                StockBytes(outputs, output, setup, **modulator)
                if output_type == "bytes"
                else Export(outputs, output, output_type or "symbols", setup)
            )
            if symbols:
                warn_if_not_npy(symbols)
            began = time.perf_counter()
            with closing(_stretches(setup, findings, outputs)) as stretches:
                for decoded in stretches:
                    summary.add(decoded)
                    if saved:
                        saved.write(decoded.symbols)
                    if packets:
                        packets.add(decoded)
                    if export:
                        export.add(decoded)
            summary.finish(time.perf_counter() - began, packets.finish() if packets else None)
            if saved and symbols:
                saved.finish() if summary.signal_found else outputs.discard(symbols)
            if export:
                summary.streams = export.finish(keep=summary.signal_found)
            outputs.publish(but=report)
            if as_json:
                found = {"analysis": findings.as_dict(summary.signal_found)}
                outputs.tell(json.dumps(summary.as_dict() | found, indent=2))
            else:
                outputs.tell("\n".join([*findings.as_lines(), summary.as_text()]))
            if problem := summary.problem():
                say(problem if summary.signal_found else f"{problem}\n{findings.advice()}")
            if page:
                _write_report(page, findings, summary)
    return 0 if not problem else INCOMPLETE if summary.signal_found else FAILED
