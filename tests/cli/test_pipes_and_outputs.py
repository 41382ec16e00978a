import json
import signal
import threading
from subprocess import PIPE

import numpy as np
import pytest
import sigmf

import blindmimo
from blindmimo.cli import commands
from recordings import stored
from support import start_command

DECODE = ("decode", "--modulation", "qpsk", "--tx", "2", "--rx", "4", "--threads", "1")
TRIALS = blindmimo.simulate("qpsk", 2, 4, snr_db=30, block_len=30_000)
BYTES = stored(TRIALS.y[0] / 6, "u1").tobytes()


@pytest.fixture(autouse=True)
def capture_in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "x.cu8").write_bytes(BYTES[:32_000])


def decode(*words):
    return commands.main([*DECODE, "x.cu8", *words], standalone_mode=False)


def test_a_live_pipe_is_decoded_as_it_comes_and_ctrl_c_keeps_the_results():
    words = (*DECODE, "-", "--format", "cu8", "-o", "-", "--symbols", "out.npy", "--json")
    with start_command(*words, stdin=PIPE, stdout=PIPE, stderr=PIPE, bufsize=0) as process:
        try:
            threading.Thread(target=process.stdin.write, args=[BYTES], daemon=True).start()
            data = process.stdout.read(1)  # while the input is still open
            process.send_signal(signal.SIGINT)
            data += process.stdout.read()
            summary = json.loads(process.stderr.read())
            assert process.wait(20) == 0
        finally:
            process.kill()
    symbols = np.frombuffer(data, np.complex64).reshape(-1, 2).T
    np.testing.assert_array_equal(symbols, np.load("out.npy"))
    assert symbols.shape[1] == summary["samples"] > 400
    sent = TRIALS.symbols[0, :, : symbols.shape[1]]
    assert blindmimo.symbol_error_rate(symbols, sent, "qpsk") < 1e-3


def test_a_reader_that_leaves_ends_the_command_quietly():
    with start_command(*DECODE, "x.cu8", "-o", "-", stdout=PIPE, stderr=PIPE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait(20)) == (b"", 141)


def test_symbols_and_bits_as_raw_and_sigmf_files():
    decode("--symbols", "out.npy", "-o", "out.sigmf-meta", "--sample-rate", "1000")
    decode("-o", "bits.bin", "--output-type", "bits")
    decode("-o", "bits.sigmf-data", "--output-type", "bits")
    symbols, recording = np.load("out.npy"), sigmf.sigmffile.fromfile("out.sigmf-meta")
    np.testing.assert_array_equal(recording.read_samples().T, symbols)
    assert recording.get_global_field("core:sample_rate") == 1000
    bits = np.fromfile("bits.bin", np.uint8)
    labels = bits.reshape(-1, 2, 2) @ [2, 1]
    np.testing.assert_allclose(blindmimo.constellation("qpsk")[labels.T], symbols, atol=1e-6)
    np.testing.assert_array_equal(np.fromfile("bits.sigmf-data", np.uint8), bits)
    assert blindmimo.open_capture("bits").n_rx == 4


def test_a_name_that_belies_the_contents(capsys):
    decode("--symbols", "out.cf32")
    assert "for raw or SigMF files use --output" in capsys.readouterr().err
    assert np.load("out.cf32").shape == (2, 4000)
    for name in ("out.npy", "out.ci16"):
        with pytest.raises(ValueError, match=r"end it with \.cf32"):
            decode("-o", name)


def test_a_wrong_sign_is_refused_unless_forced(capsys):
    with pytest.raises(ValueError, match="look unsigned: use --format cu8; or add --force-format"):
        decode("--format", "ci8")
    decode("--format", "ci8", "--force-format")
    assert "look unsigned" in capsys.readouterr().err


def test_a_failed_report_does_not_lose_the_symbols(tmp_path, monkeypatch):
    monkeypatch.setattr("blindmimo.cli.report.render", lambda *_: 1 / 0)
    with pytest.raises(ValueError, match=r"the report failed \(ZeroDivisionError"):
        decode("--symbols", "out.npy", "--report", "r.html")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out.npy", "x.cu8"]
    assert np.load("out.npy").shape == (2, 4000)


def test_a_list_of_modulations_gives_the_transmitters_and_their_bits():
    np.save("y.npy", blindmimo.simulate(["16qam", "qpsk"], 2, 4, snr_db=30, block_len=1600).y[0])
    words = "decode y.npy --modulation 16qam,qpsk --symbols s.npy -o bits --output-type bits"
    assert commands.main(words.split(), standalone_mode=False) == 0
    bits, symbols = np.fromfile("bits", np.uint8).reshape(1600, 6), np.load("s.npy")
    for name, labels, stream in zip(
        ("16qam", "qpsk"), (bits[:, :4] @ [8, 4, 2, 1], bits[:, 4:] @ [2, 1]), symbols, strict=True
    ):
        np.testing.assert_allclose(blindmimo.constellation(name)[labels], stream, atol=1e-6)


def test_more_transmitters_than_antennas_are_decoded_with_a_hint(capsys):
    np.save("y.npy", blindmimo.simulate("qpsk", 3, 2, snr_db=35, block_len=800).y[0])
    words = "decode y.npy --modulation qpsk --tx 3 --no-drift"
    assert commands.main(words.split(), standalone_mode=False) == 0
    assert "add --rx if a raw file interleaves" in capsys.readouterr().err
