"""Bursts of unlike kinds, alone and in sequences, and a sender beside a foreign one."""

import numpy as np
import scipy.signal
import scipy.special

import blindmimo
from air import SPS, gaussian, on_air, root_raised_cosine
from mixtures import WAVEFORMS

NOISE = 0.16  # rms, which puts a signal of unit power at 22 dB
KINDS = ["good", "short", "echoes", "one sender", "its own echo", "foreign", "noise"]
FOREIGN = ["fm", "gmsk", "4fsk", "ofdm", "another rate"]


def burst(kind, seed):
    """At two antennas, with silence on both sides."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(60, 300) if kind == "short" else rng.integers(800, 3000))
    if kind == "noise":
        signal = gaussian(rng, 2, SPS * count)
    elif kind == "foreign":
        waves = [WAVEFORMS[name](rng, SPS * count) for name in rng.choice(FOREIGN[:4], 2)]
        signal = gaussian(rng, 2, 2) @ (waves / np.std(waves, axis=1, keepdims=True))
    elif kind == "its own echo":
        wave = on_air(seed, n_tx=1, n_rx=1, count=count, snr_db=99)[0][0]
        signal = np.array([[1, 0.5j], [0.4, -0.9]]) @ [wave, np.roll(wave, SPS)]
    else:
        air = {"n_tx": 1 + (kind != "one sender"), "rms": 0.5 * (kind == "echoes")}
        cfos = rng.uniform(-0.01, 0.01, 2).tolist()
        signal = on_air(seed, count=count, snr_db=99, cfos=cfos, **air)[0]
    samples = np.pad(signal / signal.std(), ((0, 0), rng.integers(1200, 4000, 2)))
    return samples + NOISE * gaussian(rng, *samples.shape)


def sequence(seed, count):
    kinds = np.random.default_rng(seed).choice(KINDS, count).tolist()
    return kinds, [burst(kind, [seed, index]) for index, kind in enumerate(kinds)]


def receive(samples, n_tx=2, modulation="qpsk", cuts=(), **options):
    """The stretches and the warnings."""
    said, options = [], {"sps": SPS, "threads": 1} | options
    receiver = blindmimo.Receiver(len(samples), n_tx, modulation, warn=said.append, **options)
    stretches = [each for part in np.split(samples, cuts, axis=1) for each in receiver.feed(part)]
    return stretches + receiver.finish(), said


def ok_symbols(stretches, edges):
    """Between each two of those samples, those in blocks that are ok."""
    starts = [at for each in stretches for at in each.start]
    counts = [ok * each.vectors.shape[2] for each in stretches for ok in each.result.ok]
    return np.histogram(starts, edges, weights=counts)[0] if starts else np.zeros(len(edges) - 1)


def beside_foreign(name, seed, count=8000, snr_db=18):
    """Three antennas' samples, and the QPSK sender's symbols. Each sender has that SNR."""
    rng = np.random.default_rng(seed)
    own, sent = on_air(seed, n_tx=1, n_rx=1, count=count, snr_db=99, mixing=[[1]])
    size = own.shape[1]
    if name == "another rate":
        sps = rng.choice([3, 5, 6])
        points = blindmimo.constellation(rng.choice(["bpsk", "8psk", "16qam"]))
        pulses = scipy.signal.upfirdn([1], rng.choice(points, size) + 0j, sps)[:size]
        shape = root_raised_cosine(np.fft.fftfreq(size, 1 / sps), 0.35)
        other = np.fft.ifft(np.fft.fft(pulses) * shape)
    else:
        other = WAVEFORMS[name](rng, size)
    turns = np.exp(2j * np.pi * np.outer(rng.uniform(-0.002, 0.002, 2), np.arange(size)))
    channels = gaussian(rng, 3, 2)
    channels *= 3**0.5 / np.linalg.norm(channels, axis=0)
    heard = channels @ (np.array([own[0], other / other.std()]) * turns)
    return heard + gaussian(rng, 3, size) * (SPS * 10 ** (-snr_db / 10)) ** 0.5, sent[0]


def stream_verdicts(stretches, sent):
    """The sender's share that is ok and the errors in that, and the other streams' ok share."""
    rows = [
        (symbols, ok)
        for result in (each.result for each in stretches)
        for block, verdicts in zip(result.symbols, result.stream_ok, strict=True)
        for symbols, ok in zip(block, verdicts, strict=True)
    ]
    own = wrong = other = 0
    for symbols in (symbols for symbols, ok in rows if ok and symbols.any()):
        match = scipy.signal.correlate(sent, symbols)
        at = np.abs(match).argmax()
        piece = np.pad(sent, len(symbols))[at + 1 :][: len(symbols)]
        is_sent = (piece != 0) & (symbols != 0)
        errors = np.sum(is_sent & (np.abs(piece - symbols * match[at] / abs(match[at])) > 0.5))
        if errors < 0.3 * is_sent.sum():
            own, wrong = own + is_sent.sum(), wrong + errors
        else:
            other += np.count_nonzero(symbols)
    return own / len(sent), wrong / max(own, 1), other / len(sent)


def bit_errors(stretches, sent, modulation):
    """In streams that are ok: the bit errors that the LLRs predict, and those that there are."""
    points = blindmimo.constellation(modulation)
    width = int(np.log2(len(points)))
    predicted = counted = 0
    for stretch in stretches:
        result, llrs = stretch.result, stretch.soft_bits()
        for block, stream in np.argwhere(result.stream_ok):
            symbols = result.symbols[block, stream]
            matches = np.array([scipy.signal.correlate(row, symbols) for row in sent])
            row, at = np.unravel_index(np.abs(matches).argmax(), matches.shape)
            turn = 1j ** np.round(np.angle(matches[row, at]) / (np.pi / 2))
            true = np.pad(sent[row], len(symbols))[at + 1 :][: len(symbols)] / turn
            labels = np.abs(true[:, None] - points).argmin(axis=1)
            bits = labels[:, None] >> np.arange(width)[::-1] & 1
            own = llrs[block, stream].reshape(-1, width)
            is_sent = (true != 0) & (symbols != 0)
            predicted += scipy.special.expit(-np.abs(own[is_sent])).sum()
            counted += np.sum(((own > 0) != bits)[is_sent])
    return predicted, counted
