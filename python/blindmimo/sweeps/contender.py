"""What a sweep needs of a receiver."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..model import Model
from ..modulation import Modulation
from .channels import Scene


class Outcome(NamedTuple):
    decided: np.ndarray  # (blocks, streams, symbols) point indices
    sent: np.ndarray  # the same
    ok: np.ndarray | bool = True  # (blocks,) as the receiver itself says


class Payload(NamedTuple):
    """What one block carries."""

    modulation: Modulation
    streams: int
    length: int

    @property
    def symbols(self) -> int:
        return self.streams * self.length

    @property
    def bits(self) -> int:
        """0 for points that carry no whole number of them."""
        sizes = [len(c.points) for c in self.modulation.for_transmitters(self.streams)]
        if any(size & (size - 1) for size in sizes):
            return 0
        return self.length * sum(size.bit_length() - 1 for size in sizes)


class Contender(ABC):
    """Attributes:
    told: what it learns besides the samples and the modulation, in words.
    is_blind: whether it is forgiven the order and rotation of its streams.
    """

    told, is_blind = "nothing", True

    def check(self, model: Model, block_len: int) -> None:
        """Refuses what this receiver cannot take, before any work is done."""
        model.check_block_len(block_len)

    def payload(self, model: Model, block_len: int) -> Payload:
        return Payload(model.modulation, model.n_tx, block_len)

    @abstractmethod
    def decide(self, scene: Scene) -> Outcome: ...


def outcome(scene: Scene, decided: np.ndarray, ok: np.ndarray | bool = True) -> Outcome:
    """For the scene's random symbols."""
    return Outcome(decided, scene.model.modulation.nearest(scene.trials.symbols), ok)
