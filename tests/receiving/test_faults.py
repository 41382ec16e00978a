"""The Receiver neither loses a signal to a radio's faults, nor invents one."""

import numpy as np
import pytest
import scipy.signal

import blindmimo
from air import gaussian, on_air, stream_error_rate
from blindmimo.decoding.decoder import Decoder
from blindmimo.demod.joint import _fail_correlated
from blindmimo.model import Model
from blindmimo.modulation import get_modulation
from support import ok_share, receive, symbols_of

MIXING = [[1, 0.5j], [0.4 - 0.2j, -0.9 + 0.3j]]
SAMPLES, SENT = on_air(0, count=4000, snr_db=25, mixing=MIXING)
TIME = np.arange(SAMPLES.shape[1]) / 4


def heard(samples, n_tx=2, modulation="qpsk", **options):
    """The stretches, and all that was said."""
    said = []
    options = {"sps": 4, "threads": 1, "warn": said.append} | options
    return receive(samples, n_tx, modulation, **options)[1], " ".join(said)


def second_antenna(row):
    return np.array([SAMPLES[0], row])


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (second_antenna(np.roll(SAMPLES[1], 2)), "antenna 1 seems to lag antenna 0 by 2 samples"),
        (second_antenna(np.roll(SAMPLES[1], -100)), "antenna 0 seems to lag antenna 1 by 100 "),
        (second_antenna(1j * SAMPLES[1].conj()), "antenna 1 has I and Q swapped"),
        (second_antenna(SAMPLES[1] * np.exp(0.02j * np.pi * TIME)), "antenna 1 is +1.00% "),
        (scipy.signal.resample_poly(SAMPLES, 101, 100, axis=1), "has 4.04 samples a symbol"),
        (scipy.signal.resample_poly(SAMPLES, 9, 10, axis=1), "has 3.6 samples a symbol"),
        (SAMPLES * np.exp(0.5j * np.pi * TIME), "+25.0% of the symbol rate off centre"),
        (SAMPLES * np.exp(-0.8j * np.pi * TIME), "-40.0% of the symbol rate off centre"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_fault_is_followed_and_named(samples, message):
    stretches, said = heard(samples)
    assert stream_error_rate(symbols_of(stretches), SENT) == 0
    assert message in said


def test_an_antenna_that_is_far_out_of_step_is_named():
    samples, _ = on_air(0, count=20_000, snr_db=25, mixing=MIXING)
    _, said = heard(np.array([samples[0], np.roll(samples[1], 20_000)]))
    assert "hears hardly any of the signal that antenna" in said or "in step?" in said


def test_one_transmitter_far_from_the_other_is_not_aliased():
    samples, sent = on_air(1, count=4000, cfos=[0, 0.2], mixing=MIXING)
    assert stream_error_rate(symbols_of(heard(samples)[0]), sent) == 0


def test_a_short_burst_far_off_centre(data):
    recording = np.load(data / "usrp_rz_bpsk.npz")
    stretches, said = heard(recording["iq"], 1, "bpsk", sps=200, pulse="rect")
    assert stream_error_rate(symbols_of(stretches), recording["sent"]) == 0
    assert stretches[0].result.offset[0, 0] == pytest.approx(-0.275, abs=0.005)
    assert "off centre" in said


@pytest.mark.parametrize("rms", [0, 0.5])
@pytest.mark.parametrize(
    ("start", "added", "most_lost"),
    [
        (14_000, 100 * gaussian(np.random.default_rng(1), 2, 400), 800),
        (14_000, np.full((2, 1), 1000), 0),
        (14_000, np.full((2, 30_000), 0.5), 40),
        (0, 30 * gaussian(np.random.default_rng(2), 2, 1000), 650),
        (0, np.tile(30 * np.exp(-np.arange(3000) / 300), (2, 1)), 400),
    ],
    ids=["loud burst", "click", "DC step", "start-up noise", "settling DC"],
)
def test_a_disturbance_costs_only_the_symbols_near_it(start, added, most_lost, rms):
    samples, sent = on_air(3, count=6000, rms=rms, snr_db=25, mixing=None if rms else MIXING)
    samples = samples[:, 128:]
    samples[:, start : start + added.shape[1]] += added[:, : samples.shape[1] - start]
    assert stream_error_rate(symbols_of(heard(samples)[0]), sent) <= (most_lost + 1) / 6000


def test_a_run_of_one_symbol_is_not_taken_for_dc():
    sent = np.random.default_rng(4).choice([1, 1j, -1, -1j], (1, 8000)) * np.exp(0.25j * np.pi)
    sent[:, 3050:3250] = sent[0, 0]
    samples = sent + 0.05 * gaussian(np.random.default_rng(5), 1, 8000)
    assert stream_error_rate(symbols_of(heard(samples, 1, sps=1)[0]), sent) == 0


@pytest.mark.parametrize(
    ("name", "modulation", "sps"), [("dmr_call", "qpsk", 10), ("ft8", "bpsk", 1)]
)
def test_foreign_signals_are_not_ok(data, name, modulation, sps):
    stretches, said = heard(np.load(data / f"{name}.npz")["iq"], 1, modulation, sps=sps)
    assert ok_share(stretches) < 0.05 and modulation in said


@pytest.mark.parametrize(
    "samples",
    [
        np.exp(0.3j * TIME),
        np.exp(1j * np.cumsum(np.repeat(SENT[0].real + 2 * SENT[0].imag, 4)) * 0.27),
    ],
    ids=["tone", "4-FSK"],
)
def test_constant_envelopes_are_no_qpsk(samples):
    noise = 0.01 * gaussian(np.random.default_rng(6), 1, len(samples))
    assert ok_share(heard(samples + noise, 1)[0]) == 0


def test_one_transmitter_and_its_echo_are_not_two():
    clean = on_air(7, n_tx=1, n_rx=1, count=4000, snr_db=60)[0]
    samples = [[1], [0.3j]] * clean + [[0.2], [0.9]] * np.roll(clean, 4)
    stretches, said = heard(samples + 0.05 * gaussian(np.random.default_rng(8), *samples.shape))
    assert ok_share(stretches) == 0 and "n_tx" in said


def test_echoes_are_not_called_a_lag():
    for seed in range(4):
        assert heard(on_air(seed, count=1500, rms=0.25)[0])[1] == ""


def test_noise_that_grows_louder_is_soon_silence_again():
    noise = gaussian(np.random.default_rng(9), 2, 160_000) * np.repeat([1, 3], [8000, 152_000])
    stretches, _ = heard(noise, effort="fast")
    assert sum(stretch.symbols.shape[1] for stretch in stretches) < 17_000
    assert all(stretch.present is None and not stretch.result.ok.any() for stretch in stretches)


@pytest.mark.parametrize("repeats", [0, 0.6])
def test_noisy_equalised_symbols_must_be_independent(repeats):
    one_path = blindmimo.Fading(matrices=np.ones((1, 1), complex))
    trials = blindmimo.simulate("qpsk", 1, snr_db=5.5, blocks=20, fading=one_path, seed=1)
    repeated = np.random.default_rng(1).random(trials.symbols.shape) < repeats
    symbols = np.where(repeated, np.tile(trials.symbols[..., :16], 25), trials.symbols)
    y = trials.y + trials.channel @ (symbols - trials.symbols)
    found = Decoder(Model(get_modulation("qpsk"), 1, 1, True))(y)
    assert found.plausible.mean() > 0.5
    _fail_correlated(found)
    assert found.plausible.mean() == pytest.approx(0 if repeats else 1, abs=0.2)
