"""Runs tasks on a Dask cluster. Every wait has an end, and names what it waited for."""

import asyncio
import pickle
import time
import warnings
from collections.abc import Callable, Generator
from concurrent.futures import CancelledError
from contextlib import suppress
from itertools import islice
from typing import Any

from ..version import __version__
from .tasks import Tally, Task

Finished = Generator[tuple[Task, Tally], None, None]
POLL_SECONDS = 0.05
ANSWER_SECONDS = 10.0  # for a connection, or to fetch results
PATIENCE_SECONDS = 30.0  # for a cluster to get a worker
QUEUED = 16  # tasks for each thread


def worker_lost(tasks: list[Task]) -> ChildProcessError:
    own = " or ".join(dict.fromkeys(task.point.receiver for task in tasks if task.point.own))
    cause = f", or else it crashed in {own}" * bool(own)
    return ChildProcessError(f"a worker was killed, perhaps for lack of memory{cause}")


def _runner(release: str) -> Callable[[bytes], tuple[int, ...]]:
    """A closure is sent as code, so a worker can run it whatever it has installed."""

    def run(packed: bytes) -> tuple[int, ...]:
        import importlib.util
        import platform

        found = importlib.util.find_spec("blindmimo") and importlib.import_module("blindmimo")
        if (theirs := getattr(found, "__version__", "none")) != release:
            raise ValueError(
                f"this is release {release} of blindmimo, but the worker on {platform.node()} has "
                f"{theirs}; install the same one on every worker"
            )
        run_task = importlib.import_module("blindmimo.sweeps.tasks").run_task
        return tuple(run_task(pickle.loads(packed)))

    return run


class _Cluster:
    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._last_seen = self._last_result = time.monotonic()  # the first: a worker that answers
        self._had_worker = self._has_warned = False

    def _ask(self, method: Callable[..., Any], *arguments: Any, seconds: float) -> Any:
        """The client's own calls would wait for ever."""

        async def call() -> Any:
            return await asyncio.wait_for(method(*arguments), seconds)

        return self._client.sync(call)

    def scheduler_lost(self) -> ChildProcessError:
        return ChildProcessError(f"the Dask scheduler at {self._address} stopped answering")

    def threads(self) -> int:
        with suppress(OSError, RuntimeError, asyncio.TimeoutError):
            if self._client.status == "running":
                threads = self._ask(self._client.nthreads, seconds=PATIENCE_SECONDS)
                return sum(threads.values())
        raise self.scheduler_lost()

    def fetch(self, futures: list[Any], threads: int) -> list[Any]:
        """Their results, or none if those are not to be had now."""
        results, answers = [], bool(threads)
        if futures:
            try:
                results = self._ask(self._client.gather, futures, seconds=ANSWER_SECONDS)
            except (asyncio.TimeoutError, OSError):
                answers = False
        self._watch(answers, bool(results))
        return results

    def _watch(self, answers: bool, has_results: bool) -> None:
        now, where = time.monotonic(), f"the Dask cluster at {self._address}"
        self._had_worker |= answers
        self._last_seen = now if answers else self._last_seen
        if now > self._last_seen + PATIENCE_SECONDS:
            none = f"{where} has no worker; start one with `dask worker {self._address}`"
            raise worker_lost([]) if self._had_worker else ChildProcessError(none)
        if has_results:
            self._last_result, self._has_warned = now, False
        elif not self._has_warned and (not answers or now > self._last_result + PATIENCE_SECONDS):
            self._has_warned = True
            slow = "has workers, but none has finished a task for"
            state = slow if answers else "has no worker that answers; waiting for up to"
            warnings.warn(f"{where} {state} {PATIENCE_SECONDS:g} s", stacklevel=1)


def run_on_dask(tasks: list[Task], address: str) -> Finished:
    try:
        from distributed import Client, KilledWorker
    except ImportError as error:
        raise ImportError(
            'a scheduler needs Dask. In the source folder: pip install ".[dask]"'
        ) from error
    try:
        client = Client(address, timeout=ANSWER_SECONDS, set_as_default=False)
    except (OSError, asyncio.TimeoutError) as error:
        raise ValueError(
            f"no Dask scheduler answers at {address}; start one with `dask scheduler`"
        ) from error
    cluster, run, waiting = _Cluster(client, address), _runner(__version__), iter(tasks)
    running: dict[Any, Task] = {}
    try:
        while True:
            threads = cluster.threads()
            for task in islice(waiting, max(QUEUED * max(threads, 1) - len(running), 0)):
                running[client.submit(run, pickle.dumps(task.trimmed()), pure=False)] = task
            if not running:
                return
            done = [each for each in running if each.status in ("finished", "error", "cancelled")]
            results = cluster.fetch(done, threads)
            for future, counts in zip(done, results, strict=False):
                yield running.pop(future), Tally(*counts)
            time.sleep(0 if results else POLL_SECONDS)
    except KilledWorker:
        raise worker_lost(tasks) from None
    except CancelledError:  # which all tasks are when the connection is lost
        raise cluster.scheduler_lost() from None
    except Exception:
        if client.status == "running":
            raise
        raise cluster.scheduler_lost() from None
    finally:
        with suppress(OSError, asyncio.TimeoutError):
            client.close(timeout=ANSWER_SECONDS / 5)
