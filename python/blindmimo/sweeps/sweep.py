"""A sweep from what a user asks for to its rows."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from itertools import chain, product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from .. import checks
from ..modulation import get_modulation, needs_complex
from ..simulation.fading import LOWEST_SNR_DB, Fading
from .channels import Channels
from .own import OwnReceiver
from .receivers import KINDS
from .running import run
from .table import Rows, make_row
from .tasks import Point, Task

MOST_POINTS = 10_000
MOST_BLOCKS = 20_000_000  # over all points
USUAL_BLOCKS = 1000
Receivers = str | Callable[..., Any] | Iterable[Any] | Mapping[str, Callable[..., Any]]


def _from_text(text: str) -> OwnReceiver | None:
    """None for one of ours."""
    kind, _, rest = text.partition(":")
    if kind not in KINDS and rest and all(part.isidentifier() for part in rest.split(".")):
        return OwnReceiver.imported(text)
    if kind not in KINDS:
        raise ValueError(
            f"unknown receiver {kind!r}; choose from {', '.join(KINDS)}, or give module:function"
        )
    return None


def _labelled(receiver: Any) -> list[tuple[str, Callable[..., Any] | None]]:
    if isinstance(receiver, str):
        return [(receiver.strip(), None)]
    inner = getattr(receiver, "func", receiver)  # of a partial
    name = getattr(inner, "__name__", type(inner).__name__)
    pairs = list(receiver.items()) if isinstance(receiver, Mapping) else [(name, receiver)]
    if not all(isinstance(label, str) and callable(function) for label, function in pairs):
        raise TypeError(
            "a receiver is a name, a function, or a dictionary from labels to functions; "
            f"got {receiver!r:.80}"
        )
    return pairs


def _contenders(receivers: Receivers) -> dict[str, OwnReceiver | None]:
    if isinstance(receivers, str):
        receivers = receivers.split(",")
    items = [receivers] if callable(receivers) or isinstance(receivers, Mapping) else receivers
    found: dict[str, OwnReceiver | None] = {}
    texts: set[str] = set()  # which may be repeated
    for name, function in chain.from_iterable(map(_labelled, items)):
        if name in found and (function or name not in texts):
            raise ValueError(
                f'two receivers are called {name}; label a function, as in {{"mine": function}}'
            )
        found[name] = OwnReceiver(name, function) if function else _from_text(name)
        texts |= set() if function else {name}
    return found


def plan(
    modulation: Any,
    n_tx: int | None,
    n_rx: int | None,
    dtype: str | None,
    snr_db: Any,
    block_len: Any,
    receivers: Receivers,
    fading: Fading | None,
) -> list[Point]:
    """Refuses what cannot be run."""
    sent = get_modulation(modulation)
    n_tx, dtype = sent.transmitter_count(n_tx), "complex" if needs_complex(sent, dtype) else "float"
    contenders, snrs, lengths = _contenders(receivers), np.ravel(snr_db), np.ravel(block_len)
    if not contenders:
        raise ValueError("give at least one receiver")
    count = len(contenders) * len(snrs) * len(lengths)
    checks.whole_number("the number of points", count, 1, MOST_POINTS)
    levels = [checks.number("the SNR", each, LOWEST_SNR_DB) for each in snrs.tolist()]
    sizes = [checks.whole_number("block_len", each, 0) for each in lengths.tolist()]
    base = Point(sent.name, n_tx, n_tx if n_rx is None else n_rx, dtype, 0, 0, "", sent=sent)
    model = base.model
    base = replace(base, n_rx=model.n_rx, channels=Channels.read(fading, model))
    points = [
        replace(base, block_len=k, snr_db=level, receiver=name, own=own)
        for (name, own), k, level in product(contenders.items(), sizes, levels)
    ]
    for point in points:
        point.contender.check(model, point.block_len)
    return list(dict.fromkeys(points))


def tasks_of(blocks: Mapping[Point, int], seed: int) -> list[Task]:
    checks.whole_number("the blocks of all points together", sum(blocks.values()), 1, MOST_BLOCKS)
    return [task for point, count in blocks.items() for task in point.tasks(count, seed)]


def sweep(
    modulation: Any,
    n_tx: int | None = None,
    n_rx: int | None = None,
    *,
    snr_db: ArrayLike = (5, 10, 15, 20, 25),
    block_len: ArrayLike = 400,
    receivers: Receivers = ("blind", "zf", "mmse", "ml"),
    blocks: int = USUAL_BLOCKS,
    dtype: str | None = None,
    fading: Fading | None = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Rows:
    """Compares receivers on the same simulated blocks, at each SNR and block length.

    Args:
        receivers: names such as "blind" or "ml:pilots=8", functions, and dictionaries from labels
            to functions. A function takes samples (blocks, n_rx, k), and returns symbols
            (blocks, n_tx, k), rounded or not, or a `Result`. It is also given each of `channel`,
            `noise_var`, `modulation`, `n_tx` and `rng` that it names as a parameter. Unless it
            takes the channel, it is forgiven the order and rotation of its streams.
        blocks: at each point.
        jobs: processes; by default, one for each core. The numbers do not depend on it, unless a
            function keeps state between its calls.
        scheduler: the address of a Dask cluster to run on.
        The others: as for `simulate`.

    Returns:
        A list with a dictionary for each point, as `pandas.DataFrame` takes. It prints as a table,
        and has `plot()`.
    """
    points = plan(modulation, n_tx, n_rx, dtype, snr_db, block_len, receivers, fading)
    blocks, seed = checks.whole_number("blocks", blocks, 1), checks.whole_number("seed", seed, 0)
    tasks, jobs = tasks_of(dict.fromkeys(points, blocks), seed), checks.thread_count(jobs)
    with tqdm(total=blocks * len(points), unit=" blocks", leave=False, disable=None) as bar:
        totals = run(tasks, None, jobs, scheduler, bar.update)
    return Rows(make_row(point, tally, seed) for point, tally in totals.items())
