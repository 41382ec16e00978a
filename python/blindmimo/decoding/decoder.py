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
INITIALIZERS = ("all", "ica", "parallelepiped", "both")  # as in include/blindmimo/decode.h


class Decoder:
    """Decodes batches of blocks.

    With `continuous`, the batches are one stream: each block starts from the last one's channel
    and keeps its order and rotation. How the stream is cut into batches changes nothing.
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
        initializers: str = "all",
    ) -> None:
        self.model = model
        self.effort = checks.choice("effort", effort, EFFORTS)
        self._method = checks.choice("method", method, METHODS)
        if model.drift and method != "blind":
            raise ValueError("the paper's algorithms do not follow drift: turn drift off")
        first, *others = model.modulation.groups(model.n_tx)
        if method != "blind" and (others or not first.levels or model.is_overloaded):
            raise ValueError(
                "the paper's algorithms need one PAM or square QAM for all transmitters, and at "
                'least as many antennas: set method="blind"'
            )
        self._initializers = INITIALIZERS.index(initializers)
        self.threads = checks.thread_count(threads)
        self._seed = checks.whole_number("seed", seed or 0, 0, 2**64 - 1)
        self._stream: Any = kernels.Stream() if continuous else None

    def __call__(self, samples: np.ndarray, noise_var: np.ndarray | None = None) -> Decisions:
        """`samples` is (blocks, n_rx, k), and `noise_var` is (blocks,) if it is known."""
        blocks, _, length = samples.shape
        model = self.model
        known = None if noise_var is None else noise_var / model.parts
        if length < model.shortest_block:
            return Decisions.failed(model, blocks, length, "too_short")
        if self._method != "blind":
            known = np.full(blocks, -1.0) if known is None else known
            found = decode_by_paper(
                samples, model, known, self._method == "paper-vertex", self._seed
            )
            for b in range(blocks if self._stream else 0):
                self._stream.relabel(
                    found.indices[b], found.real_channel[b], model.for_kernels, found.ok[b]
                )
            return found
        # Keywords would add a tenth to the cost of one block.
        arrays = kernels.decode(
            samples,
            model.for_kernels,
            EFFORTS.index(self.effort),
            model.drift,
            known,
            self._seed,
            self.threads,
            self._stream,
            self._initializers,
        )
        return Decisions(model, *arrays)

    def refine(
        self,
        samples: np.ndarray,
        channel: np.ndarray,
        phase: np.ndarray | None = None,
        priors: np.ndarray | None = None,
    ) -> Decisions:
        """Runs EM from (blocks, n_rx, n_tx) `channel` and validates, with no search or relabelling.

        With drift, `phase` is taken as it is given; by default it is zero. `priors` are LLRs.
        """
        blocks, _, length = samples.shape
        model = self.model
        if length < model.shortest_block:
            return Decisions.failed(model, blocks, length, "too_short")
        if model.drift:
            given = np.broadcast_to(0.0 if phase is None else phase, (blocks, model.n_tx, length))
            phase = np.ascontiguousarray(given, float)
        arrays = kernels.refit(
            samples,
            model.for_kernels,
            EFFORTS.index(self.effort),
            model.real_channel(channel),
            phase if model.drift else None,
            priors,
            self.threads,
        )
        found = Decisions(model, *arrays)
        if found.phase is not None:
            time = np.arange(length) - (length - 1) / 2
            found.rate = found.phase @ time / (time @ time)
        return found
