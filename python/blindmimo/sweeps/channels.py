"""A sweep's channels, and the blocks that one piece of it sends through them."""

import hashlib
import os
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from ..model import Model
from ..simulation.fading import Channel, Fading
from ..simulation.trials import Trials, through

MEASURED = "matrices", "taps"
ECHOES = 4  # delay spreads, beyond which no path is the strongest


@dataclass(frozen=True, eq=False)
class Channels:
    """A `Fading` whose files have been read, so that it can go to another machine.

    Attributes:
        name: for the table. label: the same, and a digest of what was measured.
        power: of an entry, over all the measured matrices. It sets the noise.
        first: the block that takes the first of the matrices.
    """

    fading: Fading
    name: str = "rayleigh"
    label: str = "rayleigh"
    power: float = 1.0
    first: int = 0

    @classmethod
    def read(cls, fading: Fading | None, model: Model) -> "Channels":
        channel = Channel(model.n_rx, model.n_tx, model.complex_samples, 0, fading, 0)
        fading, words, digest = channel.fading, [], ""
        for field in fields(Fading):
            value = getattr(fading, field.name)
            if field.name not in MEASURED:
                words += [f"{field.name}={value}"] * bool(value)
            elif value is not None:
                is_file = isinstance(value, str | os.PathLike)
                words.append(f"{field.name}={Path(value).name}" if is_file else field.name)
        if channel.matrices is not None:
            if not (is_live := channel.matrices.any(axis=(1, 2))).all():
                raise ValueError(f"matrix {is_live.argmin()} is all zero; leave it out")
            fading = replace(fading, matrices=channel.matrices)
        if channel.taps is not None:
            fading = replace(fading, taps=channel.taps.transpose(1, 2, 0))
        for measured in (channel.matrices, channel.taps):
            digest += "" if measured is None else hashlib.sha256(measured.tobytes()).hexdigest()
        name = " ".join(words) or cls.name
        return cls(fading, name, name + digest, float(channel.entry_power))

    @property
    def links_blocks(self) -> bool:
        """Whether the blocks of one piece share some of their chance."""
        fading = self.fading
        lasts = fading.memory or fading.doppler or fading.interferers or any(fading.clock_ppm)
        return bool(lasts or (fading.k_factor and not fading.is_flat))

    def longest_delay(self, symbols: int) -> int:
        """In symbols, of a stream of that many."""
        fading = self.fading
        echoes = ECHOES * fading.delay_spread if fading.taps is None else fading.taps.shape[2] - 1
        drift = 1e-6 * symbols * np.ptp(fading.clock_ppm or 0)
        return int(np.ceil(max(fading.skews, default=0) + echoes + drift))

    def for_blocks(self, first: int, count: int) -> "Channels":
        """With only the matrices that those take."""
        if (matrices := self.fading.matrices) is None:
            return self
        own = matrices[(np.arange(count) + first - self.first) % len(matrices)]
        return replace(self, fading=replace(self.fading, matrices=own), first=first)


RAYLEIGH = Channels(Fading())


@dataclass(frozen=True)
class Scene:
    """The channels and the noise of some blocks. They are the same whatever is sent."""

    model: Model
    channels: Channels
    snr_db: float
    blocks: int
    block_len: int
    seed: int

    def _channel(self, seed: int) -> Channel:
        model, fading = self.model, self.channels.fading
        channel = Channel(model.n_rx, model.n_tx, model.complex_samples, self.snr_db, fading, seed)
        channel.entry_power = self.channels.power  # a few matrices may be weaker than all
        return channel

    @cached_property
    def trials(self) -> Trials:
        """With random symbols."""
        count, modulation = self.blocks * self.block_len, self.model.modulation
        return self.send(self._channel(self.seed).next_symbols(count, modulation))

    def send(self, streams: np.ndarray) -> Trials:
        """(n_tx, blocks * block_len) of unit power."""
        if not self.channels.fading.k_factor or self.channels.links_blocks:
            return through(self._channel(self.seed), streams, self.blocks)
        # A `Channel` keeps one line of sight, and each block needs its own to count as a trial.
        parts = enumerate(np.hsplit(streams, self.blocks))
        each = [through(self._channel(self.seed + index), part, 1) for index, part in parts]
        y, symbols, channel = (
            np.concatenate([getattr(t, name) for t in each]) for name in ("y", "symbols", "channel")
        )
        return Trials(y, symbols, channel, each[0].noise_var)

    def generator(self) -> np.random.Generator:
        """For what a receiver draws."""
        return np.random.default_rng([self.seed, 1])
