"""Random signals for the analysis, made without our own simulator."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import linear_sum_assignment

import blindmimo
import mixtures

MODULATIONS = ("bpsk", "qpsk", "8psk", "16qam")
NAMED_KINDS = ("qpsk", "16qam", "ofdm")
KINDS = ("fm", "am", "gmsk", "4fsk", "oqpsk", "noise", *NAMED_KINDS)


class Signal(NamedTuple):
    samples: np.ndarray
    sent: np.ndarray
    modulations: list[str]
    sps: float
    rolloff: float
    carrier: float


def shaped(symbols, length, rolloff, delay):
    """Root-raised-cosine pulses of unit power in `length` samples; `delay` is in symbols."""
    bins = np.fft.fftfreq(length, 1 / length).round().astype(int)
    frequency = bins / len(symbols)
    edge = np.clip((np.abs(frequency) - 0.5) / rolloff + 0.5, 0, 1)
    pulse = np.cos(np.pi / 2 * edge) * np.exp(-2j * np.pi * frequency * delay)
    spectrum = scipy.fft.fft(symbols)[bins % len(symbols)] * pulse
    return scipy.fft.ifft(spectrum) * length / len(symbols)


def signal(
    modulations, n_rx, sps, rolloff, carrier, *, snr_db=28, skew=0, count=20_000, seed=0, cfo=0
):
    """On a Rayleigh channel. The SNR is an antenna's mean, after the matched filter.

    Each transmitter is late by up to `skew` symbols, and off by up to `cfo` symbol rates.
    """
    rng, n_tx = np.random.default_rng(seed), len(modulations)
    sent = np.array([rng.choice(blindmimo.constellation(name), count) for name in modulations])
    length = round((count + 40) * sps)
    sps, time = length / (count + 40), np.arange(length)
    delays = rng.uniform(0, 1) + rng.uniform(0, skew, n_tx)
    waves = [
        shaped(np.pad(row, 20), length, rolloff, delay)
        * np.exp(2j * np.pi * (carrier + rng.uniform(-cfo, cfo) / sps) * time)
        for row, delay in zip(sent, delays, strict=True)
    ]
    channel = rng.normal(size=(n_rx, n_tx, 2)) @ [1, 1j] / np.sqrt(2 * n_tx)
    noise = rng.normal(size=(n_rx, length, 2)) @ [1, 1j] * np.sqrt(sps / 2 / 10 ** (snr_db / 10))
    samples = (channel @ np.array(waves) + noise).astype(np.complex64)
    return Signal(samples, sent, list(modulations), sps, rolloff, carrier)


def random_signal(seed, snr_db=28):
    """Half have one modulation for all transmitters, and half have transmitters out of step."""
    rng = np.random.default_rng(seed)
    n_tx, mixed, unaligned = rng.integers(1, 4), rng.random() < 0.5, rng.random() < 0.5
    return signal(
        np.resize(rng.choice(MODULATIONS, n_tx if mixed else 1), n_tx).tolist(),
        n_tx + rng.integers(1, 3),
        rng.uniform(4, 15),
        rng.uniform(0.2, 0.5),
        rng.uniform(-0.25, 0.25),
        snr_db=snr_db,
        skew=3 * unaligned,
        cfo=0.002 * rng.integers(2),
        seed=rng.integers(1 << 62),
    )


def ofdm_signal(modulation, n_tx, n_rx, fft_len, prefix, used, pilots, cfo, count=60):
    """Without noise, through three taps. The pilots share random signs; `cfo` is in subcarriers."""
    rng, grid = np.random.default_rng(0), np.zeros((n_tx, count, fft_len), complex)
    grid[..., used] = rng.choice(blindmimo.constellation(modulation), (n_tx, count, len(used)))
    grid[..., pilots] = rng.choice([-1, 1], (count, 1))
    waves = scipy.fft.ifft(grid)
    waves = np.concatenate([waves[..., -prefix:], waves], axis=2).reshape(n_tx, -1)
    taps = rng.normal(size=(3, n_rx, n_tx, 2)) @ [1, 1j]
    samples = sum(0.4**delay * taps[delay] @ np.roll(waves, delay, axis=1) for delay in range(3))
    return samples / samples.std() * np.exp(2j * np.pi * cfo / fft_len * np.arange(waves.shape[1]))


def waveform(rng, kind, count):
    """One of KINDS, at unit power."""
    if kind in ("qpsk", "16qam", "oqpsk"):
        points = blindmimo.constellation(kind.removeprefix("o"))
        symbols, rolloff = (
            rng.choice(points, round(count / rng.uniform(4, 12))),
            rng.uniform(0.2, 0.5),
        )
        wave = shaped(symbols.real, count, rolloff, 0)
        wave += 1j * shaped(symbols.imag, count, rolloff, 0.5 * (kind == "oqpsk"))
    else:
        wave = mixtures.WAVEFORMS[kind](rng, count)
    return wave / np.sqrt(np.mean(np.abs(wave) ** 2))


def continuous_phase(rng, count, sps, levels, index, bt=None):
    """FSK, or with `bt` Gaussian FSK."""
    steps = np.repeat(rng.choice(levels, count // sps), sps).astype(float)
    steps = gaussian_filter1d(steps, 0.1325 / bt * sps) if bt else steps
    return np.exp(1j * np.pi * index * np.cumsum(steps) / sps)


def chirps(rng, count, chips, sps):
    """As LoRa's."""
    shifts = rng.integers(chips, size=(count // sps // chips, 1))
    sweeps = (shifts + (np.arange(chips * sps) + 0.5) / sps) / chips % 1 - 0.5
    return np.exp(2j * np.pi * np.cumsum(sweeps) / sps)


def keyed(rng, count, sps, by_position=False):
    bits = rng.integers(2, size=count // sps)
    bits = np.c_[bits, 1 - bits].ravel()[: len(bits)] if by_position else bits
    return np.repeat(bits, sps) + 0j


# Each decodes as PSK with some rate and carrier.
LOOKALIKES = {
    "gmsk": lambda rng, n: continuous_phase(rng, n, 8, [-1, 1], 0.5, 0.35),
    "fsk of index 0.7": lambda rng, n: continuous_phase(rng, n, 8, [-1, 1], 0.7),
    "fsk of index 1": lambda rng, n: continuous_phase(rng, n, 5, [-1, 1], 1),
    "4fsk": lambda rng, n: continuous_phase(rng, n, 10, [-3, -1, 1, 3], 0.5, 0.5),
    "chirps": lambda rng, n: chirps(rng, n, 128, 4),
    "on-off keying": lambda rng, n: keyed(rng, n, 6),
    "pulse positions": lambda rng, n: keyed(rng, n, 3, by_position=True),
}


def lookalike(seed, name, n_rx, snr_db, count=24_000):
    rng = np.random.default_rng(seed)
    wave = LOOKALIKES[name](rng, count)
    wave = wave * np.exp(2j * np.pi * rng.uniform(0.001, 0.004) * np.arange(len(wave)))
    return mixtures.mixed(rng, wave[None], n_rx, snr_db)


def on_one_frequency(seed, kinds=None, count=60_000):
    """The kinds of one to three signals at 12 to 28 dB, and samples with one antenna to spare."""
    rng = np.random.default_rng(seed)
    kinds = kinds or rng.choice(KINDS, rng.integers(1, 4)).tolist()
    turns = np.exp(2j * np.pi * np.outer(rng.uniform(-0.004, 0.004, len(kinds)), range(count)))
    sent = turns * [waveform(rng, kind, count) for kind in kinds]
    return kinds, mixtures.mixed(rng, sent, len(kinds) + 1, rng.uniform(12, 28, len(kinds)))


def tally(kinds, signals):
    """Whether the count is right; how many could be named, and were; how many names are wrong."""
    wanted = Counter(kind for kind in kinds if kind in NAMED_KINDS)
    said = Counter(each.modulation for each in signals if each.modulation != "unknown")
    return (
        len(signals) == len(kinds),
        wanted.total(),
        (wanted & said).total(),
        (said - wanted).total(),
    )


def _stream_errors(decoded, sent, name):
    """With the best delay and rotation. Missing symbols are errors."""
    size = scipy.fft.next_fast_len(len(decoded) + len(sent))
    likeness = scipy.fft.ifft(scipy.fft.fft(decoded, size) * scipy.fft.fft(sent, size).conj())
    delay = np.abs(likeness).argmax()
    step = 2 * np.pi / {"bpsk": 2, "8psk": 8}.get(name, 4)
    rotation = np.exp(1j * step * np.round(np.angle(likeness[delay]) / step))
    aligned = np.roll(np.pad(decoded, (0, size - len(decoded))), -delay)[: len(sent)]
    return np.mean(np.abs(aligned - rotation * sent) > 0.01)


def error_rate(decoded, made):
    """With one order of the streams, and one delay and rotation for each. Lost ones count."""
    pairs = list(zip(made.sent, made.modulations, strict=True))
    errors = np.array([[_stream_errors(row, *pair) for pair in pairs] for row in decoded])
    streams = max(errors.shape)
    return (errors[linear_sum_assignment(errors)].sum() + streams - min(errors.shape)) / streams
