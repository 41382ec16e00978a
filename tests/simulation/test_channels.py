import numpy as np
import pytest
import scipy.special

import blindmimo
from blindmimo import Fading
from blindmimo.simulation.fading import Channel
from blindmimo.simulation.propagation import Propagation


def matrices(fading, dtype="complex", blocks=20_000):
    return blindmimo.simulate(
        "bpsk", 2, 3, block_len=1, blocks=blocks, dtype=dtype, fading=fading
    ).channel


@pytest.mark.parametrize("dtype", ["float", "complex"])
@pytest.mark.parametrize(
    "fading",
    [None, Fading(k_factor=5), Fading(rx_correlation=0.8, tx_correlation=0.5), Fading(memory=0.7)],
)
def test_entries_have_unit_power(fading, dtype):
    np.testing.assert_allclose(np.mean(np.abs(matrices(fading, dtype)) ** 2, axis=0), 1, atol=0.06)


def test_each_kind_of_fading_has_its_statistics():
    assert np.abs(matrices(Fading(k_factor=4)).mean(axis=0)) ** 2 == pytest.approx(0.8, abs=0.03)
    h = matrices(Fading(rx_correlation=0.8, tx_correlation=0.5))
    against_first = np.mean(h * h[:, :1, :1].conj(), axis=0)
    np.testing.assert_allclose(against_first, np.outer([1, 0.8, 0.64], [1, 0.5]), atol=0.03)
    h = matrices(Fading(memory=0.7))
    assert np.mean(h[1:] * h[:-1].conj()) == pytest.approx(0.7, abs=0.02)


@pytest.mark.parametrize("fading", [None, Fading(matrices=[[3, 0], [0, 3], [1, 1]])])
@pytest.mark.parametrize("modulation", ["4pam", "qpsk"])
def test_snr_is_signal_over_noise_at_an_antenna(modulation, fading):
    trials = blindmimo.simulate(
        modulation, 2, 3, snr_db=13, block_len=20, blocks=4000, fading=fading
    )
    signal = trials.channel @ trials.symbols
    noise_power = np.mean(np.abs(trials.y - signal) ** 2)
    assert noise_power == pytest.approx(trials.noise_var, rel=0.02)
    assert np.mean(np.abs(signal) ** 2) / noise_power == pytest.approx(10**1.3, rel=0.04)


def test_a_file_of_matrices_is_scaled_and_repeats(tmp_path):
    stack = np.arange(12.0).reshape(2, 3, 2)
    np.save(tmp_path / "h.npy", stack)
    expected = stack[[0, 1, 0]] / np.sqrt(np.mean(stack**2))
    np.testing.assert_allclose(matrices(Fading(matrices=tmp_path / "h.npy"), blocks=3), expected)


def test_bad_channels_name_their_cause(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}]))
    for options, cause in [
        ({"matrices": np.eye(2)}, r"\(n_rx, n_tx\) is \(3, 2\)"),
        ({"matrices": np.ones((3, 2)) * 1j}, "complex"),
        ({"matrices": np.zeros((3, 2))}, "not all zero"),
        ({"matrices": tmp_path / "objects.npy"}, "not a .npy file of numbers"),
        ({"matrices": np.ones((3, 2)), "memory": 0.5}, "leave out"),
        ({"memory": 1.5}, "memory must be"),
    ]:
        with pytest.raises(ValueError, match=cause):
            matrices(Fading(**options), "float", 1)


def response(fading, count=64):
    """(n_rx, count) for one impulse from the first of two transmitters."""
    air = Propagation(Channel(100, 2, True, 0, fading, 0))
    air.next_block(count)
    return air(np.eye(2, count) * [[1], [0]])


@pytest.mark.parametrize("rms", [0.3, 2, 12])
def test_the_delay_spread_is_as_asked(rms):
    profile = np.mean(np.abs(response(Fading(delay_spread=rms), 200)) ** 2, axis=0)
    delays = np.arange(200) - np.average(np.arange(200), weights=profile)
    assert profile.sum() == pytest.approx(1, rel=0.2)
    assert np.average(delays**2, weights=profile) ** 0.5 == pytest.approx(rms, rel=0.15)


def test_given_taps_and_whole_skews_are_a_convolution():
    taps = np.random.default_rng(0).normal(size=(3, 2, 4))
    trials = blindmimo.simulate("bpsk", 2, 3, blocks=2, fading=Fading(taps=taps, skews=[0, 5]))
    first, second = np.concatenate(list(trials.symbols), axis=1)
    sent = [first, np.r_[np.zeros(5), second]]
    expected = [
        sum(np.convolve(h, x)[:800] for h, x in zip(row, sent, strict=True)) for row in taps
    ]
    np.testing.assert_allclose(np.concatenate(list(trials.y), axis=1), expected, atol=1e-6)


def test_a_slow_clock_lowers_a_tone():
    air = Propagation(Channel(2, 2, True, 0, Fading(matrices=np.eye(2), clock_ppm=[0, 500]), 0))
    air.next_block(20_000)
    out = air(np.tile(np.exp(0.4j * np.arange(20_000)), (2, 1)))[:, 100:]
    rates = np.angle(np.sum(out[:, 1:] * out[:, :-1].conj(), axis=1))
    np.testing.assert_allclose(rates, [0.4, 0.4 / 1.0005], rtol=1e-5)


def test_doppler_has_jakess_correlation():
    trials = blindmimo.simulate("qpsk", 1, 100, block_len=2000, fading=Fading(doppler=0.002))
    gains, lags = trials.y[0] / trials.symbols[0], np.array([0, 100, 191, 300])
    measured = [np.mean(gains[:, lag:] * gains[:, : 2000 - lag].conj()) for lag in lags]
    np.testing.assert_allclose(measured, scipy.special.j0(2 * np.pi * 0.002 * lags), atol=0.08)


@pytest.mark.parametrize("interferer", [("noise", 8), ("tone", 8, 0.1)])
def test_an_interferer_has_its_level_and_one_direction(interferer):
    trials = blindmimo.simulate(
        "qpsk", 2, 4, block_len=4000, fading=Fading(interferers=[interferer])
    )
    powers = (
        np.linalg.svd(trials.y[0] - trials.channel[0] @ trials.symbols[0], compute_uv=False) ** 2
    )
    assert powers[0] / 4000 / 4 == pytest.approx(2 * 10**0.8, rel=0.1) and powers[1] < 1e-6


def test_slicing_changes_no_sample():
    fading = Fading(
        delay_spread=1, doppler=1e-4, skews=[0.3, 2], clock_ppm=[40, 0], interferers=[("noise", 0)]
    )
    sent = blindmimo.simulate("qpsk", 2, block_len=5000).symbols[0]
    whole, sliced = (Propagation(Channel(2, 2, True, 0, fading, 0)) for _ in range(2))
    pieces = [sliced(piece) for piece in np.array_split(sent, 37, axis=1)]
    np.testing.assert_allclose(np.concatenate(pieces, axis=1), whole(sent), atol=1e-12)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"skews": [1]}, "each of the 2 transmitters"),
        ({"interferers": [("tone", 3)]}, "an interferer is"),
        ({"taps": np.ones((2, 2))}, "n_rx, n_tx, delays"),
        ({"matrices": np.eye(2), "doppler": 0.01}, "used as they are"),
    ],
)
def test_a_wrong_channel_is_refused(wrong, message):
    with pytest.raises(ValueError, match=message):
        blindmimo.simulate("qpsk", 2, fading=Fading(**wrong))
