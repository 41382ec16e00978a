import numpy as np
import pytest
import scipy.stats

import blindmimo
from support import all_vectors, distances, known_errors


@pytest.mark.parametrize(
    ("modulation", "n_tx", "n_rx", "dtype"),
    [
        ("bpsk", 1, 1, "float"),
        ("bpsk", 4, 4, "float"),
        ("bpsk", 12, 12, "float"),
        ("4pam", 3, 5, "complex"),
        ("32pam", 2, 2, "float"),
        ("qpsk", 4, 4, "complex"),
        ("16qam", 3, 3, "complex"),
        ("64qam", 2, 3, "complex"),
        ("256qam", 1, 2, "complex"),
        ("8psk", 3, 3, "complex"),
        ("128qam", 2, 2, "complex"),
        ("16qam,bpsk,qpsk", 3, 3, "complex"),
        ("4pam,16apsk,qpsk", 3, 4, "complex"),
        ([0, 1, 3], 3, 3, "float"),
        ([1, 1j, -1, -1j], 2, 2, "complex"),
        ("qpsk", 4, 2, "complex"),
        ("8psk,16qam", 2, 1, "complex"),
        ("bpsk", 5, 2, "float"),
    ],
)
@pytest.mark.parametrize("snr_db", [-5, 15, 35])
def test_ml_is_the_brute_force_answer(modulation, n_tx, n_rx, dtype, snr_db):
    trials = blindmimo.simulate(
        modulation, n_tx, n_rx, snr_db=snr_db, block_len=21, blocks=5, dtype=dtype
    )
    vectors, _ = all_vectors(modulation, n_tx)
    best = distances(trials.y, trials.channel, vectors).argmin(axis=1)
    found = blindmimo.detect(trials.y, trials.channel, modulation)
    np.testing.assert_array_equal(found, vectors[:, best].swapaxes(0, 1))


def test_ml_is_a_nearest_point_on_a_singular_channel():
    channel, (vectors, _) = np.array([[1.0, 1, 0], [2, 2, 0], [0, 0, 0]]), all_vectors("4pam", 3)
    y = np.random.default_rng(1).normal(size=(3, 50))
    reached = np.sum((y - channel @ blindmimo.detect(y, channel, "4pam")) ** 2, axis=0)
    np.testing.assert_allclose(reached, distances(y, channel, vectors).min(axis=0))


@pytest.mark.parametrize("method", ["zf", "mmse"])
def test_linear_detectors_follow_their_formulas(method):
    trials = blindmimo.simulate("16qam", 2, 3, snr_db=12)
    (y,), (h,), points = trials.y, trials.channel, blindmimo.constellation("16qam")
    ridge = trials.noise_var * (method == "mmse") * np.eye(2)
    weights = np.linalg.solve(h.conj().T @ h + ridge, h.conj().T)
    estimates = weights @ y / np.diag(weights @ h)[:, None]
    found = blindmimo.detect(y, h, "16qam", method, noise_var=trials.noise_var)
    np.testing.assert_array_equal(found, points[np.abs(estimates[..., None] - points).argmin(-1)])


def test_mmse_estimates_the_noise_when_it_is_not_given():
    trials = blindmimo.simulate("bpsk", 4, snr_db=15, blocks=100)
    found = blindmimo.detect(trials.y, trials.channel, "bpsk", "mmse")
    told = known_errors(trials, "bpsk", "mmse").mean()
    assert np.mean(found != trials.symbols) == pytest.approx(told, rel=0.05)
    assert known_errors(trials, "bpsk").mean() < told < known_errors(trials, "bpsk", "zf").mean()


@pytest.mark.parametrize(
    ("y", "channel", "options", "cause"),
    [
        (np.ones((2, 9)), np.ones((3, 2)), {}, "channel has the shape"),
        (np.ones((4, 2, 9)), np.ones((3, 2, 2)), {}, "channel has the shape"),
        (np.ones((2, 9)), np.ones((2, 9)), {}, "more transmitters"),
        (np.ones((2, 9)), np.eye(2) * 1j, {}, "complex but y is real"),
        (np.full((2, 9), np.nan), np.eye(2), {}, "NaN"),
        (np.ones((2, 9)), np.eye(2), {"method": "sphere"}, "unknown method"),
    ],
)
def test_bad_input_names_its_cause(y, channel, options, cause):
    with pytest.raises(ValueError, match=cause):
        blindmimo.detect(y, channel, "bpsk", **options)


@pytest.mark.parametrize("n_rx", [2, 3])
def test_textbook_and_widely_linear_zero_forcing_match_theory(n_rx):
    """Each stream's SNR is chi-square, with a degree for each real dimension that ZF leaves."""
    trials = blindmimo.simulate(
        "bpsk", 2, n_rx, snr_db=3, block_len=20, blocks=20_000, dtype="complex"
    )
    for method, degrees in (("zf-textbook", 2 * (n_rx - 1)), ("zf", 2 * n_rx - 1)):
        theory = scipy.stats.t.sf(np.sqrt(degrees / trials.noise_var), degrees)
        assert known_errors(trials, "bpsk", method).mean() == pytest.approx(theory, rel=0.05)


def test_textbook_mmse_is_the_wiener_filter():
    trials = blindmimo.simulate("bpsk", 3, snr_db=5, blocks=20, dtype="complex")
    matched = trials.channel.conj().swapaxes(1, 2)
    gram = matched @ trials.channel + trials.noise_var * np.eye(3)
    expected = np.sign(np.linalg.solve(gram, matched @ trials.y).real)
    decided = blindmimo.detect(
        trials.y, trials.channel, "bpsk", "mmse-textbook", noise_var=trials.noise_var
    )
    np.testing.assert_array_equal(decided, expected)
    assert known_errors(trials, "bpsk", "mmse").mean() < np.mean(expected != trials.symbols)
