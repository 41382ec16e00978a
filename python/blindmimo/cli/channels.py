"""The options for a channel, which `simulate` and `sweep` share."""

import math
from collections.abc import Callable
from typing import Any

import click

from ..simulation.fading import Fading
from .options import FILE, Numbers

_OPTIONS = [
    click.option("--channels", type=FILE, help="Take each block's matrix from this .npy file."),
    click.option("--delay-spread", default=0.0, help="Of exponential multipath: symbols (rms)."),
    click.option(
        "--taps", type=FILE, help="Take the (rx, tx, samples) impulse response from this .npy."
    ),
    click.option("--doppler", default=0.0, help="Of Jakes fading, in symbol rates."),
    click.option(
        "--skews",
        type=Numbers(float),
        default=(),
        show_default=False,
        help="Each transmitter's delay, in symbols: 0,3.4.",
    ),
    click.option(
        "--tx-ppm",
        type=Numbers(float),
        default=(),
        show_default=False,
        help="Each transmitter's clock error, against the fastest: 0,50.",
    ),
    click.option(
        "--interferer",
        multiple=True,
        metavar="KIND:DB[:F]",
        help="noise:8, or tone:8:0.1 with its frequency in symbol rates. The level is against the "
        "signal, after the matched filter. May be repeated.",
    ),
]


def channel_options(command: Callable[..., Any]) -> Callable[..., Any]:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def _interferer(text: str, samples: float, sps: float) -> tuple[Any, ...]:
    kind, *fields = text.split(":")
    try:
        level, *frequency = map(float, fields)
    except ValueError:
        raise ValueError(
            f"--interferer takes noise:DB or tone:DB:FREQUENCY; got {text!r}"
        ) from None
    # The matched filter passes all of a tone, but one part in sps of white noise.
    gain_db = 10 * math.log10(sps) * (kind == "noise")
    return (kind, level + gain_db, *(f / samples for f in frequency))


def fading_of(options: dict[str, Any], samples: float = 1, sps: float = 1, **more: Any) -> Fading:
    """The options count in symbols, each of so many `samples`."""
    return Fading(
        matrices=options["channels"],
        delay_spread=options["delay_spread"] * samples,
        taps=options["taps"],
        doppler=options["doppler"] / samples,
        skews=[skew * samples for skew in options["skews"]],
        clock_ppm=options["tx_ppm"],
        interferers=[_interferer(text, samples, sps) for text in options["interferer"]],
        **more,
    )
