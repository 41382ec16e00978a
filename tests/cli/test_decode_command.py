import json
import re
import resource
import signal
import time

import numpy as np
import pytest
import scipy.io.wavfile
import sigmf

import blindmimo
from recordings import stored, write_sigmf
from support import aligned_error_rate, noise, receive, run_command, start_command, symbols_of

QPSK = ("--modulation", "qpsk", "--tx", 2)


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


def summary(*args, **options):
    return json.loads(run_command("decode", *args, "--json", **options).stdout)


@pytest.mark.parametrize("files", [["x"], ["a.cu8", "b.cu8"], ["x.wav"]])
def test_a_signal_from_gnuradios_own_blocks(files):
    pytest.importorskip("gnuradio.gr")
    from signals import modulated_by_gnuradio

    samples, sent = modulated_by_gnuradio(20_000)
    write_sigmf("x", samples / 8, "ci16_le", "<i2")
    scipy.io.wavfile.write("x.wav", 48000, stored(samples / 8, "<i2"))
    for name, antenna in zip("ab", samples, strict=True):
        stored(antenna[None] / 8, "u1").tofile(f"{name}.cu8")
    found = summary(*files, *QPSK, "--sps", 5, "--rolloff", 0.35, "--symbols", "out.npy")
    assert aligned_error_rate(np.load("out.npy"), sent, "qpsk") < 1e-3
    assert (found["ok_share"], found["warnings"]) == (1, [])
    assert found["snr_db"] == pytest.approx(19.1, abs=0.3)
    np.testing.assert_allclose(sorted(found["offsets"]), [-0.0015, 0.004], atol=2e-5)


@pytest.mark.parametrize(
    "options",
    [
        "--sps 3.7 --rolloff 0.2 --delay 1.4 --clock-ppm 100 --dc 0.5 --format ci8",
        "--sps 4 --offsets 0.01,-0.01 --common-offset -0.1 --phase-noise 0.005 --modulation 16qam",
        "--sps 4 --pulse rect --modulation 4pam --format rf32 --memory 0.9999",
        "--fft-len 64 --prefix 16 --tones -26..-1,1..26 --delay 100 --offsets 0.01,0 "
        "--common-offset 0.2 --blocks 3",
    ],
)
def test_simulated_impairments_are_undone(options):
    run_command(
        "simulate",
        "--rx",
        4,
        "--snr",
        25,
        "--blocks",
        40,
        *options.split(),
        "--symbols",
        "sent.npy",
        "-o",
        "x",
    )
    sigmf.sigmffile.fromfile("x.sigmf-meta").validate()
    found = summary("x", "--symbols", "out.npy")
    assert aligned_error_rate(np.load("out.npy"), np.load("sent.npy"), found["modulation"]) < 1e-3


def test_silence_gaps_and_clipping_are_reported():
    run_command(
        "simulate",
        "--rx",
        4,
        "--blocks",
        20,
        "--burst",
        10,
        "--silence",
        3,
        "--overflow",
        2000,
        "--clip",
        1,
        "-o",
        "x",
    )
    found = summary("x")
    assert found["gaps"] == [2000]
    assert found["silences"] == [[0, 1200], [4199, 5399], [9399, 10599]]
    assert "clipping" in found["warnings"][0]


def test_the_transmitters_are_counted():
    np.save("x.npy", blindmimo.simulate("qpsk", 3, 5, snr_db=25, block_len=4000).y[0])
    assert summary("x.npy", "--modulation", "qpsk")["transmitters"] == 3


@pytest.mark.parametrize(
    "payload",
    [np.random.default_rng(0).bytes(50_001), b"", bytes(50_001)],
    ids=["random", "empty", "zeros"],
)
def test_a_file_comes_back_identical(tmp_path, payload):
    (tmp_path / "sent").write_bytes(payload)
    run_command("simulate", *QPSK, "--rx", 4, "--snr", 22, "--payload", "sent", "-o", "x")
    run_command("decode", "x", *QPSK, "--payload", "got")
    assert (tmp_path / "got").read_bytes() == payload


def test_a_payload_with_a_hole_is_not_passed_off_as_whole(tmp_path):
    (tmp_path / "sent").write_bytes(payload := np.random.default_rng(0).bytes(5000))
    run_command("simulate", "--rx", 4, "--payload", "sent", "--overflow", 4100, "-o", "x")
    assert (
        "Lost: bytes 1,860 to 2,417"
        in run_command("decode", "x", "--payload", "got", status=3).stderr
    )
    assert not (tmp_path / "got").exists()
    assert (tmp_path / "got.partial").read_bytes() == payload[:1860] + bytes(558) + payload[2418:]


def test_noise_is_no_signal(tmp_path):
    np.save("x.npy", noise((2, 50_000)))
    assert (
        "no signal"
        in run_command(
            "decode", "x.npy", *QPSK, "--symbols", "out.npy", "--report", "r.html", status=1
        ).stderr
    )
    assert names_in(tmp_path) == ["r.html", "x.npy"]


@pytest.mark.parametrize(
    "options", [("bpsk", "--tx", 2), ("bpsk",), ("4pam", "--tx", 2, "--sps", 4)]
)
def test_the_sigmf_logo_holds_no_signal(data, options):
    assert (
        "no signal"
        in run_command("decode", data / "sigmf_logo", "--modulation", *options, status=1).stderr
    )


