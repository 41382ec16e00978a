"""However a run ends, its outputs are saved or it says why not."""

import errno
import fcntl
import json
import os
import pty
import signal
import struct
import subprocess
import sys
from pathlib import Path
from subprocess import DEVNULL, PIPE

import numpy as np
import pytest

import blindmimo
from blindmimo import process
from blindmimo.capture.pipes import PipeCapture
from blindmimo.capture.recording import Capture
from blindmimo.cli import commands
from blindmimo.cli.drafts import ACL
from blindmimo.cli.outputs import Outputs
from recordings import stored
from support import run_command

OPTIONS = "--format cu8 --modulation qpsk --tx 2 --rx 4 --threads 1"
TRIALS = blindmimo.simulate("qpsk", 2, 4, snr_db=30, block_len=30_000)
BYTES = stored(TRIALS.y[0] / 6, "u1").tobytes()
SIGNALS = [signal.SIGINT, signal.SIGTERM, signal.SIGHUP]


@pytest.fixture(autouse=True)
def capture_in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("x").write_bytes(BYTES)
    before = os.umask(0o022)
    yield
    os.umask(before)


def decode(words):
    return f"decode {words} {OPTIONS}".split()


def written():
    return sorted(path.name for path in Path().iterdir() if path.name != "x")


def assert_saved(count=30_000):
    symbols = np.load("s.npy")
    assert symbols.shape == (2, count)
    assert blindmimo.symbol_error_rate(symbols, TRIALS.symbols[0, :, :count], "qpsk") < 1e-3


def start(words, hook="", closed=(), ignored=(), **streams):
    """Runs the command after `hook`, which may arrange for a signal at an exact moment."""

    def prepare():
        for number in SIGNALS:
            signal.signal(number, signal.SIG_IGN if number in ignored else signal.SIG_DFL)
        for descriptor in closed:
            os.close(descriptor)

    script = (
        f"import os, signal, sys\nsys.argv[0] = 'blindmimo'\n{hook}\n"
        "from blindmimo.cli import main\nmain()"
    )
    streams = {"stdin": DEVNULL, "stdout": PIPE, "stderr": PIPE} | streams
    return subprocess.Popen([sys.executable, "-c", script, *words], preexec_fn=prepare, **streams)


def run(words, *args, **options):
    """The status, and what was said on standard error."""
    with start(words, *args, **options) as child:
        try:
            said = child.communicate(timeout=200)[1]
        finally:
            child.kill()
    return child.returncode, (said or b"").decode().strip()


def signal_at(event, name, number):
    return (
        f"sys.addaudithook(lambda event, args: event == {event!r} and {name!r} in str(args[0])"
        f" and signal.raise_signal({int(number)}))"
    )


def abandoned_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    return os.fdopen(writer, "wb")


def abandoned_terminal():
    emulator, terminal = pty.openpty()
    os.close(emulator)
    return os.fdopen(terminal, "wb")


@pytest.mark.parametrize(
    ("number", "module"), [*zip(SIGNALS, ["numpy", "click", "tqdm"], strict=True)]
)
def test_a_signal_during_the_imports(number, module):
    assert run(decode("x"), signal_at("import", module, number)) == (130, "interrupted")


def test_a_hangup_is_ignored_under_nohup():
    hook = "\n".join(
        signal_at(*at, signal.SIGHUP) for at in [("import", "numpy"), ("open", ".tmp")]
    )
    assert run(decode("x --symbols s.npy"), hook, ignored=[signal.SIGHUP]) == (0, "")
    assert_saved()


@pytest.mark.parametrize("number", SIGNALS)
def test_an_interrupted_run_names_what_it_did_not_write(number):
    hook = (
        "from blindmimo.cli.summary import Summary\n"
        f"Summary.add = lambda *_: signal.raise_signal({int(number)})"
    )
    status, said = run(decode("x --symbols s.npy -o raw"), hook)
    assert (status, written()) == (130, [])
    assert said.split() == ["not", "written:", "s.npy,", "raw", "interrupted"]


def test_a_signal_does_not_part_files_that_belong_together():
    status, _ = run(["simulate", "-o", "y"], signal_at("os.rename", ".tmp", signal.SIGTERM))
    assert (status, written()) == (130, ["y.sigmf-data", "y.sigmf-meta"])


def test_a_terminal_that_closes_ends_a_live_input_and_saves_it():
    again = signal_at("os.rename", ".tmp", signal.SIGHUP)
    emulator, terminal = pty.openpty()
    with start(decode("- --symbols s.npy -o -"), again, stdin=PIPE, stderr=terminal) as child:
        try:
            os.close(terminal)
            fcntl.fcntl(child.stdin, fcntl.F_SETPIPE_SZ, len(BYTES))  # so that this cannot wait
            child.stdin.write(BYTES)
            child.stdin.flush()
            first = child.stdout.read(16)
            os.close(emulator)
            child.send_signal(signal.SIGHUP)
            count = len(first + child.stdout.read()) // 16
            assert child.wait(100) == 0
        finally:
            child.kill()
    assert written() == ["s.npy"]
    assert_saved(count)


def test_only_a_second_request_interrupts_a_live_input(monkeypatch):
    interrupts, stops = process.Interrupts(), []
    interrupts.stop_input = lambda: stops.append(True)
    for now, number in [(0, signal.SIGTERM), (0.001, signal.SIGTERM), (5, signal.SIGHUP)]:
        monkeypatch.setattr(process.time, "monotonic", lambda now=now: now)
        interrupts(number, None)
    assert stops == [True]
    with pytest.raises(KeyboardInterrupt):
        interrupts(signal.SIGINT, None)


