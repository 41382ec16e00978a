"""The Error Rate block."""

import math
import threading
from functools import partial
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .. import checks
from ..modulation import Modulation, get_modulation, needs_complex
from ..simulation.error_counter import UNITS, ErrorCounter
from ..simulation.sent_history import sent_indices
from .base import WORK_DONE, Composite, Ports, signature
from .bridge import PAUSE
from .buffered import BlockwiseBlock
from .input_queue import InputQueue
from .internals import optional_ports
from .ports import sample_type, stack
from .tags import BLOCK_LEN, MIMO_BLOCK, OK, Tag

LONGEST_LEAD = 2 * checks.MAX_BLOCK_LEN


class _Comparer(BlockwiseBlock):
    def __init__(
        self,
        sent: InputQueue,
        modulation: Modulation,
        counter: ErrorCounter,
        block_len: int,
        key: str,
        unit: str,
        window: int,
    ) -> None:
        optional_output = optional_ports(0, [np.float32])
        super().__init__("error_rate", list(sent.in_sig()), optional_output, block_len, key)
        self._sent_queue, self._counter, self._unit = sent, counter, UNITS.index(unit)
        self._modulation = modulation
        self._lock, self._window = threading.Lock(), window
        self._before = np.zeros_like(counter.totals)  # what earlier runs left uncounted
        self._totals = np.zeros((1, 2), int)  # of the output's unit, after each recent block

    def start(self) -> bool:
        self._sent_queue.abandoned = False
        return super().start()

    def stop(self) -> bool:
        super().stop()
        self._sent_queue.abandoned = True
        return True

    def begin_stream(self) -> None:
        with self._lock:
            self._before = self._all_totals() - self._counter.totals
            super().begin_stream()
            self._counter.restart()

    def end_stream(self) -> None:
        """What is left may need sent symbols that are still on their way."""
        counter = self._counter
        if (rest := self.partial_block()) is not None:
            with self._lock:
                self.process(rest[None], self.taken - self.pending(), list(self._tags))
                self._pieces = []
        while counter.is_waiting():
            self._pull(self.taken, PAUSE)
            with self._lock:
                counter.count()

    def held(self) -> None:
        """`totals` includes all that was taken."""

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        is_waiting = self._counter.is_waiting()
        return [0] * ninputs if is_waiting else super().forecast(noutput_items, ninputs)

    def _pull(self, decoded: int, patience: float) -> None:
        """Fetches the sent symbols that have come for so many decoded ones."""
        counter, ended = self._counter, self._sent_queue.has_stopped
        while (wanted := counter.sent_wanted(decoded) - counter.sent.count) > 0:
            sent = self._sent_queue.pop(wanted, self.streams, patience)
            with self._lock:
                if sent is None:
                    counter.sent.is_over = ended
                    return
                counter.sent.add(sent[0])
            patience = 0

    def step(self, inputs: Ports, outputs: Ports) -> int:
        if self.has_output():
            return self.send(outputs)
        counter, most = self._counter, min(map(len, inputs))
        is_stuck = not most or counter.decoded_wanted() <= self.taken
        self._pull(self.taken + most, PAUSE * is_stuck)
        count = max(min(most, counter.decoded_wanted() - self.taken), 0)
        with self._lock:
            if count:
                decoded = self._modulation.nearest(stack(inputs, count))
                self.take(list(decoded), self.read_tags(len(inputs), count, self.taken))
                self.taken += count
            self._put_rates(counter.count()[:, self._unit])
        self.consume_each(count)
        if most and not count and counter.sent.is_over and not self.has_output():
            return WORK_DONE
        return self.send(outputs)

    def process(self, blocks: np.ndarray, start: int, tags: list[Tag]) -> None:
        failed = np.zeros(len(blocks), bool)
        failed[[(tag.offset - start) // blocks.shape[2] for tag in tags if _is_failure(tag)]] = True
        self._counter.add_decoded(start, blocks, failed)

    def _put_rates(self, counts: np.ndarray) -> None:
        totals = np.concatenate([self._totals, self._totals[-1] + counts.cumsum(axis=0)])
        ends = np.arange(len(self._totals), len(totals))
        recent = totals[ends] - (totals[(ends - self._window).clip(0)] if self._window else 0)
        self._totals = totals[-1 - self._window :]
        self.put((recent[:, 0] / recent[:, 1]).astype(np.float32)[None])

    def _all_totals(self) -> np.ndarray:
        start, failed = self.taken - self.pending(), any(map(_is_failure, self._tags))
        return self._before + self._counter.finished(start, self.partial_block(), failed)

    def totals(self) -> np.ndarray:
        with self._lock:
            return self._all_totals()


def _is_failure(tag: Tag) -> bool:
    is_report = pmt.eq(tag.key, MIMO_BLOCK) and pmt.is_dict(tag.value)
    return is_report and pmt.is_false(pmt.dict_ref(tag.value, OK, pmt.PMT_T))


def _check_unit(unit: str, modulation: Modulation) -> str:
    if checks.choice("unit", unit, UNITS) == "bits":
        modulation.check_bits()
    return unit


class error_rate(Composite):
    """Counts errors. The first n_tx inputs are decoded streams, the next n_tx sent ones.

    The optional output gives the error rate once for each block. Failed blocks count. Each sent
    stream is lined up with the decoded ones, which may lag or lead, as behind a `receiver`.

    Args:
        forgive: give each block its best order and rotations, as `blindmimo.symbol_error_rate`
            does. Turn this off behind a `reference_decoder`.
        window: the output is the rate over this many recent blocks; 0 means over all.
        unit: what is counted: wrong "symbols", wrong "bits", "blocks" with any wrong symbol, or
            blocks that the decoder's "mimo_block" tag gives as "failed".
        max_lag: the most symbols by which a stream may be out of line at once, besides silence;
            0 takes the streams as they come. What a receiver drops in mid-stream is wrong.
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
        unit: str = "symbols",
        max_lag: int = 4096,
    ) -> None:
        modulation = get_modulation(modulation)
        n_tx = modulation.transmitter_count(n_tx)
        window = checks.whole_number("window", window, 0)
        max_lag = checks.whole_number("max_lag", max_lag, 0, checks.MAX_BLOCK_LEN)
        self._modulation, self._unit = modulation, _check_unit(unit, modulation)
        inputs = [sample_type(needs_complex(modulation, dtype))] * n_tx
        gr.hier_block2.__init__(self, "error_rate", signature(2 * inputs), signature([np.float32]))
        # A decoder is a whole block behind. If the sent symbols waited in a stream buffer, a block
        # longer than that buffer would stall the source that feeds both.
        as_indices = partial(sent_indices, modulation=modulation)
        sent = InputQueue("error_rate_sent", inputs, LONGEST_LEAD, as_indices)
        counter = ErrorCounter(modulation, n_tx, bool(forgive), max_lag)
        self._comparer = _Comparer(sent, modulation, counter, block_len, len_tag_key, unit, window)
        for port in range(n_tx):
            self.connect((self, port), (self._comparer, port))
            self.connect((self, n_tx + port), (sent, port))
        self.connect(self._comparer, self)

    def counts(self, unit: str | None = None) -> tuple[int, int]:
        """The wrong ones and all so far, a last partial block included, in its own or any unit."""
        row = UNITS.index(_check_unit(unit or self._unit, self._modulation))
        wrong, total = self._comparer.totals()[row].tolist()
        return wrong, total

    def rate(self, unit: str | None = None) -> float:
        """The error rate so far; NaN before any input."""
        wrong, total = self.counts(unit)
        return wrong / total if total else math.nan
