"""Tries the cheapest thing first on a link's burst, and stops there if the CRC passes.

A burst that the controller has decoded trains a linear equaliser. The next ones mostly come by the
same channel, and need only that. At the first block with a wrong CRC, the controller gets the
whole burst, so the shortcut costs no packet.
"""

import math
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..bits import coding
from ..bits.link import LinkFormat
from ..decoding.decoded_blocks import DecodedBlocks
from ..demod.labelling import EDGE_ERROR
from ..dsp.decisions import as_points
from ..frontend.vectors import NO_VECTORS, Vectors
from ..native import kernels
from .config import ReceiverConfig
from .controller import REMEMBERED
from .protocol import Warn
from .receiver import CarrierPath

LONGEST = 1 << 14  # symbols of a burst that are kept; then the controller takes it, from its start
HALF_SPAN = 7  # symbols
SYMBOLS_A_TAP = 8  # in a training block, with which the taps' own errors cost 0.6 dB
TRIES = 3  # on a block, each with the taps fitted to the decisions of the one before


class Intact(NamedTuple):
    """One block, all of whose packets have passed their CRC."""

    packets: list[bytes]
    equaliser: kernels.LinearEqualiser  # as it left this block
    coarse_cfo: float  # that the front end took out, in cycles a symbol


class ShortcutReceiver(CarrierPath[Intact | DecodedBlocks]):
    """For a `config.link`."""

    def __init__(self, config: ReceiverConfig, warn: Warn) -> None:
        super().__init__(config, warn)
        self._link: LinkFormat = config.link
        taps = self.block_len // (SYMBOLS_A_TAP * self.model.n_rx)
        self._half_span = 0 if config.equalizer == "off" else min((taps - 1) // 2, HALF_SPAN)
        self._applies = self._link.framing.blocks == 1 and taps > 0
        self._known: deque[kernels.LinearEqualiser] = deque(maxlen=REMEMBERED)  # the latest first
        self._begin_burst()

    def _begin_burst(self) -> None:
        self._burst = NO_VECTORS  # from its start, while that may be of use
        self._next: int | None = None  # where its next block begins
        self._passed = -math.inf  # an instant within the last block that passed
        self._is_handed_over, self._may_train = not self._known, self._applies

    def _oldest(self) -> float:
        is_held = self._burst.size and not self._is_handed_over
        return min(super()._oldest(), self._burst.instants[0] if is_held else math.inf)

    def _outputs(self, bursts: Iterable[tuple[Vectors, bool]]) -> list[Intact | DecodedBlocks]:
        outputs: list[Intact | DecodedBlocks] = []
        for vectors, final in bursts:
            if self._may_train or not self._is_handed_over:
                self._burst = Vectors.join([self._burst, vectors])
            if not self._is_handed_over:
                outputs += self._intact_blocks(final)
                vectors = self._burst
            if self._is_handed_over:
                outputs += self._in_full(vectors, final)
            if final:
                self._begin_burst()
        return outputs

    def _intact_blocks(self, final: bool) -> list[Intact]:
        """Those that have arrived, until one fails."""
        values, instants, _ = self._burst
        length, margin = self.block_len, self._context.margin
        # The burst detector may cut a faint end short.
        last_start = len(instants) - length + (margin if final else -self._half_span)
        if self._next is None:
            if last_start < (0 if final else margin + EDGE_ERROR):
                self._is_handed_over = final
                return []
            openings = [known.find_opening(values, margin + EDGE_ERROR) for known in self._known]
            nearest = openings.index(min(openings))
            self._next, equaliser = openings[nearest].place, self._known[nearest]
            del self._known[nearest]
            self._known.appendleft(equaliser)
            last_start = max(last_start, self._next)
        blocks = []
        while self._next <= last_start:
            equaliser = self._known[0].copy()  # a block that fails must not change it
            if self._next > LONGEST or not (block := self._check(equaliser, self._next)):
                self._is_handed_over = True
                break
            blocks.append(block)
            self._known[0] = equaliser
            self._passed = instants.item(min(self._next + length // 2, len(instants) - 1))
            self._next += length
        return blocks

    def _check(self, equaliser: kernels.LinearEqualiser, first: int) -> Intact | None:
        link = self._link
        head = link.marker.length * link.modulation.bits
        for _ in range(TRIES):
            llrs = equaliser.demodulate(self._burst.values, first)[:, head:]
            packets = coding.decode(link.framing.coded_llrs(llrs), link.fec)
            if not equaliser.is_sure:
                equaliser.adapt()
            if all(packets):
                tuning = self._history.tuning(self._burst.instants.item(0))
                return Intact(list(filter(None, packets)), equaliser, tuning.coarse_cfo_a_symbol)
        return None

    def _in_full(self, vectors: Vectors, final: bool) -> list[DecodedBlocks]:
        """The controller's blocks, less those that have passed."""
        outputs = []
        for decoded in self._demodulate(vectors, final):
            if (is_new := decoded.start > self._passed).any():
                outputs.append(new := decoded if is_new.all() else decoded.part(is_new))
                if self._may_train and new.decisions.ok.any():
                    self._train(new.part([new.decisions.ok.argmax()]))
        # By then the controller has put out all that begins within LONGEST.
        self._may_train &= self._burst.size < 2 * LONGEST + 8 * self.block_len
        return outputs

    def _train(self, block: DecodedBlocks) -> None:
        """Keeps an equaliser for this block's channel, if it can decode the block."""
        self._may_train, decisions, marker = False, block.decisions, self._link.marker
        if (first := int(np.abs(self._burst.instants - block.start).argmin())) > LONGEST:
            return
        (order,), (indices,) = marker.resolve_indices(decisions.indices)
        cfos, kinds = np.zeros(len(order)), self.model.constellations
        if decisions.rate is not None:
            cfos = decisions.rate[0, order] / math.tau - self._history.coarse_cfos(block.start)
        equaliser = kernels.LinearEqualiser(
            [as_points(c) for c in kinds],
            [c.points_by_label.astype(complex).tolist() for c in kinds],
            marker.symbols.astype(complex).tolist(),
            self._burst.values,
            first,
            np.array([c.points[row] for c, row in zip(kinds, indices, strict=True)]),
            cfos.tolist(),
            self._half_span,
        )
        if self._check(equaliser, first):
            self._known.appendleft(equaliser)
