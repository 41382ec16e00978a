import numpy as np
import pytest
from gnuradio import digital
from scipy.optimize import linear_sum_assignment

import blindmimo
from blindmimo.modulation import get_modulation
from support import PAM, QAM, decode_quietly, noise


def shuffled(blocks, modulation, reorder=True):
    rng = np.random.default_rng(1)
    turned = blocks * rng.choice(get_modulation(modulation).turns, (*blocks.shape[:2], 1))
    return np.array([rng.permutation(block) for block in turned]) if reorder else turned


def as_bits(symbols, modulation):
    grid = get_modulation(modulation)
    return grid.label_bits[grid.nearest(symbols)].reshape(*symbols.shape[:-1], -1)


@pytest.mark.parametrize("modulation", PAM + QAM)
@pytest.mark.parametrize("soft", [False, True])
def test_the_marker_undoes_any_labelling(modulation, soft):
    for n_tx in range(1, 9 if modulation in QAM else 17):
        sent = blindmimo.simulate(modulation, n_tx, block_len=5, blocks=20).symbols
        marker = blindmimo.Marker(modulation, n_tx, soft=soft)
        decoded = shuffled(marker.insert(sent), modulation)
        np.testing.assert_allclose(marker.resolve(decoded), sent)
        np.testing.assert_array_equal(
            marker.resolve_soft(as_bits(decoded, modulation) - 0.5) > 0, as_bits(sent, modulation)
        )


@pytest.mark.parametrize(
    ("modulation", "most"), [("bpsk", 1), ("8pam", 4), ("16qam", 4), ("64qam", 8)]
)
def test_the_reference_vector(modulation, most):
    sent, marker = (
        blindmimo.simulate(modulation, most, block_len=5, blocks=20).symbols,
        blindmimo.Marker(modulation, most, reference=True),
    )
    assert marker.length == 1
    np.testing.assert_allclose(marker.resolve(shuffled(marker.insert(sent), modulation)), sent)
    if most < 8:
        with pytest.raises(ValueError, match=f"can tell {most} transmitters apart"):
            blindmimo.Marker(modulation, most + 1, reference=True)


@pytest.mark.parametrize("modulation", PAM + QAM)
def test_differential_coding_undoes_any_turn(modulation):
    sent = blindmimo.simulate(modulation, 3, block_len=30, blocks=10).symbols
    coded = blindmimo.differential_encode(sent, modulation)
    assert np.isin(coded, blindmimo.constellation(modulation)).all()
    np.testing.assert_allclose(
        blindmimo.differential_decode(shuffled(coded, modulation, reorder=False), modulation), sent
    )


@pytest.mark.parametrize(
    ("modulation", "n", "snr_db"), [("qpsk", 4, 10), ("qpsk", 2, 12), ("bpsk", 4, 12)]
)
@pytest.mark.parametrize("soft", [False, True])
def test_the_marker_costs_under_three_tenths_of_a_decibel(modulation, n, snr_db, soft):
    marker, turns = blindmimo.Marker(modulation, n, soft=soft), get_modulation(modulation).turns

    def run(snr_db):
        t = blindmimo.simulate(modulation, n, snr_db=snr_db, blocks=3000, block_len=200)
        sent = t.symbols[..., marker.length :]
        r = decode_quietly(
            t.y + t.channel @ (marker.insert(sent) - t.symbols), modulation, n, soft=soft
        )
        return r, as_bits(sent, modulation)

    r, sent = run(snr_db)
    resolved = as_bits(marker.resolve(r.symbols), modulation)
    if soft:
        resolved[r.ok] = marker.resolve_soft(r.soft_bits[r.ok]) > 0
    r, _ = run(snr_db - 0.3)
    options = [
        as_bits(r.symbols[..., marker.length :] * turn, modulation)[:, :, None] != sent[:, None]
        for turn in turns
    ]
    told = [
        table[linear_sum_assignment(table)].mean()
        for table in np.mean(options, axis=-1).min(axis=0)
    ]
    assert np.mean(resolved != sent) <= np.mean(told)


@pytest.mark.parametrize(
    "make", [digital.constellation_bpsk, digital.constellation_qpsk, digital.constellation_16qam]
)
def test_a_gnuradio_constellation_keeps_its_labels(make):
    points = np.array(make().points())
    points = points / np.sqrt(np.mean(np.abs(points) ** 2))
    np.testing.assert_allclose(blindmimo.constellation(make()), points, atol=1e-6)
    soft = blindmimo.soft_bits(points[None] + 0.01 * noise((1, len(points))), [[1]], make(), 0.1)
    bits = (soft > 0).reshape(len(points), -1)
    assert (bits @ (1 << np.arange(bits.shape[1]))[::-1]).tolist() == list(range(len(points)))


@pytest.mark.parametrize(
    ("constellation", "reason"),
    [
        (digital.constellation_8psk(), "8 complex points"),
        (digital.psk_constellation(16), "not evenly spaced"),
        (digital.constellation_calcdist([1, 1j, -1, -1j], [], 4, 1), "along the axes"),
    ],
)
def test_other_constellations_are_refused_with_the_reason(constellation, reason):
    with pytest.raises(ValueError, match=reason):
        blindmimo.constellation(constellation)