@pytest.mark.parametrize("piped", ["--report -", "-o -", "--json"])
def test_a_reader_that_leaves_does_not_lose_the_other_outputs(piped):
    with abandoned_pipe() as pipe:
        status, said = run(decode(f"x --symbols s.npy {piped}"), stdout=pipe)
    assert (status, "nothing reads" in said) == (0, piped != "--json")
    assert_saved()


def test_the_only_reader_leaves():
    with abandoned_pipe() as pipe:
        assert run(decode("x --symbols -"), stdout=pipe) == (141, "")


@pytest.mark.parametrize("gone", [abandoned_pipe, abandoned_terminal])
def test_messages_that_nobody_reads_do_not_lose_a_sweep(gone):
    words = "sweep --snr 10 --blocks 5 --receivers zf --jobs 1"
    with gone() as stream:
        assert run(words.split(), stdout=stream, stderr=stream)[0] == 0
    assert written() == ["sweep.csv", "sweep.png"]


@pytest.mark.parametrize("more", ["-o -", "--json"])
def test_a_full_device_is_an_error_but_the_files_are_saved(more):
    with Path("/dev/full").open("wb") as full:
        status, said = run(decode(f"x --symbols s.npy {more}"), stdout=full)
    assert status == 2 and "No space left" in said
    assert_saved()


@pytest.mark.parametrize("closed", [[1], [2], [0, 1, 2]])
def test_no_file_takes_the_place_of_a_closed_stream(closed):
    hook = (
        "from blindmimo.cli.summary import Summary\nadd = Summary.add\n"
        "Summary.add = lambda *both: [os.write(1, b'noise'), os.write(2, b'noise'), add(*both)]"
    )
    assert run(decode("x --symbols s.npy -o raw"), hook, closed=closed)[0] == 0
    assert_saved()
    assert Path("raw").read_bytes() == np.load("s.npy").tobytes("F")


@pytest.mark.parametrize(("closed", "words", "name"), [(0, "-", "input"), (1, "x -o -", "output")])
def test_a_closed_stream_that_is_named_is_an_error(closed, words, name):
    status, said = run(decode(f"{words} --symbols s.npy"), closed=[closed])
    assert (status, written()) == (2, [])
    assert f"standard {name} is closed" in said


def test_simulate_keeps_its_summary_out_of_an_output():
    with Path("sent.npy").open("wb") as file:
        assert run(["simulate", "-o", "y", "--symbols", "/dev/stdout"], stdout=file)[0] == 0
    assert Path("sent.npy").stat().st_size == 128 + np.load("sent.npy").nbytes


@pytest.mark.parametrize(
    "error", ["TimeoutError('it stalled')", "BrokenPipeError(32, 'it stalled')"]
)
def test_a_live_input_that_fails_is_saved_and_summed_up_before_the_error(error):
    hook = f"""
from {PipeCapture.__module__} import PipeCapture
def chunks(self, whole=PipeCapture.chunks):
    yield from (part for part in whole(self) if not part[1])
    raise {error}
PipeCapture.chunks = chunks"""
    with Path("x").open("rb") as samples, Path("summary").open("wb") as summary:
        status, said = run(decode("- --symbols s.npy --json"), hook, stdin=samples, stdout=summary)
    assert status == 2 and said.startswith("error: ") and "it stalled" in said
    assert json.loads(Path("summary").read_text())["symbols"] == 30_000
    assert_saved()


def test_a_file_that_fails_part_way_is_saved_that_far(monkeypatch, capsys):
    def chunks(self):
        yield self.read(0, 10_100), False
        raise ValueError("x ends early")

    monkeypatch.setattr(Capture, "chunks", chunks)
    with pytest.raises(ValueError, match="x ends early"):
        commands.main([*decode("x --symbols s.npy"), "--threads", "2"], standalone_mode=False)
    assert "2 x 10,100 symbols" in capsys.readouterr().out
    assert_saved(10_100)


def mode_of(path):
    return Path(path).stat().st_mode & 0o777


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o666, 0o200, 0o755])
def test_a_replaced_file_keeps_its_mode_and_its_draft_is_no_more_readable(mode):
    (old := Path("old")).touch()
    old.chmod(mode)
    with Outputs() as outputs:
        outputs.open(old).write(b"new")
        (draft,) = Path().glob(".*")
        assert mode_of(draft) == mode & 0o600
        outputs.open(Path("fresh"))
    assert (mode_of(old), old.stat().st_size, mode_of("fresh")) == (mode, 3, 0o644)


@pytest.mark.parametrize("private", ["got", "got.partial"])
def test_a_partial_payload_is_as_private_as_either_name(private):
    Path(private).touch(0o600)
    with Outputs() as outputs:
        outputs.open(Path("got"), other_name=Path("got.partial"))
        assert [mode_of(draft) for draft in Path().glob(".*")] == [0o600]
        outputs.rename(Path("got"), Path("got.partial"))
    assert mode_of("got.partial") == 0o600


def test_a_replaced_file_keeps_its_acl():
    """Its mode shows the mask, which alone would let the group read."""
    entries = [(1, 6, -1), (2, 4, 12345), (4, 0, -1), (16, 4, -1), (32, 0, -1)]
    acl = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    (old := Path("old")).touch()
    try:
        os.setxattr(old, ACL, acl)
    except OSError as error:
        pytest.skip(f"no ACLs here ({errno.errorcode[error.errno]})")
    run_command(*decode("x --symbols old"))
    assert old.stat().st_size and os.getxattr(old, ACL) == acl
