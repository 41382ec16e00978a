"""What a receiver must be told of a signal, and a trial of that on some samples."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..decoding.known_channel import unmix
from ..equalizing.fir import likeness
from ..frontend.pulse import Pulse
from ..modulation import Modulation
from ..ofdm.tones import MAX_FFT_LEN, Tones
from ..receiving.config import ReceiverConfig, equalizer_reach
from ..receiving.ofdm_receiver import OfdmReceiver
from ..receiving.receiver import CarrierReceiver
from ..receiving.stretch import Stretch

TRIAL_SYMBOLS = 3200
FEWEST_OK = 32  # symbols
CONFIRMED = 0.3  # of the symbols, in blocks that are ok
# A Gaussian error of this variance has the entropy of one that is uniform between two points. So
# beyond it, rings with any phase are as likely as the points on them.
RINGS_FIT = 1 / (2 * np.pi * np.e)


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
        equalizer_reach(self.equalizer)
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


class Trial(NamedTuple):
    ok_share: float = 0.0
    snr_db: float | None = None
    cfo: float = 0.0  # the transmitters' mean, in cycles a symbol

    @property
    def confirms(self) -> bool:
        return self.ok_share >= CONFIRMED


def _decode(samples: np.ndarray, settings: Settings) -> list[Stretch]:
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
        length = (s.fft_len + s.prefix) * int(np.clip(TRIAL_SYMBOLS // len(s.tones), 32, 96))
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
        receiver, length = CarrierReceiver(config, lambda _: None), round(TRIAL_SYMBOLS * pulse.sps)
    return receiver.feed(samples[:, :length]) + receiver.finish()


def _is_narrow(stretch: Stretch, settings: Settings) -> bool:
    """A narrow signal passes for symbols that repeat. So does unscrambled data, but cleanly."""
    found = stretch.decisions[stretch.decisions.ok][:1]
    repeats = min(abs(likeness(row, row)[1]) for row in found.rotated_symbols[0])
    return repeats > (0.45 if settings.sps == 1 or found.snr_db[0] < 15 else 0.95)


def _smear(stretch: Stretch) -> np.ndarray:
    """(blocks, n_tx): the mean square error along each point's ring, in that ring's spacings."""
    found = stretch.decisions
    errors = unmix(stretch.vectors, found) - found.symbols
    if not found.model.is_overloaded:  # with the other streams cancelled, as joint detection has it
        turns = 1 if found.phase is None else np.exp(1j * found.phase)
        gram = found.channel.conj().swapaxes(1, 2) @ found.channel
        errors = gram @ (errors * turns) / turns / (np.einsum("bii->bi", gram)[..., None] + 1e-30)
    radii = [np.abs(each.points) for each in found.model.constellations]
    on_ring = [np.isclose(each, each[:, None]).sum(axis=1) for each in radii]
    counts = np.stack([each[found.indices[:, k]] for k, each in enumerate(on_ring)], axis=1)
    return np.mean((np.angle(1 + errors / found.symbols) * counts / (2 * np.pi)) ** 2, axis=2)


def try_settings(samples: np.ndarray, settings: Settings) -> Trial:
    """Decodes the first few thousand symbols."""
    stretches = _decode(samples, settings)
    good = [s for s in stretches if s.decisions.ok.any()]
    if not settings.fft_len:
        good = [s for s in good if s.decisions.length < FEWEST_OK or not _is_narrow(s, settings)]
    ok = sum(int(s.decisions.ok.sum()) * s.decisions.length for s in good)
    if ok < FEWEST_OK:
        return Trial()
    snr_db = np.median(np.concatenate([s.decisions.snr_db[s.decisions.ok] for s in good]))
    if snr_db < 0:  # the model explains less than it leaves
        return Trial()
    smear = np.median(np.concatenate([_smear(s)[s.decisions.ok] for s in good]), axis=0)
    import os
    if os.environ.get("DBG"): print("    smear", settings.modulation.name, smear.round(3))
    if smear.max() > RINGS_FIT:
        return Trial()
    offsets = [s.decisions.offset[s.decisions.ok] for s in good if s.decisions.offset is not None]
    return Trial(
        ok / sum(len(s.decisions) * s.decisions.length for s in stretches),
        float(min(snr_db, 200)),
        float(np.median(np.concatenate(offsets).mean(axis=1))) if offsets else 0.0,
    )
