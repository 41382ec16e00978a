"""OFDM as standards send it, and senders that do not line up."""

import numpy as np
import pytest
from scipy.signal import correlate

import blindmimo
from blindmimo.factory import make_receiver
from blindmimo.ofdm.tones import Tones
from blindmimo.receiving.config import ReceiverConfig
from ofdm_signals import BINS, PERIOD, Air, beside, error_rate, random_symbols, receive, with_noise


@pytest.mark.parametrize("shift", [-4, -8, -12])
def test_a_cyclic_shift_is_not_taken_for_a_delay(shift):
    rng = np.random.default_rng(-shift)
    sent, waves = random_symbols("qpsk", 2, 30, rng)
    bodies = np.roll(waves[1].reshape(-1, PERIOD)[:, 16:], shift, axis=1)
    waves[1] = np.hstack([bodies[:, -16:], bodies]).ravel()
    samples = with_noise(np.pad(Air(3, 2, rng)(waves), ((0, 0), (300, 0))), 25, rng)
    assert error_rate(receive(samples, "qpsk", 2)[1], sent, 300, "qpsk") == 0


def test_a_sender_that_is_later_within_the_prefix_is_not_taken_for_a_cyclic_shift():
    rng = np.random.default_rng(0)
    sent, waves = random_symbols("qpsk", 2, 30, rng)
    waves = np.array([np.pad(waves[0], (300, 12)), np.pad(waves[1], (312, 0))])
    samples = with_noise(Air(3, 2, rng, taps=2)(waves), 25, rng)
    assert error_rate(receive(samples, "qpsk", 2)[1], sent, 300, "qpsk") == 0


@pytest.mark.parametrize("first", [0, 3])
def test_unequal_prefixes_are_followed_from_any_symbol_of_a_slot(first):
    rng, prefixes, count = np.random.default_rng(first), (20, 16, 16, 16, 16), 150
    sent, waves = random_symbols("16qam", 2, count, rng)
    bodies = waves.reshape(2, count, PERIOD)[..., 16:]
    lengths = np.resize(np.roll(prefixes, -first), count)
    waves = np.hstack([bodies[:, n, np.arange(-length, 64)] for n, length in enumerate(lengths)])
    samples = with_noise(np.pad(Air(3, 2, rng, cfo=2.3)(waves), ((0, 0), (500, 500))), 30, rng)
    config, warnings = ReceiverConfig(3, 2, "16qam", tones=Tones(BINS, 64), prefix=prefixes), []
    receiver = make_receiver(config, warnings.append)
    symbols = np.hstack([frame.symbols for frame in receiver.feed(samples) + receiver.finish()])
    assert blindmimo.symbol_error_rate(symbols, sent, "16qam") < 1e-3
    assert not warnings and len(receiver.silences) == 2


def test_unequal_prefixes_take_no_start():
    config = ReceiverConfig(1, 1, "qpsk", tones=Tones(BINS, 64), prefix=(20, 16), start=0)
    with pytest.raises(ValueError, match="unequal prefixes"):
        make_receiver(config)


@pytest.mark.parametrize("lag", [21, 26, 37])
def test_senders_that_lie_more_than_a_prefix_apart_each_get_their_own_timing(lag):
    rng = np.random.default_rng(lag)
    sent, waves = random_symbols("qpsk", 2, 60, rng)
    waves = np.array([np.pad(waves[0], (300, 300)), np.pad(waves[1], (300 + lag, 300 - lag))])
    (frame,) = receive(with_noise(Air(4, 2, rng, taps=3)(waves), 25, rng), "qpsk", 2)[1]
    assert frame.result.ok.all()
    assert blindmimo.symbol_error_rate(frame.symbols, sent, "qpsk") == 0
    assert np.mean(np.abs(frame.equalised() - frame.symbols) ** 2) < 0.05
    bits = frame.decisions.model.modulation.bits_of(frame.decisions.indices)
    np.testing.assert_array_equal(frame.soft_bits() > 0, bits)


@pytest.mark.parametrize("seed", [1, 8, 27, 40, 222])
def test_senders_more_than_a_prefix_apart_keep_their_rotations_and_places(seed):
    rng, count = np.random.default_rng(seed), 330
    lag = int(rng.integers(16, 65))
    sent, waves = random_symbols("qpsk", 2, count, rng)
    waves = np.array([np.pad(waves[0], (300, 300)), np.pad(waves[1], (300 + lag, 300 - lag))])
    air = Air(3 + seed % 2, 2, rng, taps=3, cfo=rng.uniform(-2, 2))
    _, frames, warnings = receive(with_noise(air(waves), 25, rng), "qpsk", 2)
    assert not warnings
    streams = np.hstack([frame.symbols for frame in frames])
    assert streams.shape[1] >= (count - 4) * len(BINS)
    # Each stream is one sender's, with one rotation and at one place, from end to end.
    for stream in streams:
        matches = [np.abs(correlate(own, stream)).max() for own in sent]
        assert max(matches) > 0.99 * len(stream)


@pytest.mark.parametrize(("modulation", "count", "snr_db"), [("qpsk", 8, 20), ("8psk", 6, 25)])
def test_with_one_antenna_little_is_ok_and_turned_beyond_a_null(modulation, count, snr_db):
    rng, good, turned = np.random.default_rng(0), 0, 0
    symmetry = len(blindmimo.constellation(modulation))
    for _ in range(25):
        air = Air(1, 1, rng)
        air.taps = np.convolve(air.taps[0, 0], [0.7, 0.7 * np.exp(1j * rng.uniform(1, 5))])[
            None, None
        ]
        sent, waves = random_symbols(modulation, 1, count, rng)
        samples = with_noise(np.pad(air(waves), ((0, 0), (300, 400))), snr_db, rng)
        for frame in receive(samples, modulation, 1)[1]:
            if (result := frame.result).symbols.shape[2] == count and result.ok.any():
                overlap = np.sum(result.symbols[:, 0] / sent.reshape(count, -1).T, axis=1)[
                    result.ok
                ]
                turns = np.rint(np.angle(overlap) / (2 * np.pi) * symmetry).astype(int) % symmetry
                good += np.bincount(turns).max()
                turned += len(turns) - np.bincount(turns).max()
    # The larger side of each null stays ok.
    assert good > 0.4 * 25 * len(BINS) and turned < 0.01 * good


@pytest.mark.parametrize("other", ["noise", "gmsk"])
@pytest.mark.parametrize("seed", range(3))
def test_nothing_wrong_is_ok_beside_a_narrow_signal(other, seed):
    samples, sent = beside(other, seed, count=40)
    (frame,) = receive(samples, "qpsk", 2, effort="fast", start=0)[1]
    result, grid = frame.result, sent.reshape(-1, len(BINS)).T
    assert result.stream_ok.any(axis=0).sum() == 1
    tones, stream = np.nonzero(result.stream_ok)
    decoded = result.symbols[tones, stream].reshape(1, -1)
    assert blindmimo.symbol_error_rate(decoded, grid[tones].reshape(1, -1), "qpsk") < 0.02


def test_a_steady_stream_keeps_its_rotation_when_its_timing_seems_to_jump():
    rng = np.random.default_rng(0)
    sent, waves = random_symbols("qpsk", 2, 100, rng)
    waves = np.insert(waves, [50 * PERIOD] * 2, waves[:, 50 * PERIOD + np.arange(62, 64)], axis=1)
    frames = receive(with_noise(Air(3, 2, rng, taps=1, cfo=0.3)(waves), 30, rng), "qpsk", 2)[1]
    assert len(frames) == 2 and error_rate(frames, sent, 0, "qpsk") == 0
