import csv
import multiprocessing
import re
import signal
import time

import numpy as np
import pytest

from blindmimo.sweeps.journal import Journal
from blindmimo.sweeps.running import run
from blindmimo.sweeps.table import make_row
from blindmimo.sweeps.tasks import Point, Tally, run_task
from support import run_command, start_command

SWEEP = (
    "sweep",
    "--snr",
    "10,15",
    "--blocks",
    120,
    "--receivers",
    "blind,zf,ml,ml:pilots=4,ml:error=0.1",
)


def read(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    run_command(*SWEEP, "--jobs", 1, cwd=folder)
    assert sorted(path.name for path in folder.iterdir()) == ["sweep.csv", "sweep.png"]
    return read(folder / "sweep.csv")


def test_the_receivers_rank_as_they_should(reference):
    rate = {row["receiver"]: float(row["error_rate"]) for row in reference if row["snr_db"] == "15"}
    assert rate["ml"] < rate["blind"] < rate["ml:pilots=4"] < rate["ml:error=0.1"] < rate["zf"]


def test_processes_give_the_same_numbers(reference, tmp_path):
    run_command(*SWEEP, "--jobs", 2, cwd=tmp_path)
    assert read(tmp_path / "sweep.csv") == reference


def test_dask_gives_the_same_numbers(reference, tmp_path):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        run_command(*SWEEP, "--scheduler", cluster.scheduler_address, cwd=tmp_path)
    assert read(tmp_path / "sweep.csv") == reference


def test_an_interrupted_sweep_keeps_its_work(tmp_path):
    command = (
        "sweep",
        "--snr",
        "10",
        "--blocks",
        "400",
        "--receivers",
        "ml,paper",
        "--block-len",
        "60",
        "--jobs",
        "2",
    )
    journal = tmp_path / "sweep.resume"
    with start_command(*command, cwd=tmp_path) as process:
        while process.poll() is None and not (
            journal.exists() and journal.read_text().count("\n") >= 8
        ):
            time.sleep(0.01)
        process.send_signal(signal.SIGINT)
        assert process.wait(20) == 130
    # Finished work that were done again would lose this mark.
    journal.write_text(re.sub(r"\[50, \d+", "[50, 1000", journal.read_text(), count=8) + '\n["cut')
    assert "resuming" in run_command(*command, cwd=tmp_path).stderr
    assert int(read(tmp_path / "sweep.csv")[0]["errors"]) >= 6000
    assert not journal.exists()


def test_a_killed_worker_ends_the_sweep_with_an_error(tmp_path):
    tasks = Point("qpsk", 2, 2, "complex", 100, 10.0, "zf").tasks(50_000, 0)
    journal, others = Journal(tmp_path / "x.resume"), set(multiprocessing.active_children())

    def kill_a_worker(_):
        if len(journal.tallies) == 1:
            (set(multiprocessing.active_children()) - others).pop().kill()

    with journal, pytest.raises(ChildProcessError, match="worker was killed"):
        run(list(tasks), journal, 2, None, kill_a_worker)
    with Journal(journal.path) as again:
        assert again.tallies == journal.tallies != {}


def test_intervals_cover_the_true_rate():
    point = Point("bpsk", 1, 1, "complex", 100, 10.0, "ml")
    truth, covered = (1 - np.sqrt(10 / 11)) / 2, []
    for seed in range(200):
        tally = Tally()
        for task in point.tasks(200, seed):
            tally = tally.plus(run_task(task))
        row = make_row(point, tally, seed)
        covered.append(row["error_low"] <= truth <= row["error_high"])
    assert 0.9 <= np.mean(covered) < 1


@pytest.mark.timeout(600)
def test_the_papers_experiments(tmp_path):
    run_command("sweep", "--paper", "--blocks", 2, "-o", tmp_path, timeout=580)
    assert len(list(tmp_path.glob("*.png"))) == 5
    assert len(read(tmp_path / "table-1-summary.csv")) == 16
    lower = read(tmp_path / "least-squares-summary.csv")
    bound, printed = ([int(r[k]) for r in lower] for k in ("k_for_every_vector", "printed_k"))
    assert bound == pytest.approx(printed, rel=3e-6)  # the two largest differ in their last digit
    assert len(lower) == 16 and len(read(tmp_path / "margin-summary.csv")) == 3
    assert [row["success"] for row in read(tmp_path / "determinant.csv")[:4]] == ["1"] * 4


def test_the_fit_and_the_papers_options(tmp_path):
    names = ["parallelepiped", "paper", "paper:margin=0", "paper:noise=estimated:margin=3"]
    shape = ("--modulation", "4pam", "--tx", 2, "--snr", 22, "--blocks", 50, "--jobs", 1)
    run_command("sweep", *shape, "--block-len", "2,200", "--receivers", "paper,zf", cwd=tmp_path)
    assert [row["block_len"] for row in read(tmp_path / "sweep.csv")] == ["2", "200"] * 2
    run_command("sweep", *shape, "--receivers", ",".join(names), cwd=tmp_path)
    fit, told, bare, estimated = (float(row["error_rate"]) for row in read(tmp_path / "sweep.csv"))
    assert estimated == pytest.approx(told, rel=0.05) and estimated != told
    assert fit < 1.1 * told < bare
    refused = run_command("sweep", "--receivers", "ml:pilots=4:error=1", status=2, cwd=tmp_path)
    assert "rule each other out" in refused.stderr
