import numpy as np
import pytest

import blindmimo
from blindmimo import Fading


def matrices(fading, dtype="complex", blocks=20_000):
    return blindmimo.simulate(
        "bpsk", 2, 3, block_len=1, blocks=blocks, dtype=dtype, fading=fading
    ).channel


@pytest.mark.parametrize("dtype", ["float", "complex"])
@pytest.mark.parametrize(
    "fading",
    [None, Fading(k_factor=5), Fading(rx_correlation=0.8, tx_correlation=0.5), Fading(memory=0.7)],
)
def test_entries_have_unit_power(fading, dtype):
    np.testing.assert_allclose(np.mean(np.abs(matrices(fading, dtype)) ** 2, axis=0), 1, atol=0.06)


def test_each_kind_of_fading_has_its_statistics():
    assert np.abs(matrices(Fading(k_factor=4)).mean(axis=0)) ** 2 == pytest.approx(0.8, abs=0.03)
    h = matrices(Fading(rx_correlation=0.8, tx_correlation=0.5))
    against_first = np.mean(h * h[:, :1, :1].conj(), axis=0)
    np.testing.assert_allclose(against_first, np.outer([1, 0.8, 0.64], [1, 0.5]), atol=0.03)
    h = matrices(Fading(memory=0.7))
    assert np.mean(h[1:] * h[:-1].conj()) == pytest.approx(0.7, abs=0.02)


@pytest.mark.parametrize("fading", [None, Fading(matrices=[[3, 0], [0, 3], [1, 1]])])
@pytest.mark.parametrize("modulation", ["4pam", "qpsk"])
def test_snr_is_signal_over_noise_at_an_antenna(modulation, fading):
    trials = blindmimo.simulate(
        modulation, 2, 3, snr_db=13, block_len=20, blocks=4000, fading=fading
    )
    signal = trials.channel @ trials.symbols
    noise_power = np.mean(np.abs(trials.y - signal) ** 2)
    assert noise_power == pytest.approx(trials.noise_var, rel=0.02)
    assert np.mean(np.abs(signal) ** 2) / noise_power == pytest.approx(10**1.3, rel=0.04)


def test_a_file_of_matrices_is_scaled_and_repeats(tmp_path):
    stack = np.arange(12.0).reshape(2, 3, 2)
    np.save(tmp_path / "h.npy", stack)
    expected = stack[[0, 1, 0]] / np.sqrt(np.mean(stack**2))
    np.testing.assert_allclose(matrices(Fading(matrices=tmp_path / "h.npy"), blocks=3), expected)


def test_bad_channels_name_their_cause(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}]))
    for options, cause in [
        ({"matrices": np.eye(2)}, r"\(n_rx, n_tx\) is \(3, 2\)"),
        ({"matrices": np.ones((3, 2)) * 1j}, "complex"),
        ({"matrices": np.zeros((3, 2))}, "not all zero"),
        ({"matrices": tmp_path / "objects.npy"}, "not a .npy file of numbers"),
        ({"matrices": np.ones((3, 2)), "memory": 0.5}, "leave out"),
        ({"memory": 1.5}, "memory must be"),
    ]:
        with pytest.raises(ValueError, match=cause):
            matrices(Fading(**options), "float", 1)
