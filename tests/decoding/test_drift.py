"""Frequency offsets, and streams of blocks on a channel that changes slowly."""

import numpy as np
import pytest

import blindmimo
from blindmimo.decoding.decoder import Decoder
from blindmimo.model import Model
from blindmimo.modulation import get_modulation
from support import blind_errors, decode_quietly, drifting, known_errors, noise


@pytest.mark.parametrize(
    ("modulation", "snr_db", "offsets"),
    [
        ("qpsk", 20, [0.11, 0.09]),
        ("qpsk", 20, [0, 0]),
        ("bpsk", 14, [-0.1, -0.1]),
        ("16qam", 26, [0.004, -0.01]),
        ("4pam", 24, [0.01, 0, -0.003]),
        ("qpsk", 18, [0.01, 0.005, -0.002, -0.01]),
    ],
)
def test_offsets_cost_little(modulation, snr_db, offsets):
    n = len(offsets)
    trials = blindmimo.simulate(modulation, n, n + 1, snr_db=snr_db, blocks=60, dtype="complex")
    y = drifting(trials, offsets, phase_noise=0.003)
    r = blindmimo.decode(y, modulation, n, drift=True)
    errors = blindmimo.symbol_error_rate(r.symbols, trials.symbols, modulation)
    assert r.ok.mean() > 0.95
    assert errors[r.ok].mean() <= 1.5 * known_errors(trials, modulation).mean() + 2e-4
    np.testing.assert_allclose(np.median(np.sort(r.offset), axis=0), np.sort(offsets), atol=1e-4)
    residual = y - r.channel @ (r.symbols * np.exp(1j * r.phase))
    assert np.median(np.mean(np.abs(residual) ** 2, axis=(1, 2))) == pytest.approx(
        trials.noise_var, rel=0.15
    )


def test_ok_can_be_trusted_with_drift():
    trials = blindmimo.simulate("qpsk", 2, snr_db=12, blocks=300)
    r = decode_quietly(drifting(trials, [0.01, -0.004]), "qpsk", 2, drift=True)
    found = (
        blindmimo.symbol_error_rate(r.symbols, trials.symbols, "qpsk")
        <= known_errors(trials, "qpsk") + 0.1
    )
    assert found[r.ok].mean() >= 0.99
    assert r.ok.mean() > 0.8
    assert decode_quietly(noise((200, 2, 400)), "qpsk", 2, drift=True).ok.mean() <= 0.01


def test_a_tone_is_not_data():
    y = np.exp(0.3j * np.arange(400)) + 0.05 * noise((1, 400))
    assert blindmimo.decode(y, "qpsk", 1, drift=True).status == "poor_fit"


@pytest.mark.parametrize("drift", [False, True])
def test_one_labelling_holds_across_a_failed_block_with_any_thread_count(drift):
    trials = blindmimo.simulate(
        "qpsk", 2, 4, snr_db=20, blocks=100, fading=blindmimo.Fading(memory=0.9999)
    )
    y = drifting(trials, [0.03, -0.007] if drift else [0, 0])
    y[40] = 0
    one, three = (
        blindmimo.decode(y, "qpsk", 2, drift=drift, continuous=True, threads=n) for n in (1, 3)
    )
    np.testing.assert_array_equal(one.channel, three.channel)
    assert np.flatnonzero(~one.ok).tolist() == [40]
    decoded, sent = (np.concatenate(list(x[one.ok]), axis=1) for x in (one.symbols, trials.symbols))
    assert blindmimo.symbol_error_rate(decoded, sent, "qpsk") < 1e-4


@pytest.mark.parametrize(
    ("modulation", "n", "snr_db"), [("bpsk", 4, 15), ("qpsk", 2, 12), ("16qam", 2, 22)]
)
def test_warm_starts_lose_nothing(modulation, n, snr_db):
    trials = blindmimo.simulate(
        modulation, n, snr_db=snr_db, blocks=1000, fading=blindmimo.Fading(memory=0.995)
    )
    warm, errors = blind_errors(trials, modulation, continuous=True)
    assert errors.mean() < 1.05 * blind_errors(trials, modulation)[1].mean()
    assert np.median(warm.noise_var) == pytest.approx(trials.noise_var, rel=0.05)


