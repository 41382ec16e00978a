"""A wrong sign or byte order is named, and a right format is never doubted."""

import warnings

import numpy as np
import pytest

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
