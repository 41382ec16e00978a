"""VITA-49 packets give their samples and nothing else, and lost ones are gaps."""

import struct

import numpy as np
import pytest

import blindmimo
from recordings import SAMPLES, check, vrt_context, vrt_data, vrt_packet

ONE = SAMPLES[:1]
pytestmark = pytest.mark.filterwarnings("error::blindmimo.CaptureWarning")


@pytest.fixture
def write(tmp_path):
    def write(*packets):
        (tmp_path / "x.bin").write_bytes(b"".join(packets))
        return tmp_path / "x.bin"

    return write


@pytest.mark.parametrize("size", [20, 250])
@pytest.mark.parametrize(
    "options",
    [
        {"stream": None, "timed": False},
        {"stream": 7},
        {"stream": 7, "class_id": True, "trailer": 0},
    ],
)
def test_with_no_context_the_user_gives_the_type(write, size, options):
    path = write(*vrt_data(ONE, size=size, **options))
    assert check(path, ONE, format="ci16_be").gaps == []
    with pytest.raises(ValueError, match=r"VITA-49.* add --format"):
        blindmimo.open_capture(path)
    with pytest.warns(blindmimo.CaptureWarning, match="VITA-49 packets, use --format ci16_be"):
        blindmimo.open_capture(path, "ci16")


@pytest.mark.parametrize(
    ("layout", "component"), [(0x200003CF, ">i2"), (0xA00001C7, "i1"), (0x2E0007DF, ">f4")]
)
def test_the_context_gives_type_antennas_rate_and_frequency(write, layout, component):
    packets = vrt_data(SAMPLES, 7, component=component)
    packets.insert(3, vrt_context(7, layout=layout, antennas=2))
    capture = check(write(*packets), tolerance=0.006)
    assert (capture.sample_rate, capture.center_frequency) == (1000, 915e6)


def test_vrl_frames(write):
    frames = [
        b"VRLP" + struct.pack(">I", k << 20 | len(packet) // 4 + 3) + packet + b"VEND"
        for k, packet in enumerate([vrt_context(7), *vrt_data(ONE, 7)])
    ]
    check(write(*frames), ONE)


@pytest.mark.parametrize(("lost", "timed"), [(1, False), (3, True), (16, True)])
def test_lost_packets_are_a_gap(write, lost, timed):
    packets = vrt_data(ONE, 7, timed=timed)
    del packets[20 : 20 + lost]
    kept = np.delete(ONE, np.s_[400 : 400 + 20 * lost], 1)
    assert check(write(vrt_context(7), *packets), kept).gaps == [400]


def test_a_retune_and_a_flagged_loss_are_gaps(write):
    packets = vrt_data(ONE, 7, trailer=1 << 24)
    packets[30] = vrt_data(ONE, 7, trailer=1 << 24 | 1 << 12)[30]
    path = write(vrt_context(7), *packets[:10], vrt_context(7, frequency=916e6), *packets[10:])
    assert check(path, ONE).gaps == [200, 600]


@pytest.mark.parametrize("timed", [False, True])
def test_streams_are_antennas_and_stay_in_line(write, timed):
    rows = [vrt_data(SAMPLES[[k]], k, timed=timed) for k in (1, 0)]
    packets = [vrt_context(9)] + [packet for pair in zip(*rows, strict=True) for packet in pair]
    check(write(*packets))
    del packets[21]
    with pytest.warns(blindmimo.CaptureWarning, match="ignoring 1 VITA-49 packets"):
        assert check(write(*packets), np.delete(SAMPLES, np.s_[200:220], 1)).gaps == [200]


def test_a_cut_packet_warns(write):
    path = write(vrt_context(7), b"".join(vrt_data(ONE, 7))[:-10])
    with pytest.warns(blindmimo.CaptureWarning, match="ignoring the last 90 bytes"):
        check(path, ONE[:, :-20])


def test_what_cannot_be_read_is_named(write):
    data = b"".join(vrt_data(ONE, 7))
    for packets, message in [
        ([vrt_context(7, layout=0xA00002CB), data], "12-bit items"),
        ([vrt_context(7), data, vrt_context(7, rate=2000)], "changes its sample rate"),
        ([np.frombuffer(data, "u4").byteswap().tobytes()], "little-endian words"),
        ([vrt_packet(3, k, bytes(80), 7) for k in range(20)], "a maker's own kind"),
        ([data, *vrt_data(ONE, 8, size=100)], "do not line up"),
    ]:
        with pytest.raises(ValueError, match=message):
            blindmimo.open_capture(write(*packets), "ci16_be")
