"""Messages, progress bars and exit statuses."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from inspect import signature
from typing import Any

from tqdm import tqdm

FAILED, BAD_INPUT, INCOMPLETE, READER_GONE = 1, 2, 3, 141


def printable(text: str) -> str:
    """File names and metadata must not steer the terminal."""
    return "".join(
        c if c.isprintable() or c == "\n" else c.encode("unicode_escape").decode() for c in text
    )


def say(message: str) -> None:
    show = tqdm.write if sys.stderr.isatty() else print
    show(printable(message), file=sys.stderr)


def say_error(error: BaseException) -> None:
    if isinstance(error, OSError) and error.filename:
        say(f"error: {error.filename}: {error.strerror}")
    else:
        say(f"error: {str(error) or 'out of memory; ask for less at a time'}")


def progress(total: float | None, unit: str, **options: Any) -> tqdm:
    """Shown on a terminal at once, and in a log only if the work takes long."""
    live = sys.stderr.isatty()
    if not live:  # tqdm 4.57 cannot delay a bar
        options |= (
            {"delay": 2} if "delay" in signature(tqdm.__init__).parameters else {"disable": True}
        )
    return tqdm(
        total=total,
        unit=unit,
        unit_scale=True,
        leave=False,
        mininterval=0.1 if live else 5,
        **options,
    )


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """Shows each warning as it comes, and also keeps its text."""
    texts: list[str] = []

    def show(message: Any, *_: Any, **__: Any) -> None:
        if str(message) not in texts:
            texts.append(str(message))
            say(f"warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        yield texts
