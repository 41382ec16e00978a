"""`blindmimo separate`, on files, pipes and a radio."""

import base64
import io
import re
import signal
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest
import sigmf
from matplotlib.image import imread
from scipy.io import wavfile

import blindmimo
import crowds
from blindmimo.capture.raw import FORMATS
from kraken import TUNED, Server, frame
from support import noise, run_command, start_command

COUNT = 150_000
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}


def fm(seed):
    audio = np.convolve(noise((COUNT,), seed).real, np.ones(50) / 50, "same")
    return np.exp(2j * np.cumsum(audio))


SENT = np.array([fm(1), fm(2)])
CHANNEL = np.array([[1, 0.5j], [0.4 - 0.2j, -0.9 + 0.3j], [0.3j, 0.7]])
HEARD = (CHANNEL @ SENT + 0.03 * noise((3, COUNT))).astype(np.complex64)
FRAMES = [frame(index, part) for index, part in enumerate(np.split(HEARD, 10, axis=1))]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("take.npy", HEARD)
    return tmp_path


def separate(options, **more):
    return run_command("separate", *options.split(), **more)


def worst_sinr_db(streams, sent=SENT):
    """Each source's, in the stream that has it best."""
    streams, sent = (x / np.linalg.norm(x, axis=1, keepdims=True) for x in (streams, sent))
    share = (np.abs(sent @ streams.conj().T) ** 2).max(axis=1).min()
    return 10 * np.log10(share / (1 - share))


def written(folder):
    return sorted(path.name for path in folder.iterdir() if not path.name.startswith("take"))


def test_two_stations_become_a_collection_a_table_and_a_report(folder):
    (folder / "take.npy").rename("take<b>.npy")
    done = separate("take<b>.npy -o out --sample-rate 1e6 --report out.html")
    assert "2 emissions in 2 streams" in done.stdout
    assert (
        len(re.findall(r"^ +[01] .* 1\d\d(?:\.\d)? ms .*kHz +\d\d\.\d dB$", done.stdout, re.M)) == 2
    )
    with blindmimo.open_capture("out") as capture:
        assert (capture.length, capture.sample_rate) == (COUNT, 1e6)
        assert worst_sinr_db(capture.read()) > 22
    (recording := sigmf.sigmffile.fromfile("out.1.sigmf-meta")).validate()
    (note,) = recording.get_annotations()
    assert note["core:sample_count"] > 0.99 * COUNT
    assert note["core:freq_lower_edge"] < 0 < note["core:freq_upper_edge"]
    page = (folder / "out.html").read_text()
    assert "take&lt;b&gt;.npy" in page
    assert "<b>" not in page
    (picture,) = re.findall(r'base64,([^"]*)', page)
    assert imread(io.BytesIO(base64.b64decode(picture))).std() > 0.1


def test_raw_files_keep_the_sources_in_8_bits(folder):
    np.save("take.npy", 1e-4 * HEARD)
    separate("take.npy -o out --output-format cu8")
    assert written(folder) == ["out.0.cu8", "out.1.cu8"]
    with blindmimo.open_capture(written(folder), align=False) as capture:
        assert worst_sinr_db(capture.read()) > 22


def test_a_pipe_gets_a_fixed_number_of_streams_interleaved(folder):
    options = "separate - --format cf32 --rx 3 --sources 2 --output-format ci16 -o -"
    with start_command(*options.split(), stdin=subprocess.PIPE, **PIPES) as process:
        data, said = process.communicate(HEARD.tobytes("F"), timeout=100)
    assert process.returncode == 0
    assert b"2 emissions" in said
    assert worst_sinr_db(FORMATS["ci16"].decode(data).reshape(COUNT, 2).T) > 22


def test_real_antennas_become_iq_at_half_the_rate():
    carrier = np.exp(0.5j * np.pi * np.arange(COUNT))
    real = (CHANNEL @ SENT * carrier).real + 0.02 * noise((3, COUNT)).real
    wavfile.write("take.wav", 48_000, real.T.astype(np.float32))
    assert "the samples are real" in separate("take.wav -o out").stderr
    with blindmimo.open_capture("out", align=False) as capture:
        assert (capture.n_rx, capture.sample_rate, capture.center_frequency) == (2, 24_000, 12_000)
        assert worst_sinr_db(capture.read(), SENT[:, ::2]) > 22


