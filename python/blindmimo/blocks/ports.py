"""The item types of ports, and the forms in which a decoder puts out its decisions."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import checks
from ..decoding.known_channel import unmix
from ..decoding.result import Decisions
from ..decoding.soft import blind_soft_bits
from ..model import Model
from ..modulation import get_modulation, needs_complex

OUTPUTS = ("symbols", "labels", "equalised", "soft")


def make_model(
    n_rx: int, n_tx: int, modulation: Any, dtype: str | None, drift: bool = False
) -> Model:
    sent = get_modulation(modulation)
    return Model(sent, n_rx, n_tx, needs_complex(sent, dtype), bool(drift))


def sample_type(is_complex: bool) -> type:
    return np.complex64 if is_complex else np.float32


def stack(inputs: Sequence[np.ndarray], count: int) -> np.ndarray:
    """A copy of each port's first items, as (ports, count)."""
    return np.stack([port[:count] for port in inputs])


class Output:
    """What a decoder's outputs carry.

    Attributes:
        rate: items for each symbol.
    """

    def __init__(self, kind: str, model: Model) -> None:
        self.kind = checks.choice("output", "equalised" if kind == "equalized" else kind, OUTPUTS)
        other_types = {"labels": np.uint8, "soft": np.float32}
        self.type = other_types.get(kind, sample_type(model.complex_samples))
        self.rate = model.modulation.bits if kind == "soft" else 1
        self._modulation = model.modulation

    def from_indices(self, indices: np.ndarray) -> np.ndarray:
        if self.kind == "labels":
            return self._modulation.labels(indices)
        return self._modulation.symbols(indices)

    def from_blind(self, samples: np.ndarray, decisions: Decisions, threads: int = 1) -> np.ndarray:
        """(blocks, n_tx, k * rate)."""
        if self.kind == "soft":
            return blind_soft_bits(samples, decisions, threads)
        if self.kind == "equalised":
            return unmix(samples, decisions)
        if self.kind == "labels":
            return self.from_indices(decisions.indices)
        return decisions.single_symbols()
