"""`blindmimo simulate`."""

import math
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import click
import numpy as np

from .. import checks
from ..bits.framing import CODES
from ..capture import raw
from ..capture.sigmf_reader import DATA, META
from ..capture.sigmf_writer import SigmfWriter
from ..frontend.pulse import PULSES, Pulse
from ..simulation.fading import Channel
from ..simulation.ofdm import modulate_ofdm
from ..simulation.radio import Impairments, Radio
from .channels import channel_options, fading_of
from .options import FILE, MODULATION_HELP, TONES_HELP, Numbers
from .outputs import NpyWriter, Outputs, announce_replacement
from .senders import Senders, recorded_senders, symbol_senders
from .terminal import progress

OVERFLOW = 1001  # samples


def _recorded(batches: Iterable[np.ndarray], writer: NpyWriter | None) -> Iterator[np.ndarray]:
    for batch in batches:
        if writer:
            writer.write(np.concatenate(list(batch), axis=1))
        yield batch


def _in_bursts(
    batches: Iterable[np.ndarray], burst: int | None, silence: int
) -> Iterator[np.ndarray]:
    """Puts `silence` blocks of zeros before each `burst` of blocks, and at the end."""
    sent = 0
    for batch in batches:
        quiet = [np.zeros_like(batch[:1])] * silence
        while len(batch):
            room = burst - sent % burst if burst else len(batch)
            yield from quiet if sent == 0 or (burst and room == burst) else []
            yield batch[:room]
            sent, batch = sent + len(batch[:room]), batch[room:]
    yield from quiet


def _write(
    pieces: Iterable[np.ndarray], writer: SigmfWriter, gain: float, overflows: Iterable[int]
) -> None:
    due, to_lose = sorted(set(overflows)), 0
    with progress(None, " samples") as bar:
        for piece in pieces:
            bar.update(piece.shape[1])
            while piece.shape[1]:
                if not to_lose and due and due[0] == writer.length:
                    writer.lose(to_lose := OVERFLOW)
                    due.pop(0)
                count = min(
                    to_lose or (due[0] - writer.length if due else math.inf), piece.shape[1]
                )
                if to_lose:
                    to_lose -= int(count)
                else:
                    writer.write(gain * piece[:, : int(count)])
                piece = piece[:, int(count) :]
    if due or to_lose:
        raise ValueError(f"an overflow must come well before the end, at sample {writer.length:,}")


@click.command()
@click.option(
    "-o",
    "--output",
    type=FILE,
    required=True,
    metavar="NAME",
    help="Writes NAME.sigmf-meta and NAME.sigmf-data.",
)
@click.option("--modulation", default="qpsk", help=MODULATION_HELP)
@click.option("--tx", default=2, help="Transmitters. A list of modulations gives its own count.")
@click.option("--rx", type=int, help="Antennas; by default, as many as transmitters.")
@click.option(
    "--snr", default=20.0, metavar="DB", help="At each antenna, after the matched filter."
)
@click.option("--blocks", type=click.IntRange(1), help="Of random symbols; 100 by default.")
@click.option("--block-len", type=int, help="Symbols in a block; by default as for decode.")
@click.option("--payload", type=FILE, help="Send this file in packets, in place of random symbols.")
@click.option(
    "--fec", type=click.Choice(CODES), default="none", help="Error correction for the payload."
)
@click.option(
    "--marker-len",
    type=int,
    help="Vectors of marker in each block of a payload; a longer one helps at low SNR.",
)
@click.option(
    "--recording",
    type=FILE,
    multiple=True,
    help="Send this recording, in place of symbols. Repeat it for each transmitter.",
)
@click.option("--recording-format", help="Of raw or WAV recordings, as decode's --format.")
@click.option(
    "--levels",
    type=Numbers(float),
    default=(),
    show_default=False,
    help="Each recording's mean power, in dB: 0,-20. By default they are equal.",
)
@click.option(
    "--symbols", type=FILE, help="Also save what was sent, as a (transmitters, count) .npy."
)
@click.option(
    "--memory",
    default=1.0,
    help="Of the channel from block to block: 1 holds it still, 0 draws a new one.",
)
@click.option("--sps", default=1.0, help="Samples a symbol, whole or not.")
@click.option("--pulse", type=click.Choice(PULSES), default="rrc")
@click.option("--rolloff", default=0.35)
@click.option(
    "--offsets",
    type=Numbers(float),
    default=(),
    show_default=False,
    help="Each transmitter's frequency, in symbol rates: 0.004,-0.0015.",
)
@click.option("--common-offset", default=0.0, help="Added to them all.")
@click.option("--phase-noise", default=0.0, help="Radians (rms) a symbol.")
@click.option("--delay", default=0.0, help="Samples, whole or not.")
@click.option("--clock-ppm", default=0.0, help="The error of the symbol clock.")
@channel_options
@click.option("--dc", default=0.0, help="At each antenna, against the signal's rms.")
@click.option("--clip", default=math.inf, help="Clip I and Q at this many times the signal's rms.")
@click.option("--burst", type=click.IntRange(1), help="Blocks in a burst; by default, all.")
@click.option(
    "--silence",
    type=click.IntRange(0, 1 << 20),
    default=0,
    help="Blocks of silence around the bursts.",
)
@click.option(
    "--overflow",
    type=click.IntRange(1),
    multiple=True,
    metavar="SAMPLE",
    help=f"Lose {OVERFLOW} samples here; may be repeated.",
)
@click.option("--fft-len", type=int, help="OFDM: the FFT's size.")
@click.option("--prefix", type=click.IntRange(0), help="OFDM: samples of cyclic prefix.")
@click.option("--tones", type=Numbers(int), help=f"OFDM: {TONES_HELP}")
@click.option("--format", "form", default="cf32", help=raw.FORMATS_HELP + ".")
@click.option(
    "--sample-rate", default=1e6, metavar="HZ", help="For recordings, their highest by default."
)
@click.option("--seed", type=click.IntRange(0), default=0)
def simulate(output: Path, **given: Any) -> None:
    """Writes a SigMF recording of a simulated link, with any of a real radio's faults.

    With --recording it mixes your own recordings at the antennas, for `blindmimo separate`. A
    symbol is then one sample.
    """
    o = SimpleNamespace(**given)
    form = raw.raw_format(o.form) or checks.choice("format", o.form, raw.FORMATS)
    o.sample_rate = checks.number("the sample rate", o.sample_rate, 1, 1e12)
    with ExitStack() as stack:
        build = recorded_senders if o.recording else symbol_senders
        _transmit(o, build(o, raw.FORMATS[form].is_complex, stack), form, output)


