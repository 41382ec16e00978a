"""What a receiver must be told of a signal, and a trial of that on some samples."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..decoding.decoded_blocks import DecodedBlocks
from ..frontend.pulse import Pulse
from ..frontend.survey import RATE_TOLERANCE
from ..modulation import Modulation
from ..ofdm.sync import PrefixCorrelation, SymbolGrid
from ..ofdm.tones import MAX_FFT_LEN, Tones
from ..receiving.config import ReceiverConfig, equalizer_half_span
from ..receiving.ofdm_receiver import OfdmReceiver
from ..receiving.receiver import CarrierReceiver
from .proof import FEWEST_OK, is_narrow, proving_blocks
from .rings import with_fitted_rings

TRIAL_SYMBOLS = 3200  # eight blocks of the default length
CONFIRMED = 0.3  # of the symbols, in blocks that are ok
SAME_CARRIER = 0.05  # symbol rates, within which one receiver follows each one's CFO
LOOSE_END = 2  # symbols of silence that the prefixes may seem to add to a burst
OFDM_TRIAL = 32, 96  # the fewest and the most symbols: half a frame, and the longest one


@dataclass(frozen=True)
class Settings:
    """None stands for what is not known. `carrier` is in cycles a sample."""

    modulation: Modulation | None = None
    n_tx: int | None = None
    sps: float | None = None
    carrier: float | None = None
    pulse: str | None = None
    rolloff: float | None = None
    fft_len: int | None = None
    prefix: int | None = None
    tones: tuple[int, ...] | None = None
    block_len: int | None = None
    drift: bool | None = None
    equalizer: str | int = "auto"

    def __post_init__(self) -> None:
        """Refuses what is wrong whatever else is found."""
        sps, rolloff = self.sps, self.rolloff
        Pulse(1 if sps is None else sps, 0.05 if rolloff is None else rolloff, self.pulse or "rrc")
        equalizer_half_span(self.equalizer)
        if self.fft_len is not None:
            checks.whole_number("fft_len", self.fft_len, 1, MAX_FFT_LEN)
        if self.prefix is not None:
            checks.whole_number("prefix", self.prefix, 0, self.fft_len or MAX_FFT_LEN)

    @property
    def pulse_or_default(self) -> Pulse:
        given: dict[str, Any] = {"sps": self.sps, "rolloff": self.rolloff, "shape": self.pulse}
        return Pulse(**{name: value for name, value in given.items() if value is not None})

    @property
    def is_ofdm(self) -> bool:
        return (self.fft_len, self.prefix, self.tones) != (None, None, None)

    @property
    def is_single_carrier(self) -> bool:
        return (self.sps, self.pulse, self.rolloff) != (None, None, None) and not self.is_ofdm

    @property
    def period(self) -> float | None:
        """Samples a symbol; for OFDM, with the prefix."""
        return self.fft_len + (self.prefix or 0) if self.fft_len else self.sps

    def is_tuned_like(self, other: "Settings") -> bool:
        """Whether one receiver follows both symbol rates and both carriers."""
        assert self.period and other.period
        shift = abs((self.carrier or 0) - (other.carrier or 0)) * self.period
        return abs(self.period / other.period - 1) < RATE_TOLERANCE and shift < SAME_CARRIER


NOTHING_KNOWN = Settings()


class Trial(NamedTuple):
    ok_share: float = 0.0
    snr_db: float | None = None
    cfo: float = 0.0  # the transmitters' mean, in cycles a symbol

    @property
    def confirms(self) -> bool:
        return self.ok_share >= CONFIRMED


def ofdm_trial_symbols(tones: tuple[int, ...]) -> int:
    return int(np.clip(TRIAL_SYMBOLS // len(tones), *OFDM_TRIAL))


def _trial_part(samples: np.ndarray, settings: Settings) -> np.ndarray:
    count = ofdm_trial_symbols(settings.tones) if settings.tones else TRIAL_SYMBOLS
    return samples[:, : round(count * (settings.period or 1))]


def _decode(samples: np.ndarray, settings: Settings) -> list[DecodedBlocks]:
    s, n_rx, pulse = settings, len(samples), settings.pulse_or_default
    assert s.modulation and s.n_tx
    config = ReceiverConfig(
        n_rx, s.n_tx, s.modulation, block_len=s.block_len, effort="fast", threads=1
    )
    receiver: CarrierReceiver | OfdmReceiver
    if s.fft_len:
        assert s.tones and s.prefix is not None
        config = replace(config, drift=True, tones=Tones(s.tones, s.fft_len), prefix=s.prefix)
        receiver = OfdmReceiver(config, lambda _: None)
    else:
        config = replace(
            config,
            sps=pulse.sps,
            rolloff=pulse.rolloff,
            pulse=pulse.shape,
            carrier=s.carrier or 0,
            dtype="complex" if np.iscomplexobj(samples) else "float",
            drift=s.drift,
            equalizer=s.equalizer,
        )
        receiver = CarrierReceiver(config, lambda _: None)
    return receiver.feed(_trial_part(samples, settings)) + receiver.finish()


def _payloads(
    samples: np.ndarray, settings: Settings, stretches: list[DecodedBlocks]
) -> tuple[list[DecodedBlocks], int]:
    """OFDM's stretches less preambles, and the count of the symbols that the receiver left out.

    A preamble may be in any modulation, but a packet ends with its data. So only its last stretch
    counts, and none if more symbols follow.
    """
    assert settings.fft_len and settings.tones and settings.prefix is not None
    grid = SymbolGrid(settings.fft_len, (settings.prefix,))
    samples, missed = np.ascontiguousarray(_trial_part(samples, settings), np.complex64), 0
    for burst in PrefixCorrelation(samples, grid, None).bursts:
        if burst[-1] + 2 * grid.period > samples.shape[1]:  # its end is not in view
            continue
        own = [s for s in stretches if burst[0] - grid.period / 2 < s.start[0] < burst[-1]]
        left = int(np.sum(burst > (own[-1].instants[0, -1] + grid.period / 2 if own else -1)))
        if left > LOOSE_END:
            missed += left * len(settings.tones)
        preamble = own if left > LOOSE_END else own[:-1]
        stretches = [s for s in stretches if not any(s is each for each in preamble)]
    return stretches, missed


def with_rings(samples: np.ndarray, settings: Settings) -> Settings:
    """With APSK's ring ratios as the samples have them. Blocks that fail still show those."""
    modulation = settings.modulation
    if not modulation or not any(each.ring_ratios for each in modulation.constellations):
        return settings
    fitted = [
        s.part(s.decisions.fitted) for s in _decode(samples, settings) if s.decisions.fitted.any()
    ]
    if not fitted:
        return settings
    streams = np.hstack([s.equalised() for s in fitted])
    return replace(settings, modulation=with_fitted_rings(modulation, streams))


def try_settings(samples: np.ndarray, settings: Settings) -> Trial:
    """Decodes the first few thousand symbols. They count only if they prove the modulation."""
    stretches, missed = _decode(samples, settings), 0
    if settings.fft_len:
        stretches, missed = _payloads(samples, settings, stretches)
    good = [s.part(s.decisions.ok) for s in stretches if s.decisions.ok.any()]
    if not settings.fft_len:
        good = [s for s in good if not is_narrow(s.decisions, settings.sps != 1)]
    ok = sum(len(s.decisions) * s.decisions.length for s in good)
    proved = sum(proving_blocks(s.vectors, s.decisions).sum() * s.decisions.length for s in good)
    if ok < FEWEST_OK or proved < ok / 2:
        return Trial()
    offsets = [s.decisions.offset for s in good if s.decisions.offset is not None]
    return Trial(
        ok / (missed + sum(len(s.decisions) * s.decisions.length for s in stretches)),
        float(min(np.median(np.concatenate([s.decisions.snr_db for s in good])), 200)),
        float(np.median(np.concatenate(offsets).mean(axis=1))) if offsets else 0.0,
    )
