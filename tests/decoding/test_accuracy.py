"""Accuracy against receivers that know the channel. benchmarks/ runs the same at full size."""

import numpy as np
import pytest
import scipy.special

import blindmimo
from blindmimo.decoding.decoder import Decoder
from blindmimo.model import Model
from blindmimo.modulation import get_modulation
from support import all_vectors, blind_errors, decode_quietly, distances, known_errors, noise

TABLE_ONE = {"4pam": (14, 23, 32, 42), "8pam": (29, 45, 60, 98), "16pam": (56, 87, 118, 150)}
LENGTHS = [(m, n, k) for m, ks in TABLE_ONE.items() for n, k in enumerate(ks, 2)]
BPSK_LENGTHS = [("bpsk", *nk) for nk in [(2, 5), (3, 13), (4, 18), (5, 22), (8, 30), (12, 60)]]


@pytest.mark.parametrize(("modulation", "n", "k"), LENGTHS + BPSK_LENGTHS)
def test_noiseless_blocks_are_recovered_exactly(modulation, n, k):
    _, errors = blind_errors(blindmimo.simulate(modulation, n, block_len=k, blocks=500), modulation)
    assert np.mean(errors == 0) >= 0.9


@pytest.mark.parametrize(("modulation", "n", "k"), LENGTHS[4:])
def test_best_effort_needs_half_the_samples(modulation, n, k):
    trials = blindmimo.simulate(modulation, n, block_len=k // 2, blocks=60)
    assert np.mean(blind_errors(trials, modulation, effort="best")[1] == 0) >= 0.9


@pytest.mark.parametrize(
    ("modulation", "n", "snr_db", "loss_db"),
    [
        ("bpsk", 4, 10, 0.5),
        ("bpsk", 4, 15, 0.5),
        ("bpsk", 4, 20, 0.5),
        ("qpsk", 2, 12, 0.5),
        ("qpsk", 4, 12, 0.5),
        ("16qam", 2, 22, 1),
        ("4pam", 2, 20, 1),
        ("4pam", 4, 22, 1),
    ],
)
def test_close_to_ml_and_ok_can_be_trusted(modulation, n, snr_db, loss_db):
    trials = blindmimo.simulate(modulation, n, snr_db=snr_db, blocks=1000, seed=11)
    noisier = blindmimo.simulate(modulation, n, snr_db=snr_db - loss_db, blocks=1000, seed=11)
    result, errors = blind_errors(trials, modulation)
    assert errors.mean() <= known_errors(noisier, modulation).mean()
    found = errors <= known_errors(trials, modulation) + 0.1
    assert found[result.ok].mean() >= 0.99
    assert result.ok[found].mean() >= 0.95


@pytest.mark.parametrize(
    ("modulation", "n", "snr_db"), [("bpsk", 4, 10), ("bpsk", 4, 25), ("32pam", 3, 55)]
)
def test_ahead_of_zero_forcing(modulation, n, snr_db):
    trials = blindmimo.simulate(modulation, n, snr_db=snr_db, blocks=1000, seed=12)
    assert (
        blind_errors(trials, modulation)[1].mean() < known_errors(trials, modulation, "zf").mean()
    )


def test_antennas_with_unequal_noise():
    trials = blindmimo.simulate("qpsk", 2, blocks=100)
    noise = blindmimo.simulate("qpsk", 2, snr_db=0, blocks=100).y - trials.y
    rms = np.array([[0.15], [0.015]])
    y = trials.y + rms * noise
    result = blindmimo.decode(y, "qpsk", 2)
    errors = blindmimo.symbol_error_rate(result.symbols, trials.symbols, "qpsk")
    white_ml = blindmimo.detect(y, trials.channel, "qpsk")
    assert errors.mean() < np.mean(white_ml != trials.symbols) / 2
    assert result.ok.mean() > 0.95


def test_a_long_block_is_as_good_as_ml():
    trials = blindmimo.simulate("16qam", 2, snr_db=18, block_len=30_000, blocks=6)
    result, errors = blind_errors(trials, "16qam")
    assert result.ok.all()
    assert errors.mean() < 1.02 * known_errors(trials, "16qam").mean()


def test_over_the_air_capture_tone_by_tone(data):
    capture = np.load(data / "renew_qpsk.npz")
    result = blindmimo.decode(capture["Y"], "qpsk", n_tx=2)
    assert blindmimo.symbol_error_rate(result.symbols, capture["X"], "qpsk").mean() <= 0.05


def test_an_ill_conditioned_8x8_channel_is_decoded_as_well_as_by_ml():
    rng = np.random.default_rng(3)
    left, gains, right = np.linalg.svd(rng.normal(size=(12, 8, 8, 2)) @ [0.7, 0.7j])
    gains[:, -1] = 0.03
    fading = blindmimo.Fading(matrices=left * gains[:, None] @ right)
    trials = blindmimo.simulate("qpsk", 8, snr_db=20, blocks=12, fading=fading)
    errors = blind_errors(trials, "qpsk", effort="fast")[1]
    assert errors.mean() <= known_errors(trials, "qpsk").mean() + 1e-4


def assert_fixed_point_of_plain_em(y, channel, noise_var, vectors):
    nats = distances(y, channel, vectors) / noise_var / (1 if np.iscomplexobj(y) else 2)
    weights = scipy.special.softmax(-nats, axis=0)
    xx = (vectors * weights.sum(axis=1)) @ vectors.conj().T
    refitted = y @ (vectors @ weights).conj().T @ np.linalg.inv(xx)
    left = np.sum(weights * distances(y, refitted, vectors)) / y.size
    assert np.linalg.norm(refitted - channel) < 0.01 * np.linalg.norm(channel)
    assert left == pytest.approx(noise_var, rel=0.03)


@pytest.mark.parametrize(("modulation", "n"), [("bpsk", 5), ("bpsk", 7), ("qpsk", 3), ("qpsk", 4)])
def test_a_noisy_fit_is_a_fixed_point_of_plain_em(modulation, n):
    """These take the E-step by matrix products."""
    trials = blindmimo.simulate(modulation, n, snr_db=7, block_len=403, blocks=8)
    result, (vectors, _) = decode_quietly(trials.y, modulation, n), all_vectors(modulation, n)
    assert result.ok.sum() >= 4
    for b in np.flatnonzero(result.ok):
        assert_fixed_point_of_plain_em(trials.y[b], result.channel[b], result.noise_var[b], vectors)


@pytest.mark.parametrize("cfo", [None, 0.01])
@pytest.mark.parametrize(("snr_db", "weak_gain"), [(32, 0.05), (25, 0.1), (14, 0.4)])
def test_the_e_step_of_two_16qam_streams_is_that_of_plain_em(snr_db, weak_gain, cfo):
    """As the SNR falls, the second stream has one likely level, then two, and then all four."""
    left, _, right = np.linalg.svd(noise((4, 2, 2)))
    fading = blindmimo.Fading(matrices=left * [1, weak_gain] @ right)
    trials = blindmimo.simulate("16qam", 2, snr_db=snr_db, block_len=403, blocks=4, fading=fading)
    phase = (cfo or 0) * np.arange(403)
    decoder = Decoder(Model(get_modulation("16qam"), 2, 2, True, drift=cfo is not None))
    found = decoder.refine(trials.y * np.exp(1j * phase), trials.channel, phase)
    vectors, _ = all_vectors("16qam", 2)
    for y, channel, noise_var in zip(trials.y, found.channel, found.noise_var, strict=True):
        assert_fixed_point_of_plain_em(y, channel, noise_var, vectors)
