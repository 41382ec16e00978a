"""Tables of numbers, as programs and spreadsheets write them."""

import numpy as np
import pytest

import blindmimo
from blindmimo.capture import text
from recordings import SAMPLES, check, stored

FEW = SAMPLES[:, :50]
COLUMNS = stored(FEW, "<f4")
pytestmark = pytest.mark.filterwarnings("error::blindmimo.CaptureWarning")


def lines(table, delimiter=",", form="{:.6f}"):
    return "".join(delimiter.join(map(form.format, row)) + "\n" for row in table.tolist())


PLAIN, PAIRS = lines(COLUMNS), {"n_rx": 2}
SHAPES = {
    "commas": (lines(COLUMNS, ", "), PAIRS),
    "stated": (PLAIN, {"format": "cf32"}),
    "spaces": (lines(COLUMNS, " ", "{:16.7e}"), PAIRS),
    "decimal commas": (lines(COLUMNS, ";").replace(".", ","), PAIRS),
    "tabs and CRLF": (lines(COLUMNS, "\t").replace("\n", "\t\r\n"), PAIRS),
    "quotes": (lines(COLUMNS, ",", '"{:.6f}"'), PAIRS),
    "quoted decimal commas": (lines(COLUMNS, ",", '"{:.6f}"').replace(".", ","), PAIRS),
    "title": ("Roof, 20 °C\n\nI1,Q1,I2,Q2\n" + PLAIN + ",,,\n", {}),
    "settings": ("XDelta,1e-6\nRange,2\nY\n" + PLAIN, PAIRS),
    "other order": ("# im_a,im_b,re_a,re_b\n" + lines(COLUMNS[:, [1, 3, 0, 2]]), {}),
    "mixed order": ("I0,I1,Q1,Q0\n" + lines(COLUMNS[:, [0, 2, 3, 1]]), {}),
    "time last": ("a,b,c,d,time\n" + lines(np.c_[COLUMNS, :50]), PAIRS),
    "rounded time": (lines(np.c_[np.arange(50) // 2, COLUMNS]), PAIRS),
    "index": (lines(np.c_[:50, COLUMNS]), PAIRS),
    "pandas": (",0,1,2,3\n" + lines(np.c_[:50, COLUMNS]), PAIRS),
    "pandas with no index": ("0,1,2,3\n" + PLAIN, PAIRS),
    "time": ("Time (s),a,b,c,d\n" + lines(np.c_[np.zeros(50), COLUMNS]), PAIRS),
    "NumPy's complex": (lines(FEW.T, " ", "({:.6f})"), {}),
    "MATLAB's complex": (lines(FEW.T).replace("j", "i"), {}),
    "rows": (lines(FEW), {}),
    "one column": (lines(COLUMNS.reshape(-1, 1)), {"format": "cf32", "n_rx": 2}),
    "one line": (lines(COLUMNS.reshape(1, -1)).strip(), {"format": "cf32", "n_rx": 2}),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_shapes(tmp_path, shape, encoding):
    content, options = SHAPES[shape]
    (tmp_path / "x.dat").write_bytes(content.encode(encoding))
    assert check(tmp_path / "x.dat", FEW, **options).gaps == []


def test_real_antennas(tmp_path):
    (tmp_path / "x.csv").write_text(PLAIN)
    check(tmp_path / "x.csv", COLUMNS.T, n_rx=4)
    check(tmp_path / "x.csv", COLUMNS.T, format="rf32")


@pytest.mark.parametrize(("form", "component"), [("ci16", "<i2"), ("cu8", "u1")])
def test_an_integer_format_gives_the_scale_and_the_zero(tmp_path, form, component):
    (tmp_path / "x.csv").write_text(lines(stored(FEW, component), ", ", "{}"))
    check(tmp_path / "x.csv", FEW, 0.006, format=form)


def test_a_jump_in_the_clock_is_a_gap(tmp_path):
    (tmp_path / "x.csv").write_text(lines(np.c_[np.r_[:20, 25:55] / 1000, COLUMNS]))
    assert check(tmp_path / "x.csv", FEW, n_rx=2).gaps == [20]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (PLAIN, {}, "add --format cf32 or --format rf32"),
        (PLAIN + "1,2\n", PAIRS, "line 51 is not a row of 4 numbers"),
        (PLAIN + "1,,3,4\n" + PLAIN, PAIRS, "line 51 "),
        ("1,,3,4\n" + PLAIN, PAIRS, "line 1 "),
        ("n/a,2,3,4\n" + PLAIN, PAIRS, "line 1 "),
        (PLAIN + "#VALUE!,2,3,4\n", PAIRS, "line 51 "),
        (PLAIN + "(1),2,3,4\n", PAIRS, "line 51 "),
        (lines(COLUMNS[:, :3]), {"format": "cf32"}, "cannot be I/Q pairs"),
        ("magnitude,phase\n" + lines(COLUMNS[:, :2]), {"format": "cf32"}, "save I and Q"),
        ("-1.204;317\n512;2.047\n" * 9, {"format": "cf32"}, "thousands"),
        ("0,25\n-0,031\n" * 9, {"format": "cf32"}, "decimal comma"),
        ('{"i": [1, 2, 3, 4], "q": [5, 6, 7, 8]}', {"format": "ci8"}, "is text"),
        (lines(stored(FEW, "<u2"), " ", "{:#06x}"), {"format": "ci16"}, "is text"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_is_unclear_is_refused(tmp_path, content, options, message):
    (tmp_path / "x.dat").write_text(content)
    with pytest.raises(ValueError, match=message):
        blindmimo.open_capture(tmp_path / "x.dat", **options)


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "x.csv").open("w") as file:  # sparse
        file.write(PLAIN * 9)
        file.truncate(text.LARGEST_FILE + 1)
    with pytest.raises(ValueError, match="limit of 256 MiB"):
        blindmimo.open_capture(tmp_path / "x.csv", "cf32")


@pytest.mark.parametrize("end", ["\n", "\r\n", " "])
def test_a_column_of_symbols_is_text(tmp_path, end):
    symbols = np.sign(SAMPLES[:1].real)
    (tmp_path / "x.dat").write_bytes(end.join(f"{x:.0f}" for x in symbols[0]).encode())
    check(tmp_path / "x.dat", symbols)


def test_a_silent_start_is_text(tmp_path):
    samples = np.pad(FEW, ((0, 0), (200, 0)))
    np.savetxt(tmp_path / "x.dat", stored(samples, "<f4"))
    check(tmp_path / "x.dat", samples, format="cf32")
