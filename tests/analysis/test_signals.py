import numpy as np
import pytest

import blindmimo
import mixtures
from support import noise
from unknown_signals import (
    LOOKALIKES,
    continuous_phase,
    lookalike,
    on_one_frequency,
    random_signal,
    shaped,
    signal,
    waveform,
)

COUNT = 22_000


def names(found):
    return sorted(each.modulation for each in found.signals)


def channel(name, carrier, seed, sps=11):
    symbols = np.random.default_rng(seed).choice(blindmimo.constellation(name), COUNT // sps)
    return shaped(symbols, COUNT, 0.35, seed / 3) * np.exp(2j * np.pi * carrier * np.arange(COUNT))


@pytest.mark.parametrize(
    "kinds", [("gmsk", "qpsk"), ("16qam", "fm", "ofdm"), ("am", "noise", "oqpsk")], ids="+".join
)
def test_unlike_signals_on_one_frequency_are_each_listed(kinds):
    found = blindmimo.analyze(on_one_frequency(1, kinds, 30_000)[1])
    assert names(found) == sorted(k if k in ("qpsk", "16qam", "ofdm") else "unknown" for k in kinds)
    for each in found.signals:
        assert abs(each.center) < 0.02 and 0.05 < each.width < 0.5 and 10 < each.snr_db < 45
        assert (each.symbol_rate is None) == (each.modulation == "unknown")


def test_a_weak_sender_has_its_own_rate_carrier_and_snr():
    sent = np.array([channel("qpsk", 0, 1), channel("8psk", 0.02, 2, sps=5)])
    samples = np.array([[1, 1], [1, -1], [1, 1j], [1, -1j]]) @ (sent * [[25], [1]])
    strong, weak = blindmimo.analyze(samples + noise(samples.shape) / 3, 1e6).signals
    assert (strong.modulation, weak.modulation) == ("qpsk", "8psk")
    assert (weak.symbol_rate, weak.center, weak.width) == pytest.approx((2e5, 2e4, 2.7e5), rel=0.05)
    noise_var = np.var(noise(samples.shape) / 3) * weak.width / 1e6
    assert weak.snr_db == pytest.approx(10 * np.log10(4 / noise_var), abs=2)


@pytest.mark.parametrize("columns", [np.ones((1, 3)), [[1, 0.6j, -0.8], [0.7j, -0.9, 0.5j]]])
def test_neighbouring_channels_are_each_listed(columns):
    truth = [("qpsk", -0.125), ("bpsk", 0), ("8psk", 0.125)]
    samples = columns @ np.array([channel(*each, seed) for seed, each in enumerate(truth)])
    found = blindmimo.analyze(samples + 0.05 * noise(samples.shape))
    assert sorted((round(s.center, 3), s.modulation) for s in found.signals) == [
        (center, name) for name, center in truth
    ]


def test_a_weak_neighbour_is_not_taken_for_the_strong_one():
    samples = channel("qpsk", 0, 1) + 0.15 * channel("bpsk", 0.135, 2) + 0.02 * noise((COUNT,))
    assert [each.modulation for each in blindmimo.analyze(samples).signals] == ["qpsk", "bpsk"]


@pytest.mark.parametrize("name", LOOKALIKES)
@pytest.mark.parametrize(("n_rx", "snr_db"), [(1, 25), (3, 28)])
def test_what_only_passes_for_psk_is_one_unknown_signal(name, n_rx, snr_db):
    found = blindmimo.analyze(lookalike(0, name, n_rx, snr_db))
    assert (names(found), found.confirmed) == (["unknown"], False)


def test_chirps_at_one_sample_a_chip_fit_a_ring_better_than_psk():
    sweeps = (np.random.default_rng(0).integers(512, size=(8, 1)) + np.arange(512)) / 512
    wave = np.exp(2j * np.pi * np.cumsum(sweeps))
    assert not blindmimo.analyze(wave + 0.05 * noise(wave.shape)).decodes


def test_bpsk_pairs_that_the_separator_leaves_mixed_are_decoded_jointly():
    found = blindmimo.analyze(random_signal(31025).samples[:, :30_000])
    assert (found.modulations, names(found)) == (("bpsk", "bpsk"), ["bpsk", "bpsk"])


def test_two_gmsk_senders_of_one_rate_are_not_decoded_jointly():
    rng = np.random.default_rng(1)
    waves = np.array([LOOKALIKES["gmsk"](rng, COUNT) for _ in range(2)])
    assert names(blindmimo.analyze(mixtures.mixed(rng, waves, 3, 25))) == ["unknown"] * 2


def test_a_transmitter_that_the_trial_leaves_out_is_told_of():
    sent = np.array([channel("qpsk", 0, 1), 0.25 * channel("16qam", 0, 2)])
    samples = np.array([[1, 1], [1, -1], [1, 1j]]) @ sent
    found = blindmimo.analyze(samples + noise(samples.shape))
    assert (found.modulations, names(found)) == (("qpsk",), ["qpsk", "unknown"])
    assert "1 more signal" in found.uncertain[-1]


def test_the_sidelobes_of_ofdm_are_no_signal_where_an_echo_lifts_them():
    wave = waveform(np.random.default_rng(0), "ofdm", COUNT)
    wave = wave + 0.9 * np.roll(wave, 3)
    assert names(blindmimo.analyze(wave + 0.005 * noise(wave.shape))) == ["ofdm"]


def test_a_fade_is_no_pause():
    wave = channel("qpsk", 0.1, 1) * (1 + 0.7 * np.sin(np.arange(COUNT) / 1500))
    assert len(blindmimo.analyze(wave + 0.02 * noise(wave.shape)).bursts) == 1


def test_the_tones_of_wide_fsk_are_one_signal():
    rng = np.random.default_rng(0)
    wave = continuous_phase(rng, COUNT, 50, [-1, 1], 12.3, 1)
    assert names(blindmimo.analyze(mixtures.mixed(rng, wave[None], 2, 10))) == ["unknown"]


def test_am_is_not_called_a_tone():
    wave = waveform(np.random.default_rng(0), "am", COUNT) * np.exp(0.7j * np.arange(COUNT))
    found = blindmimo.analyze(wave + 0.02 * noise(wave.shape))
    assert names(found) == ["unknown"] and "AM" in str(found)


def test_bpsk_beside_a_strong_tone_is_not_taken_for_on_off_keying():
    samples = channel("bpsk", 0.1, 1) + np.exp(0.7j * np.arange(COUNT)) + 0.05 * noise((COUNT,))
    assert "bpsk" in names(blindmimo.analyze(samples))


@pytest.mark.parametrize(("name", "ratios"), [("32apsk", [2.53, 4.3]), ("16apsk", [2.57])])
def test_ring_ratios_are_estimated(name, ratios):
    sent = ":".join([name, *map(str, ratios)])
    found = blindmimo.analyze(signal([sent], 2, 4.3, 0.3, 0.1, snr_db=30, count=3000).samples)
    assert (found.modulations, names(found), found.ok_share) == ((name,), [name], 1)
    told = found.command("x").split()[4].split(":")
    assert list(map(float, told[1:])) == pytest.approx(ratios, rel=0.015)


def test_ring_ratios_keep_the_labels_and_are_checked():
    usual, other = map(blindmimo.constellation, ["32apsk", "32APSK:2.53:4.3"])
    np.testing.assert_allclose(np.angle(other / usual), 0, atol=1e-9)
    np.testing.assert_allclose(np.unique((abs(other) / abs(other).min()).round(6)), [1, 2.53, 4.3])
    for wrong in ("32apsk:2.5", "32apsk:4:3", "16apsk:1", "qpsk:2"):
        with pytest.raises(ValueError, match="ring ratios"):
            blindmimo.constellation(wrong)


@pytest.mark.parametrize(("fill", "place"), [(-300 - 300j, 0), (300 + 0j, 9000)])
def test_a_fill_value_is_taken_for_silence(fill, place):
    samples = signal(["qpsk"] * 2, 2, 4.2, 0.3, 0, count=5000).samples
    samples[:, place : place + 500] = fill
    assert blindmimo.analyze(samples).modulations == ("qpsk",) * 2


def test_rectangular_pulses_with_no_noise_are_no_fill():
    levels = np.random.default_rng(0).choice(blindmimo.constellation("4pam"), 1500)
    assert blindmimo.analyze(levels.real.repeat(40)).modulations == ("4pam",)


@pytest.mark.parametrize("name", ["adsb_offair", "dmr_call"])
def test_no_part_of_a_foreign_recording_is_named(data, name):
    for part in np.array_split(np.load(data / f"{name}.npz")["iq"], 3, axis=1):
        assert set(names(blindmimo.analyze(part))) == {"unknown"}