def test_an_ofdm_recording_from_the_air(data):
    truth = np.load(data / "renew_qpsk.npz")
    ofdm = (
        "--fft-len",
        64,
        "--prefix",
        16,
        "--start",
        393,
        "--tones",
        "1..6,8..20,22..26,38..42,44..56,58..63",
    )
    run_command("decode", data / "renew_qpsk.mat", *QPSK, *ofdm, "--symbols", "out.npy")
    sent = truth["X"].transpose(1, 2, 0).reshape(2, -1)
    assert blindmimo.symbol_error_rate(np.load("out.npy"), sent, "qpsk") == 0


def test_the_report_stands_alone_and_keeps_names_as_text(tmp_path):
    run_command("simulate", "--blocks", 5, "-o", name := "<script>é & $x$")
    run_command("decode", name, "--report", "r.html")
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "<script>" not in page and "&lt;script&gt;é &amp; $x$" in page
    assert re.findall(r'src="([\w:/]+)', page) == ["data:image/png"] * 5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("decode missing", "there is no file missing"),
        ("decode x --tx 5", "more transmitters (5) than antennas (2)"),
        ("decode x --modulation gmsk", "unknown modulation"),
        ("decode x --sps 1.1", "at least 1.35 samples"),
        ("decode x --fft-len 64", "needs --prefix and --tones"),
        ("decode x --symbols x.sigmf-data", "is an input"),
        ("decode x --symbols out --report out", "two outputs"),
        ("decode x --report no/such/folder.html", "cannot write"),
        ("simulate --payload x.sigmf-data -o x", "is an input"),
        ("simulate --offsets 0.1 -o y", "one offset for each"),
        ("sweep --receivers zf:pilots=2", "at least 4"),
        ("sweep --snr 1..1e9", "is not a list"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(tmp_path, arguments, message):
    write_sigmf(
        "x",
        **{
            "blindmimo:modulation": "qpsk",
            "blindmimo:tx": 2,
            "core:extensions": [{"name": "blindmimo", "version": "1.0.0", "optional": True}],
        },
    )
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert message in run_command(*arguments.split(), status=2).stderr
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("arguments", ["decode x --symbols old", "simulate -o y --symbols old"])
def test_a_full_disk_leaves_nothing_half_written(tmp_path, arguments):
    run_command("simulate", "-o", "x")
    (tmp_path / "old").write_text("kept")

    def little_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    assert "no room" in run_command(*arguments.split(), status=2, preexec_fn=little_room).stderr
    assert names_in(tmp_path) == ["old", "x.sigmf-data", "x.sigmf-meta"]
    assert (tmp_path / "old").read_text() == "kept"


@pytest.mark.parametrize(
    "arguments",
    [
        "decode x.npy --modulation 256qam --tx 8 --effort best --symbols out",
        "simulate --blocks 100000000 --sps 4 -o y",
    ],
)
def test_ctrl_c_stops_endless_work_and_tidies_up(tmp_path, arguments):
    np.save("x.npy", blindmimo.simulate("qpsk", 8, snr_db=10, block_len=100_000).y[0])
    with start_command(*arguments.split()) as process:
        try:
            while len(names_in(tmp_path)) == 1 and process.poll() is None:
                time.sleep(0.05)
            time.sleep(0.5)
            process.send_signal(signal.SIGINT)
            assert process.wait(20) == 130
        finally:
            process.kill()
    assert names_in(tmp_path) == ["x.npy"]


def test_the_method_is_the_receivers(tmp_path):
    run_command("simulate", "--sps", 4, "--rx", 4, "--snr", 7, "-o", "take", cwd=tmp_path)
    with blindmimo.open_capture(tmp_path / "take") as capture:
        samples = capture.read()
    decoded = {}
    for method in ("blind", "parallelepiped"):
        run_command("decode", "take", "--method", method, "--symbols", "out.npy", cwd=tmp_path)
        decoded[method] = np.load(tmp_path / "out.npy")
        expected = symbols_of(receive(samples, 2, "qpsk", sps=4, method=method)[1])
        np.testing.assert_allclose(decoded[method], expected, atol=1e-6)
    assert not np.array_equal(*decoded.values())
    run_command(
        "simulate", "--sps", 4, "--offsets", "0.01,-0.01", "--blocks", 6, "-o", "take", cwd=tmp_path
    )
    failed = run_command("decode", "take", "--method", "paper", status=1, cwd=tmp_path)
    assert "--method paper takes no echoes and less drift" in failed.stderr


def test_a_retune_reaches_the_decoded_recording_and_a_lag_can_be_left(tmp_path):
    y = blindmimo.simulate("qpsk", 2, snr_db=30, block_len=8050, seed=3).y[0]
    captures = [{"core:sample_start": at, "core:frequency": f} for at, f in ((0, 9e8), (4000, 8e8))]
    write_sigmf(tmp_path / "take", y[:, :8000] / 8, captures=captures)
    options = ("--modulation", "qpsk", "--tx", 2, "--equalizer", "off")
    run_command("decode", "take", *options, "-o", "out.sigmf-meta", cwd=tmp_path)
    written = json.loads((tmp_path / "out.sigmf-meta").read_text())["captures"]
    assert [(c["core:sample_start"], c["core:frequency"]) for c in written] == [
        (0, 9e8),
        (4000, 8e8),
    ]

    for name, row in (("a.cf32", y[0, :8000]), ("b.cf32", y[1, 50:])):
        row.astype(np.complex64).tofile(tmp_path / name)
    assert (
        "50 samples after"
        in run_command("decode", "a.cf32", "b.cf32", *options, cwd=tmp_path).stderr
    )
    left = run_command("decode", "a.cf32", "b.cf32", *options, "--no-align", cwd=tmp_path)
    assert "2 x 8,000 samples" in left.stdout and "lining" not in left.stderr
