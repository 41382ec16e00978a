"""All that a user may ask of a receiver for streams."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from .. import checks
from ..bits.marker import Marker
from ..decoding.decoder import EFFORTS, follows_drift
from ..frontend.pulse import Pulse
from ..model import Model
from ..modulation import get_modulation
from ..ofdm.tones import Tones

LONGEST_SPAN = 129  # symbols, of a channel behind the equaliser
MOST_DRIFTING = 8  # transmitters whose carriers the kernels follow


def is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def equalizer_half_span(equalizer: Any) -> tuple[bool, int | None]:
    """Whether the equaliser may run, and the channel's half span if the user gave a span."""
    if isinstance(equalizer, str) and not equalizer.isdecimal():
        if equalizer not in ("auto", "off"):
            raise ValueError(
                f'equalizer must be "auto", "off" or a span in symbols; got {equalizer!r}'
            )
        return equalizer == "auto", None
    span = int(equalizer) if isinstance(equalizer, str) else equalizer
    return True, checks.whole_number("the equalizer's span", span, 3, LONGEST_SPAN) // 2


@dataclass(frozen=True)
class ReceiverConfig:
    """The arguments of `Receiver`, in which `sps` and `carrier` may also be "auto".

    Attributes:
        tones, prefix: for OFDM.
        start: the sample at which OFDM's first data symbol begins; None finds each burst.
        uncoordinated: the `Link` of senders that come and go.
        link: that of one sender, of which only the packets are wanted.
    """

    n_rx: int
    n_tx: int
    modulation: Any
    sps: Any = 1
    rolloff: float = 0.35
    pulse: str = "rrc"
    block_len: int | None = None
    carrier: Any = 0.0
    dtype: str = "complex"
    drift: bool | None = None
    skip_silence: bool = True
    marker: Marker | None = None
    effort: str = "balanced"
    threads: int | None = None
    seed: int | None = 0
    equalizer: str | int = "auto"
    method: str = "blind"
    tones: Tones | None = None
    prefix: int | tuple[int, ...] = 0
    start: int | None = None
    uncoordinated: Any = None
    link: Any = None

    def __post_init__(self) -> None:
        """A wrong value is an error even for a receiver that does not use it."""
        if not is_auto(self.carrier):
            checks.number("carrier, in cycles a sample,", self.carrier, -0.5, 0.5)
        checks.choice("effort", self.effort, EFFORTS)
        checks.thread_count(self.threads)
        equalizer_half_span(self.equalizer)

    @property
    def is_complex(self) -> bool:
        return checks.is_complex_type(self.dtype)

    @cached_property
    def model(self) -> Model:
        """Real samples become complex with a carrier."""
        turns = self.is_complex or bool(self.carrier)
        stated = get_modulation(self.modulation), self.n_rx, self.n_tx, turns
        model = Model(*stated, bool(self.drift))
        may_drift = turns and model.n_tx <= MOST_DRIFTING and follows_drift(self.method)
        return replace(model, drift=True) if self.drift is None and may_drift else model

    @property
    def pulse_shape(self) -> Pulse:
        return Pulse(self.sps, self.rolloff, self.pulse)

    def retuned(self, carrier: float) -> "ReceiverConfig":
        new = replace(self, carrier=carrier)
        if new.model.complex_samples != self.model.complex_samples:
            raise ValueError(
                "real samples become complex with a carrier, so it cannot change to or from 0 "
                "once the receiver is made"
            )
        return new
