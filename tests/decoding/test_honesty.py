"""The decoder says so when it has not found the channel."""

import itertools

import numpy as np
import pytest

import blindmimo
from support import blind_errors, decode_quietly


@pytest.mark.parametrize(
    ("modulation", "n"), [("bpsk", 1), ("bpsk", 4), ("qpsk", 2), ("16qam", 2), ("32pam", 3)]
)
@pytest.mark.parametrize("length", [16, 64, 400])
def test_noise_is_not_ok(modulation, n, length):
    noise = blindmimo.simulate(modulation, n, snr_db=-100, block_len=length, blocks=200).y
    assert decode_quietly(noise, modulation, n).ok.mean() <= 0.01


@pytest.mark.parametrize(
    ("sent", "stated", "advice"),
    [
        (("16qam", 2), ("qpsk", 2), "do fit 16qam with n_tx=2"),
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


def test_a_long_block_of_few_distinct_vectors_is_ambiguous():
    hadamard = np.array([[1, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]])
    y = np.random.default_rng(0).normal(size=(4, 4)) @ np.tile(hadamard, 100)
    assert blindmimo.decode(y, "bpsk", 4).status == "ambiguous"
