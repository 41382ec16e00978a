import numpy as np
import pytest

import blindmimo
from support import all_vectors, decode_quietly, distances, drifting


def enumerated(y, channel, modulation, noise_var):
    vectors, labels = all_vectors(modulation, channel.shape[-1])
    width = len(blindmimo.constellation(modulation)).bit_length() - 1
    cost = distances(y, channel, vectors) / (noise_var * (1 if np.iscomplexobj(y) else 2))
    bits = [
        [
            cost[stream >> b & 1 == 0].min(axis=0) - cost[stream >> b & 1 == 1].min(axis=0)
            for b in range(width)[::-1]
        ]
        for stream in labels
    ]
    return np.swapaxes(bits, 1, 2).reshape(len(labels), -1)


@pytest.mark.parametrize(
    ("modulation", "n_tx", "n_rx", "dtype"),
    [
        ("bpsk", 1, 1, "float"),
        ("bpsk", 6, 6, "float"),
        ("8pam", 2, 3, "float"),
        ("4pam", 3, 3, "complex"),
        ("qpsk", 4, 4, None),
        ("16qam", 2, 4, None),
        ("64qam", 2, 2, None),
        ("256qam", 1, 2, None),
    ],
)
@pytest.mark.parametrize("snr_db", [5, 30])
def test_soft_bits_match_enumeration(modulation, n_tx, n_rx, dtype, snr_db):
    t = blindmimo.simulate(
        modulation, n_tx, n_rx, snr_db=snr_db, block_len=37, blocks=2, dtype=dtype
    )
    soft = blindmimo.soft_bits(t.y, t.channel, modulation, t.noise_var)
    assert soft.dtype == np.float32
    for b in range(2):
        expected = enumerated(t.y[b], t.channel[b], modulation, t.noise_var)
        np.testing.assert_allclose(soft[b], expected, rtol=1e-3, atol=2e-2)


@pytest.mark.parametrize(("modulation", "drift"), [("qpsk", False), ("qpsk", True), ("4pam", True)])
def test_blind_soft_bits_are_those_of_the_channel_that_was_found(modulation, drift):
    t = blindmimo.simulate(modulation, 2, 3, snr_db=18, dtype="complex")
    y = drifting(t, [0.01, -0.02] if drift else [0, 0])[0]
    r = blindmimo.decode(y, modulation, 2, drift=drift, soft=True)
    turns = np.exp(1j * r.phase) if drift else np.ones((2, 400))
    for at in range(0, 400, 57):
        expected = enumerated(y[:, at : at + 1], r.channel * turns[:, at], modulation, r.noise_var)
        np.testing.assert_allclose(
            r.soft_bits[:, 2 * at : 2 * at + 2], expected, rtol=0.02, atol=0.05
        )


def test_a_failed_block_has_zeros():
    y = blindmimo.simulate("qpsk", 2, snr_db=25, blocks=3).y
    y[0], y[2, 0, 0] = blindmimo.simulate("qpsk", 2, snr_db=-100).y[0], np.nan
    soft = decode_quietly(y, "qpsk", 2, soft=True).soft_bits
    assert soft.any(axis=(1, 2)).tolist() == [False, True, False]
    assert np.isfinite(soft).all()
