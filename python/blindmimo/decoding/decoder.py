"""The decoder that the function, the blocks and the command line share."""

from typing import Any

import numpy as np

from .. import checks
from ..model import Model
from ..native import kernels
from .by_paper import decode_by_paper
from .result import Decisions

EFFORTS = ("fast", "balanced", "best")
METHODS = ("blind", "paper", "paper-vertex")


class Decoder:
    """Decodes batches of blocks.

    With `continuous`, the batches are one stream: each block starts from the last one's channel
    and keeps its order and sign. How the stream is cut into batches changes nothing.
    """

    def __init__(
        self,
        model: Model,
        *,
        effort: str = "balanced",
        method: str = "blind",
        continuous: bool = False,
        threads: int | None = 1,
        seed: int | None = 0,
    ) -> None:
        self.model = model
        self.effort = checks.choice("effort", effort, EFFORTS)
        self._method = checks.choice("method", method, METHODS)
        if model.drift and method != "blind":
            raise ValueError("the paper's algorithms do not follow drift: turn drift off")
        self.threads = checks.thread_count(threads)
        self._seed = checks.whole_number("seed", seed or 0, 0, 2**64 - 1)
        self._stream: Any = kernels.Stream() if continuous else None

    def __call__(self, samples: np.ndarray, noise_var: np.ndarray | None = None) -> Decisions:
        """`samples` is (blocks, n_rx, k), and `noise_var` is (blocks,) if it is known."""
        blocks, _, length = samples.shape
        model = self.model
        known = np.full(blocks, -1.0) if noise_var is None else noise_var / model.parts
        if length < model.shortest_block:
            return Decisions.failed(model, blocks, length, "too_short")
        if self._method != "blind":
            found = decode_by_paper(
                samples, model, known, self._method == "paper-vertex", self._seed
            )
            for b in range(blocks if self._stream else 0):
                self._stream.relabel(
                    found.levels[b], found.real_channel[b], model.for_kernels, found.ok[b]
                )
            return found
        arrays = kernels.decode(
            samples,
            model.for_kernels,
            effort=EFFORTS.index(self.effort),
            drift=model.drift,
            noise_var=known,
            seed=self._seed,
            threads=self.threads,
            stream=self._stream,
        )
        return Decisions(model, *arrays)
