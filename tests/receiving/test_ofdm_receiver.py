from functools import partial

import numpy as np
import pytest

from blindmimo import symbol_error_rate
from blindmimo.ofdm.search import Search
from blindmimo.ofdm.tones import Tones
from blindmimo.simulation.ofdm import modulate_ofdm
from ofdm_signals import (
    BINS,
    PERIOD,
    Air,
    beside,
    error_rate,
    gaussian,
    gnuradio_packets,
    in_order,
    random_symbols,
    receive,
    with_noise,
)

WIDTH = len(BINS)


def burst(modulation, count, seed, *, lead=0, cfo=0.0, snr_db=24):
    rng = np.random.default_rng(seed)
    sent, waves = random_symbols(modulation, 2, count, rng)
    samples = np.pad(Air(3, 2, rng, cfo=cfo)(waves), ((0, 0), (lead, 0)))
    return with_noise(samples, snr_db, rng), sent


def lengths(stretches):
    return [stretch.symbols.shape[1] // WIDTH for stretch in stretches]


@pytest.mark.parametrize(
    ("modulation", "lead", "cfo"),
    [("qpsk", 0, 0.5), ("8psk", 20_011, -7.3), ("16apsk", 333, 1.0), (["16qam", "qpsk"], 41, 20.2)],
)
def test_a_burst_is_found_with_its_cfo(modulation, lead, cfo):
    samples, sent = burst(modulation, 40, 1, lead=lead, cfo=cfo, snr_db=27)
    receiver, (stretch,), warnings = receive(samples, modulation, 2)
    assert error_rate([stretch], sent, lead, modulation) < 0.002
    assert stretch.result.ok.all() and not warnings
    assert abs(stretch.start[0] - lead) <= 2
    assert abs(receiver.silent_symbols - lead / PERIOD) < 1
    np.testing.assert_allclose(stretch.result.offset * 64 / PERIOD, cfo, atol=0.02)


@pytest.mark.parametrize("block_len", [None, 20])
def test_a_frame_comes_out_within_two_frames(block_len):
    samples = np.pad(burst("qpsk", 70, 1, lead=333)[0], ((0, 0), (0, 130 * PERIOD)))
    receiver, delays = receive(samples[:, :0], "qpsk", 2, block_len=block_len)[0], []
    for end in range(PERIOD, samples.shape[1], PERIOD):
        for stretch in receiver.feed(samples[:, end - PERIOD : end]):
            delays.append((end - stretch.start[0]) / PERIOD - lengths([stretch])[0])
    assert max(delays) <= 2 * receiver.block_len and receiver.finish() == []


def test_a_steady_channel_is_searched_once(monkeypatch):
    searches, start = set(), Search._start
    monkeypatch.setattr(Search, "_start", lambda *given: searches.add(given[0]) or start(*given))
    samples, sent = burst("qpsk", 12 * 20, 1)
    stretches = receive(samples, "qpsk", 2, block_len=20)[1]
    assert error_rate(stretches, sent, 0, "qpsk") == 0 and len(searches) == 1


@pytest.mark.parametrize(("modulation", "limit"), [("qpsk", 0), ("16qam", 0.017)])
def test_the_recordings_need_no_start(data, modulation, limit):
    capture = np.load(data / f"renew_{modulation}.npz")
    samples = np.hstack([0.01 * gaussian((8, 9001), np.random.default_rng(0)), capture["iq"]])
    _, stretches, warnings = receive(samples, modulation, 2, bins=capture["fft_bins"])
    start = 9001 + capture["frame_start"] + 320
    assert error_rate(stretches, in_order(capture["X"]), start, modulation) <= limit
    assert lengths(stretches) == [capture["X"].shape[2]] and not warnings


@pytest.mark.parametrize("gap", [0, 403])
def test_gnuradios_packets_come_out_without_their_preambles(gap):
    pytest.importorskip("gnuradio.gr")
    rng = np.random.default_rng(gap)
    waves, packets = gnuradio_packets(2, 3, 100, 2, gap, rng)
    samples = with_noise(Air(3, 2, rng, cfo=-2.4)(waves), 25, rng)
    _, stretches, warnings = receive(samples, "qpsk", 2)
    assert [error_rate(stretches, *packet, "qpsk") for packet in packets] == [0, 0, 0]
    assert lengths(stretches) == [9, 9, 9] and not warnings


@pytest.mark.parametrize(("lost", "start"), [(37, None), (37, 100), (3, 100), (1001, None)])
def test_decoding_goes_on_after_lost_samples(lost, start):
    samples, sent = burst("qpsk", 100, 2, lead=100, cfo=0.2)
    at = 100 + 30 * PERIOD + 20
    samples = np.delete(samples, np.s_[at : at + lost], axis=1)
    _, stretches, (warning,) = receive(samples, "qpsk", 2, start=start)
    assert f"{lost % PERIOD} samples were lost" in warning
    assert error_rate(stretches, sent[:, : 30 * WIDTH], 100, "qpsk") == 0
    assert error_rate(stretches, sent[:, 44 * WIDTH :], 100 + 44 * PERIOD - lost, "qpsk") == 0


def test_frames_keep_one_labelling_however_the_stream_is_sliced():
    samples, sent = burst("qpsk", 130, 3, lead=50, cfo=1.5)
    whole, sliced = (receive(samples, "qpsk", 2, slice_len=size)[1] for size in (10**6, 777))
    assert lengths(whole) == [64, 66] and error_rate(whole, sent, 50, "qpsk") == 0
    for first, second in zip(whole, sliced, strict=True):
        np.testing.assert_array_equal(first.equalised(), second.equalised())


def any_burst(kind, rng):
    """With its own channel, CFO and level, and silence on both sides."""
    count = 5 if kind == "short" else int(rng.integers(16, 30))
    waves = random_symbols("qpsk", 2, count, rng)[1]
    if kind == "noise":
        waves = gaussian(waves.shape, rng)
    samples = Air(3, 2, rng, cfo=rng.uniform(-5, 5))(waves) * rng.uniform(0.7, 2)
    return with_noise(np.pad(samples, ((0, 0), rng.integers(400, 3000, 2))), 24, rng)


def ok_symbols(stretches, edges):
    """Between each two of those samples, the OFDM symbols' worth that are ok."""
    worth = [each.result.stream_ok.mean() * each.decisions.length for each in stretches]
    return np.histogram([each.start[0] for each in stretches], edges, weights=worth)[0]


@pytest.mark.parametrize("seed", range(2))
def test_each_burst_is_judged_as_it_is_alone_however_the_stream_is_sliced(seed):
    rng = np.random.default_rng(seed)
    bursts = [any_burst(kind, rng) for kind in rng.permutation(["good", "good", "short", "noise"])]
    decode = partial(receive, modulation="qpsk", n_tx=2, effort="fast")
    whole, sliced = (decode(np.hstack(bursts), slice_len=size)[1] for size in (10**6, 333))
    for first, second in zip(whole, sliced, strict=True):
        np.testing.assert_array_equal(first.start, second.start)
        np.testing.assert_array_equal(first.soft_bits(), second.soft_bits())
    alone = [ok_symbols(decode(each)[1], [0, len(each.T)])[0] for each in bursts]
    edges = np.cumsum([0, *(len(each.T) for each in bursts)])
    np.testing.assert_allclose(ok_symbols(whole, edges), alone, atol=1)
    assert sum(alone) >= 32


@pytest.mark.parametrize("other", ["nothing", "16qam", "noise"])
def test_a_sender_keeps_its_stream_beside_another_signal(other):
    samples, sent = beside(other, seed=0, count=32)
    (frame,) = receive(samples, "qpsk", 2, effort="fast")[1]
    result, llrs = frame.result, frame.soft_bits()
    foreign, own = np.argsort(result.stream_ok.mean(axis=0))
    assert result.stream_ok[:, own].mean() > 0.9 and not result.stream_ok[:, foreign].any()
    assert symbol_error_rate(frame.symbols[[own]], sent, "qpsk") < 0.002
    np.testing.assert_array_equal(llrs.any(axis=2), result.stream_ok)


def test_a_given_start_sets_the_frames_unless_it_is_wrong():
    samples, sent = burst("qpsk", 40, 4, lead=100)
    _, stretches, warnings = receive(samples, "qpsk", 2, start=97 + 10 * PERIOD, block_len=15)
    assert [stretch.start[0] for stretch in stretches] == [897, 2097] and not warnings
    _, stretches, (warning,) = receive(samples, "qpsk", 2, start=65)
    assert "given start" in warning and error_rate(stretches, sent, 100, "qpsk") == 0


def test_each_of_three_channels_in_one_frame_gets_its_own_fit():
    parts = [burst("qpsk", count, seed) for seed, count in enumerate([14, 34, 14])]
    samples = np.hstack([each[:, : len(each.T) // PERIOD * PERIOD] for each, _ in parts])
    stretches = receive(samples, "qpsk", 2, start=0)[1]
    assert lengths(stretches) == [14, 34, 14]
    for (_, sent), first in zip(parts, [0, 14, 48], strict=True):
        assert error_rate(stretches, sent, first * PERIOD, "qpsk") == 0


def test_a_frame_in_which_no_symbol_looks_like_data_comes_out_as_failed():
    rng = np.random.default_rng(6)
    spread = np.outer(1j ** rng.integers(4, size=60), rng.choice([-1, 1], WIDTH))
    waves = modulate_ofdm(spread.reshape(1, -1), Tones(BINS, 64), 16)
    (stretch,) = receive(with_noise(Air(2, 1, rng)(waves), 25, rng), "qpsk", 1)[1]
    assert lengths([stretch]) == [60] and not stretch.result.ok.any()


def test_noise_and_a_tone_hold_no_burst():
    noise = gaussian((2, 40_000), np.random.default_rng(5))
    for samples in (noise, noise + 3 * np.exp(0.3j * np.arange(40_000)), 0 * noise):
        receiver, stretches, _ = receive(samples, "qpsk", 2)
        assert not stretches and receiver.silences == [(0, 40_000)]
