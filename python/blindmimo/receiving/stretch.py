"""What a receiver puts out."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..decoding.known_channel import unmix
from ..decoding.result import Decisions, Result
from ..decoding.soft import blind_soft_bits
from ..model import as_streams


class Stretch:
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
        found: Decisions,
        instants: np.ndarray | None = None,
        present: np.ndarray | None = None,
    ) -> None:
        self.start, self.vectors, self._found = start, vectors, found
        self._instants = start[:, None] if instants is None else instants  # (blocks, k)
        self._present = present  # behind the equaliser: (blocks, n_tx, k), false for padding

    def _part(self, blocks: Any) -> "Stretch":
        present = None if self._present is None else self._present[blocks]
        start, vectors, instants = self.start[blocks], self.vectors[blocks], self._instants[blocks]
        return Stretch(start, vectors, self._found[blocks], instants, present)

    def _padded(self, blocks: np.ndarray) -> np.ndarray:
        """(blocks, n_tx, items) with zeros where a transmitter sent nothing."""
        if self._present is None or self._present.all():
            return blocks
        return blocks * np.repeat(self._present, blocks.shape[2] // self._found.length, axis=2)

    @property
    def result(self) -> Result:
        """Block by block, as from `decode`."""
        result = self._found.result((len(self.start),))
        return replace(result, symbols=self._padded(result.symbols))

    @property
    def symbols(self) -> np.ndarray:
        """(n_tx, count), in single precision."""
        return self._in_order(self._padded(self._found.single_symbols()))

    def equalised(self) -> np.ndarray:
        """(n_tx, count), unmixed but not rounded."""
        return self._in_order(self._padded(unmix(self.vectors, self._found)))

    def soft_bits(self, *, keep_failed: bool = False) -> np.ndarray:
        """(blocks, n_tx, k * bits), as in `Result`. Failed blocks have zeros, unless kept."""
        return self._padded(blind_soft_bits(self.vectors, self._found, keep_failed=keep_failed))

    @staticmethod
    def _in_order(blocks: np.ndarray) -> np.ndarray:
        return as_streams(blocks)


class OfdmStretch(Stretch):
    """One frame. Its blocks are the tones, and its streams run through all tones of each symbol."""

    @staticmethod
    def _in_order(blocks: np.ndarray) -> np.ndarray:
        return blocks.transpose(1, 2, 0).reshape(blocks.shape[1], -1)
