import json
import shlex

import numpy as np
import pytest
import scipy.io.wavfile

from support import noise, run_command
from unknown_signals import error_rate, signal

MADE = signal(["16qam", "qpsk"], 3, 5.3, 0.25, -0.17, skew=2, count=2500)
PLAIN = signal(["qpsk"], 1, 4.5, 0.3, 0.0, count=1500)


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def printed(*args, **options):
    return json.loads(run_command(*args, "--json", **options).stdout)


def headings(page):
    return [part.split("</h2>")[0] for part in page.read_text().split("<h2>")[1:]]


def test_decode_needs_no_option_and_agrees_with_the_printed_command(tmp_path):
    np.save("a take.npy", MADE.samples)
    found = printed("decode", "a take.npy", "--symbols", "found.npy", "--report", "r.html")
    assert error_rate(np.load("found.npy"), MADE) < 0.002
    command = run_command("analyze", "a take.npy").stdout.splitlines()[-1]
    assert command == found["analysis"]["command"]
    assert printed(*shlex.split(command)[1:], "--symbols", "told.npy")["analysis"] is None
    np.testing.assert_array_equal(np.load("found.npy"), np.load("told.npy"))
    wanted = {"Spectrum", "Evidence for the symbol rate", "The channel's impulse response"}
    assert wanted < set(headings(tmp_path / "r.html"))
    assert "<th>EVM" in (tmp_path / "r.html").read_text()


def test_given_options_are_kept_and_the_rest_are_found_in_a_pipe(tmp_path):
    PLAIN.samples.tofile("x.cf32")
    with (tmp_path / "x.cf32").open() as file:
        options = "--format cf32 --modulation qpsk --rolloff 0.4"
        found = printed("decode", "-", *options.split(), stdin=file)
    assert (found["ok_share"], found["analysis"]["rolloff"]) == (1, 0.4)
    assert found["analysis"]["sps"] == pytest.approx(4.5, rel=1e-4)


def test_a_stereo_file_is_tried_as_i_and_q():
    scipy.io.wavfile.write("x.wav", 48000, PLAIN.samples.T.view(np.float32) / 8)
    assert "--format wav-iq" in printed("analyze", "x.wav")["command"]


def test_a_wrong_option_is_kept_and_the_right_one_is_named():
    np.save("x.npy", PLAIN.samples)
    said = run_command("decode", "x.npy", "--modulation", "16apsk", status=1).stderr
    assert "A part decodes with: blindmimo decode x.npy --modulation qpsk" in said


def test_noise_is_described_and_has_no_empty_plots(tmp_path):
    np.save("x.npy", noise((1, 5000)))
    done = run_command("decode", "x.npy", "--symbols", "out.npy", "--report", "r.html", status=1)
    assert "no band stands out from the noise" in done.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["r.html", "x.npy"]
    assert headings(tmp_path / "r.html") == [
        "What the capture holds",
        "Spectrum",
        "Evidence for the symbol rate",
    ]
