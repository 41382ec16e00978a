"""Keeps NumPy's BLAS on one thread while the receiver works.

Its matrices are small. Threads would only wait for each other, many times longer on a busy
machine, and their number would change the rounding.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import scipy.linalg  # noqa: F401  # it may bring a BLAS of its own
from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_limits: list[Any] = []  # the limit that is in force, once for each caller that needs it
# Found now, and not in a running flowgraph: the search holds the loader's lock while it waits for
# the GIL, which deadlocks with another thread's NumPy.
_libraries = ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Also a decorator. The setting is the process's, so the last caller to leave restores it."""
    with _lock:
        _limits.append(_limits[0] if _limits else _libraries.limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            limit = _limits.pop()
            if not _limits:
                limit.restore_original_limits()
