"""The `blindmimo` command. Each subcommand has a file."""

import signal
import sys
from typing import Any

import click

from ..process import INTERRUPTED, handle_signals, interrupts, launch, messages
from ..version import __version__
from .analyze import analyze
from .decode import decode
from .doctor import doctor
from .grc import grc
from .separate import separate
from .simulate import simulate
from .sweep import sweep
from .terminal import BAD_INPUT, recorded_warnings, say, say_error


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError as error:  # for which Click would say nothing, with status 1
            raise OSError(f"a connection was closed ({error.strerror})") from error


@click.group(
    cls=_Commands,
    commands=[analyze, decode, separate, simulate, sweep, doctor, grc],
    context_settings={
        "help_option_names": ["-h", "--help"],
        "show_default": True,
        "max_content_width": 100,
    },
)
@click.version_option(__version__, prog_name="blindmimo")
def commands() -> None:
    """Decodes MIMO signals with no pilots and no channel knowledge."""


def _run() -> int:
    try:
        with recorded_warnings():
            status = commands.main(prog_name="blindmimo", standalone_mode=False)
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except Exception as error:
        # Whatever was interrupted may have turned that into an error of its own.
        if interrupts.raised or isinstance(error, click.Abort):
            raise KeyboardInterrupt from None
        if not isinstance(error, OSError | ValueError | ImportError | MemoryError):
            raise
        say_error(error)
        return BAD_INPUT
    sys.stdout.flush()
    if failure := messages["stdout"].failure:
        say(f"error: cannot write standard output: {failure.strerror}")
        return BAD_INPUT
    return status or 0


def main() -> None:
    launch()
    try:
        try:
            handle_signals(interrupts)
            status = _run()
        finally:
            handle_signals(signal.SIG_IGN)  # nothing is left to interrupt
    except KeyboardInterrupt:
        say("interrupted")
        status = INTERRUPTED
    sys.exit(status)
