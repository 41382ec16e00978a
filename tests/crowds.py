"""Crowded channels at a simulated array, other people's decoders to judge them, and a genie.

scene = adsb_scene(squitters(folder), seed=0)
scene.delivered(blindmimo.separate(scene.samples).streams), scene.delivered(genie(scene))
"""

import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from scipy import ndimage, signal
from scipy.io import wavfile

ADSB_RATE = 2.4e6
ADSB_DECODER = "dump1090-mutability"
SQUITTER = 288  # samples in 120 us

AIS_RATE = 48_000
AIS_DECODER = "atest"
AIS_BIT = 5  # samples
AIS_SLOT = 256 * AIS_BIT

LEVELS_DB = (12, 30)  # over the noise, at each antenna


@dataclass(frozen=True)
class Sent:
    start: int
    waveform: np.ndarray  # of unit power
    channel: np.ndarray
    message: str  # in hexadecimal

    @property
    def end(self):
        return self.start + len(self.waveform)


@dataclass(frozen=True)
class Scene:
    samples: np.ndarray  # with noise of unit power
    sample_rate: float
    sent: list[Sent]
    judge: Callable

    def delivered(self, streams):
        """How many of the messages a decoder on each stream gets. None counts twice."""
        return len(self.judge(np.atleast_2d(streams), self.sent))


def missing(decoder):
    """Why a test of this decoder must skip, or None."""
    package = {ADSB_DECODER: "dump1090-mutability", AIS_DECODER: "direwolf"}[decoder]
    return None if shutil.which(decoder) else f"install Debian's {package}"


def _at_array(rng, bursts, n_rx, count, most_cfo):
    """Gives each (start, waveform, message) a level, a CFO, and a phase at each antenna."""
    samples = rng.normal(scale=0.5**0.5, size=(n_rx, count, 2)) @ [1, 1j]
    sent = []
    for start, waveform, message in sorted(bursts, key=lambda burst: burst[0]):
        turns = rng.uniform(-most_cfo, most_cfo) * np.arange(len(waveform))
        channel = 10 ** (rng.uniform(*LEVELS_DB) / 20) * np.exp(2j * np.pi * rng.random(n_rx))
        one = Sent(int(start), waveform * np.exp(2j * np.pi * turns), channel, message)
        samples[:, one.start : one.end] += np.outer(channel, one.waveform)
        sent.append(one)
    return samples.astype(np.complex64), sent


def genie(scene, margin=32):
    """Streams from one MMSE beam for each burst, which knows all channels and overlaps."""
    n_rx, count = scene.samples.shape
    pieces = []
    for one in scene.sent:
        covariance = np.eye(n_rx, dtype=complex)
        for other in scene.sent:
            overlap = min(one.end, other.end) - max(one.start, other.start)
            if overlap > 0 and other is not one:
                share = overlap / len(one.waveform)
                covariance += share * np.outer(other.channel, other.channel.conj())
        beam = np.linalg.solve(covariance, one.channel).conj()
        start = max(one.start - margin, 0)
        pieces.append(
            (start, beam @ scene.samples[:, start : one.end + margin] / (beam @ one.channel))
        )
    return as_streams(pieces, count, margin)


def as_streams(pieces, count, gap):
    """Puts each (start, waveform), in the order of their starts, on the first free stream."""
    streams, free_from = [], []
    for start, waveform in pieces:
        row = next((i for i, at in enumerate(free_from) if at <= start), len(streams))
        if row == len(streams):
            streams.append(np.zeros(count, np.complex64))
            free_from.append(0)
        streams[row][start : start + len(waveform)] = waveform
        free_from[row] = start + len(waveform) + gap
    return np.array(streams, np.complex64).reshape(-1, count)


