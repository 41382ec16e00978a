"""The Error Rate block."""

import math
import threading
from collections import deque
from typing import Any

import numpy as np
from gnuradio import gr

from .. import checks
from ..modulation import Modulation, get_modulation, needs_complex
from ..simulation.error_rate import count_errors
from .base import WORK_DONE, Block, Composite, Ports, signature
from .bridge import PAUSE
from .buffered import BlockwiseBlock
from .ports import sample_type, stack
from .tags import BLOCK_LEN, Tag

LONGEST_LEAD = 2 * checks.MAX_BLOCK_LEN


class _SentQueue(Block):
    """Holds the sent symbols until their decoded counterparts arrive.

    A decoder is a whole block behind them. If they waited in a stream buffer, a block longer
    than that buffer would stall the source that feeds both.
    """

    def __init__(self, inputs: list[type], modulation: Modulation) -> None:
        super().__init__("error_rate_sent", inputs, None)
        self._modulation = modulation
        self._changed = threading.Condition()
        self._pieces: deque[np.ndarray] = deque()
        self._size = 0
        self.ended = self.abandoned = False

    def begin_stream(self) -> None:
        with self._changed:
            self._pieces.clear()
            self._size = 0

    def start(self) -> bool:
        self.ended = False
        return super().start()

    def stop(self) -> bool:
        self.ended = True
        return super().stop()

    def step(self, inputs: Ports, outputs: Ports) -> int:
        if self.abandoned:
            return WORK_DONE
        count = min(map(len, inputs))
        with self._changed:
            if self._changed.wait_for(lambda: self._size < LONGEST_LEAD, PAUSE):
                self._pieces.append(self._modulation.nearest(stack(inputs, count)))
                self._size += count
                self._changed.notify()
                self.consume_each(count)
        return 0

    def pop(self, most: int, stream: int) -> np.ndarray | None:
        """Up to `most` vectors of point indices from that run, if any arrive in time."""
        with self._changed:
            if not self._changed.wait_for(lambda: self._size and self.streams >= stream, PAUSE):
                return None
            piece = self._pieces.popleft()
            if piece.shape[1] > most:
                self._pieces.appendleft(piece[:, most:])
            self._size -= min(piece.shape[1], most)
            self._changed.notify()
            return piece[:, :most]


class _Comparer(BlockwiseBlock):
    def __init__(
        self,
        sent: _SentQueue,
        modulation: Modulation,
        block_len: int,
        key: str,
        forgive: bool,
        window: int,
    ) -> None:
        optional_output = gr.gateway.py_io_signature(0, 1, [np.float32])
        super().__init__("error_rate", list(sent.in_sig()), optional_output, block_len, key)
        self._sent_queue, self._modulation, self._forgive, self._window = (
            sent,
            modulation,
            forgive,
            window,
        )
        self._lock = threading.Lock()
        self._errors = self._symbols = 0
        self._history = deque([(0, 0)], maxlen=window + 1)  # the totals after each block

    def start(self) -> bool:
        self._sent_queue.abandoned = False
        return super().start()

    def stop(self) -> bool:
        self._sent_queue.abandoned = True
        return super().stop()

    def end_stream(self) -> None:
        """`counts` includes a last partial block."""

    def held(self) -> None:
        """`counts` includes all that was taken."""

    def step(self, inputs: Ports, outputs: Ports) -> int:
        if not self.has_output() and (most := min(map(len, inputs))):
            ended = self._sent_queue.ended
            sent = self._sent_queue.pop(most, self.streams)
            if sent is None:
                return WORK_DONE if ended else 0
            count = sent.shape[1]
            both = np.concatenate([self._modulation.nearest(stack(inputs, count)), sent])
            with self._lock:
                self.take(list(both), self.read_tags(len(inputs), count, self.taken))
            self.taken += count
            self.consume_each(count)
        return self.send(outputs)

    def process(self, blocks: np.ndarray, start: int, tags: list[Tag]) -> None:
        rates = []
        for errors in self._count(blocks).tolist():
            self._errors += errors
            self._symbols += blocks[0].size // 2
            if self._window:
                self._history.append((self._errors, self._symbols))
            old_errors, old_symbols = self._history[0]
            rates.append((self._errors - old_errors) / (self._symbols - old_symbols))
        self.put(np.array([rates], np.float32))

    def counts(self) -> tuple[int, int]:
        with self._lock:
            errors, symbols, rest = self._errors, self._symbols, self.partial_block()
        if rest is None:
            return errors, symbols
        return errors + int(self._count(rest[None])[0]), symbols + rest.size // 2

    def _count(self, blocks: np.ndarray) -> np.ndarray:
        decoded, sent = np.split(blocks, 2, axis=1)
        return count_errors(decoded, sent, self._modulation, self._forgive)


class error_rate(Composite):
    """Counts symbol errors. The first n_tx inputs are decoded streams, the next n_tx sent ones.

    The optional output gives the error rate once for each block. Failed blocks count.

    Args:
        forgive: give each block its best order and rotations, as `blindmimo.symbol_error_rate`
            does. Turn this off behind a `reference_decoder`.
        window: the output is the rate over this many recent blocks; 0 means over all.
        block_len, dtype, len_tag_key: as for `blind_decoder`.
    """

    def __init__(
        self,
        n_tx: int = 4,
        modulation: Any = "bpsk",
        block_len: int = 400,
        dtype: str | None = None,
        *,
        forgive: bool = True,
        window: int = 0,
        len_tag_key: str = BLOCK_LEN,
    ) -> None:
        modulation = get_modulation(modulation)
        n_tx = modulation.transmitter_count(n_tx)
        window = checks.whole_number("window", window, 0)
        inputs = [sample_type(needs_complex(modulation, dtype))] * n_tx
        gr.hier_block2.__init__(self, "error_rate", signature(2 * inputs), signature([np.float32]))
        sent = _SentQueue(inputs, modulation)
        self._comparer = _Comparer(sent, modulation, block_len, len_tag_key, bool(forgive), window)
        for port in range(n_tx):
            self.connect((self, port), (self._comparer, port))
            self.connect((self, n_tx + port), (sent, port))
        self.connect(self._comparer, self)

    def counts(self) -> tuple[int, int]:
        """Wrong symbols and all symbols so far, a last partial block included."""
        return self._comparer.counts()

    def rate(self) -> float:
        """The symbol error rate so far; NaN before any input."""
        errors, symbols = self.counts()
        return errors / symbols if symbols else math.nan
