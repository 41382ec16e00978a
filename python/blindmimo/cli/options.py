"""Kinds of value that several commands take."""

import math
import re
from pathlib import Path
from typing import Any

import click

from ..capture.capture import kraken_url
from ..ofdm.tones import MAX_FFT_LEN, Tones

FILE = click.Path(path_type=Path)
MODULATION_HELP = (
    "bpsk, 4pam to 32pam, qpsk, 8psk, 16psk, 16apsk, 32apsk, or 16qam to 256qam; "
    "or one for each transmitter, as in 16qam,qpsk. APSK may have its ring ratios, as in "
    "32apsk:2.53:4.3."
)
TONES_HELP = "FFT bins that carry data, in order, such as 1..6,8..20 or -26..-1,1..26."
LONGEST_LIST = MAX_FFT_LEN


class CaptureName(click.Path):
    """A file, or a radio's address, which a `Path` would spoil."""

    def __init__(self) -> None:
        super().__init__(path_type=Path)

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        return kraken_url(value) or super().convert(value, param, ctx)


class Numbers(click.ParamType):
    """A list such as 1,2,5, in which 10..30 is a range and 10..30/5 has steps of 5."""

    name = "list"

    def __init__(self, kind: type) -> None:
        self._kind = kind

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[Any, ...]:
        if isinstance(value, tuple):
            return value
        numbers: list[Any] = []
        try:
            for item in re.split(r"[,\s]+", value.strip(" ,[]")):
                numbers += self._expand(item, LONGEST_LIST - len(numbers))
        except (ValueError, ArithmeticError):
            self.fail(
                f"{value!r} is not a list such as 1,2,5 or 10..30 or 10..30/5, "
                f"of at most {LONGEST_LIST:,} numbers",
                param,
                ctx,
            )
        return tuple(numbers)

    def _expand(self, item: str, room: int) -> list[Any]:
        span = re.fullmatch(r"(.+?)(?:\.\.|(?<=\d)-)(.+?)(?:/(.+))?", item)
        if not span:
            return [self._kind(item)]
        first, last, step = (self._kind(part or 1) for part in span.groups())
        count = math.floor((last - first) / step + 1e-9) + 1
        if not 1 <= count <= room:
            raise ValueError
        return [round(first + index * step, 9) for index in range(count)]


def ofdm_tones(
    fft_len: int | None, prefix: int | None, tones: tuple[int, ...] | None
) -> Tones | None:
    given = {"--fft-len": fft_len, "--prefix": prefix, "--tones": tones}
    missing = [flag for flag, value in given.items() if value is None]
    if len(missing) == len(given):
        return None
    if missing:
        raise ValueError(f"OFDM also needs {' and '.join(missing)}")
    return Tones(tones, fft_len)
