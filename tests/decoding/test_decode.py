"""The interface of decode(), and how it meets bad input."""

import numpy as np
import pytest

import blindmimo
from support import OTHERS, PAM, QAM, blind_errors, decode_quietly


@pytest.mark.parametrize(
    ("modulation", "dtype"),
    [(m, "float") for m in PAM] + [(m, "complex") for m in PAM + QAM + OTHERS],
)
@pytest.mark.parametrize(("n_tx", "n_rx"), [(1, 1), (2, 2), (3, 5)])
def test_every_modulation_decodes(modulation, dtype, n_tx, n_rx):
    trials = blindmimo.simulate(modulation, n_tx, n_rx, snr_db=90, blocks=4, dtype=dtype)
    result, errors = blind_errors(trials, modulation)
    assert result.ok.all()
    assert not errors.any()
    np.testing.assert_allclose(result.channel @ result.symbols, trials.y, atol=1e-3)


@pytest.mark.parametrize(("modulation", "n_tx"), [("bpsk", 16), ("qpsk", 8), ("16qam", 8)])
def test_sixteen_real_dimensions(modulation, n_tx):
    result, errors = blind_errors(
        blindmimo.simulate(modulation, n_tx, snr_db=45, blocks=6), modulation
    )
    assert result.ok.all()
    assert not errors.any()


@pytest.mark.parametrize("lead", [(), (1,), (2, 3), (0,)])
def test_leading_axes_carry_through(lead):
    y = blindmimo.simulate("qpsk", 2, 3, snr_db=20, block_len=50, blocks=6).y
    result = blindmimo.decode(y[: int(np.prod(lead))].reshape(*lead, 3, 50), "qpsk", n_tx=2)
    assert result.symbols.shape == (*lead, 2, 50)
    assert result.channel.shape == (*lead, 3, 2)
    for field in (result.ok, result.status, result.noise_var, result.snr_db):
        assert np.shape(field) == lead


@pytest.mark.parametrize(
    ("modulation", "dtype", "n_rx"),
    [("bpsk", "float", 2), ("bpsk", "complex", 2), ("qpsk", "complex", 2), ("qpsk", "complex", 6)],
)
def test_noise_and_snr_are_estimated(modulation, dtype, n_rx):
    trials = blindmimo.simulate(modulation, 2, n_rx, snr_db=20, blocks=100, dtype=dtype)
    result, _ = blind_errors(trials, modulation)
    assert result.noise_var.mean() == pytest.approx(trials.noise_var, rel=0.02)
    power = np.sum(np.abs(trials.channel) ** 2, axis=(1, 2)) / n_rx
    assert np.median(np.abs(result.snr_db - 10 * np.log10(power / trials.noise_var))) < 0.3


def test_every_antenna_is_used():
    trials = blindmimo.simulate("qpsk", 2, 16, snr_db=2, blocks=20)
    assert blind_errors(trials, "qpsk")[1].mean() < 0.005


def test_integer_samples_decode():
    trials = blindmimo.simulate("bpsk", 2, snr_db=40)
    result = blindmimo.decode((trials.y * 3000).astype(">i2"), "bpsk", 2)
    assert blindmimo.symbol_error_rate(result.symbols, trials.symbols, "bpsk") == 0


def test_a_slowly_varying_channel_keeps_one_labelling():
    fading = blindmimo.Fading(memory=0.998)
    trials = blindmimo.simulate("qpsk", 3, 4, snr_db=30, blocks=100, fading=fading)
    result = blindmimo.decode(trials.y, "qpsk", 3, continuous=True)
    assert (
        blindmimo.symbol_error_rate(np.hstack(result.symbols), np.hstack(trials.symbols), "qpsk")
        == 0
    )


@pytest.mark.parametrize(
    ("y", "arguments", "cause"),
    [
        (np.ones((2, 50)), {"n_tx": 9}, r"more transmitters \(9\) than antennas \(2\).* 512"),
        (np.ones((4, 4)), {"n_tx": 4}, "too short"),
        (np.ones((2, 0)), {}, "too short"),
        (np.ones((2, 50)), {"modulation": "gmsk"}, "unknown modulation 'gmsk'; choose from bpsk"),
        (np.ones((2, 50)), {"modulation": "qpsk"}, "qpsk needs complex samples"),
        (np.ones(50), {}, "shape"),
        (np.ones((400, 2)), {}, "transposed"),
        (np.ones((17, 50)), {"n_tx": 17}, "limit for bpsk is 16"),
        (np.ones((2, 50)), {"n_tx": 0}, "n_tx must be"),
        (np.ones((2, 50)), {"n_tx": 1.5}, "n_tx must be"),
        (np.ones((2, 50)), {"effort": "max"}, "unknown effort"),
        (np.ones((2, 50)), {"noise_var": -1}, "noise_var"),
        (np.ones((2, 50)), {"noise_var": [1, 2]}, "one for each block"),
        (np.ones((2, 50)), {"threads": 0}, "threads"),
        (np.broadcast_to(1.0, (2, 10**9)), {}, "4,194,304"),
        (np.full((2, 50), "a"), {}, "numbers"),
    ],
)
def test_bad_arguments_name_their_cause(y, arguments, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        blindmimo.decode(y, **{"modulation": "bpsk", "n_tx": 2, **arguments})


def spoil(y, how):
    if how == "silence":
        y[:] = 0
    elif how == "constant":
        y[:] = 1
    elif how == "duplicate antenna":
        y[1] = y[0]
    elif how == "dead antenna":
        y[1] = 0
    else:
        y[1, -1] = float(how)


@pytest.mark.parametrize(
    ("how", "status"),
    [
        ("nan", "not_finite"),
        ("inf", "not_finite"),
        ("silence", "silent"),
        ("constant", "rank_deficient"),
        ("duplicate antenna", "rank_deficient"),
        ("dead antenna", "rank_deficient"),
    ],
)
@pytest.mark.parametrize("modulation", ["bpsk", "16qam"])
@pytest.mark.parametrize("continuous", [False, True])
def test_a_bad_block_is_marked_and_the_next_decodes(how, status, modulation, continuous):
    trials = blindmimo.simulate(modulation, 2, snr_db=50, blocks=3)
    spoil(trials.y[1], how)
    result, errors = blind_errors(trials, modulation, continuous=continuous)
    assert list(result.status) == ["ok", status, "ok"]
    assert list(result.ok) == [True, False, True]
    assert errors[0] == errors[2] == 0
    assert np.isin(result.symbols, blindmimo.constellation(modulation)).all()


@pytest.mark.parametrize("channel", [[[1, 1], [0.5, 0.5]], [[1, 0], [0.5, 0]]])
def test_transmitters_that_cannot_be_told_apart_are_not_ok(channel):
    fading = blindmimo.Fading(matrices=channel)
    trials = blindmimo.simulate("bpsk", 2, snr_db=30, blocks=20, fading=fading)
    assert not decode_quietly(trials.y, "bpsk", 2).ok.any()
