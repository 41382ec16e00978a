"""WAV and RF64 files give all their samples and nothing else, whatever their sizes say."""

import struct

import numpy as np
import pytest

import blindmimo
from recordings import SAMPLES, check, chunk, stored, wav_header

DATA = stored(SAMPLES, "<i2").tobytes()
TRAILERS = [b"", chunk(b"LIST", b"INFOabc") + chunk(b"mine", bytes(50)), b"TAG" + bytes(125)]
pytestmark = pytest.mark.filterwarnings("error::blindmimo.CaptureWarning")


@pytest.mark.parametrize("trailer", TRAILERS, ids=["none", "chunks", "tag"])
@pytest.mark.parametrize("rf64", [False, True])
@pytest.mark.parametrize("size", [len(DATA), 2**32, 2**33 + len(DATA)])
def test_right_or_wrapped_sizes(tmp_path, size, rf64, trailer):
    with (tmp_path / "x.wav").open("wb") as file:  # sparse
        file.write(wav_header(size, rf64))
        file.seek(size - len(DATA), 1)
        file.write(DATA + trailer)
    with blindmimo.open_capture(tmp_path / "x.wav", "wav-iq") as capture:
        assert capture.length == size // 8
        np.testing.assert_allclose(capture.read(capture.length - 1000), SAMPLES, atol=1e-4)


@pytest.mark.parametrize("trailer", TRAILERS[:2], ids=["none", "chunks"])
@pytest.mark.parametrize("rf64", [False, True])
def test_stale_and_unknown_sizes(tmp_path, rf64, trailer):
    (path := tmp_path / "x.wav").write_bytes(wav_header(0, rf64) + DATA + trailer)
    check(path, format="wav-iq")
    path.write_bytes(wav_header(800, rf64) + DATA + trailer)
    with pytest.warns(blindmimo.CaptureWarning, match="gives 800 bytes .* holds 8,000"):
        check(path, format="wav-iq")


@pytest.mark.parametrize("rf64", [False, True])
def test_a_cut_file_warns(tmp_path, rf64):
    (tmp_path / "x.wav").write_bytes(wav_header(len(DATA), rf64) + DATA[:-80])
    with pytest.warns(blindmimo.CaptureWarning, match="80 of its 8,000 bytes"):
        check(tmp_path / "x.wav", SAMPLES[:, :-10], format="wav-iq")


@pytest.mark.parametrize(
    "auxi",
    [
        bytes(32) + struct.pack("<I", 2_400_000_000) + bytes(128),
        '<?xml version="1.0"?><Definition RadioCenterFreq="2400000000"/>'.encode("utf-16-le"),
    ],
    ids=["binary", "xml"],
)
def test_auxi_gives_the_frequency_and_means_iq(tmp_path, auxi):
    auxi, path = chunk(b"auxi", auxi), tmp_path / "x.wav"
    for data in (wav_header(8000, before=auxi) + DATA, wav_header(8000) + DATA + auxi):
        path.write_bytes(data)
        assert check(path).center_frequency == 2.4e9
