"""The decoder says so when it has not found the channel."""

import itertools

import numpy as np
import pytest

import blindmimo
from support import blind_errors, decode_quietly, known_errors


@pytest.mark.parametrize(
    ("modulation", "n", "blocks"),
    [
        ("bpsk", 1, 5000),
        ("qpsk", 1, 5000),
        ("bpsk", 4, 1000),
        ("qpsk", 2, 1000),
        ("16qam", 2, 200),
        ("32pam", 3, 200),
    ],
)
@pytest.mark.parametrize("length", [16, 64, 400])
def test_noise_is_not_ok(modulation, n, blocks, length):
    """These are the bounds in docs/results.md."""
    noise = blindmimo.simulate(modulation, n, snr_db=-100, block_len=length, blocks=blocks).y
    assert decode_quietly(noise, modulation, n).ok.mean() < (0.002 if n == 1 else 0.001)


@pytest.mark.parametrize(
    ("sent", "stated", "advice"),
    [
        (("16qam", 2), ("qpsk", 2), "do fit 16qam with n_tx=2"),
        (("8psk", 2), ("16qam", 2), "do fit 8psk with n_tx=2"),
        (("16apsk", 2), ("qpsk", 2), "do fit 16apsk with n_tx=2"),
        (("qpsk", 2), ("16qam", 2), "do fit qpsk with n_tx=2"),
        (("16qam", 1), ("qpsk", 1), "do fit 16qam with n_tx=1"),
        (("bpsk", 2), ("4pam", 2), "do fit bpsk with n_tx=2"),
        (("bpsk", 2), ("qpsk", 2), "do fit bpsk with n_tx=2"),
        (("qpsk", 2), ("qpsk", 3), "do fit qpsk with n_tx=2"),
        (("qpsk", 3), ("qpsk", 2), "n_tx=3|hold 3 transmitters"),
        (("qpsk", 2), ("qpsk", 1), "n_tx=2|hold 2 transmitters"),
    ],
)
def test_a_wrong_model_is_reported_with_the_right_one(sent, stated, advice):
    y = blindmimo.simulate(*sent, 4, snr_db=30, blocks=10, dtype="complex").y
    with pytest.warns(blindmimo.MismatchWarning, match=advice):
        blindmimo.decode(y, *stated)


@pytest.mark.parametrize("in_step", [True, False])
def test_16qam_is_doubted_if_the_antennas_share_no_signal(in_step):
    mixing = blindmimo.Fading(matrices=[[1, 0.5j], [0.5, -1]])
    y = blindmimo.simulate("16qam" if in_step else "qpsk", 2, snr_db=30, blocks=10, fading=mixing).y
    y[:, 1] = np.roll(y[:, 1], 0 if in_step else 1, axis=0)
    with pytest.warns(blindmimo.MismatchWarning, match="do fit 16qam") as said:
        blindmimo.decode(y, "qpsk", 2)
    assert ("are the receivers in step?" in str(said[0].message)) != in_step


@pytest.mark.parametrize(("n_tx", "n_rx"), [(1, 2), (2, 3), (3, 4), (2, 8), (2, 2)])
@pytest.mark.parametrize("modulation", ["bpsk", "16qam"])
@pytest.mark.parametrize("snr_db", [25, np.inf])
def test_the_transmitters_are_counted(n_tx, n_rx, modulation, snr_db):
    y = blindmimo.simulate(modulation, n_tx, n_rx, snr_db=snr_db, blocks=8).y
    assert blindmimo.decode(y, modulation).symbols.shape == (8, n_tx, 400)


def count_valid_rows(symbols, points):
    """By brute force: rows of points that are linear combinations of the rows of `symbols`."""
    rows = np.array(list(itertools.product(points, repeat=symbols.shape[1])))
    return np.sum(np.abs(rows @ np.linalg.pinv(symbols) @ symbols - rows).max(axis=1) < 1e-9)


