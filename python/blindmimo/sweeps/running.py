"""Runs tasks on this machine or on a Dask cluster, and keeps what is finished."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, contextmanager
from itertools import islice
from types import ModuleType

from .cluster import Finished, run_on_dask, worker_lost
from .journal import Journal
from .tasks import Point, Tally, Task, run_task

ONE_CORE_EACH = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


def _run_packed(packed: bytes) -> Tally:
    return run_task(pickle.loads(packed))


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


@contextmanager
def _starting_children() -> Iterator[None]:
    """Processes that start here never hear the terminal's signals, which the parent handles.

    Nor do they import the main script, which would start its sweep again.
    """
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGHUP})
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    added = {name: value for name, value in ONE_CORE_EACH.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]
        sys.modules["__main__"] = main
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _start_worker() -> None:
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _run_locally(tasks: list[Task], jobs: int) -> Finished:
    if (jobs := min(jobs, len(tasks))) <= 1:
        yield from ((task, run_task(task)) for task in tasks)
        return
    others = set(multiprocessing.active_children())
    waiting = iter(tasks)
    running: dict[Future, Task] = {}
    with _starting_children():  # it starts the resource tracker
        pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _start_worker)
    with pool:
        try:
            while True:
                for task in islice(waiting, 4 * jobs - len(running)):
                    packed = pickle.dumps(task.trimmed())
                    with _starting_children():
                        running[pool.submit(_run_packed, packed)] = task
                if not running:
                    return
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
        except BrokenProcessPool:
            raise worker_lost(tasks) from None
        finally:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()  # the pool would wait for their tasks


def run(
    tasks: list[Task],
    journal: Journal | None,
    jobs: int,
    scheduler: str | None,
    advance: Callable[[int], object],
) -> dict[Point, Tally]:
    """The sums for each point, in the order of `tasks`."""
    kept = journal.tallies if journal else {}
    tallies = {task: kept.get(task.key, Tally()) for task in tasks}
    waiting = [task for task, tally in tallies.items() if not tally.blocks]
    advance(sum(tally.blocks for tally in tallies.values()))
    with closing(
        run_on_dask(waiting, scheduler) if scheduler else _run_locally(waiting, jobs)
    ) as finished:
        for task, tally in finished:
            tallies[task] = tally
            if journal:
                journal.add(task, tally)
            advance(task.blocks)
    totals: dict[Point, Tally] = {}
    for task, tally in tallies.items():
        totals[task.point] = totals.get(task.point, Tally()).plus(tally)
    return totals
