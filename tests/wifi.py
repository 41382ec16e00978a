"""A conventional receiver for one antenna of 802.11a and n, from the preamble and the pilots."""

from typing import NamedTuple

import numpy as np
from scipy.signal import find_peaks

import blindmimo
from ofdm_signals import PERIOD

PILOTS = np.array([-21, -7, 7, 21])
# The long training symbol on subcarriers -28 to 28. 802.11a leaves out two at each end.
LONG = np.array(
    ["-0+".index(c) - 1 for c in "++++--++-+-++++++--++-+-++++0+--++-+-+-----++--+-+-++++--"]
)
EARLY = 4  # samples by which the FFT's window begins within the prefix
# SIGNAL's first four bits give the modulation and the data bits in a symbol.
RATES = {"1101": ("bpsk", 24), "1001": ("16qam", 96), "0001": ("64qam", 192)}


class Packet(NamedTuple):
    start: int  # the sample at which the first data symbol's prefix begins
    modulation: str
    values: np.ndarray  # (symbols, data subcarriers), equalised

    @property
    def symbols(self):
        points = blindmimo.constellation(self.modulation)
        return points[np.abs(self.values[..., None] - points).argmin(axis=-1)]


def data_tones(edge):
    return np.setdiff1d(np.arange(-edge, edge + 1), [0, *PILOTS])


def _training(edge):
    spectrum = np.zeros(64)
    spectrum[np.arange(-edge, edge + 1)] = LONG[28 - edge : 29 + edge]
    return spectrum


def _equalised(spectra, heard, edge):
    """By the training symbol as it was `heard`, and by each symbol's pilots, whose signs vary."""
    values = spectra * _training(edge) / heard
    phase = np.unwrap(np.angle(np.sum(values[:, PILOTS] ** 2, axis=1))) / 2
    return values[:, data_tones(edge)] * np.exp(-1j * phase)[:, None]


def _header(values):
    """The bits of BPSK header symbols. They are clean, so the code is undone bit by bit."""
    k = np.arange(48)
    coded, bits = (values.real > 0)[:, 3 * (k % 16) + k // 16].ravel(), [0] * 6
    for first in coded[::2]:
        bits.append(int(first) ^ bits[-2] ^ bits[-3] ^ bits[-5] ^ bits[-6])
    return "".join(map(str, bits[6:]))


def _packet(samples, at):
    """`at` is the first sample of the two long training symbols."""
    rest = samples[at - EARLY :]
    cfo = np.angle(np.vdot(rest[:64], rest[64:128])) / 64
    rest = rest * np.exp(-1j * cfo * np.arange(len(rest)))
    heard = np.fft.fft(rest[:64] + rest[64:128]) / 2
    spectra = np.fft.fft(
        rest[128 : len(rest) - (len(rest) - 128) % PERIOD].reshape(-1, PERIOD)[:, 16:]
    )
    legacy = _equalised(spectra, heard, 26)
    signal = _header(legacy[:1])
    if np.mean(legacy[1:3] ** 2).real < -0.5:  # 802.11n's header is BPSK on the other axis
        header = _header(legacy[1:3] / 1j)
        assert header[:7] == "1000000"  # 13 Mb/s
        modulation, bits, size, first = "qpsk", 52, int(header[8:24][::-1], 2), 5
        values = _equalised(spectra[first:], spectra[first - 1], 28)
    else:
        (modulation, bits), size, first = RATES[signal[:4]], int(signal[5:17][::-1], 2), 1
        values = legacy[first:]
    count = -(-(22 + 8 * size) // bits)
    return Packet(at + 128 + first * PERIOD, modulation, values[:count])


def packets_in(samples):
    wave = np.tile(np.fft.ifft(_training(26)), 2)
    match = np.abs(np.correlate(samples, wave))
    return [_packet(samples, at) for at in find_peaks(match, 0.75 * match.max(), distance=400)[0]]


class Score(NamedTuple):
    """Counts of the data symbols of all subcarriers."""

    sent: int  # in the packets that have the modulation
    right: int  # of those, and ok
    wrong: int  # yet ok, in any packet


def score(stretches, packets, modulation, stream=0):
    """Each packet is allowed one rotation for each stretch that it comes out in."""
    right = wrong = 0
    for stretch in stretches:
        decisions = stretch.decisions
        ok = decisions.stream_ok[:, stream]
        for packet in packets:
            places = round((stretch.start[0] - packet.start) / PERIOD) + np.arange(decisions.length)
            inside = (places >= 0) & (places < len(packet.values))
            ours = decisions.symbols[ok, stream][:, inside].T
            theirs = packet.symbols[places[inside]]
            spare = (len(ok) - theirs.shape[1]) // 2  # 802.11n's acknowledgements are narrower
            theirs = np.pad(theirs, ((0, 0), (spare, spare)))[:, ok]
            same = max(np.isclose(ours * 1j**turn, theirs, atol=1e-3).sum() for turn in range(4))
            right, wrong = (
                right + same * (packet.modulation == modulation),
                wrong + ours.size - same,
            )
    sent = sum(each.values.size for each in packets if each.modulation == modulation)
    return Score(sent, int(right), int(wrong))
