"""Sources that stay on the air."""

import numpy as np
import pytest
import scipy.signal

import blindmimo
from mixtures import SCENES, best_sinrs_db, gaussian, mixed, of_recordings, sources, worst_loss_db

pytestmark = pytest.mark.filterwarnings("ignore:.*one direction:blindmimo.CaptureWarning")


def check(heard, sent, most_db=1):
    found = blindmimo.separate(heard)
    assert len(found.streams) == len(sent)
    assert worst_loss_db(found.streams, heard, sent) < most_db
    return found


def good_draws(draw, most_db, fitting):
    good = 0
    for seed in range(5):
        heard, sent = draw(np.random.default_rng(100 + seed))
        streams = blindmimo.separate(heard).streams
        loss = worst_loss_db(streams, heard, sent, **fitting)
        good += len(streams) == len(sent) and loss < most_db
    return good


@pytest.mark.parametrize("scene", SCENES)
def test_four_of_five_draws_are_close_to_the_best_filter(scene):
    assert good_draws(*SCENES[scene]) >= 4


def test_so_are_real_recordings(data):
    assert good_draws(*of_recordings(data)) >= 4


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("names", "centers"),
    [
        (["gmsk", "psk", "am", "4fsk"], [-0.37, -0.12, 0.12, 0.37]),
        (["fm", "gmsk", "4fsk", "am"], [-0.25, -0.24, 0.25, 0.24]),
    ],
)
def test_signals_side_by_side_use_up_no_antennas(names, centers, seed):
    rng = np.random.default_rng(seed)
    sent = sources(rng, names, centers=centers)
    channels = np.exp(1j * np.outer([0, 1], np.array([0, 2, 1, 3]) * np.pi / 2 + seed))
    check(10 * channels @ sent + gaussian(rng, 2, sent.shape[1]), sent, 3)


def test_stations_side_by_side_may_come_from_nearly_one_direction():
    rng = np.random.default_rng(0)
    narrow = scipy.signal.resample(sources(rng, ["gmsk"] * 3, 10_000), 40_000, axis=1)
    sent = narrow * np.exp(2j * np.pi * np.outer([-0.3, 0.05, 0.3], np.arange(40_000)))
    check(10 * np.exp(1j * np.outer([0, 1], [0, 0.12, 2])) @ sent + gaussian(rng, 2, 40_000), sent)


@pytest.mark.parametrize("seed", range(10))
def test_narrow_stations_on_one_frequency(seed):
    rng = np.random.default_rng(seed)
    sent = scipy.signal.resample(sources(rng, ["gmsk"] * 2, 4000, [0, 0]), 64_000, axis=1)
    sent *= np.exp(0.6j * np.arange(64_000))
    check(mixed(rng, sent, 5, 0), sent)


@pytest.mark.parametrize("name", ["fm", "qam", "ofdm", "ssb"])
def test_one_source_gets_the_gain_of_all_antennas(name):
    rng = np.random.default_rng(1)
    sent = sources(rng, [name])
    heard = mixed(rng, sent, 4, 5)
    found = check(heard, sent, 0.3)
    emission = max(found.emissions, key=lambda each: each.end - each.start)
    left = (heard - np.outer(emission.channel, found.streams[0]))[:, emission.start : emission.end]
    assert np.mean(np.abs(left) ** 2) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("names", [["fm", "psk"], ["ofdm", "gmsk"], ["qam", "noise"]])
@pytest.mark.parametrize(("gain", "noise"), [(0.03, 0), (1, 3), (0.03, 3)])
def test_an_antenna_with_less_gain_or_more_noise_does_no_harm(names, gain, noise):
    rng = np.random.default_rng(2)
    sent = sources(rng, names)
    heard = mixed(rng, sent, 3, 20)
    heard[1] += noise * gaussian(rng, sent.shape[1])
    heard[2] *= gain
    check(heard, sent)


@pytest.mark.parametrize("passband", [0.5, 0.8])
@pytest.mark.parametrize("names", [["fm", "psk"], ["ofdm", "gmsk"]])
def test_a_receivers_filter_does_no_harm(names, passband):
    rng = np.random.default_rng(2)
    sent = sources(rng, names)
    taps = scipy.signal.firwin(61, passband)[None]
    check(*(scipy.signal.oaconvolve(x, taps, "same") for x in (mixed(rng, sent, 3, 20), sent)))


@pytest.mark.parametrize("n_rx", [2, 3, 5])
def test_signals_that_fill_the_band(n_rx):
    trial = blindmimo.simulate("qpsk", 2, n_rx, snr_db=25, block_len=20_000, seed=n_rx)
    check(trial.y[0], trial.symbols[0])


@pytest.mark.parametrize("snr_db", [-3, 10, 20, 30])
@pytest.mark.parametrize("names", [["gmsk", "qam"], ["fm", "ofdm"], ["psk", "noise"]])
def test_the_figures_of_an_emission_are_true(names, snr_db):
    rng = np.random.default_rng(3)
    sent = sources(rng, names, centers=[0.03, -0.02])
    found = blindmimo.separate(mixed(rng, sent, 3, snr_db), sample_rate=1000)
    assert [(each.start, each.end) for each in found.emissions] == [(0, sent.shape[1])] * 2
    for emission in found.emissions:
        sinrs = best_sinrs_db(found.streams[emission.stream], sent)
        assert emission.sinr_db == pytest.approx(sinrs.max(), abs=3)
        assert emission.center == pytest.approx([30, -20][sinrs.argmax()], abs=10)
        powers = np.abs(np.fft.fft(sent[sinrs.argmax()])) ** 2
        offsets = np.fft.fftfreq(len(powers), 1e-3) - emission.center
        assert 0.9 < powers[np.abs(offsets) < emission.width / 2].sum() / powers.sum() < 0.9995


def test_a_carrier_at_the_centre_is_kept_and_dc_is_no_source():
    rng = np.random.default_rng(4)
    sent = sources(rng, ["am", "psk"], centers=[0, 0.01])
    check(mixed(rng, sent, 2, 20), sent)
    sent = sources(rng, ["gmsk", "psk"], centers=[0.25, 0.26])
    check(mixed(rng, sent, 2, 20) + 5 * gaussian(rng, 2, 1), sent, 1.5)
