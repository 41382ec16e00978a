"""What a receiver puts out."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..model import as_streams
from .known_channel import unmix
from .result import Decisions, Result
from .soft import blind_soft_bits

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class DecodedBlocks:
    """Decoded blocks of one length that follow one another.

    Attributes:
        start: (blocks,) where each block begins, in samples of the input.
        vectors: (blocks, n_rx, k), one for each symbol, as the decoder saw them. Behind the
            equaliser, the first n_tx rows are its outputs and the others are zero.
    """

    def __init__(
        self,
        start: np.ndarray,
        vectors: np.ndarray,
        decisions: Decisions,
        instants: np.ndarray | None = None,
        present: np.ndarray | None = None,
    ) -> None:
        self.start, self.vectors, self.decisions = start, vectors, decisions
        self.instants = start[:, None] if instants is None else instants  # (blocks, k)
        self.present = present  # behind the equaliser: (blocks, n_tx, k), false for padding

    def __repr__(self) -> str:
        blocks, n_tx, length = self.decisions.indices.shape
        shape, ok = f"{blocks:,} blocks of {length:,} in {n_tx} streams", self.decisions.ok.sum()
        return f"<{type(self).__name__}: {shape} from sample {self.start[0]:,.0f}; {ok:,} ok>"

    def plot(self) -> "Figure":
        """Each stream before it is rounded."""
        from .. import figures

        kinds = self.decisions.model.constellations
        titles = [f"stream {index}" for index in range(len(kinds))]
        return figures.constellations(self.equalised(), titles, [c.points for c in kinds])

    @staticmethod
    def join(runs: "list[DecodedBlocks]") -> "DecodedBlocks":
        """Of one block length, and all equalised or none."""
        if len(runs) == 1:
            return runs[0]
        start, vectors, instants = (
            np.concatenate([getattr(run, name) for run in runs])
            for name in ("start", "vectors", "instants")
        )
        present = [run.present for run in runs if run.present is not None]
        decisions = Decisions.join([run.decisions for run in runs])
        return DecodedBlocks(
            start, vectors, decisions, instants, np.concatenate(present) if present else None
        )

    @property
    def is_equalised(self) -> bool:
        return self.present is not None

    @property
    def spans(self) -> np.ndarray:
        """The `instants` of the parts that come one after another."""
        return self.instants

    def part(self, blocks: Any) -> "DecodedBlocks":
        present = None if self.present is None else self.present[blocks]
        start, vectors, instants = self.start[blocks], self.vectors[blocks], self.instants[blocks]
        return DecodedBlocks(start, vectors, self.decisions[blocks], instants, present)

    def latest(self, count: int) -> "DecodedBlocks":
        """The last blocks, which hold that many symbols of each stream if all do."""
        return self.part(slice(-count // self.decisions.length, None))

    def add_coarse_cfos(self, cfos: np.ndarray) -> None:
        """What the front end took out, in cycles a symbol: one for each block, or for all."""
        if self.decisions.rate is not None and cfos.any():
            rate = self.decisions.rate + 2 * np.pi * cfos[:, None]
            self.decisions = replace(self.decisions, rate=rate)

    def padded(self, blocks: np.ndarray) -> np.ndarray:
        """(blocks, n_tx, items) with zeros where a transmitter sent nothing."""
        if self.present is None or self.present.all():
            return blocks
        return blocks * np.repeat(self.present, blocks.shape[2] // self.decisions.length, axis=2)

    @property
    def result(self) -> Result:
        """Block by block, as from `decode`."""
        result = self.decisions.result((len(self.start),))
        return replace(result, symbols=self.padded(result.symbols))

    @property
    def symbols(self) -> np.ndarray:
        """(n_tx, count), in single precision."""
        return self._in_order(self.padded(self.decisions.single_symbols()))

    def equalised(self) -> np.ndarray:
        """(n_tx, count), unmixed but not rounded."""
        return self._in_order(self.padded(unmix(self.vectors, self.decisions)))

    def soft_bits(self, *, keep_failed: bool = False) -> np.ndarray:
        """(blocks, n_tx, k * bits), as in `Result`. Failed streams have zeros, unless kept."""
        return self.padded(blind_soft_bits(self.vectors, self.decisions, keep_failed=keep_failed))

    @staticmethod
    def _in_order(blocks: np.ndarray) -> np.ndarray:
        return as_streams(blocks)


class OfdmBlocks(DecodedBlocks):
    """One frame. Its blocks are the tones, and its streams run through all tones of each symbol."""

    def latest(self, count: int) -> DecodedBlocks:
        return self

    @property
    def spans(self) -> np.ndarray:
        return self.instants[:1]

    @staticmethod
    def _in_order(blocks: np.ndarray) -> np.ndarray:
        return blocks.transpose(1, 2, 0).reshape(blocks.shape[1], -1)
