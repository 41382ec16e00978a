"""Real Wi-Fi packets, against the symbols of a receiver that knows the preamble and the pilots."""

import numpy as np
import pytest

import blindmimo
from ofdm_signals import PERIOD, gaussian, receive, with_noise
from wifi import PILOTS, data_tones, packets_in, score

MODULATIONS = {"a6": "bpsk", "a24": "16qam", "a48": "64qam", "n13": "qpsk"}
LAGS = 0, 333  # samples; the second sender's symbols then lie across the first one's


def tones_of(name):
    return data_tones(28 if name == "n13" else 26)


def recording(data, name):
    return np.load(data / "wifi_packets.npz")[name][0]


def part(data, name, length, lag=0):
    """So many samples at unit power, and the packets that end within them."""
    samples = np.pad(recording(data, name), (lag, 0))
    whole = [p for p in packets_in(samples) if p.start + PERIOD * len(p.values) < length]
    return samples[:length] / samples.std(), whole


def mixed(data, names, length, seed):
    """Three antennas at 35 dB, the two waves, and each one's packets."""
    rng = np.random.default_rng(seed)
    parts = [part(data, name, length, lag) for name, lag in zip(names, LAGS, strict=True)]
    waves, packets = zip(*parts, strict=True)
    return with_noise(gaussian((3, 2), rng) @ waves, 35, rng), np.array(waves), packets


def decoded(wave, packets, name, modulation):
    return score(receive(wave[None], modulation, 1, bins=tones_of(name))[1], packets, modulation)


@pytest.mark.parametrize("name", MODULATIONS)
def test_a_recording_is_named_and_decoded(data, name):
    found = blindmimo.analyze(recording(data, name))
    assert (found.confirmed, found.modulations) == (True, (MODULATIONS[name],))
    assert (found.fft_len, found.prefix, found.pilots) == (64, 16, tuple(PILOTS))
    assert np.array_equal(np.setdiff1d(found.subcarriers, found.pilots), tones_of(name))
    wave, packets = part(data, name, 5300)
    assert all(np.var(each.values - each.symbols) < 10**-2.5 for each in packets)
    sent, right, wrong = decoded(wave, packets, name, MODULATIONS[name])
    assert right == sent > 0 and wrong == 0


@pytest.mark.parametrize(
    ("name", "told", "length"),
    [("a48", "qpsk", 1650), ("a48", "bpsk", 1000), ("a48", "16qam", 1650), ("n13", "16qam", 2600)],
)
def test_another_modulation_is_not_ok(data, name, told, length):
    assert decoded(*part(data, name, length), name, told).wrong == 0


@pytest.mark.parametrize("names", [("a6", "a48"), ("a24", "n13")])
def test_a_pair_is_separated_and_decoded(data, names):
    samples, waves, packets = mixed(data, names, 5300, 0)
    streams = blindmimo.separate(samples, threads=1).streams
    for name, wave, own in zip(names, waves, packets, strict=True):
        stream = streams[np.abs(streams @ wave.conj()).argmax()]
        sent, right, wrong = decoded(stream, own, name, MODULATIONS[name])
        assert right >= 0.99 * sent > 0 and wrong <= 0.01 * sent


@pytest.mark.filterwarnings("ignore::blindmimo.CaptureWarning")
def test_the_noise_in_a_recording_takes_no_senders_stream(data):
    samples, waves, _ = mixed(data, ("a24", "a48"), 14_000, 303)
    streams = blindmimo.separate(samples, n_sources=2, threads=1).streams
    alike = np.abs(np.corrcoef(streams, waves)[:2, 2:])
    assert alike.max(axis=0).min() > 0.99


def test_jointly_a_sender_that_changes_its_timing_is_not_ok(data):
    samples, _, packets = mixed(data, ("a6", "a24"), 4200, 100)
    stretches = receive(samples, ["bpsk", "16qam"], 2)[1]
    steady = score(stretches, packets[0], "bpsk", 0)
    assert steady.right == steady.sent
    assert steady.wrong == score(stretches, packets[1], "16qam", 1).wrong == 0
