"""Runs tasks on this machine or on a Dask cluster, and keeps what is finished."""

import json
import math
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path

from ..version import __version__
from .tasks import Point, Tally, Task, run_task

Finished = Generator[tuple[Task, Tally], None, None]
POLL_SECONDS = 0.05
RESTART_SECONDS = 30.0  # for a Dask cluster that has lost all its workers to get one back
WORKER_LOST = (
    "a worker was killed, perhaps for lack of memory. The finished work is kept: "
    "repeat the command to go on, with fewer workers if memory is short"
)


def _with_task(task: Task) -> tuple[Task, Tally]:
    return task, run_task(task)


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


@contextmanager
def _deaf_children() -> Iterator[None]:
    """Processes that start here never hear the terminal's signals, which the parent handles."""
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGHUP})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _start_worker() -> None:
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _run_locally(tasks: list[Task], jobs: int) -> Finished:
    if (jobs := min(jobs, len(tasks))) <= 1:
        yield from map(_with_task, tasks)
        return
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):  # each process has one core
        os.environ.setdefault(variable, "1")
    others = set(multiprocessing.active_children())
    waiting = iter(tasks)
    running: set[Future] = set()
    with _deaf_children():  # it starts the resource tracker
        pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _start_worker)
    with pool:
        try:
            while True:
                for task in islice(waiting, 4 * jobs - len(running)):
                    with _deaf_children():
                        running.add(pool.submit(_with_task, task))
                if not running:
                    return
                done, running = wait(running, return_when=FIRST_COMPLETED)
                yield from (future.result() for future in done)
        except BrokenProcessPool:
            raise ChildProcessError(WORKER_LOST) from None
        finally:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()  # the pool would wait for their tasks


def _run_on_dask(tasks: list[Task], address: str) -> Finished:
    try:
        from distributed import Client, KilledWorker, as_completed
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
        futures = as_completed(client.map(_with_task, tasks, pure=False), loop=client.loop)
        deadline = math.inf  # a cluster may still be starting its first worker
        try:
            while not futures.is_empty():
                if futures.has_ready():
                    yield next(futures).result()
                elif not client.nthreads():
                    if time.monotonic() > deadline:
                        raise ChildProcessError(WORKER_LOST)
                    time.sleep(POLL_SECONDS)
                    continue
                else:
                    time.sleep(POLL_SECONDS)
                deadline = time.monotonic() + RESTART_SECONDS
        except (KilledWorker, CancelledError):
            raise ChildProcessError(WORKER_LOST) from None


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
