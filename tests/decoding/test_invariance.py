"""Seeded property tests: what must not change the answer."""

import os

import numpy as np
import pytest

import blindmimo
from blindmimo.decoding.decoder import Decoder
from blindmimo.model import Model
from blindmimo.modulation import get_modulation
from blindmimo.native import SUPPORTED
from support import ROOT, run_python


@pytest.fixture(
    params=[("bpsk", 4, 4), ("4pam", 2, 3), ("qpsk", 2, 2), ("16qam", 2, 4), ("8psk", 2, 3)],
    ids=str,
)
def case(request):
    modulation, n_tx, n_rx = request.param
    y = blindmimo.simulate(modulation, n_tx, n_rx, snr_db=28, block_len=203, blocks=40, seed=3).y

    def decode(samples, **options):
        return blindmimo.decode(samples, modulation, n_tx, **options)

    return y, decode, decode(y)


@pytest.mark.parametrize("scale", [1e-12, 1e-3, 7.0, 1e12, 1e-150, 1e150])
def test_scale(case, scale):
    y, decode, expected = case
    result = decode(y * scale)
    np.testing.assert_array_equal(result.symbols, expected.symbols)
    np.testing.assert_allclose(result.channel / scale, expected.channel, atol=1e-4)
    np.testing.assert_allclose(result.snr_db, expected.snr_db, atol=1e-2)


def test_antenna_order(case):
    y, decode, expected = case
    result = decode(np.roll(y, 1, axis=1))
    np.testing.assert_array_equal(result.symbols, expected.symbols)
    np.testing.assert_allclose(result.channel, np.roll(expected.channel, 1, axis=1), atol=1e-4)


@pytest.mark.parametrize(
    "layout",
    [
        np.asfortranarray,
        lambda y: np.repeat(y, 3, axis=2)[:, :, ::3],
        lambda y: y[::-1, :, ::-1].copy()[::-1, :, ::-1],
        lambda y: y.astype(y.dtype.newbyteorder()),
        lambda y: y.astype(np.complex64 if np.iscomplexobj(y) else np.float32),
    ],
    ids=["fortran", "strided", "reversed", "swapped", "single"],
)
def test_memory_layout(case, layout):
    y, decode, expected = case
    np.testing.assert_array_equal(decode(layout(y)).symbols, expected.symbols)


def test_place_in_the_batch(case):
    y, decode, expected = case
    np.testing.assert_array_equal(decode(y[17]).channel, expected.channel[17])


@pytest.mark.parametrize("continuous", [False, True])
def test_thread_count(case, continuous):
    y, decode, _ = case
    one, many = (decode(y, threads=n, continuous=continuous) for n in (1, 5))
    np.testing.assert_array_equal(one.symbols, many.symbols)
    np.testing.assert_array_equal(one.channel, many.channel)


def test_cutting_a_stream_into_batches():
    fading = blindmimo.Fading(memory=0.995)
    y = blindmimo.simulate("qpsk", 2, snr_db=10, block_len=100, blocks=150, fading=fading).y
    model = Model(get_modulation("qpsk"), 2, 2, True)
    whole, decoder = Decoder(model, continuous=True)(y), Decoder(model, continuous=True, threads=2)
    parts = [decoder(part) for part in np.split(y, [1, 2, 31, 32, 33, 64, 64, 130])]
    np.testing.assert_array_equal(np.concatenate([p.channel for p in parts]), whole.channel)
    np.testing.assert_array_equal(np.concatenate([p.indices for p in parts]), whole.indices)


@pytest.mark.parametrize("instruction_set", SUPPORTED[:-1])
def test_the_other_instruction_sets_pass_the_kernel_tests(instruction_set):
    chosen = "brute_force or every_modulation or sixteen or estimated or several_exact"
    done = run_python(
        *("-m", "pytest", "-q", "-p", "no:cacheprovider", ROOT / "tests/decoding", "-k", chosen),
        env={**os.environ, "BLINDMIMO_SIMD": instruction_set},
    )
    assert " passed" in done.stdout
