"""Midas BLUE files."""

import struct

import pytest

import blindmimo
from recordings import SAMPLES, blue_file, check, stored

ONE = SAMPLES[:1]
pytestmark = pytest.mark.filterwarnings("error::blindmimo.CaptureWarning")


@pytest.mark.parametrize("orders", ["<<", ">>", "<>"])
@pytest.mark.parametrize(
    ("form", "component"), [(b"CF", "f4"), (b"CI", "i2"), (b"CB", "i1"), (b"SD", "f8")]
)
def test_types_and_byte_orders(tmp_path, orders, form, component):
    samples = ONE if form.startswith(b"C") else ONE.real
    data = stored(samples, orders[1] + component).tobytes()
    (tmp_path / "x.tmp").write_bytes(blue_file(data, form, orders=orders))
    capture = check(tmp_path / "x.tmp", samples, 0.006)
    assert (capture.sample_rate, capture.center_frequency) == (1e6, 915e6)


@pytest.mark.parametrize(
    ("samples", "axes"), [(SAMPLES, (1, 0, 2, 1e-6)), (ONE, (1e-6, 1, 100, 1e-4))]
)
def test_frames_are_antennas_or_stretches_of_time(tmp_path, samples, axes):
    (tmp_path / "x.cf32").write_bytes(blue_file(samples.T.tobytes(), kind=2000, axes=axes))
    assert check(tmp_path / "x.cf32", samples).sample_rate == 1e6


def test_a_detached_header(tmp_path):
    header = bytearray(blue_file(b"", size=ONE.nbytes))
    header[12], header[32:40] = 1, struct.pack("<d", 0)
    (tmp_path / "x.tmp").write_bytes(header)
    with pytest.raises(ValueError, match=r"put x\.det beside it"):
        blindmimo.open_capture(tmp_path / "x.tmp")
    ONE.tofile(tmp_path / "x.det")
    assert check(tmp_path / "x.tmp", ONE).files == [tmp_path / "x.tmp", tmp_path / "x.det"]


@pytest.mark.parametrize("size", [0, 8000])
def test_a_file_that_was_cut_or_not_closed_warns(tmp_path, size):
    (tmp_path / "x.tmp").write_bytes(blue_file(ONE.tobytes(), size=size)[: 512 + 4000])
    with pytest.warns(blindmimo.CaptureWarning, match="there are 4,000"):
        check(tmp_path / "x.tmp", ONE[:, :500])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": 3000}, "type 3000"),
        ({"form": b"SP"}, "format 'SP'"),
        ({"kind": 2000, "axes": (10, 3, 100, 1)}, "spectra"),
        ({"kind": 2000, "axes": (1e-6, 1, 500, 0.5)}, "neither antennas nor continuous"),
        ({"size": float("nan")}, "damaged"),
    ],
)
def test_what_is_not_samples_is_named(tmp_path, options, message):
    (tmp_path / "x.tmp").write_bytes(blue_file(ONE.tobytes(), **options))
    with pytest.raises(ValueError, match=message):
        blindmimo.open_capture(tmp_path / "x.tmp", "cf32")
