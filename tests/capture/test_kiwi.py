"""A WAV file may have many data chunks, as a KiwiSDR's has, each behind its GPS time."""

import numpy as np
import pytest

import blindmimo
from recordings import SAMPLES, check, chunk, kiwi_wav, stored, wav_header

STEADY = [(1, 300_000 + k / 10.001) for k in range(10)]
pytestmark = pytest.mark.filterwarnings("error::blindmimo.CaptureWarning")


@pytest.mark.parametrize(
    ("stamps", "gaps"),
    [
        (STEADY, []),
        ([(0, 0)] * 10, []),
        ([(0, 0), *STEADY[1:]], []),
        ([(255, 7.0), (255, 7.1), *STEADY[2:]], []),
        ([(1, (604_799.55 + k / 10) % 604_800) for k in range(10)], []),
        (STEADY[:4] + [(age, time + 0.1) for age, time in STEADY[4:]], [400]),
    ],
    ids=["steady", "no times", "first unset", "first fix", "new week", "lost packet"],
)
def test_only_a_lost_packet_is_a_gap(tmp_path, stamps, gaps):
    (tmp_path / "x.wav").write_bytes(kiwi_wav(SAMPLES[0], stamps))
    capture = check(tmp_path / "x.wav", SAMPLES[:1])
    assert (capture.gaps, capture.sample_rate) == (gaps, 1000)


@pytest.mark.parametrize("count", [1, 2, 3000])
def test_any_number_of_chunks(tmp_path, count):
    row = np.tile(SAMPLES[0, :20], count)
    (tmp_path / "x.wav").write_bytes(kiwi_wav(row, [(0, 1 + k / 50) for k in range(count)], 20))
    assert check(tmp_path / "x.wav", row[None]).gaps == []


@pytest.mark.parametrize(("cut", "left"), [(40, 990), (404, 900), (412, 900)])
def test_a_cut_file_warns(tmp_path, cut, left):
    (tmp_path / "x.wav").write_bytes(kiwi_wav(SAMPLES[0], STEADY)[:-cut])
    with pytest.warns(blindmimo.CaptureWarning, match="cut short"):
        check(tmp_path / "x.wav", SAMPLES[:1, :left])


def test_data_chunks_with_no_times(tmp_path):
    data = stored(SAMPLES, "<i2").tobytes()
    rest = chunk(b"data", data[800:1600]) + chunk(b"note", b"odd") + chunk(b"data", data[1600:])
    (tmp_path / "x.wav").write_bytes(wav_header(800) + data[:800] + rest + chunk(b"LIST", b"INFO"))
    assert check(tmp_path / "x.wav", format="wav-iq").gaps == []
