"""One piece of a sweep: a few blocks at one point, for one receiver."""

import json
import warnings
from dataclasses import asdict, dataclass
from typing import NamedTuple

import numpy as np

from ..model import Model
from ..modulation import get_modulation, needs_complex
from ..paper import fit_parallelepiped
from ..paper.theory import maximal_determinant
from ..simulation.error_rate import count_errors
from ..simulation.trials import simulate
from .receivers import Contender

SHARD_BLOCKS = 50
SHARD_SAMPLES = 1 << 21
MAXIMAL_DETERMINANT = "max-det"  # stands in for a receiver in that experiment


class Tally(NamedTuple):
    """Whole numbers, so that sums do not depend on their order."""

    blocks: int = 0
    errors: int = 0
    squared_errors: int = 0  # of each block
    exact: int = 0
    ok: int = 0

    def plus(self, other: "Tally") -> "Tally":
        return Tally(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))


@dataclass(frozen=True)
class Point:
    modulation: str
    n_tx: int
    n_rx: int
    dtype: str
    block_len: int
    snr_db: float
    receiver: str

    @property
    def model(self) -> Model:
        sent = get_modulation(self.modulation)
        return Model(sent, self.n_rx, self.n_tx, needs_complex(sent, self.dtype))

    def tasks(self, blocks: int, seed: int) -> list["Task"]:
        size = int(np.clip(SHARD_SAMPLES // (self.block_len * self.n_rx), 1, SHARD_BLOCKS))
        return [
            Task(self, seed, first, min(size, blocks - first)) for first in range(0, blocks, size)
        ]


@dataclass(frozen=True)
class Task:
    point: Point
    seed: int
    first: int
    blocks: int

    @property
    def key(self) -> str:
        return json.dumps(asdict(self))


def _finds_maximal_determinant(n: int, seed: int) -> bool:
    """With the unit vectors as samples, the largest U in the cube is a matrix of that kind."""
    unmixer = fit_parallelepiped(np.eye(n), to_vertex=True, seed=seed)
    return unmixer is not None and abs(np.linalg.det(unmixer)) > 0.999 * maximal_determinant(n)


def run_task(task: Task) -> Tally:
    # Every receiver and every SNR gets the same channels, symbols and noise.
    point, seed = (
        task.point,
        int(np.random.SeedSequence([task.seed, task.first]).generate_state(1, np.uint64)[0]),
    )
    if point.receiver == MAXIMAL_DETERMINANT:
        found = sum(
            _finds_maximal_determinant(point.n_tx, seed + trial) for trial in range(task.blocks)
        )
        return Tally(task.blocks, exact=int(found))
    model, contender = point.model, Contender.parse(point.receiver, point.n_tx)
    trials = simulate(
        point.modulation,
        point.n_tx,
        point.n_rx,
        snr_db=point.snr_db,
        block_len=point.block_len,
        blocks=task.blocks,
        dtype=point.dtype,
        seed=seed,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a poor channel estimate is the point
        decided, ok = contender.decide(trials, model, seed)
    errors = count_errors(
        decided,
        model.modulation.nearest(trials.symbols),
        model.modulation,
        forgive=contender.is_blind,
    )
    return Tally(
        task.blocks,
        int(errors.sum()),
        int((errors**2).sum()),
        int((errors == 0).sum()),
        int(ok.sum()),
    )
