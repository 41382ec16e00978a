import numpy as np
import pytest
from gnuradio import digital
from scipy.optimize import linear_sum_assignment

import blindmimo
from blindmimo.modulation import get_modulation
from support import OTHERS, PAM, QAM, decode_quietly, noise

ODD_ONES = [
    "16qam,8psk,16qam,bpsk",
    [0, 1],
    [0, 1, 1j * 1.5, -2 + 1j],
    [0, *np.exp(2j * np.pi * np.arange(7) / 7)],
    digital.psk_constellation(4),
    digital.constellation_16qam(),
]


def shuffled(blocks, modulation, reorder=True):
    rng = np.random.default_rng(1)
    result = blocks.copy()
    for c, group in get_modulation(modulation).groups(blocks.shape[1]).items():
        rotated = blocks[:, group] * rng.choice(c.rotations, (len(blocks), len(group), 1))
        result[:, group] = [rng.permutation(block) for block in rotated] if reorder else rotated
    return result


def as_bits(symbols, modulation):
    sent = get_modulation(modulation)
    return sent.bits_of(sent.nearest(symbols))


@pytest.mark.parametrize("modulation", [*PAM, *QAM, *OTHERS, *ODD_ONES])
@pytest.mark.parametrize("soft", [False, True])
def test_the_marker_undoes_any_labelling(modulation, soft):
    given = get_modulation(modulation)
    listed = len(given.constellations)
    for n_tx in [listed] if listed > 1 else range(1, 9 if given.is_complex else 17):
        sent = blindmimo.simulate(modulation, n_tx, block_len=5, blocks=20).symbols
        marker = blindmimo.Marker(modulation, n_tx, soft=soft)
        decoded = shuffled(marker.insert(sent), modulation)
        np.testing.assert_allclose(marker.resolve(decoded), sent, atol=1e-6)
        np.testing.assert_array_equal(
            marker.resolve_soft(as_bits(decoded, modulation) - 0.5) > 0, as_bits(sent, modulation)
        )


@pytest.mark.parametrize(
    ("modulation", "most"),
    [("bpsk", 1), ("8psk", 1), ("16apsk", 4), ("8pam", 4), ("16qam", 4), ("64qam", 8)],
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


@pytest.mark.parametrize("modulation", [*PAM, *QAM, *OTHERS, *ODD_ONES])
def test_differential_coding_undoes_any_rotation(modulation):
    sent = blindmimo.simulate(modulation, 4, block_len=30, blocks=10).symbols
    coded = blindmimo.differential_encode(sent, modulation)
    given = get_modulation(modulation)
    np.testing.assert_allclose(given.symbols(given.nearest(coded)), coded, atol=1e-6)
    np.testing.assert_allclose(
        blindmimo.differential_decode(shuffled(coded, modulation, reorder=False), modulation),
        sent,
        atol=1e-6,
    )


@pytest.mark.parametrize(
    ("modulation", "n", "snr_db"), [("qpsk", 4, 10), ("qpsk", 2, 12), ("bpsk", 4, 12)]
)
@pytest.mark.parametrize("soft", [False, True])
def test_the_marker_costs_under_three_tenths_of_a_decibel(modulation, n, snr_db, soft):
    marker = blindmimo.Marker(modulation, n, soft=soft)
    rotations = get_modulation(modulation).constellations[0].rotations

    def run(snr_db):
        t = blindmimo.simulate(modulation, n, snr_db=snr_db, blocks=3000, block_len=200)
        sent = t.symbols[..., marker.length :]
        r = decode_quietly(
            t.y + t.channel @ (marker.insert(sent) - t.symbols), modulation, n, soft=soft and "all"
        )
        return r, as_bits(sent, modulation)

    r, sent = run(snr_db)
    resolved = as_bits(marker.resolve(r.symbols), modulation)
    if soft:
        fitted = r.soft_bits.any(axis=(1, 2))
        resolved[fitted] = marker.resolve_soft(r.soft_bits[fitted]) > 0
    r, _ = run(snr_db - 0.3)
    options = [
        as_bits(r.symbols[..., marker.length :] * rotation, modulation)[:, :, None] != sent[:, None]
        for rotation in rotations
    ]
    told = [
        table[linear_sum_assignment(table)].mean()
        for table in np.mean(options, axis=-1).min(axis=0)
    ]
    assert np.mean(resolved != sent) <= np.mean(told)


@pytest.mark.parametrize(
    "make",
    [
        digital.constellation_bpsk,
        digital.constellation_qpsk,
        digital.constellation_16qam,
        digital.constellation_8psk,
        lambda: digital.psk_constellation(4),
        lambda: digital.psk_constellation(16),
        digital.qamlike.qam32_holeinside_constellation,
    ],
)
def test_a_gnuradio_constellation_keeps_its_labels(make):
    points = np.array(make().points())
    points = points / np.sqrt(np.mean(np.abs(points) ** 2))
    np.testing.assert_allclose(blindmimo.constellation(make()), points, atol=1e-6)
    soft = blindmimo.soft_bits(points[None] + 0.01 * noise((1, len(points))), [[1]], make(), 0.1)
    bits = (soft > 0).reshape(len(points), -1)
    assert (bits @ (1 << np.arange(bits.shape[1]))[::-1]).tolist() == list(range(len(points)))
