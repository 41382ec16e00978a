"""Files from GNU Radio's own File Meta Sink."""

import pytest

import blindmimo
from recordings import SAMPLES, check, stored, write_file_meta

NOTES = [(at, "burst", True) for at in (0, 100, 101, 450)]
TUNING = [
    (at, key, value) for at in (0, 600) for key, value in [("rx_rate", 1e3), ("rx_freq", 1e9)]
]
pytestmark = pytest.mark.filterwarnings("error::blindmimo.CaptureWarning")


@pytest.mark.parametrize("detached", [False, True])
@pytest.mark.parametrize(
    ("tags", "relative_rate", "gaps"),
    [
        (None, 1, [700]),
        (NOTES, 1, []),
        ([*NOTES, (0, "rx_time", 5.0), (500, "rx_time", 5.5), (900, "rx_time", 5.901)], 1, [900]),
        ([], 0.25, []),
        (NOTES, 0.37, []),
        (
            [
                (0, "rx_rate", 1e3),
                (0, "rx_time", 5.0),
                (300, "rx_time", 5.6),
                (700, "rx_time", 7.0),
            ],
            0.5,
            [700],
        ),
        (TUNING, 1, [600]),
    ],
    ids=["overflow", "tags", "both", "decimated", "resampled", "radio", "soapy"],
)
def test_only_lost_samples_are_gaps(tmp_path, detached, tags, relative_rate, gaps):
    write_file_meta(tmp_path / "x.cfile", detached, tags, relative_rate=relative_rate)
    capture = check(tmp_path / "x.cfile")
    assert (capture.gaps, capture.sample_rate) == (gaps, pytest.approx(1000 * relative_rate))


@pytest.mark.parametrize(("form", "component"), [("ci16", "<i2"), ("cu8", "u1")])
@pytest.mark.parametrize("vector", [1, 4])
def test_the_format_says_what_integers_are(tmp_path, form, component, vector):
    write_file_meta(tmp_path / "x", tags=[], items=stored(SAMPLES, component).reshape(-1, vector))
    check(tmp_path / "x", tolerance=0.01, format=form, n_rx=2)


def test_unsigned_bytes_are_noticed(tmp_path):
    write_file_meta(tmp_path / "x", tags=[], items=stored(SAMPLES, "u1"))
    with pytest.warns(blindmimo.CaptureWarning, match="look unsigned: use --format ru8"):
        blindmimo.open_capture(tmp_path / "x")
