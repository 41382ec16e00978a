"""Any constellation, one for each transmitter, and more transmitters than antennas."""

import numpy as np
import pytest
from gnuradio import digital

import blindmimo
from blindmimo.decoding.soft import known_soft_bits
from blindmimo.model import Model
from blindmimo.modulation import get_modulation
from support import all_vectors, blind_errors, distances, drifting, known_errors, receive

CUSTOM = {
    "tilted qpsk": digital.psk_constellation(4),
    "gr 8psk": digital.constellation_8psk(),
    "gr 32qam": digital.qamlike.qam32_holeinside_constellation(),
    "on-off": [0, 1],
    "3psk": np.exp(2j * np.pi * np.arange(3) / 3),
    "lopsided": np.array([0, 1, 1.5j, -2 + 1j, 1 - 1j]),
    "imaginary": (1j, -1j),
}


@pytest.mark.parametrize(
    ("modulation", "n_tx", "n_rx", "snr_db"),
    [
        ("8psk", 2, 2, 20),
        ("16apsk", 2, 2, 24),
        (["16qam", "qpsk"], 2, 2, 20),
        ("qpsk", 2, 1, 25),
        ("qpsk", 3, 2, 22),
    ],
)
def test_within_a_decibel_of_ml(modulation, n_tx, n_rx, snr_db):
    trials, noisier = (
        blindmimo.simulate(modulation, n_tx, n_rx, snr_db=level, blocks=600, seed=21)
        for level in (snr_db, snr_db - 1)
    )
    result, errors = blind_errors(trials, modulation)
    assert errors.mean() <= known_errors(noisier, modulation).mean()
    assert result.ok.mean() > 0.95


@pytest.mark.parametrize("name", CUSTOM)
@pytest.mark.parametrize("drift", [False, True])
def test_given_points_decode_and_explain_the_samples(name, drift):
    points = CUSTOM[name]
    trials = blindmimo.simulate(points, 2, 3, snr_db=35, blocks=6, dtype="complex")
    y = drifting(trials, [0.003, -0.001]) if drift else trials.y
    r = blindmimo.decode(y, points, 2, drift=drift)
    assert r.ok.all()
    assert not blindmimo.symbol_error_rate(r.symbols, trials.symbols, points).any()
    residual = y - r.channel @ (r.symbols * np.exp(1j * r.phase) if drift else r.symbols)
    assert np.mean(np.abs(residual) ** 2) < 1.1 * trials.noise_var


@pytest.mark.parametrize(
    "modulation", [["16qam", "qpsk"], ["qpsk", "16qam"], ["8psk", "bpsk", "qpsk"], ["4pam", "bpsk"]]
)
@pytest.mark.parametrize("drift", [False, True])
def test_streams_come_out_in_the_order_of_the_list(modulation, drift):
    trials = blindmimo.simulate(modulation, None, 4, snr_db=30, blocks=10, dtype="complex")
    y = drifting(trials, [0.004, -0.002, 0.001][: len(modulation)]) if drift else trials.y
    r = blindmimo.decode(y, modulation, drift=drift)
    for index, name in enumerate(modulation):
        rate = blindmimo.symbol_error_rate(r.symbols[:, [index]], trials.symbols[:, [index]], name)
        assert not rate.any()


@pytest.mark.parametrize("modulation", ["8psk", "16apsk", "32qam", "16qam,8psk"])
def test_a_stream_keeps_one_labelling(modulation):
    slow = blindmimo.Fading(memory=0.9999)
    trials = blindmimo.simulate(modulation, 2, 4, snr_db=28, blocks=70, fading=slow)
    r = blindmimo.decode(
        drifting(trials, [0.01, -0.02]), modulation, 2, drift=True, continuous=True
    )
    whole = (np.hstack(r.symbols), np.hstack(trials.symbols))
    assert blindmimo.symbol_error_rate(*whole, modulation) < 1e-4


