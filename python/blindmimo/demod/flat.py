"""Joint detection, for a channel with no echoes and transmitters that are in step."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..decoding.decoded_blocks import DecodedBlocks
from ..decoding.decoder import Decoder
from ..decoding.extend import carry_on
from ..decoding.known_channel import unmix
from ..decoding.result import STATUS_CODES, Decisions
from ..frontend.vectors import Vectors, in_blocks
from ..separation.algebra import squared_cosines
from ..validate.audit import audit_flat
from ..validate.schedule import ModelMismatchTest
from .protocol import Audited, Context, Lock, Span

SHORTEST_BURST = 32  # any click or glitch fits a shorter one
SAME_CHANNEL = 0.99  # squared cosine; two estimates of one are closer than this from 5 dB up
TRIAL_BLOCKS = 8
LEAST_OK = 0.4  # of a trial's streams; with half of them foreign, the rest must still win


class _CleanLock(NamedTuple):
    """Of a link's last packet. The next one carries it on, if it comes by the same channel."""

    test: ModelMismatchTest
    channel: np.ndarray

    def has(self, channel: np.ndarray) -> bool:
        return bool(squared_cosines(self.channel.T, channel.T).diagonal().min() > SAME_CHANNEL)


class FlatDemodulator:
    """The decoder may come from the last burst, whose channel is then its first guess."""

    def __init__(
        self, context: Context, decoder: Decoder, margin: int = 0, before: _CleanLock | None = None
    ) -> None:
        self._context, self.decoder = context, decoder
        self._sync = context.frame_sync(margin)
        self._test = ModelMismatchTest(context.history, partial(audit_flat, context.history))
        self._last: Decisions | None = None
        self._before = before
        self._channel: np.ndarray | None = None  # of the last block, if it was ok

    @classmethod
    def acquire(cls, context: Context, span: Span) -> Lock | None:
        if isinstance(span.demodulator, cls):  # it has had these vectors
            return None
        length = context.trial_length(span.vectors.size)
        run = span.vectors.part(0, min(span.vectors.size // length, TRIAL_BLOCKS) * length)
        quick = replace(context, block_len=length, finder=None, effort="fast")
        (tried,) = cls(quick, quick.decoder()).track(run, final=False)
        decisions = tried.decoded.decisions
        # Echoes that have changed fit no flat channel, though a wrong fit may be a close one.
        return (
            Lock(cls(context, context.decoder()), decisions, {})
            if decisions.stream_ok.mean() > LEAST_OK
            else None
        )

    def successor(self) -> "FlatDemodulator":
        self.decoder.begin_burst()
        context, before = self._context, None
        if context.marker and self._test.is_clean and self._channel is not None:
            before = _CleanLock(self._test, self._channel)
        return FlatDemodulator(context, self.decoder, context.margin, before)

    def track(self, vectors: Vectors, final: bool) -> list[Audited]:
        self.decoder.effort = self._context.effort
        return list(
            map(self._audited, self._sync.decode(vectors, final, self._decode, self._restart))
        )

    def _restart(self) -> None:
        """The decoder has run ahead by as much as had arrived."""
        self.decoder = self._context.decoder()

    def _decode(self, run: Vectors) -> DecodedBlocks:
        block_len = self._sync.block_len
        length = min(run.size, block_len)
        blocks = in_blocks(run.values, length)
        decisions = carry_on(self._last, blocks) if self._last and length < block_len else None
        if decisions and self.decoder.method != "blind":
            decisions.indices = decisions.model.modulation.nearest(unmix(blocks, decisions))
        if not decisions:
            decisions = self.decoder.by_stream(blocks)
            if length < min(SHORTEST_BURST, block_len):
                decisions.codes[decisions.ok] = STATUS_CODES["too_short"]
        self._last = decisions[[-1]]
        return DecodedBlocks(
            run.instants[::length], blocks, decisions, run.instants.reshape(-1, length)
        )

    def _audited(self, decoded: DecodedBlocks) -> Audited:
        decisions, before, self._before = decoded.decisions, self._before, None
        if self._context.marker:
            channels = decisions.channel
            self._channel = None if decisions.codes[-1] else channels[-1]
            if before and before.has(channels[0]):
                self._test = before.test
        findings = self._test.check(decoded)
        decoded.add_coarse_cfos(self._context.history.coarse_cfos(decoded.start))
        return Audited(decoded, findings)
