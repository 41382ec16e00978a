import numpy as np
import pytest
from gnuradio import blocks, digital, dtv, gr

import blindmimo
from blindmimo.modulation import get_modulation
from support import OTHERS, PAM, QAM


@pytest.mark.parametrize("name", [*PAM, *QAM, "8psk", "16psk"])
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


@pytest.mark.parametrize("name", PAM + QAM + OTHERS)
def test_nearest_matches_a_search(name):
    grid = get_modulation(name)
    values = np.random.default_rng(0).normal(size=(500, 2)) @ [1, 1j * grid.is_complex]
    expected = np.abs(values[:, None] - grid.points).argmin(axis=1)
    np.testing.assert_array_equal(grid.nearest(values), expected)


@pytest.mark.parametrize(("name", "most"), [("32qam", 1.2), ("128qam", 1.1)])
def test_cross_qam_is_a_cross_with_nearly_gray_labels(name, most):
    points = blindmimo.constellation(name)
    gaps = np.abs(points[:, None] - points)
    levels = points / gaps[gaps > 0].min() * 2
    side = {"32qam": 6, "128qam": 12}[name]
    axis = np.arange(1 - side, side, 2)
    cross = {complex(i, q) for i in axis for q in axis if min(abs(i), abs(q)) < side * 2 / 3}
    assert set(levels.round(6)) == cross
    pairs = zip(*np.nonzero(np.isclose(gaps, gaps[gaps > 0].min())), strict=True)
    assert np.mean([int(a ^ b).bit_count() for a, b in pairs]) < most


@pytest.mark.parametrize("size", [16, 32])
def test_apsk_is_that_of_gnuradios_dvb_s2_modulator(size):
    kind, flowgraph, sink = getattr(dtv, f"MOD_{size}APSK"), gr.top_block(), blocks.vector_sink_c()
    modulator = dtv.dvbs2_modulator_bc(dtv.FECFRAME_NORMAL, dtv.C3_4, kind, dtv.INTERPOLATION_OFF)
    flowgraph.connect(blocks.vector_source_b(list(range(size))), modulator, sink)
    flowgraph.run()
    theirs = np.array(sink.data()) / np.std(sink.data())
    np.testing.assert_allclose(blindmimo.constellation(f"{size}apsk"), theirs, atol=1e-5)


@pytest.mark.parametrize(
    ("given", "symmetry", "levels"),
    [
        ("8psk", 8, 0),
        ("16apsk", 4, 0),
        ([0, 1], 1, 0),
        ([1, -1], 2, 2),
        ([1j, -1j], 2, 0),
        ([1, 1j, -1, -1j], 4, 2),
        ([1, -0.5 + 0.866j, -0.5 - 0.866j], 3, 0),
        (np.exp(0.3j) * blindmimo.constellation("16qam"), 4, 4),
    ],
)
def test_symmetry_and_grids_are_recognised(given, symmetry, levels):
    (found,) = get_modulation(given).constellations
    assert (found.symmetry, found.levels) == (symmetry, levels)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ([1], "from 2 to 256"),
        ([], "from 2 to 256"),
        (np.arange(257), "from 2 to 256"),
        ([1, np.nan], "finite"),
        ([1, 1, -1], "the same"),
        ([1, "qpsk"], "flat list of numbers"),
        (["qpsk", None], "unknown modulation None"),
        (["qpsk", "bpsk"], "one at a time"),
        (digital.constellation_calcdist([1, 1, -1, -1], [], 2, 2), "several samples"),
    ],
)
def test_bad_constellations_name_their_cause(given, cause):
    with pytest.raises(ValueError, match=cause):
        blindmimo.constellation(given)