def _run(command, write):
    """What a decoder prints for a file that `write` makes."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "input"
        write(path)
        done = subprocess.run([*command, path], capture_output=True, check=True, timeout=120)
    return done.stdout.decode(errors="replace")


# ADS-B


def dump1090(stream):
    """The long messages in a stream at 2.4 MS/s, each as (about its first sample, hexadecimal)."""
    # A slow AGC that starts afresh after each silence, so that 8 bits lose no weak burst.
    firsts = np.flatnonzero(np.diff(stream == 0, prepend=stream[0] != 0))
    own = np.repeat(np.maximum.reduceat(abs(stream), firsts), np.diff(firsts, append=len(stream)))
    peaks = np.minimum(ndimage.maximum_filter1d(abs(stream), 2 * SQUITTER + 1), own)
    scaled = np.r_[stream / np.maximum(peaks, 1e-20), np.zeros(4 * SQUITTER)].astype(np.complex64)
    raw = np.round(127.5 + 120 * scaled.view(np.float32)).astype(np.uint8)
    printed = _run([ADSB_DECODER, "--raw", "--mlat", "--no-fix", "--ifile"], raw.tofile)
    # Its clock runs at 12 MHz, and starts with the 326 samples that it keeps between buffers.
    found = re.findall(r"^@(\w{12})(\w{28});", printed, re.MULTILINE)
    return [(int(clock, 16) // 5 - 326, message.lower()) for clock, message in found]


def judge_adsb(streams, sent):
    """The indices of the messages that are decoded, each at its own time."""
    starts = np.array([one.start for one in sent])
    delivered = set()
    for at, message in dump1090(streams.ravel()):
        errors = abs(starts - at % streams.shape[1])
        near = [k for k in np.flatnonzero(errors <= 8) if sent[k].message == message]
        if near:
            delivered.add(min(near, key=errors.__getitem__))
    return delivered


@cache
def squitters(folder):
    """The off-air recording's extended squitters, each as (waveform, hexadecimal).

    Each comes at every fifth of a sample's delay at which it decodes, with the recording's noise.
    """
    recording = np.load(Path(folder) / "adsb_offair.npz")["iq"][0]
    fine = signal.resample_poly(recording - recording.mean(), 6, 1)
    cut = []
    for resampled in (fine[delay::5] for delay in range(5)):
        for at, message in dump1090(resampled):
            waveform = resampled[at - 1 : at + SQUITTER + 3]
            if int(message[:2], 16) >> 3 == 17:
                cut.append((waveform / np.mean(abs(waveform) ** 2) ** 0.5, message))
    return cut


def adsb_scene(cut, seed, n_rx=4, load=1.0, messages=121, most_cfo_hz=100e3):
    """Squitters at random times, with `load` of them on the air on average."""
    rng = np.random.default_rng(seed)
    length = round(messages * SQUITTER / load)
    starts = SQUITTER + rng.integers(length, size=messages)
    bursts = [(start, *cut[rng.integers(len(cut))]) for start in starts]
    samples, sent = _at_array(rng, bursts, n_rx, length + 3 * SQUITTER, most_cfo_hz / ADSB_RATE)
    return Scene(samples, ADSB_RATE, sent, judge_adsb)


# AIS


def _hdlc(payload):
    """The bits of a frame: ramp, training, flag, stuffed payload and checksum, flag, ramp."""
    bits = list(np.unpackbits(np.frombuffer(payload, np.uint8), bitorder="little"))
    register = 0xFFFF
    for bit in bits:
        register = register >> 1 ^ (0x8408 if (register ^ int(bit)) & 1 else 0)
    bits += [~register >> i & 1 for i in range(16)]
    stuffed = "".join(map(str, bits)).replace("11111", "111110")
    return np.array(list("01" * 14 + "01111110" + stuffed + "01111110" + "0101"), int)


def ais_burst(payload):
    """NRZI and GMSK with a BT of 0.4, at 9,600 baud."""
    levels = np.repeat(np.cumprod(2 * _hdlc(payload) - 1), AIS_BIT).astype(float)
    frequency = ndimage.gaussian_filter1d(levels, AIS_BIT * np.log(2) ** 0.5 / (2 * np.pi * 0.4))
    ramps = signal.windows.tukey(len(levels), 4 * AIS_BIT / len(levels))
    return ramps * np.exp(0.5j * np.pi * np.cumsum(frequency) / AIS_BIT)


def judge_ais(streams, sent):
    """The indices of the messages that are decoded behind a channel filter and a discriminator."""
    stream = np.r_[streams.ravel(), np.zeros(AIS_SLOT)]
    stream = np.convolve(stream, signal.firwin(31, 7_500, fs=AIS_RATE), "same")
    deviations = np.angle(stream[1:] * stream[:-1].conj()) / (np.pi / 2 / AIS_BIT)
    # Unclipped, the noise between bursts would set the decoder's slicer.
    audio = (np.clip(deviations, -1.2, 1.2) * 10_000).astype(np.int16)
    printed = _run([AIS_DECODER, "-B", "AIS"], lambda path: wavfile.write(path, AIS_RATE, audio))
    messages = set()
    for armoured in re.findall(r"!AIVDM,1,1,,\w?,([0-W`-w]{28}),", printed):
        sixes = (ord(c) - (48 if c <= "W" else 56) for c in armoured)
        messages.add(f"{int(''.join(f'{six:06b}' for six in sixes), 2):042x}")
    return {k for k, one in enumerate(sent) if one.message in messages}


def ais_scene(seed, n_rx=4, load=2.0, messages=100, most_cfo_hz=500):
    """Position reports in random slots, `load` to a slot on average, up to four bits late."""
    rng = np.random.default_rng(seed)
    slots = round(messages / load)
    bursts = []
    for slot in rng.integers(slots, size=messages):
        payload = b"\x04" + rng.bytes(20)
        start = (slot + 1) * AIS_SLOT + rng.integers(4 * AIS_BIT)
        bursts.append((start, ais_burst(payload), payload.hex()))
    samples, sent = _at_array(rng, bursts, n_rx, (slots + 2) * AIS_SLOT, most_cfo_hz / AIS_RATE)
    return Scene(samples, AIS_RATE, sent, judge_ais)
