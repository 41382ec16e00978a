"""Arrays that no radio should give. scripts/sanitize also runs these under the sanitizers."""

from itertools import product

import numpy as np
import pytest

import blindmimo
from support import decode_quietly, noise, receive


def hostile(length):
    good = blindmimo.simulate("qpsk", 2, 3, snr_db=30, block_len=length).y[0]
    spike = np.zeros_like(good)
    spike[:, 0] = 1
    return {
        "nan": np.where(spike, np.nan, good),
        "infinite": np.where(spike, np.inf, good),
        "zero": 0 * good,
        "constant": np.ones_like(good),
        "duplicate antennas": good[[0, 0, 0]],
        "one spike": spike,
        "outlier": good + 1e30 * spike,
        "huge": good * 1e305,
        "tiny": good * 1e-320,
        "two values": np.sign(noise(good.shape).real) * np.array([[1], [1j], [0]]),
    }


@pytest.mark.parametrize("length", [3, 17, 400])
@pytest.mark.parametrize("drift", [False, True])
@pytest.mark.parametrize(
    ("modulation", "method"),
    [*product(["bpsk", "16qam"], ["blind", "parallelepiped"]), ("16apsk", "blind")],
)
def test_hostile_blocks_spoil_only_themselves(modulation, method, drift, length):
    good = blindmimo.simulate(modulation, 2, 3, snr_db=35, block_len=length, dtype="complex").y[0]
    cases = hostile(length)
    y = np.array([block for bad in cases.values() for block in (bad, good)])
    options = {"drift": drift, "continuous": True, "soft": True, "effort": "fast"}
    r = decode_quietly(y, modulation, 2, method=method, **options)
    assert np.isin(r.symbols, blindmimo.constellation(modulation)).all()
    assert np.isfinite(r.soft_bits).all()
    assert not r.ok[:8:2].any()
    assert length < 400 or r.ok[1::2].all()


@pytest.mark.filterwarnings("ignore:the sphere decoder")
@pytest.mark.parametrize(
    "channel", [np.zeros((3, 2)), np.ones((3, 2)), 1e-200 * np.eye(3, 2), 1e200 * np.eye(3, 2)]
)
def test_hostile_channels_give_points(channel):
    y = noise((3, 21))
    assert np.isin(blindmimo.detect(y, channel, "qpsk"), blindmimo.constellation("qpsk")).all()
    assert np.isfinite(blindmimo.soft_bits(y, channel, "qpsk", 0.1)).all()


def test_empty_batches():
    assert blindmimo.decode(
        np.zeros((0, 2, 50), complex), "qpsk", 2, drift=True, soft=True
    ).symbols.shape == (0, 2, 50)
    assert blindmimo.detect(np.zeros((2, 0)), np.eye(2), "bpsk").shape == (2, 0)
    assert blindmimo.soft_bits(np.zeros((2, 0)), np.eye(2), "bpsk", 1).shape == (2, 0)
    assert receive(np.zeros((2, 0), complex), 2, "qpsk", sps=4)[1] == []


@pytest.mark.parametrize("sps", [1, 2.5])
@pytest.mark.parametrize("length", [1, 9, 3000])
def test_hostile_streams_and_frames_hold_no_signal(sps, length):
    for name in ("zero", "constant", "duplicate antennas", "one spike", "huge", "tiny"):
        samples = hostile(length)[name]
        _, stretches = receive(samples, 2, "qpsk", sps=sps, warn=lambda _: None, effort="fast")
        assert not any(stretch.result.ok.any() for stretch in stretches), name
        assert not blindmimo.decode_ofdm(
            np.stack([hostile(20)[name]] * 4), "qpsk", 3, effort="fast"
        ).ok.any()


@pytest.mark.parametrize("drift", [False, True])
@pytest.mark.parametrize(
    ("modulation", "n_tx"), [("qpsk", 4), ("8psk,bpsk", 2), ([0, 1, 3j, 2], 3)]
)
def test_hostile_blocks_under_any_model(modulation, n_tx, drift):
    y = np.array([*hostile(150).values(), np.linspace(0, 1, 150) * noise((3, 150))])
    r = decode_quietly(y, modulation, n_tx, drift=drift, continuous=True, soft=True, effort="fast")
    assert not r.ok.any()
    assert np.isfinite(r.soft_bits).all()
