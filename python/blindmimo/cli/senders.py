"""What `blindmimo simulate` sends: symbols of its own, or the user's recordings."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import click
import numpy as np
from click.core import ParameterSource

from .. import checks
from ..bits.link import send_stream
from ..link import Link
from ..model import Model, default_block_len
from ..modulation import Modulation, get_modulation
from ..ofdm.tones import Tones
from ..receiving.ofdm_receiver import DEFAULT_FRAME
from ..simulation.fading import Channel
from ..simulation.waveforms import Waveforms
from .options import ofdm_tones

BATCH = 1 << 15  # symbols of all transmitters
RECORDING_BLOCK = 1000  # samples
SYMBOL_OPTIONS = (
    *("modulation", "tx", "blocks", "payload", "fec", "marker_len", "sps", "pulse", "rolloff"),
    *("delay", "clock_ppm", "fft_len", "prefix", "tones"),
)


class Senders(NamedTuple):
    name: str
    n_tx: int
    block_len: int  # symbols of all tones
    batches: Callable[[Channel], Iterator[np.ndarray]]  # (blocks, n_tx, block_len)
    dtype: type
    files: list[Path]
    sample_rate: float
    settings: dict[str, Any]  # for `decode`
    tones: Tones | None = None
    peak: float = 5  # at an antenna, against the rms


def _is_given(option: str) -> bool:
    return click.get_current_context().get_parameter_source(option) is not ParameterSource.DEFAULT


def _random_blocks(
    channel: Channel, grid: Modulation, blocks: int, length: int
) -> Iterator[np.ndarray]:
    at_once = max(BATCH // (length * channel.n_tx), 1)
    for done in range(0, blocks, at_once):
        count = min(at_once, blocks - done)
        streams = channel.next_symbols(count * length, grid)
        yield streams.reshape(channel.n_tx, count, length).swapaxes(0, 1)


def symbol_senders(o: SimpleNamespace, is_complex: bool, stack: ExitStack) -> Senders:
    if o.levels or o.recording_format:
        raise ValueError("--levels and --recording-format need --recording")
    grid, tones = get_modulation(o.modulation), ofdm_tones(o.fft_len, o.prefix, o.tones)
    n_tx = grid.transmitter_count(None if not _is_given("tx") and "," in grid.name else o.tx)
    model = Model(grid, n_tx if o.rx is None else o.rx, n_tx, is_complex)
    usual = DEFAULT_FRAME if tones else default_block_len(grid, n_tx)
    block_len = model.check_block_len(usual if o.block_len is None else o.block_len)
    if o.payload and (tones or o.blocks):
        raise ValueError(
            "--payload sets the length by itself and needs a single carrier: "
            "leave out --blocks and the OFDM options"
        )
    if tones and (o.sps != 1 or not is_complex or o.prefix > o.fft_len):
        raise ValueError(
            "OFDM needs --sps 1, a complex format, and a prefix no longer than the FFT"
        )
    length = block_len * (len(tones.bins) if tones else 1)

    def batches(channel: Channel) -> Iterator[np.ndarray]:
        if not o.payload:
            return _random_blocks(channel, grid, o.blocks or 100, length)
        chunks = iter(partial(stack.enter_context(o.payload.open("rb")).read, 1 << 12), b"")
        return send_stream(Link(grid, n_tx, block_len, fec=o.fec, marker_len=o.marker_len), chunks)

    settings = {"modulation": grid.name, "tx": n_tx, "block_len": block_len}
    settings |= {"fec": o.fec if o.payload else None, "marker_len": o.marker_len}
    if tones:
        settings |= {"fft_len": o.fft_len, "prefix": o.prefix, "tones": list(o.tones)}
        settings["start"] = int(checks.number("delay", o.delay, 0, 1e6))
    else:
        settings |= {"sps": o.sps, "pulse": o.pulse, "rolloff": o.rolloff}
    files = [o.payload] if o.payload else []
    return Senders(
        grid.name, n_tx, length, batches, grid.single_type, files, o.sample_rate, settings, tones
    )


def recorded_senders(o: SimpleNamespace, is_complex: bool, stack: ExitStack) -> Senders:
    """Each sample goes through the radio as a symbol would."""
    if unused := [f"--{name.replace('_', '-')}" for name in SYMBOL_OPTIONS if _is_given(name)]:
        raise ValueError(
            f"--recording sends samples as they are: leave out {' and '.join(unused)}. "
            "For delays and clock errors, use --skews and --tx-ppm"
        )
    if not is_complex:
        raise ValueError("recordings are mixed as I/Q: choose a complex --format")
    length = RECORDING_BLOCK if o.block_len is None else o.block_len
    length = checks.whole_number("--block-len", length, 1, checks.MAX_BLOCK_LEN)
    rate = o.sample_rate if _is_given("sample_rate") else None
    try:
        sent = stack.enter_context(Waveforms(o.recording, o.levels, rate, o.recording_format))
    except ValueError as error:  # here --format is the output's
        raise ValueError(str(error).replace("--format", "--recording-format")) from None
    return Senders(
        "recordings",
        sent.n_tx,
        length,
        lambda _: sent.blocks(length),
        np.complex64,
        sent.files,
        sent.sample_rate or o.sample_rate,
        {},
        peak=3 * sent.peak / math.sqrt(sent.n_tx),  # a Rayleigh gain is seldom over 3
    )