@pytest.mark.parametrize(
    ("y", "n_tx", "message"),
    [(np.ones((2, 50)), 2, "no phase"), (noise((9, 50)), 9, "limit with drift is 8")],
)
def test_what_cannot_drift_is_refused(y, n_tx, message):
    with pytest.raises(ValueError, match=message):
        blindmimo.decode(y, "bpsk", n_tx, drift=True)


def test_a_new_cfo_on_the_same_channel_is_found_afresh():
    fading = blindmimo.Fading(matrices=np.array([[1, 0.5j], [0.4 - 0.2j, -0.9 + 0.3j]]))
    trials = blindmimo.simulate("qpsk", 2, snr_db=22, blocks=200, fading=fading)
    cfos = np.random.default_rng(0).uniform(-0.05, 0.05, (200, 1, 1))
    y = trials.y * np.exp(2j * np.pi * cfos * np.arange(400))
    r = blindmimo.decode(y, "qpsk", 2, drift=True, continuous=True)
    assert r.ok.all()
    assert blindmimo.symbol_error_rate(r.symbols, trials.symbols, "qpsk").max() == 0


@pytest.mark.parametrize("effort", ["fast", "balanced"])
def test_a_stream_recovers_from_a_run_of_failures_however_it_is_cut(effort):
    fading = blindmimo.Fading(matrices=np.array([[1, 0.5j], [0.4 - 0.2j, -0.9 + 0.3j]]))
    wrong, right = (
        blindmimo.simulate(name, 2, snr_db=25, blocks=10, fading=fading).y
        for name in ("16qam", "qpsk")
    )
    y, model = np.concatenate([wrong, right]), Model(get_modulation("qpsk"), 2, 2, True, True)
    whole, decoder = (Decoder(model, effort=effort, continuous=True) for _ in range(2))
    found = whole(y)
    assert found.ok.tolist() == [False] * 10 + [True] * 10
    parts = [decoder(part).indices for part in np.split(y, [1, 2, 4, 11])]
    np.testing.assert_array_equal(np.concatenate(parts), found.indices)


def test_a_weak_stream_outlives_a_failed_block_and_the_start_of_a_chain():
    still = blindmimo.Fading(matrices=[[1.1, 0.55 - 0.44j], [-0.33 + 0.66j, 1j]])
    trials = blindmimo.simulate("qpsk", 2, snr_db=9, blocks=320, fading=still)
    y = drifting(trials, [0.004, -0.0015])
    y[5::20] = np.random.default_rng(0).normal(size=y[5::20].shape)
    one, many = (
        blindmimo.decode(y, "qpsk", 2, drift=True, continuous=True, threads=n) for n in (1, 3)
    )
    np.testing.assert_array_equal(one.symbols, many.symbols)
    errors = blindmimo.symbol_error_rate(one.symbols, trials.symbols, "qpsk")
    assert [block for block in np.flatnonzero(errors > 0.3) if block > 5 and block % 20 != 5] == []


def test_hopeless_short_blocks_get_the_fast_effort_until_a_signal_shows():
    weak, strong = (
        blindmimo.simulate("qpsk", 4, snr_db=snr_db, block_len=32, blocks=14) for snr_db in (3, 20)
    )
    y, model = np.concatenate([weak.y, strong.y]), Model(get_modulation("qpsk"), 4, 4, True)
    found = Decoder(model, continuous=True)(y)
    fast, balanced = (Decoder(model, effort=effort)(y) for effort in ("fast", "balanced"))
    assert found.noise_var[0] == balanced.noise_var[0]
    assert np.mean(found.noise_var[5:14] == fast.noise_var[5:14]) > 0.7
    assert np.mean(found.noise_var[5:14] == balanced.noise_var[5:14]) < 0.3
    assert found.ok[15:].all()
