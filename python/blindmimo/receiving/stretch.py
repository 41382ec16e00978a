"""What a receiver puts out."""

import numpy as np

from ..decoding.known_channel import unmix
from ..decoding.result import Decisions, Result
from ..decoding.soft import blind_soft_bits
from ..model import as_streams


class Stretch:
    """Decoded blocks of one length that follow one another.

    Attributes:
        start: (blocks,) where each block begins, in samples of the input.
        vectors: (blocks, n_rx, k), one for each symbol, as the decoder saw them.
    """

    def __init__(self, start: np.ndarray, vectors: np.ndarray, found: Decisions) -> None:
        self.start, self.vectors, self._found = start, vectors, found

    @property
    def result(self) -> Result:
        """Block by block, as from `decode`."""
        return self._found.result((len(self.start),))

    @property
    def symbols(self) -> np.ndarray:
        """(n_tx, count), in single precision."""
        return self._in_order(self._found.single_symbols())

    def equalised(self) -> np.ndarray:
        """(n_tx, count), unmixed but not rounded."""
        return self._in_order(unmix(self.vectors, self._found))

    def soft_bits(self) -> np.ndarray:
        """(blocks, n_tx, k * bits), as in `Result`."""
        return blind_soft_bits(self.vectors, self._found)

    @staticmethod
    def _in_order(blocks: np.ndarray) -> np.ndarray:
        return as_streams(blocks)


class OfdmStretch(Stretch):
    """One frame. Its blocks are the tones, and its streams run through all tones of each symbol."""

    @staticmethod
    def _in_order(blocks: np.ndarray) -> np.ndarray:
        return blocks.transpose(1, 2, 0).reshape(blocks.shape[1], -1)