def _transmit(o: SimpleNamespace, senders: Senders, form: str, output: Path) -> None:
    n_tx, tones, encoding = senders.n_tx, senders.tones, raw.FORMATS[form]
    n_rx = n_tx if o.rx is None else o.rx
    pulse = Pulse(o.sps, o.rolloff, o.pulse)
    period = o.fft_len + o.prefix if tones else 1  # offsets count in OFDM symbols
    fading = fading_of(
        vars(o), period * o.sps, o.sps, memory=0 if o.channels or o.taps else o.memory
    )
    channel = Channel(n_rx, n_tx, encoding.is_complex, o.snr, fading, o.seed)
    faults = Impairments(
        tuple(f / period for f in o.offsets),
        o.common_offset / period,
        o.phase_noise / period**0.5,
        o.delay,
        o.clock_ppm,
        o.dc,
        o.clip,
    )
    radio = Radio(channel, pulse, faults, o.seed)
    entries = senders.block_len * n_rx * n_tx
    checks.whole_number("a block's symbols times the channel's entries", entries, 1, 1 << 26)

    name = str(output).removesuffix(META).removesuffix(DATA)
    announce_replacement(Path(name + DATA), Path(name + META))
    with Outputs(filter(None, [*senders.files, o.channels, o.taps])) as outputs:
        writer = SigmfWriter(outputs.open(Path(name + DATA)), form, n_rx, senders.sample_rate)
        meta = outputs.open(Path(name + META))
        sent = o.symbols and NpyWriter(outputs.open(o.symbols), n_tx, senders.dtype)
        batches = _in_bursts(_recorded(senders.batches(channel), sent), o.burst, o.silence)
        if tones:
            batches = (modulate_ofdm(batch, tones, o.prefix) for batch in batches)
        # Integers need room for the peaks of the signal, the noise and the DC together.
        jam = sum(10 ** (level / 10) for _, level, *_ in fading.interferers)
        noise = math.sqrt(o.sps * channel.noise_var / n_tx + jam)
        peak = min(o.clip, senders.peak + o.dc + 4 * noise)
        _write(radio.samples(batches), writer, 1 / peak if encoding.is_integer else 1, o.overflow)
        if sent:
            sent.finish()
        description = (
            f"Simulated {senders.name}, {n_tx} transmitters, {n_rx} antennas, {o.snr:g} dB"
        )
        meta.write(writer.metadata(description, senders.settings))
    outputs.tell(f"{description}: wrote {writer.length:,} samples of each to {name}{DATA}")
