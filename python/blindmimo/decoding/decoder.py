"""The decoder that the function, the blocks and the command line share."""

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
        self._continuous = continuous
        self._threads = checks.thread_count(threads)
        self._seed = checks.whole_number("seed", seed or 0, 0, 2**64 - 1)
        self._position = 0
        self._warm_start: np.ndarray | None = None
        self._labelling: np.ndarray | None = None

    def __call__(self, samples: np.ndarray, noise_var: np.ndarray | None = None) -> Decisions:
        """`samples` is (blocks, n_rx, k), and `noise_var` is (blocks,) if it is known."""
        blocks, _, length = samples.shape
        known = np.full(blocks, -1.0) if noise_var is None else noise_var / self.model.parts
        if length < self.model.shortest_block:
            found = Decisions.failed(self.model, blocks, length, "too_short")
        elif self._method == "blind":
            found = self._search(samples, known)
        else:
            to_vertex = self._method == "paper-vertex"
            found = decode_by_paper(samples, self.model, known, to_vertex, self._seed)
        if self._continuous and blocks:
            self._follow(found)
        return found

    def _search(self, samples: np.ndarray, noise_var: np.ndarray) -> Decisions:
        return Decisions(
            self.model,
            *kernels.decode(
                samples,
                self.model.for_kernels,
                effort=EFFORTS.index(self.effort),
                noise_var=noise_var,
                seed=self._seed,
                threads=self._threads,
                position=self._position if self._continuous else None,
                previous=self._warm_start,
            ),
        )

    def _follow(self, found: Decisions) -> None:
        ok = found.ok
        self._position += len(ok)
        # Taken before relabelling, as the kernel does between the blocks of one batch.
        self._warm_start = found.real_channel[-1].copy() if ok[-1] else None
        kernels.relabel(
            found.levels, found.real_channel, ok, self.model.for_kernels, self._labelling
        )
        if ok.any():
            self._labelling = found.real_channel[np.flatnonzero(ok)[-1]].copy()
