"""The item types of ports, and the forms in which a decoder puts out its decisions."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import checks
from ..model import Model
from ..modulation import get_modulation
from ..simulation.trials import needs_complex

OUTPUTS = ("symbols", "labels", "equalised")


def make_model(n_rx: int, n_tx: int, modulation: Any, dtype: str | None) -> Model:
    grid = get_modulation(modulation)
    return Model(grid, n_rx, n_tx, needs_complex(grid, dtype))


def sample_type(is_complex: bool) -> type:
    return np.complex64 if is_complex else np.float32


def stack(inputs: Sequence[np.ndarray], count: int) -> np.ndarray:
    """A copy of each port's first items, as (ports, count)."""
    return np.stack([port[:count] for port in inputs])


def as_streams(blocks: np.ndarray) -> np.ndarray:
    """(blocks, ports, length) as (ports, blocks * length)."""
    return blocks.swapaxes(0, 1).reshape(blocks.shape[1], -1)


class Output:
    """What a decoder's outputs carry."""

    def __init__(self, kind: str, model: Model) -> None:
        self.kind = checks.choice("output", "equalised" if kind == "equalized" else kind, OUTPUTS)
        self.type = np.uint8 if kind == "labels" else sample_type(model.complex_samples)
        grid = model.modulation
        table = grid.labels if kind == "labels" else grid.points
        self._table: np.ndarray = table.astype(self.type)

    def from_indices(self, indices: np.ndarray) -> np.ndarray:
        return self._table.take(as_streams(indices))