def test_one_antenna_separates_two_signals_with_their_own_cfos():
    fixed = blindmimo.Fading(matrices=[[1, 0.4 + 0.2j]])
    trials = blindmimo.simulate("qpsk", 2, 1, snr_db=28, blocks=10, fading=fixed)
    _, stretches = receive(np.hstack(drifting(trials, [0.004, -0.0015])), 2, "qpsk")
    streams = np.hstack([stretch.equalised() for stretch in stretches])
    assert blindmimo.symbol_error_rate(streams, np.hstack(trials.symbols), "qpsk") < 0.002


@pytest.mark.parametrize(
    ("modulation", "n_tx", "n_rx"), [("8psk", 2, 2), ("16qam,bpsk,qpsk", 3, 3), ("qpsk", 3, 1)]
)
@pytest.mark.parametrize("with_priors", [False, True])
def test_llrs_are_those_of_brute_force(modulation, n_tx, n_rx, with_priors):
    t = blindmimo.simulate(modulation, n_tx, n_rx, snr_db=12, block_len=19)
    model = Model(get_modulation(modulation), n_rx, n_tx, True)
    vectors, _ = all_vectors(modulation, n_tx)
    bits = model.modulation.bits_of(model.modulation.nearest(vectors))
    bits = bits.reshape(n_tx, vectors.shape[1], -1)
    used = bits.any(axis=1, keepdims=True)
    priors = np.random.default_rng(0).normal(0, 4, (n_tx, 19, bits.shape[2])) * used * with_priors
    metrics = (
        np.einsum("svb,stb->vt", bits, priors) - distances(t.y, t.channel, vectors)[0] / t.noise_var
    )
    ones, zeros = (
        np.where(chosen[:, :, None], metrics[None, :, :, None], -1e9).max(axis=1)
        for chosen in (bits == 1, bits == 0)
    )
    given = priors.reshape(1, n_tx, -1).astype(np.float32) if with_priors else None
    found, _ = known_soft_bits(t.y, t.channel, model, np.array([t.noise_var]), given)
    expected = (ones - zeros - priors) * used
    np.testing.assert_allclose(found.reshape(expected.shape), expected, atol=2e-3, rtol=1e-4)


@pytest.mark.parametrize(
    ("modulation", "n_rx"),
    [
        ("8psk", 3),
        ("32apsk", 3),
        ("128qam", 4),
        ("16qam,bpsk", 2),
        (CUSTOM["tilted qpsk"], 2),
        ("qpsk", 1),
    ],
)
@pytest.mark.parametrize("fec", ["none", "conv"])
def test_the_link_carries_a_message(modulation, n_rx, fec):
    link, message = blindmimo.Link(modulation, 2, 600, fec=fec), bytes(range(256)) * 12
    blocks = link.send(message)
    t = blindmimo.simulate(modulation, 2, n_rx, snr_db=50, block_len=600, blocks=len(blocks))
    r = blindmimo.decode(t.y + t.channel @ (blocks - t.symbols), modulation, 2, soft=True)
    assert link.receive(r.soft_bits).messages == [(0, message)]
    assert link.decode(t.y + t.channel @ (blocks - t.symbols)).messages == [(0, message)]


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (lambda y: blindmimo.decode(y, "16qam", 3), "4,096, and the limit is 256"),
        (lambda y: blindmimo.decode(y, ["qpsk", "bpsk"], 1), "one for 2 transmitters"),
        (lambda y: blindmimo.decode(y, "8psk", 2, method="paper"), "PAM or square QAM"),
        (lambda y: blindmimo.decode(y, CUSTOM["3psk"], 2, soft=True), "no whole number of bits"),
        (lambda _: blindmimo.Link(["qpsk", "bpsk"], uncoordinated=True), "one constellation"),
    ],
)
def test_what_cannot_be_done_is_refused_with_the_reason(action, cause):
    with pytest.raises(ValueError, match=cause):
        action(blindmimo.simulate("qpsk", 2, snr_db=20).y)
