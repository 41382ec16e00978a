"""`blindmimo analyze`."""

import json
from types import SimpleNamespace
from typing import Any

import click

from ..analysis.analyze import analyze as analyze_samples
from .findings import leads
from .missing import blame_source
from .opening import capture_options, open_named, reading_arguments
from .terminal import FAILED, printable, recorded_warnings


@click.command()
@capture_options
@click.option(
    "--band",
    type=click.IntRange(0),
    help="Which of the listed bands to describe; by default the strongest that decodes.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the findings as JSON.")
def analyze(sample_rate: float | None, band: int | None, as_json: bool, **given: Any) -> int:
    """Lists the signals in a recording, and prints the commands that decode or separate them.

    The exit status is 1 if nothing decodes, or --band does not, and 2 for bad input.
    """
    o = SimpleNamespace(**given, modulation=None, carrier=None, tx=None)
    with recorded_warnings() as warned, open_named(o) as capture:
        found = analyze_samples(capture, sample_rate, band=band)
    arguments, decodes = reading_arguments(o), found.decodes if band is None else found.confirmed
    if as_json:
        more = {"center_frequency": capture.center_frequency, "command": found.command(*arguments)}
        click.echo(json.dumps(found.as_dict(*arguments) | more | {"warnings": warned}, indent=2))
    else:
        click.echo(printable("\n".join([f"{found}\n", *leads(found, arguments, decodes)]).rstrip()))
    blame_source(capture, found)
    return 0 if decodes else FAILED
