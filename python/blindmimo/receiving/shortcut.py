"""Tries the cheapest thing first on a link's burst, and stops there if the CRC passes.

A burst that the controller has decoded trains a linear equaliser. The next ones mostly come by the
same channel, and need only that. At the first block with a wrong CRC, the controller gets the
whole burst, so the shortcut costs no packet.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..bits import coding
from ..bits.link import LinkFormat
from ..decoding.decoded_blocks import DecodedBlocks
from ..demod.labelling import EDGE_ERROR
from ..demod.protocol import Context
from ..dsp.decisions import as_points
from ..frontend.vectors import NO_VECTORS, Vectors
from ..native import kernels
from .controller import REMEMBERED

LONGEST = 1 << 14  # symbols that are kept for the controller; a longer burst is no packet
HALF_SPAN = 7  # symbols
SYMBOLS_A_TAP = 8  # in a training block, with which the taps' own errors cost 0.6 dB
TRIES = 3  # on a block, with the taps fitted to the last one's decisions


class Intact(NamedTuple):
    """One block, all of whose packets have passed their CRC."""

    packets: list[bytes]


class Shortcut:
    """`decode` is the full way for a burst's vectors, as `Controller.feed`."""

    def __init__(self, link: LinkFormat, context: Context) -> None:
        self._link, self._context, model = link, context, context.model
        taps = link.block_len // (SYMBOLS_A_TAP * model.n_rx)
        self._half_span = min((taps - 1) // 2, HALF_SPAN)
        self._applies = link.framing.blocks == 1 and model.n_tx <= model.n_rx and taps > 0
        self._known: deque[kernels.LinearEqualiser] = deque(maxlen=REMEMBERED)  # the latest first
        self._begin()

    def _begin(self) -> None:
        self._burst = NO_VECTORS  # from its start, while it is no longer than LONGEST
        self._next: int | None = None  # where its next block begins
        self._passed = -math.inf  # an instant within the last block that passed
        self._is_left, self._may_train = not self._known, self._applies  # left to the controller

    @property
    def oldest(self) -> float:
        """The first instant that the controller may yet be given."""
        return math.inf if self._is_left or not self._burst.size else self._burst.instants[0]

    def feed(
        self, vectors: Vectors, final: bool, decode: Callable[[Vectors, bool], list[DecodedBlocks]]
    ) -> list[Intact | DecodedBlocks]:
        """Takes a burst's next vectors. With `final`, they are its last."""
        outputs: list[Intact | DecodedBlocks] = []
        if self._may_train or not self._is_left:
            self._burst = Vectors.join([self._burst, vectors])
        if not self._is_left:
            outputs += self._demodulate(final)
            vectors = self._burst
        if self._is_left:
            for decoded in decode(vectors, final):
                if (is_new := decoded.start > self._passed).any():
                    outputs.append(new := decoded if is_new.all() else decoded.part(is_new))
                    self._train(new)
            self._may_train &= self._burst.size < 2 * LONGEST
        if final:
            self._begin()
        return outputs

    def _demodulate(self, final: bool) -> list[Intact]:
        """The blocks that have arrived, until one fails."""
        values, instants, _ = self._burst
        length, latest = self._link.block_len, self._context.margin + EDGE_ERROR
        # The burst detector may cut a faint end short.
        spare = len(instants) - length + (self._context.margin if final else -self._half_span)
        if self._next is None:
            if spare < (0 if final else latest):
                self._is_left = final
                return []
            openings = [known.find_opening(values, latest) for known in self._known]
            nearest = openings.index(min(openings))
            self._next, equaliser = openings[nearest].place, self._known[nearest]
            del self._known[nearest]
            self._known.appendleft(equaliser)
            spare = max(spare, self._next)
        blocks = []
        while self._next <= spare:
            if self._next > LONGEST or not (packets := self._packets(values, self._next)):
                self._is_left = True
                break
            blocks.append(Intact(packets))
            self._passed = instants.item(min(self._next + length // 2, len(instants) - 1))
            self._next += length
        return blocks

    def _packets(self, values: np.ndarray, first: int) -> list[bytes]:
        """All those of the block, or none. Only a block that passes changes the equaliser."""
        link, equaliser = self._link, self._known[0].copy()
        head = link.marker.length * link.modulation.bits
        for _ in range(TRIES):
            llrs = equaliser.demodulate(values, first)[:, head:]
            packets = coding.decode(link.framing.coded_llrs(llrs), link.fec)
            if not equaliser.is_sure:
                equaliser.adapt()
            if all(packets):
                self._known[0] = equaliser
                return list(filter(None, packets))
        return []

    def _train(self, decoded: DecodedBlocks) -> None:
        """On the burst's first block that is ok."""
        link, model, decisions = self._link, self._context.model, decoded.decisions
        if not self._may_train or decisions.length != link.block_len or not decisions.ok.any():
            return
        self._may_train, block = False, int(decisions.ok.argmax())
        (order,), indices = link.marker.resolve_indices(decisions.indices[[block]])
        start, cfos = decoded.start[[block]], np.zeros(model.n_tx)
        if decisions.rate is not None:
            coarse = self._context.history.coarse_cfos(start)
            cfos = decisions.rate[block, order] / math.tau - coarse
        first = int(np.abs(self._burst.instants - start).argmin())
        kinds = model.constellations
        equaliser = kernels.LinearEqualiser(
            [as_points(c) for c in kinds],
            [c.points_by_label.astype(complex).tolist() for c in kinds],
            link.marker.symbols.astype(complex).tolist(),
            self._burst.values,
            first,
            np.array([c.points[row] for c, row in zip(kinds, indices[0], strict=True)]),
            cfos.tolist(),
            self._half_span,
        )
        self._known.appendleft(equaliser)
