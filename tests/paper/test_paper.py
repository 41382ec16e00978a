"""The paper's algorithms and formulas, against brute force."""

import itertools

import numpy as np
import pytest

import blindmimo
from blindmimo import paper
from support import blind_errors, known_errors


def sign_matrices(n, k):
    return np.array(list(itertools.product([-1, 1], repeat=n * k))).reshape(-1, n, k)


@pytest.mark.parametrize("to_vertex", [False, True])
def test_the_fit_inverts_the_channel(to_vertex):
    trials = blindmimo.simulate("bpsk", 3, block_len=40)
    unmixer = paper.fit_parallelepiped(trials.y[0], to_vertex=to_vertex)
    product = np.abs(unmixer @ trials.channel[0])
    np.testing.assert_allclose(np.sort(product, axis=1), [[0, 0, 1]] * 3, atol=1e-3)


def test_algorithm_two_ends_on_a_vertex():
    for seed in range(5):
        np.testing.assert_allclose(
            np.abs(paper.fit_parallelepiped(np.eye(3), to_vertex=True, seed=seed)), 1, atol=1e-3
        )


def test_the_condition_check_fails():
    assert paper.fit_parallelepiped([[1, -1, 1], [1, -1, 1 + 1e-9]]) is None


@pytest.mark.parametrize("method", ["paper", "paper-vertex"])
def test_within_three_decibels_of_zero_forcing(method):
    trials, noisier = (blindmimo.simulate("bpsk", 4, snr_db=snr, blocks=30) for snr in (20, 17))
    errors = blind_errors(trials, "bpsk", method=method, noise_var=trials.noise_var)[1]
    assert errors.mean() < known_errors(noisier, "bpsk", "zf").mean()


@pytest.mark.parametrize("n", [1, 2, 3, 4])
def test_maximal_determinants(n):
    assert paper.maximal_determinant(n) == round(np.linalg.det(sign_matrices(n, n)).max())


def test_the_maximal_subset_test():
    answers = set()
    for x in np.random.default_rng(0).choice([-1, 1], (60, 4, 8)):
        largest = max(
            abs(np.linalg.det(x[:, list(c)])) for c in itertools.combinations(range(8), 4)
        )
        answers.add(answer := paper.has_maximal_subset(x))
        assert answer == (largest > 15.9)
    assert answers == {False, True}


def test_the_papers_rank_is_not_the_real_rank():
    real = np.mean(np.linalg.matrix_rank(sign_matrices(2, 4)) == 2)
    assert real == paper.success_probability(2, 4) == 1 - 2.0**-3
    assert (
        paper.full_rank_probability(2, 4)
        == paper.success_probability(2, 4, as_printed=True)
        == 15 * 14 / 256
    )


@pytest.mark.parametrize(("n", "k"), [(3, 8), (4, 12)])
def test_the_success_formula_counts_the_theorems_cases(n, k):
    draws = np.random.default_rng(0).choice([-1, 1], (1500, n, k))
    sure = [paper.has_maximal_subset(x) and len(np.unique(x * x[0], axis=1).T) > n for x in draws]
    assert np.mean(sure) == pytest.approx(paper.success_probability(n, k), abs=0.04)


def test_the_block_length_helper():
    length = blindmimo.block_length_needed("bpsk", 4, trials=400)
    rates = [
        np.mean(
            blind_errors(blindmimo.simulate("bpsk", 4, block_len=k, blocks=1000, seed=9), "bpsk")[1]
            == 0
        )
        for k in (length - 3, length + 2)
    ]
    assert rates[0] < 0.9 < rates[1]
    assert blindmimo.block_length_needed("16qam", 2, snr_db=22, trials=50) > 8
