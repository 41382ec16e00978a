"""The decoder that the function, the blocks and the command line share."""

from typing import Any

import numpy as np

from .. import checks
from ..model import Model
from ..native import kernels
from .by_paper import MARGIN, round_by_paper
from .per_stream import judge_streams
from .result import Decisions

EFFORTS = ("fast", "balanced", "best")
LITERAL_METHODS = ("paper", "paper-vertex")  # its Algorithms 1 and 2, in NumPy
METHODS = ("blind", "parallelepiped", *LITERAL_METHODS)
INITIALIZERS = ("all", "ica", "parallelepiped", "both")  # as in include/blindmimo/decode.h


def follows_drift(method: str) -> bool:
    return method not in LITERAL_METHODS


def check_block_len(model: Model, method: str, block_len: int) -> int:
    """The paper also takes k = n, which any symbols at all explain."""
    if method in LITERAL_METHODS and block_len == model.n_tx:
        return model.n_tx
    return model.check_block_len(block_len)


def _check_method(method: str, model: Model) -> str:
    checks.choice("method", method, METHODS)
    if model.drift and not follows_drift(method):
        raise ValueError("the paper's algorithms do not follow drift: turn drift off")
    first, *others = model.modulation.groups(model.n_tx)
    if method != "blind" and (others or not first.levels or model.is_overloaded):
        raise ValueError(
            f'the method "{method}" fits a parallelepiped, so it needs one PAM or square QAM for '
            'all transmitters, and at least as many antennas: use the method "blind"'
        )
    return method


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
        margin: float | None = None,
        continuous: bool = False,
        threads: int | None = 1,
        seed: int | None = 0,
        initializers: str = "all",
    ) -> None:
        self.model = model
        self.effort = checks.choice("effort", effort, EFFORTS)
        self.method = _check_method(method, model)
        self.set_margin(margin)
        self._initializers = INITIALIZERS.index(initializers)
        self.threads = checks.thread_count(threads)
        self._seed = checks.whole_number("seed", seed or 0, 0, 2**64 - 1)
        self._stream: Any = kernels.Stream() if continuous else None

    def begin_burst(self) -> None:
        """Keeps only the last channel, as a first guess and for the labelling."""
        self._stream.begin_burst()

    def set_margin(self, margin: float | None) -> None:
        if margin is not None and self.method not in LITERAL_METHODS:
            raise ValueError(
                f'the method "{self.method}" takes no margin: leave it out, or use the method '
                '"paper" or "paper-vertex"'
            )
        self._margin = MARGIN if margin is None else checks.number("margin", margin, 0, 1e6)

    def __call__(self, samples: np.ndarray, noise_var: np.ndarray | None = None) -> Decisions:
        """`samples` is (blocks, n_rx, k), and `noise_var` is (blocks,) if it is known."""
        blocks, _, length = samples.shape
        model = self.model
        known = None if noise_var is None else noise_var / model.parts
        if self.method in LITERAL_METHODS:
            return self._by_paper(samples, known)
        if length < model.shortest_block:
            return Decisions.failed(model, blocks, length, "too_short")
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
            self.method == "parallelepiped",
        )
        return Decisions(model, *arrays)

    def by_stream(self, samples: np.ndarray, noise_var: np.ndarray | None = None) -> Decisions:
        """As a call, and blocks that fail also get a verdict for each stream."""
        found = self(samples, noise_var)
        if self.method == "blind":
            judge_streams(samples, found)
        return found

    def _by_paper(self, samples: np.ndarray, known: np.ndarray | None) -> Decisions:
        """`known` is the noise in each real row."""
        model, noise = self.model, known
        if noise is None:  # the paper takes it as known, so it gets the best estimate that we have
            default = Decoder(model, effort=self.effort, threads=self.threads, seed=self._seed)
            noise = np.nan_to_num(default(samples).real_noise_var)
        margins, to_vertex = self._margin * np.sqrt(noise), self.method == "paper-vertex"
        decisions = round_by_paper(samples, model, margins, to_vertex, self._seed)
        if decisions.length < model.shortest_block:
            return decisions
        arrays = kernels.validate(
            samples,
            model.for_kernels,
            EFFORTS.index(self.effort),
            decisions.real_channel,
            decisions.indices,
            known,
            self.threads,
            self._stream,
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
