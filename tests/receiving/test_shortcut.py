"""A link's bursts, most of which need only a linear equaliser and their CRC."""

from copy import deepcopy

import numpy as np
import pytest
import scipy.fft

import blindmimo
from air import SPS, gaussian, root_raised_cosine
from blindmimo.bits.link import deliver
from blindmimo.factory import make_receiver
from blindmimo.receiving import shortcut
from blindmimo.receiving.config import ReceiverConfig
from blindmimo.receiving.controller import Controller
from blindmimo.receiving.deframer import Deframer

DELAYS, GAINS = np.array([0, 0.5, 1.25]), np.array([1, 0.5, 0.3])


def paths(seed, n_rx=2, n_tx=2):
    return gaussian(np.random.default_rng(seed), 3, n_rx, n_tx) * GAINS[:, None, None]


def on_air(link, channels, snr_db, size=64, cfos=(0.004, -0.0015), seed=0):
    """A message by each channel, with a timing, a level and carrier phases of its own."""
    rng = np.random.default_rng(seed)
    messages, pieces = [rng.bytes(size) for _ in channels], []
    for blocks, taps in zip(np.split(link.send(messages), len(messages)), channels, strict=True):
        symbols = np.pad(np.hstack(blocks), ((0, 0), (250, 250)))
        time = np.arange(SPS * symbols.shape[1]) / SPS
        frequencies = scipy.fft.fftfreq(len(time), 1 / SPS)
        spectra = SPS * np.tile(scipy.fft.fft(symbols), SPS) * root_raised_cosine(frequencies, 0.35)
        late = np.exp(-2j * np.pi * np.outer(DELAYS + rng.random(), frequencies))
        cycles = np.outer(cfos[: link.n_tx], time) + rng.random((link.n_tx, 1))
        waves = scipy.fft.ifft(late[:, None] * spectra) * np.exp(2j * np.pi * cycles)
        pieces.append(rng.uniform(1, 2) * (taps @ waves).sum(axis=0))
    samples = np.hstack(pieces)
    return messages, samples + gaussian(rng, *samples.shape) * (SPS * 10 ** (-snr_db / 10)) ** 0.5


def receiver_of(link, n_rx=2):
    config = ReceiverConfig(
        n_rx, link.n_tx, link.modulation, SPS, block_len=link.block_len, marker=link.marker,
        threads=1, link=link,
    )  # fmt: skip
    return make_receiver(config, lambda _: None)


def deframed(link, outputs):
    return Deframer(link, 1, lambda _: None).packets(outputs, "balanced")


def packets_of(link, samples, step=1 << 30):
    receiver = receiver_of(link, len(samples))
    pieces = (samples[:, at : at + step] for at in range(0, samples.shape[1], step))
    outputs = [each for piece in pieces for each in receiver.feed(piece)]
    return deframed(link, outputs + receiver.finish())


def messages_of(link, samples):
    return [data for _, data in deliver(packets_of(link, samples)).messages]


@pytest.fixture
def full_decodings(monkeypatch):
    """Gets an item for each burst that reaches the controller."""
    bursts, feed = [], Controller.feed

    def counted(self, vectors, final):
        bursts.extend([None] * (final and vectors.size > 0))
        return feed(self, vectors, final)

    monkeypatch.setattr(Controller, "feed", counted)
    return bursts


@pytest.mark.parametrize(
    ("modulation", "n_tx", "n_rx", "fec", "snr_db", "size"),
    [
        ("qpsk", 2, 2, "conv", 22, 64),
        ("16qam", 2, 2, "conv", 30, 1400),
        ("bpsk", 2, 3, "none", 22, 200),
        ("8psk", 1, 2, "conv", 20, 300),
        (["16qam", "qpsk"], 2, 4, "conv", 24, 100),
    ],
)
def test_only_the_first_burst_is_decoded_in_full(
    modulation, n_tx, n_rx, fec, snr_db, size, full_decodings
):
    link = blindmimo.Link(modulation, n_tx, fec=fec)
    messages, samples = on_air(link, [paths(1, n_rx, n_tx)] * 12, snr_db, size)
    assert messages_of(link, samples) == messages
    assert len(full_decodings) == 1


def test_senders_that_take_turns_each_keep_their_equaliser(full_decodings):
    link = blindmimo.Link("qpsk", 2, fec="conv")
    messages, samples = on_air(link, [paths(seed, 3) for seed in (1, 2, 3)] * 5, 22)
    assert messages_of(link, samples) == messages
    assert len(full_decodings) == 3


def test_it_follows_a_channel_that_slowly_becomes_another(full_decodings):
    link, first, last = blindmimo.Link("qpsk", 2, fec="conv"), paths(1, 3), paths(2, 3)
    channels = [np.cos(a) * first + np.sin(a) * last for a in np.linspace(0, np.pi / 2, 40)]
    messages, samples = on_air(link, channels, 22)
    assert messages_of(link, samples) == messages
    assert len(full_decodings) == 1


def test_a_burst_that_fails_half_way_gives_each_packet_once_and_in_order(full_decodings):
    link = blindmimo.Link("qpsk", 2, fec="conv")
    _, samples = on_air(link, [paths(1, 3)] * 2, 22, size=1000)
    whole = packets_of(link, samples)
    middle = samples.shape[1] * 3 // 4
    samples[:, middle : middle + 250 * SPS] = samples[:, middle - 250 * SPS : middle]
    full_decodings.clear()
    packets = packets_of(link, samples)
    assert len(full_decodings) == 2
    assert packets == [packet for packet in whole if packet in packets]
    assert len(whole) - 2 <= len(packets) < len(whole)


def test_a_long_burst_goes_over_to_the_controller_with_no_packet_lost(monkeypatch, full_decodings):
    monkeypatch.setattr(shortcut, "LONGEST", 1000)
    link = blindmimo.Link("qpsk", 2, fec="conv")
    messages, samples = on_air(link, [paths(1, 3)] * 2, 22, size=1000)
    assert messages_of(link, samples) == messages
    assert len(full_decodings) == 2


def test_slicing_and_a_copy_change_nothing():
    link = blindmimo.Link("qpsk", 2, fec="conv")
    _, samples = on_air(link, [paths(1)] * 3 + [paths(2)] * 3, 11, size=200)
    whole = packets_of(link, samples)
    assert whole and packets_of(link, samples, 333) == whole
    receiver, cut = receiver_of(link), samples.shape[1] * 2 // 5
    early = receiver.feed(samples[:, :cut])
    copy = deepcopy(receiver)
    assert deframed(link, early + copy.feed(samples[:, cut:]) + copy.finish()) == whole
