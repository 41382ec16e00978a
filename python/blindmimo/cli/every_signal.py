"""`decode --all` and `--signal`, which run the command for each signal that is named."""

import io
import json
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout, suppress
from functools import wraps
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace
from typing import Any

import click

from ..analysis.analyze import analyze
from ..analysis.result import Analysis
from ..capture.pipes import PipeCapture
from .one_signal import OneSignal
from .opening import open_named, reading_arguments, refusing_wrong_format
from .outputs import is_device
from .terminal import FAILED, INCOMPLETE, printable, recorded_warnings, say

OUTPUTS = "symbols", "output", "payload", "report"
OUTPUT_OPTIONS = "output_type", "constellation", "differential", "sync_word"
FOUND = "modulation", "tx", "sps", "pulse", "rolloff", "carrier", "fft_len", "prefix", "tones"
Command = Callable[..., int]


def _numbered(path: Path | None, index: int) -> Path | None:
    return path and path.with_name(f"{path.stem}.{index}{path.suffix}")


def _has_packets(decode: Command, given: dict[str, Any], signal: OneSignal) -> bool:
    """It saves and prints nothing."""
    with (
        TemporaryDirectory() as folder,
        redirect_stdout(io.StringIO()),
        redirect_stderr(io.StringIO()),
        suppress(ValueError),  # the run proper tells of that
    ):
        own = dict.fromkeys(OUTPUTS + OUTPUT_OPTIONS) | {"payload": Path(folder, "payload")}
        decode(**given | own | {"signal": signal})
        return any(Path(folder).iterdir())
    return False


def _runs(decode: Command, given: dict[str, Any], analysis: Analysis) -> list[OneSignal]:
    """Transmitters that only joint detection parts are decoded in one run, as the first.

    So are those of one link, whose packets span them all. Only a CRC tells them from several links.
    """
    runs = [
        OneSignal(analysis, k) for k in analysis.named if not analysis.signals[k].sender.transmitter
    ]
    parted = [run for run in runs if run.index in analysis.joint]
    if given["payload"] and len(parted) > 1:
        link = OneSignal(analysis, parted[0].index, jointly=True)
        if _has_packets(decode, given, link):
            return [link if run is parted[0] else run for run in runs if run not in parted[1:]]
    return runs


def _decode_all(decode: Command, given: dict[str, Any]) -> int:
    if devices := [given[name] for name in OUTPUTS if given[name] and is_device(given[name])]:
        raise ValueError(f"--all writes a file for each signal; for {devices[0]} use --signal")
    o = SimpleNamespace(**given)
    with (
        recorded_warnings() as warned,
        refusing_wrong_format(o.force_format),
        open_named(o) as capture,
    ):
        if isinstance(capture, PipeCapture):
            raise ValueError(
                "--all reads the capture once for each signal; for a pipe use --signal"
            )
        analysis = analyze(capture, o.sample_rate)
    if not o.as_json:
        click.echo(printable(str(analysis)))
    given = given | {"form": o.form}
    statuses, summaries, refusals = [], [], {}
    for signal in _runs(decode, given, analysis):
        index = signal.index
        own = given | {name: _numbered(given[name], index) for name in OUTPUTS}
        try:
            with redirect_stdout(io.StringIO()) as summary:
                statuses.append(decode(**own | {"signal": signal}))
        except ValueError as error:  # the options may suit the other signals
            refusals[index] = error
            continue
        if o.as_json:
            summaries.append({"signal": index} | json.loads(summary.getvalue()))
            del summaries[-1]["analysis"]  # which all share
        else:
            click.echo(f"\n{summary.getvalue()}", nl=False)
    for index, refusal in refusals.items():
        if not statuses:
            raise refusal
        say(f"signal {index} was left out: {refusal}")
    if o.as_json:
        found = analysis.as_dict(*reading_arguments(o))
        click.echo(
            json.dumps({"analysis": found, "decoded": summaries, "warnings": warned}, indent=2)
        )
    if not statuses:
        say("no signal found that can be decoded; `blindmimo separate` saves any as I/Q")
    if set(statuses) <= {FAILED}:
        return FAILED
    return INCOMPLETE if any(statuses) or refusals else 0


def signal_options(decode: Command) -> Command:
    """`decode` is given `signal`: None, an index, or a `OneSignal`."""

    @click.option(
        "--signal",
        type=click.IntRange(0),
        metavar="N",
        help="Decode this one of the signals that `blindmimo analyze` lists.",
    )
    @click.option(
        "--all",
        "every",
        is_flag=True,
        help="Decode each signal that it names. Their outputs are numbered: NAME.0.npy, and so on.",
    )
    @wraps(decode)
    def command(every: bool, **given: Any) -> int:
        is_one = given["signal"] is not None
        if every and is_one:
            raise ValueError("give --all or --signal, not both")
        if (every or is_one) and (told := [name for name in FOUND if given[name] is not None]):
            flag = told[0].replace("_", "-")
            raise ValueError(f"--all and --signal find each signal's settings: leave --{flag} out")
        return _decode_all(decode, given) if every else decode(**given)

    return command