def test_a_radio_that_loses_a_frame_and_closes_leaves_its_streams():
    with Server(1, FRAMES[:4] + FRAMES[5:]) as server:
        done = separate(f"{server.url} -o out", status=2)
    assert f"{server.url} closed" in done.stderr
    assert "4 emissions" in done.stdout
    with blindmimo.open_capture("out") as capture:
        assert (capture.length, capture.gaps) == (135_000, [60_000])
        assert capture.center_frequency == TUNED
        assert worst_sinr_db(capture.read(60_000), SENT[:, 75_000:]) > 22


def test_ctrl_c_ends_a_live_input_and_keeps_the_streams():
    with (
        Server(1, FRAMES, stall=True) as server,
        start_command("separate", server.url, "-o", "out", **PIPES) as process,
    ):
        while len(server.heard) <= len(FRAMES) and process.poll() is None:
            server.finished.wait(0.02)
        process.send_signal(signal.SIGINT)
        _, said = process.communicate(timeout=100)
    assert process.returncode == 0, said
    with blindmimo.open_capture("out") as capture:
        assert worst_sinr_db(capture.read()) > 22


@pytest.mark.skipif(bool(reason := crowds.missing(crowds.ADSB_DECODER)), reason=str(reason))
def test_a_live_radio_feeds_dump1090_before_it_ends(data):
    scene = crowds.adsb_scene(crowds.squitters(data), seed=0, n_rx=5)
    heard = np.hstack([scene.samples, noise((5, 400_000))]) / 200
    parts = np.array_split(heard, 8, axis=1)
    frames = [frame(index, part, rate=2_400_000) for index, part in enumerate(parts)]
    options = ["--serial", "--output-format", "cu8", "-o", "-"]
    with (
        Server(1, frames, stall=True) as server,
        start_command("separate", server.url, *options, **PIPES) as process,
    ):
        # Two of the decoder's blocks, which must come while the radio is still there.
        blocks = process.stdout.read(2 * 2**18)
        process.send_signal(signal.SIGINT)
        _, said = process.communicate(timeout=100)
    assert process.returncode == 0, said
    decoder = [crowds.ADSB_DECODER, "--raw", "--no-fix", "--ifile", "-"]
    printed = subprocess.run(decoder, input=blocks, check=True, **PIPES).stdout.decode()
    found = Counter(re.findall(r"^\*(\w{28});", printed.lower(), re.M))
    delivered = (found & Counter(sent.message for sent in scene.sent)).total()
    assert delivered >= 0.95 * scene.delivered(blindmimo.separate(heard).streams)
    assert delivered > 2 * scene.delivered(scene.samples)


def test_a_reader_that_leaves_ends_the_run_quietly():
    with start_command("separate", "take.npy", "--serial", "-o", "-", **PIPES) as process:
        assert len(process.stdout.read(10)) == 10
        process.stdout.close()
        assert process.wait(100) == 141
        assert b"error" not in process.stderr.read()


def test_noise_saves_only_the_report(folder):
    np.save("take.npy", noise((3, 30_000)))
    assert "no signal found" in separate("take.npy -o out --report out.html", status=1).stderr
    assert written(folder) == ["out.html"]


def test_the_separators_findings_are_passed_on():
    np.save("take.npy", HEARD[:1, :30_000])
    done = subprocess.run(
        [sys.executable, "-m", "blindmimo", "separate", "take.npy"], text=True, **PIPES
    )
    assert re.search("^warning: .*one antenna", done.stderr, re.M)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-o -", "add --serial"),
        ("--serial", "--serial needs -o"),
        ("--output-format cu8", "--output-format needs -o"),
        ("-o out --output-format ri16", "the streams are I/Q"),
        ("-o out.cf32 --output-format cu8", "the name out.cf32 belies"),
        ("-o out.wav", "the name out.wav belies"),
        ("-o nowhere/out", "choose another folder"),
        ("-o out --report take.npy", "is an input"),
    ],
)
def test_bad_outputs_are_refused(folder, options, message):
    assert message in separate(f"take.npy {options}", status=2).stderr
    assert written(folder) == []