@pytest.mark.parametrize(
    ("modulation", "n", "k"), [("bpsk", 3, 9), ("bpsk", 4, 11), ("4pam", 2, 6), ("qpsk", 2, 5)]
)
def test_blocks_with_several_exact_answers_are_marked(modulation, n, k):
    trials = blindmimo.simulate(modulation, n, block_len=k, blocks=150)
    result, errors = blind_errors(trials, modulation, effort="best")
    points = blindmimo.constellation(modulation)
    trivial = n * (4 if np.iscomplexobj(points) else 2)
    full_rank = result.status != "rank_deficient"
    several = np.array([count_valid_rows(x, points) > trivial for x in trials.symbols])
    assert several[full_rank].any()
    np.testing.assert_array_equal((result.status == "ambiguous")[full_rank], several[full_rank])
    assert not errors[result.ok].any()


def test_signs_with_a_parity_check_are_ambiguous():
    """Half the sum of four such signs is a sign too, however many other transmitters there are."""
    trials = blindmimo.simulate("bpsk", 10, blocks=4)
    sent = trials.symbols.copy()
    sent[:, 3] = -sent[:, :3].prod(axis=1)
    assert blindmimo.decode(trials.y, "bpsk", 10).ok.all()
    assert set(decode_quietly(trials.channel @ sent, "bpsk", 10).status) == {"ambiguous"}


def test_a_long_block_of_few_distinct_vectors_is_ambiguous():
    hadamard = np.array([[1, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]])
    y = np.random.default_rng(0).normal(size=(4, 4)) @ np.tile(hadamard, 100)
    assert blindmimo.decode(y, "bpsk", 4).status == "ambiguous"


@pytest.mark.parametrize(
    ("modulation", "n", "k", "snr_db"),
    [
        ("qpsk", 4, 100, 8),
        ("qpsk", 4, 32, 11),
        ("qpsk", 2, 32, 9),
        ("16qam", 2, 16, 20),
        ("8psk", 2, 32, 14),
    ],
)
def test_ok_holds_on_short_noisy_blocks(modulation, n, k, snr_db):
    trials = blindmimo.simulate(modulation, n, snr_db=snr_db, block_len=k, blocks=300, seed=31)
    result, errors = blind_errors(trials, modulation)
    wrong = errors > known_errors(trials, modulation) + 0.1
    assert wrong.mean() > 0.01
    assert result.ok.mean() > 0.2
    assert wrong[result.ok].mean() <= 0.02


@pytest.mark.parametrize(
    ("sent", "stated"),
    [
        ("8psk", "16qam"),
        ("8psk", "qpsk"),
        ("16psk", "8psk"),
        ("16apsk", "16qam"),
        ("16qam", "16apsk"),
        ("16qam", "8psk"),
        ("64qam", "16qam"),
        ("32apsk", "32qam"),
        ("16qam", "bpsk"),
        ("4pam", "bpsk"),
    ],
)
@pytest.mark.parametrize("drift", [False, True])
def test_a_wrong_constellation_is_not_ok(sent, stated, drift):
    y = blindmimo.simulate(sent, 2, 3, snr_db=28, blocks=40, dtype="complex").y
    assert decode_quietly(y, stated, 2, drift=drift, effort="fast").ok.mean() <= 0.05


@pytest.mark.parametrize(
    ("modulation", "n", "snr_db"), [("32pam", 3, 55), ("64qam", 4, 45), ("bpsk", 12, 25)]
)
def test_clean_blocks_of_large_models_are_ok(modulation, n, snr_db):
    y = blindmimo.simulate(modulation, n, snr_db=snr_db, blocks=30, seed=6).y
    assert decode_quietly(y, modulation, n).ok.mean() >= 0.9


def test_unscrambled_padding_is_still_ok():
    trials = blindmimo.simulate("16qam", 2, 3, snr_db=28, blocks=20)
    padded = trials.symbols.copy()
    padded[:, :, ::12] = blindmimo.constellation("16qam")[0]
    assert blindmimo.decode(
        trials.y + trials.channel @ (padded - trials.symbols), "16qam", 2
    ).ok.all()
