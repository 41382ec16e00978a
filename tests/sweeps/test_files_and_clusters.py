"""A sweep never hangs, and never touches another's files."""

import signal
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from functools import partial

import pytest

import blindmimo
from blindmimo.sweeps import cluster
from blindmimo.sweeps.journal import Journal
from blindmimo.sweeps.sweep import plan
from blindmimo.sweeps.tasks import Tally
from support import run_command

SMALL = "sweep", "--receivers", "zf", "--snr", 10, "--blocks", 5, "--jobs", 1
sweep = partial(blindmimo.sweep, "qpsk", 2, snr_db=12, block_len=100, blocks=200)


def task_of(receiver="zf", fading=None):
    return plan("qpsk", 2, 2, None, 10, 100, receiver, fading)[0].tasks(5, 0)[0]


@pytest.mark.parametrize("text", ["my notes\n", '["a", "b", [1]]\n', "\nEducation\n", "\0\1"])
def test_another_file_of_that_name_is_left_alone(text, tmp_path):
    (path := tmp_path / "cv.resume").write_text(text)
    with pytest.raises(ValueError, match="not a sweep's resume file"), Journal(path):
        pass
    assert path.read_text() == text


def test_a_name_that_is_in_use_is_refused(tmp_path):
    with Journal(tmp_path / "sweep.resume") as first:
        first.add(task_of(), Tally(5))
        assert "another sweep is using" in run_command(*SMALL, status=2, cwd=tmp_path).stderr
    assert "another sweep's unfinished work" in run_command(*SMALL, cwd=tmp_path).stderr
    with Journal(first.path) as again:
        assert again.tallies == first.tallies


def test_work_is_not_reused_once_the_code_or_the_channels_change(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "edited.py").write_text("from edited_part import detect\n")
    keys = []
    for body in ("y", "-y"):
        (tmp_path / "edited_part.py").write_text(f"def detect(y):\n    return {body}\n")
        keys.append(task_of("edited:detect").key)
    for gain in (1, 2):
        keys.append(task_of(fading=blindmimo.Fading(matrices=[[1, 0], [0, gain]])).key)
    assert len({*keys, task_of().key, task_of(fading=blindmimo.Fading(k_factor=1)).key}) == 6


class Dask:
    """A scheduler and its workers on this machine, as processes that a test can stop."""

    def __init__(self, stack, folder):
        self._stack, self._folder, local = stack, folder, ("--host", "127.0.0.1", "--no-dashboard")
        self._local = (*local, "--dashboard-address", "127.0.0.1:0")
        self.scheduler = self._start("scheduler", "--port", "0")
        line = next(line for line in self.scheduler.stderr if "Scheduler at:" in line)
        self.address = line.split()[-1]

    def _start(self, kind, *options):
        command = [sys.executable, "-m", f"distributed.cli.dask_{kind}", *options, *self._local]
        process = subprocess.Popen(command, cwd=self._folder, stderr=subprocess.PIPE, text=True)
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        return process

    def worker(self, *options):
        process = self._start("worker", self.address, "--nthreads", "1", "--no-nanny", *options)
        next(line for line in process.stderr if "Registered to" in line)
        return process


@pytest.fixture
def dask(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "PATIENCE_SECONDS", 3)
    monkeypatch.setattr(cluster, "ANSWER_SECONDS", 3)
    with ExitStack() as stack:
        yield Dask(stack, tmp_path)


@pytest.mark.filterwarnings("ignore:the Dask cluster")
def test_a_cluster_runs_a_function_that_it_cannot_import(dask):
    with pytest.warns(UserWarning, match="waiting"), pytest.raises(OSError, match="has no worker"):
        sweep(scheduler=dask.address)
    dask.worker()
    mine = {"mine": lambda y: y}
    assert sweep(receivers=mine, scheduler=dask.address) == sweep(receivers=mine, jobs=1)
    with pytest.raises(ValueError, match="mine failed: ZeroDivisionError"):
        sweep(receivers={"mine": lambda y: 1 / 0}, scheduler=dask.address)


@pytest.mark.filterwarnings("ignore:the Dask cluster")
def test_a_worker_with_another_release_is_named(dask):
    dask.worker("--preload", "import blindmimo\nblindmimo.__version__ = '0.1.0'")
    with pytest.raises(ValueError, match=r"the worker on .* has 0\.1\.0"):
        sweep(scheduler=dask.address)


@pytest.mark.filterwarnings("ignore:the Dask cluster")
@pytest.mark.parametrize("victim", ["worker", "scheduler", "frozen scheduler"])
def test_what_was_lost_is_named(dask, victim):
    worker = dask.worker()
    tasks = plan("qpsk", 2, 2, None, 10, 100, "zf", None)[0].tasks(50_000, 0)
    finished = cluster.run_on_dask(tasks, dask.address)
    next(finished)
    time.sleep(0.5)  # more results are announced, and not fetched
    if victim == "worker":
        worker.send_signal(signal.SIGSTOP)
        threading.Timer(1, worker.kill).start()
    else:
        dask.scheduler.send_signal(signal.SIGKILL if victim == "scheduler" else signal.SIGSTOP)
    message = "worker was killed" if victim == "worker" else "scheduler at .* stopped answering"
    with pytest.raises(ChildProcessError, match=message):
        list(finished)
