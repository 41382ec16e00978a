"""Runs tasks on this machine or on a Dask cluster, and keeps what is finished."""

import json
import multiprocessing
import os
import signal
from collections.abc import Callable, Generator
from contextlib import closing
from pathlib import Path

from .. import __version__
from .tasks import Point, Tally, Task, run_task

Finished = Generator[tuple[Task, Tally], None, None]


def _with_task(task: Task) -> tuple[Task, Tally]:
    return task, run_task(task)


def _leave_signals_to_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _run_locally(tasks: list[Task], jobs: int) -> Finished:
    if min(jobs, len(tasks)) <= 1:
        yield from map(_with_task, tasks)
        return
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):  # each process has one core
        os.environ.setdefault(variable, "1")
    with multiprocessing.get_context("spawn").Pool(
        min(jobs, len(tasks)), _leave_signals_to_parent
    ) as pool:
        yield from pool.imap_unordered(_with_task, tasks)


def _run_on_dask(tasks: list[Task], address: str) -> Finished:
    try:
        from distributed import Client, as_completed
    except ImportError as error:
        raise ImportError(
            '--scheduler needs Dask. In the source folder: pip install ".[dask]"'
        ) from error
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except OSError as error:
        raise ValueError(
            f"no Dask scheduler answers at {address}; start one with `dask scheduler`"
        ) from error
    with client:
        for future in as_completed(client.map(_with_task, tasks, pure=False), loop=client.loop):
            yield future.result()


class Journal:
    """Finished tasks, one line each. A line that was cut off is ignored."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.tallies: dict[str, Tally] = {}
        for line in path.read_bytes().splitlines() if path.is_file() else []:
            try:
                version, key, counts = json.loads(line)
                if version == __version__:  # another release may decode differently
                    self.tallies[key] = Tally(*map(int, counts))
            except (ValueError, TypeError):
                continue

    def add(self, task: Task, tally: Tally) -> None:
        with self.path.open("a") as file:
            file.write("\n" + json.dumps([__version__, task.key, tally]))
        self.tallies[task.key] = tally


def run(
    tasks: list[Task],
    journal: Journal,
    jobs: int,
    scheduler: str | None,
    advance: Callable[[int], object],
) -> dict[Point, Tally]:
    """The sums for each point, in the order of `tasks`."""
    tasks = list(dict.fromkeys(tasks))
    waiting = [task for task in tasks if task.key not in journal.tallies]
    advance(sum(task.blocks for task in tasks) - sum(task.blocks for task in waiting))
    with closing(
        _run_on_dask(waiting, scheduler) if scheduler else _run_locally(waiting, jobs)
    ) as finished:
        for task, tally in finished:
            journal.add(task, tally)
            advance(task.blocks)
    totals: dict[Point, Tally] = {}
    for task in tasks:
        totals[task.point] = totals.get(task.point, Tally()).plus(journal.tallies[task.key])
    return totals
