"""Joint detection, for a channel with no echoes and transmitters that are in step."""

from dataclasses import replace
from functools import partial

from ..decoding.decoded_blocks import DecodedBlocks
from ..decoding.decoder import Decoder
from ..decoding.extend import carry_on
from ..decoding.known_channel import unmix
from ..decoding.result import STATUS_CODES, Decisions
from ..frontend.vectors import Vectors, in_blocks
from ..validate.audit import audit_flat
from ..validate.schedule import ModelMismatchTest
from .protocol import Audited, Context, Lock, Span

SHORTEST_BURST = 32  # any click or glitch fits a shorter one
TRIAL_BLOCKS = 8
LEAST_OK = 0.4  # of a trial's streams; with half of them foreign, the rest must still win


class FlatDemodulator:
    """The decoder may come from the last burst, whose channel is then its first guess."""

    def __init__(self, context: Context, decoder: Decoder, margin: int = 0) -> None:
        self._context, self.decoder = context, decoder
        self._sync = context.frame_sync(margin)
        self._test = ModelMismatchTest(context.history, partial(audit_flat, context.history))
        self._last: Decisions | None = None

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
        return FlatDemodulator(self._context, self.decoder, self._context.margin)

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
        findings = self._test.check(decoded)
        decoded.add_coarse_cfos(self._context.history.coarse_cfos(decoded.start))
        return Audited(decoded, findings)
