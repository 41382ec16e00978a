"""What the controller asks of a demodulator, and what it gives one to work with."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..bits.boundary import BoundaryFinder
from ..bits.marker import Marker
from ..decoding.decoded_blocks import DecodedBlocks
from ..decoding.decoder import Decoder
from ..decoding.result import Decisions
from ..frontend.health import Health
from ..frontend.history import History
from ..frontend.vectors import Vectors
from ..model import Model
from ..validate.audit import Finding
from .frame_sync import FrameSync


@dataclass
class Context:
    """What holds for every burst."""

    model: Model
    block_len: int
    history: History
    health: Health
    marker: Marker | None
    finder: BoundaryFinder | None
    margin: int  # vectors of silence before a burst's first marker
    skip_silence: bool
    half_span: int | None  # of a channel with echoes, in symbols; None measures it
    method: str
    threads: int | None
    seed: int | None
    effort: str

    def period(self, instant: float) -> float:
        """Samples a symbol."""
        return self.history.tuning(instant).pulse.sps

    def frame_sync(self, margin: int) -> FrameSync:
        return FrameSync(self.block_len, self.finder, margin)

    def decoder(self) -> Decoder:
        options = {key: getattr(self, key) for key in ("effort", "method", "threads", "seed")}
        return Decoder(self.model, continuous=True, **options)

    def trial_length(self, count: int) -> int:
        """Of the blocks on which a demodulator is tried."""
        return min(max(self.block_len, 128), 1024, count)


class Span(NamedTuple):
    """The part of a burst that is held back, because its blocks are in doubt."""

    demodulator: "Demodulator"  # that has the burst now
    vectors: Vectors
    ends_burst: bool
    held: list[DecodedBlocks]  # its first blocks, one each, as the present demodulator has them
    before: DecodedBlocks | None  # the block that was put out last; None at a burst's start
    failures: int  # of earlier searches in this burst, so that the next can search otherwise

    @property
    def statuses(self) -> np.ndarray:
        return np.concatenate([block.decisions.statuses for block in self.held])


class Audited(NamedTuple):
    decoded: DecodedBlocks
    findings: list[Finding]  # one for each block


class Demodulator(Protocol):
    """An instance is one lock on one burst. Its audit's findings end with it."""

    def track(self, vectors: Vectors, final: bool) -> list[Audited]:
        """Takes the burst's next vectors. With `final`, they are its last."""

    def successor(self) -> "Demodulator":
        """The one on which the next burst begins. It is given the last channel, and no more."""


class Rival(Demodulator, Protocol):
    """A demodulator that may take a burst over from another."""

    @classmethod
    def acquire(cls, context: Context, span: Span) -> "Lock | None":
        """A search, which changes nothing."""


class KnownChannel(Protocol):
    """What a search has found, by which a later burst may be spared its own."""

    def resume(self, opening: Vectors, ends_burst: bool) -> "Resumed | None":
        """None unless the burst with these first vectors proves to have this channel."""


class Resumed(NamedTuple):
    demodulator: Demodulator  # ready for the burst's first vector
    channel: KnownChannel  # as it is now


class Lock(NamedTuple):
    demodulator: Demodulator  # ready for the span's first vector
    trial: Decisions  # its audited blocks from the span's start
    messages: dict[str, str]  # by kind, for the user if it is chosen
    channel: KnownChannel | None = None
