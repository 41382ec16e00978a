"""A wrong sign or byte order is named, and a right format is never doubted."""

import warnings

import numpy as np
import pytest
import scipy.signal

import blindmimo
from blindmimo.capture.raw import FORMATS
from recordings import stored
from support import noise


def complaints(path, samples, written, read):
    limit = 1 - 2.0 ** -min(8 * FORMATS[written].component.itemsize - 1, 23)
    parts = samples.astype(complex).view(float).clip(-limit, limit)
    stored(parts.view(complex), FORMATS[written].component).tofile(path)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        blindmimo.open_capture(path, read)
    return [str(warning.message).split()[-1] for warning in caught]


@pytest.mark.parametrize("level", [0.02, 0.15, 0.45])
@pytest.mark.parametrize(
    ("written", "read"),
    [
        ("cu8", "ci8"),
        ("ci8", "cu8"),
        ("cu8", "ci16"),
        ("cu16", "ci16"),
        ("ci16_be", "ci16"),
        ("ci16", "ci16_be"),
        ("cu16_be", "ci16"),
        ("ci32_be", "ci32"),
        ("cf32_be", "cf32"),
        ("cf64", "cf64_be"),
    ],
)
def test_the_right_format_is_named(tmp_path, written, read, level):
    assert complaints(tmp_path / "x", level * noise((1, 4000)), written, read) == [written]


@pytest.mark.parametrize(("written", "read"), [("cu8", "ci8"), ("ci16_be", "ci16")])
def test_one_burst_in_near_silence_is_enough(tmp_path, written, read):
    samples = noise((1, 200_000)) * np.where(np.arange(200_000) // 30_000 == 4, 0.2, 3e-4)
    assert complaints(tmp_path / "x", samples, written, read) == [written]


@pytest.mark.parametrize("form", ["ci8", "cu8", "ci16", "ci16_be", "cu16", "ci32", "cf32"])
def test_unusual_signals_in_the_right_format_pass(tmp_path, form):
    hiss = noise((1, 4000))
    corners = np.sign(hiss.real) + 1j * np.sign(hiss.imag)
    signals = {
        **{f"noise at {level}": level * hiss for level in (0, 1e-4, 0.004, 0.1, 0.8, 3, 30)},
        **{f"clean QPSK at {level}": level * corners for level in (0.1, 0.707, 1)},
        **{
            f"noisy QPSK at {level}": level * corners + hiss[:, ::-1] / 10
            for level in (0.5, 0.7, 1)
        },
        "full-scale tone": np.exp(0.1234j * np.arange(4000))[None],
        "8 bits, widened": np.round(hiss * 40) / 128 * (32767 / 32768),
        "strong DC": 0.9 + hiss / 20,
        "one short burst": np.pad(hiss[:, :200] / 3, ((0, 0), (3800, 0))),
    }
    doubted = [name for name, y in signals.items() if complaints(tmp_path / "x", y, form, form)]
    assert doubted == []


def pulses(symbols, sps, rectangular=False):
    return np.repeat(symbols, sps) if rectangular else scipy.signal.resample_poly(symbols, sps, 1)


def pair_hints(path, values, **options):
    values.astype("<c8" if np.iscomplexobj(values) else "<f4").tofile(path)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert not blindmimo.open_capture(path, **options).is_complex
    assert all(warning.category is blindmimo.CaptureWarning for warning in caught)
    return ["use --format cf32" in str(warning.message) for warning in caught]


@pytest.mark.parametrize("offset", [0, 0.03, -0.15, 0.25])
@pytest.mark.parametrize(("sps", "noise_level"), [(2, 0.1), (4, 0.7), (16, 1)])
def test_iq_that_is_read_as_real_is_named(tmp_path, sps, noise_level, offset):
    hiss = noise((2, 40_000))
    signal = pulses(np.sign(hiss[0].real) + 1j * np.sign(hiss[0].imag), sps)[:40_000] / 2**0.5
    signal = signal * np.exp(2j * np.pi * offset * np.arange(40_000)) + noise_level * hiss[1]
    assert pair_hints(tmp_path / "x.f32", signal + 0.3) == [True]


@pytest.mark.parametrize("length", [600, 5000, 40_000])
def test_real_signals_are_not_taken_for_iq(tmp_path, length):
    hiss, n = noise((2, length + 1)).real, np.arange(length + 1)
    bits = np.sign(hiss[0])
    signals = {"echo": np.convolve(bits, [1, 0, 1]), "Manchester": np.kron(bits, [1, -1])}
    signals |= {"RZ": np.kron(bits + 1, [1, 0]), "burst": bits * (n < 20), "DC": 5 + hiss[0]}
    for sps in (1, 2, 3, 4, 8, 50):
        for rectangular in (False, True):
            for carrier in (0, 0.05, 0.125, 0.2, 0.25, 0.26, 0.4, 0.5):
                wave = pulses(bits[: length // sps + 2], sps, rectangular)[: length + 1]
                signals[sps, rectangular, carrier] = wave * np.cos(2 * np.pi * carrier * n + 0.7)
    doubted = [
        (name, start)
        for name, x in signals.items()
        for start in (0, 1)
        if pair_hints(tmp_path / "x.f32", (x[: length + 1] + hiss[1] / 100)[start:])
    ]
    assert doubted == []


def test_real_antennas_in_turn_pass_with_their_count(tmp_path):
    rows = np.array([pulses(np.sign(row.real), 4) for row in noise((2, 4000))])
    assert pair_hints(tmp_path / "x.f32", rows.T, n_rx=2) == []
    assert pair_hints(tmp_path / "x.f32", rows.T) == [True]
