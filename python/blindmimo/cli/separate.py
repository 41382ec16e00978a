"""`blindmimo separate`."""

import time
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import click
import numpy as np

from .. import checks
from ..capture.recording import Capture
from ..separation.separator import Separator
from ..warning import warn
from .opening import capture_options, open_named, refusing_wrong_format
from .outputs import DESTINATION, Outputs, reporting
from .separating.baseband import Baseband
from .separating.census import Census
from .separating.destination import Destination, output_format
from .separating.views import Views
from .terminal import FAILED, progress, recorded_warnings, say


def _as_iq(capture: Capture, sample_rate: float | None) -> tuple[Capture, float | None]:
    """With its sample rate."""
    rate = sample_rate or capture.sample_rate
    if capture.is_complex:
        return capture, rate
    middle = f"{rate / 4:,.0f} Hz" if rate else "a quarter of their rate"
    warn(f"the samples are real; taking them as I/Q at half their rate, centred on {middle}")
    baseband = Baseband(capture, rate)
    return baseband, baseband.sample_rate


def _run(
    chunks: Iterator[tuple[np.ndarray, bool]],
    separator: Separator,
    census: Census,
    destination: Destination | None,
    views: Views | None,
) -> None:
    with progress(census.capture.length or None, " samples") as bar:
        for samples, ends in chunks:
            if views:
                views.add_samples(samples)
            for decoded in separator.feed(samples) + (separator.finish() if ends else []):
                for taker in filter(None, [census, destination, views]):
                    taker.add(decoded)
                on_air = len(decoded.ongoing)
                bar.set_postfix_str(f"{census.count + on_air:,} found", refresh=False)
            if ends and destination:
                destination.interrupt()
            bar.update(samples.shape[1])


@click.command()
@capture_options
@click.option(
    "-o",
    "--output",
    **DESTINATION,
    metavar="NAME",
    help="Writes NAME.sigmf-collection, with a recording for each stream. A FIFO or - (standard "
    "output) gets raw samples as they come, and needs --serial or --sources.",
)
@click.option(
    "--output-format",
    "given_format",
    metavar="FORMAT",
    help="Write raw cf32, ci16, ci8, cu8 or the like, with each emission scaled to fill the "
    "range: NAME.0.cu8, NAME.1.cu8 and so on.",
)
@click.option(
    "--serial",
    is_flag=True,
    help="Put all emissions one after another in one stream, for a packet decoder.",
)
@click.option("--sources", type=click.IntRange(1), help="How many streams; found by default.")
@click.option(
    "--report", **DESTINATION, help="Save an HTML page with spectrograms before and after."
)
@click.option(
    "--force-format", is_flag=True, help="Separate even if the sign or byte order looks wrong."
)
@click.option("--threads", type=int, help="Every core by default.")
def separate(output: Path | None, report: Path | None, **given: Any) -> int:
    """Separates the signals at coherent antennas into clean I/Q, whatever their waveforms.

    It reads all that `blindmimo decode` does: recordings, pipes, or a radio at kraken://HOST.
    Ctrl-C ends a live input and keeps the results.

    The exit status is 1 if no signal was found, and 2 for bad input.
    """
    o = SimpleNamespace(**given, modulation=None, carrier=None, tx=None)
    form = output_format(output, o.given_format, 1 if o.serial else o.sources)
    if o.serial and not output:
        raise ValueError("--serial needs -o, with a name or - for standard output")
    if o.sample_rate is not None:
        checks.number("--sample-rate", o.sample_rate, 1e-6, 1e12)
    with (
        recorded_warnings() as warned,
        refusing_wrong_format(o.force_format),
        open_named(o) as opened,
        Outputs(opened.files) as outputs,
    ):
        capture, rate = _as_iq(opened, o.sample_rate)
        separator = Separator(capture.n_rx, rate, o.sources, o.threads)
        census = Census(list(map(str, o.capture)), capture, rate)
        page, views = (outputs.open(report), Views(capture.n_rx)) if report else (None, None)
        destination = (
            Destination(outputs, output, form, capture, rate, o.sources, o.serial)
            if output
            else None
        )
        began = time.perf_counter()
        _run(outputs.chunks(capture), separator, census, destination, views)
        if destination:
            destination.finish(keep=bool(census.count))
        rows = census.rows(
            destination.sink.names if destination else [], time.perf_counter() - began
        )
        outputs.publish(but=report)
        outputs.tell(census.as_text(rows))
        if not census.count:
            say("no signal found: nothing stands out of the noise. Check --rx and --format.")
        if page and views:
            with reporting():
                from .separating.report import render  # Matplotlib is slow to import

                text = render(census, views, rows + [("warning", text) for text in warned])
            page.write(text.encode(errors="replace"))
    return 0 if census.count else FAILED
