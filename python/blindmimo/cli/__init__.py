"""The `blindmimo` command. Each subcommand has a file."""

import os
import signal
import sys
from typing import Any, NoReturn

import click

from ..version import __version__
from .analyze import analyze
from .decode import decode
from .doctor import doctor
from .grc import grc
from .simulate import simulate
from .sweep import sweep
from .terminal import BAD_INPUT, INTERRUPTED, recorded_warnings, say


@click.group(
    commands=[analyze, decode, simulate, sweep, doctor, grc],
    context_settings={
        "help_option_names": ["-h", "--help"],
        "show_default": True,
        "max_content_width": 100,
    },
)
@click.version_option(__version__, prog_name="blindmimo")
def commands() -> None:
    """Decodes MIMO signals with no pilots and no channel knowledge."""


def _interrupt(*_: Any) -> NoReturn:
    raise KeyboardInterrupt


def main() -> None:
    signal.signal(signal.SIGTERM, _interrupt)  # so that half-written files are removed
    try:
        with recorded_warnings():
            status = commands.main(prog_name="blindmimo", standalone_mode=False)
        sys.stdout.flush()
    except click.ClickException as error:
        error.show()
        status = error.exit_code
    except (click.Abort, KeyboardInterrupt):
        say("interrupted")
        status = INTERRUPTED
    except OSError as error:
        say(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # it may be the full one
        status = BAD_INPUT
    except (ValueError, ImportError, MemoryError) as error:
        say(f"error: {str(error) or 'out of memory; ask for less at a time'}")
        status = BAD_INPUT
    sys.exit(status or 0)
