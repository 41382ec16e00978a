"""One piece of a sweep: a few blocks at one point, for one receiver."""

import json
import warnings
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..model import Model
from ..modulation import Modulation, get_modulation, needs_complex
from ..paper import fit_parallelepiped
from ..paper.theory import maximal_determinant
from ..simulation.error_rate import delayed, relabelled
from .channels import RAYLEIGH, Channels, Scene
from .contender import Contender
from .own import OwnReceiver
from .receivers import named_receiver

SHARD_BLOCKS = 50
SHARD_SAMPLES = 1 << 21
MAXIMAL_DETERMINANT = "max-det"  # stands in for a receiver in that experiment
CODE = "\n"  # which JSON never holds
_ONES = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1).sum(axis=1, dtype=int)


class Tally(NamedTuple):
    """Whole numbers, so that sums do not depend on their order.

    The squares are those of each block's count, or of each piece's if its blocks are linked.
    """

    blocks: int = 0
    errors: int = 0
    squared_errors: int = 0
    exact: int = 0
    ok: int = 0
    bit_blocks: int = 0  # whose bits were counted; the resume files of 0.2.0 end before this
    bit_errors: int = 0
    squared_bit_errors: int = 0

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
    own: OwnReceiver | None = None
    channels: Channels = RAYLEIGH
    sent: Modulation | None = None  # for points that have no name

    @property
    def columns(self) -> dict[str, Any]:
        """As every release has written them, in the CSV and in a resume file."""
        names = "modulation", "n_tx", "n_rx", "dtype", "block_len", "snr_db", "receiver"
        return {name: getattr(self, name) for name in names}

    @property
    def model(self) -> Model:
        sent = self.sent or get_modulation(self.modulation)
        return Model(sent, self.n_rx, self.n_tx, needs_complex(sent, self.dtype))

    @property
    def contender(self) -> Contender:
        if self.receiver == MAXIMAL_DETERMINANT and not self.own:
            return named_receiver("paper-vertex:noise=estimated", self.n_tx)
        return self.own or named_receiver(self.receiver, self.n_tx)

    @property
    def piece_blocks(self) -> int:
        return int(np.clip(SHARD_SAMPLES // (self.block_len * self.n_rx), 1, SHARD_BLOCKS))

    def tasks(self, blocks: int, seed: int) -> list["Task"]:
        size = self.piece_blocks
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
        """A user's function adds its digest, after a `CODE`."""
        point = self.point
        key = {
            "point": point.columns,
            "seed": self.seed,
            "first": self.first,
            "blocks": self.blocks,
        }
        if point.channels.label != RAYLEIGH.label:
            key["channels"] = point.channels.label
        return json.dumps(key) + (CODE + point.own.digest if point.own else "")

    def trimmed(self) -> "Task":
        """Without the measured channels of other tasks."""
        channels = self.point.channels.for_blocks(self.first, self.blocks)
        return replace(self, point=replace(self.point, channels=channels))


def _finds_maximal_determinant(n: int, seed: int) -> bool:
    """With the unit vectors as samples, the largest U in the cube is a matrix of that kind."""
    unmixer = fit_parallelepiped(np.eye(n), to_vertex=True, seed=seed)
    return unmixer is not None and abs(np.linalg.det(unmixer)) > 0.999 * maximal_determinant(n)


def _sums(errors: np.ndarray, are_linked: bool) -> tuple[int, int]:
    total = int(errors.sum())
    return total, total**2 if are_linked else sum(count**2 for count in errors.tolist())


def run_task(task: Task) -> Tally:
    # Every receiver and every SNR gets the same channels, symbols and noise.
    point, blocks = task.trimmed().point, task.blocks
    seed = int(np.random.SeedSequence([task.seed, task.first]).generate_state(1, np.uint64)[0])
    if point.receiver == MAXIMAL_DETERMINANT and not point.own:
        found = sum(_finds_maximal_determinant(point.n_tx, seed + trial) for trial in range(blocks))
        return Tally(blocks, exact=int(found))
    model, contender, are_linked = point.model, point.contender, point.channels.links_blocks
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a poor channel estimate is the point
        scene = Scene(model, point.channels, point.snr_db, blocks, point.block_len, seed)
        decided, sent, ok = contender.decide(scene)
    payload = contender.payload(model, point.block_len)
    if contender.is_blind:
        if most := point.channels.longest_delay(blocks * point.block_len):
            sent = delayed(decided, sent, payload.modulation, most)
        decided = relabelled(decided, sent, payload.modulation)
    errors = np.count_nonzero(decided != sent, axis=(1, 2))
    exact, ok_blocks = int(np.sum(errors == 0)), int(np.broadcast_to(ok, blocks).sum())
    counts = blocks, *_sums(errors, are_linked), exact, ok_blocks
    if not payload.bits:
        return Tally(*counts)
    wrong = payload.modulation.labels(decided) ^ payload.modulation.labels(sent)
    return Tally(*counts, blocks, *_sums(_ONES[wrong].sum(axis=(1, 2)), are_linked))
