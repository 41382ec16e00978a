"""Nothing that is known to be other than samples is read as samples, nor the other way round."""

import bz2
import gzip
import io
import json
import lzma
import os
import struct
import tarfile
import zipfile

import numpy as np
import pytest

import blindmimo
from blindmimo.capture.formats import read_tracks
from blindmimo.capture.headers import header_kind
from blindmimo.capture.raw import FORMATS
from recordings import (
    SAMPLES,
    blue_file,
    check,
    chunk,
    stored,
    vrt_data,
    wav_header,
    write_sdriq,
    ziq_header,
)
from support import noise

DATA = SAMPLES[0].tobytes()


def zipped():
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("x.cf32", DATA)
    return file.getvalue()


UNREAD = {
    "gzip": gzip.compress(DATA, mtime=0),
    "bzip2": bz2.compress(DATA),
    "xz": lzma.compress(DATA),
    "zip": zipped(),
    "tar": tarfile.TarInfo("x.cf32").tobuf() + DATA,
    "Zstandard": struct.pack("<I", 0xFD2FB528) + DATA,
    "pcap": struct.pack("<IHH", 0xA1B2C3D4, 2, 4) + DATA,
    "pcapng": struct.pack("<III", 0x0A0D0D0A, 28, 0x1A2B3C4D) + DATA,
    "FLAC": b"fLaC\0\0\0\x22" + DATA,
    "rtl_tcp": b"RTL0" + struct.pack(">II", 5, 29) + DATA,
    "HDF5": b"\x89HDF\r\n\x1a\n" + DATA,
    "SatDump ZIQ": ziq_header(16, True) + DATA,
    "SatDump ZIQ2": b"ZIQ2" + DATA,
}
READ = {
    "Midas BLUE": blue_file(DATA),
    "VITA-49": b"".join(vrt_data(SAMPLES[:1], 7)),
    "text": b"12, -7\n" * 999,
}


@pytest.mark.parametrize("kind", UNREAD)
def test_what_is_not_read_is_named(tmp_path, kind):
    (tmp_path / "x.cf32").write_bytes(UNREAD[kind])
    with pytest.raises(ValueError, match=f" {kind} (format|file).*; "):
        blindmimo.open_capture(tmp_path / "x.cf32", "cf32")


@pytest.mark.parametrize("kind", UNREAD | READ)
def test_a_pipe_names_it_too(tmp_path, kind):
    os.mkfifo(path := tmp_path / "x.cf32")
    with blindmimo.open_capture(path) as capture:
        path.write_bytes((UNREAD | READ)[kind])
        with pytest.raises(ValueError, match=f" {kind}\\b"):
            next(capture.chunks())


@pytest.mark.parametrize(("bits", "component"), [(8, "i1"), (16, "<i2"), (32, "<f4")])
def test_ziq(tmp_path, bits, component):
    (tmp_path / "x.ziq").write_bytes(ziq_header(bits) + stored(SAMPLES[:1], component).tobytes())
    assert check(tmp_path / "x.ziq", SAMPLES[:1], 0.006).sample_rate == 6e6


def test_start_times(tmp_path):
    blue = bytearray(blue_file(DATA))
    struct.pack_into("<d", blue, 56, 2_331_151_999.5)
    struct.pack_into("<d", blue, 256, 0.75)
    auxi = chunk(b"auxi", struct.pack("<8H", 2023, 11, 2, 14, 22, 13, 20, 500) + bytes(52))
    write_sdriq(path := tmp_path / "x", SAMPLES[0], 16)
    for data, after in [
        (path.read_bytes(), 0),
        (blue, 0.25),
        (wav_header(8000, before=auxi) + bytes(8000), 0.5),
        (b"".join(vrt_data(SAMPLES[:1], 7)[2:]), 0.04),
    ]:
        path.write_bytes(data)
        (track,) = read_tracks(path, "ci16_be", None, None)
        assert track.start_time - 1_700_000_000 == pytest.approx(after, abs=1e-6)


def test_sigmf_metadata_may_describe_a_file_that_is_not_read(tmp_path):
    (tmp_path / "x.dat").write_bytes(UNREAD["rtl_tcp"])
    document = {
        "global": {"core:datatype": "cf32_le", "core:dataset": "x.dat"},
        "captures": [{"core:sample_start": 0, "core:header_bytes": 12}],
    }
    (tmp_path / "x.sigmf-meta").write_text(json.dumps(document))
    check(tmp_path / "x.dat", SAMPLES[:1])


@pytest.mark.parametrize("form", ["ci8", "cu8", "ci16", "ci16_be", "cu16", "ci32_be", "cf32"])
def test_raw_samples_have_no_header(form):
    hiss, n = noise((1, 4000)).astype(complex), np.arange(4000)[None]
    shapes = [hiss, np.sign(hiss.real) + 1j * np.sign(hiss.imag), np.exp(0.5j * n), n / 4000 + 0j]
    found = set()
    for shape in shapes:
        for level in (0, 1e-4, 0.004, 0.01, 0.03, 0.08, 0.3):
            for offset in (0, *np.arange(-0.9, 0.5, 0.07)):
                parts = (level * shape + offset * (1 + 1j)).view(float).clip(-0.99, 0.99)
                data = stored(parts.view(complex), FORMATS[form].component).tobytes()
                found |= {header_kind(data), header_kind(data[:200])}
    assert found == {None}


@pytest.mark.parametrize(
    "levels", [[b"Ik\nC", b"m)+B", b"IzCB"], [b"0", b",", b"4", b"8"], [b"5\n", b"a\n", b"K\n"]]
)
def test_a_clean_signal_whose_levels_happen_to_be_printable(levels):
    assert header_kind(np.random.default_rng(0).choice(levels, 2000).tobytes()) is None
