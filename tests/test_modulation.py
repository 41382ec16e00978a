import numpy as np
import pytest

import blindmimo
from blindmimo.modulation import get_modulation
from support import PAM, QAM


@pytest.mark.parametrize("name", PAM + QAM)
def test_points_have_unit_power_and_neighbours_differ_in_one_bit(name):
    points = blindmimo.constellation(name)
    assert np.mean(np.abs(points) ** 2) == pytest.approx(1)
    gaps = np.abs(points[:, None] - points)
    first, second = np.nonzero(np.isclose(gaps, gaps[gaps > 0].min()))
    assert {int(a ^ b).bit_count() for a, b in zip(first, second, strict=True)} == {1}


def test_high_bits_are_on_i():
    points = blindmimo.constellation("16qam") * np.sqrt(10)
    np.testing.assert_allclose(points[[0b0000, 0b0001, 0b1011]], [-3 - 3j, -3 - 1j, 3 + 1j])
    np.testing.assert_allclose(blindmimo.constellation("bpsk"), [-1, 1])


@pytest.mark.parametrize("name", PAM + QAM)
def test_nearest_matches_a_search(name):
    grid = get_modulation(name)
    values = np.random.default_rng(0).normal(size=(500, 2)) @ [1, 1j * grid.is_complex]
    expected = np.abs(values[:, None] - grid.points).argmin(axis=1)
    np.testing.assert_array_equal(grid.nearest(values), expected)
