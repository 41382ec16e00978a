"""Uncoordinated senders, each with its own channel, CFO and clock, that send at random times."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..frontend.pulse import Pulse
from ..link import Link

PULSE_STEPS = 1024  # in a symbol
USUAL_PULSE = Pulse(4)


class Sent(NamedTuple):
    sender: int
    message: bytes
    start: float  # samples, to the middle of the first symbol
    end: float  # and of the last


@dataclass(frozen=True)
class Traffic:
    """Each message is one block. Gaps are exponential, and channels Rayleigh and constant."""

    senders: int = 2
    n_rx: int = 4
    bursts: int = 10  # of each sender
    duty: float = 0.5  # the share of the time for which each is on the air
    snr_db: float = 18  # the first sender's mean at each antenna, after the matched filter
    spread_db: float = 0  # by which the last sender is weaker
    echo_db: float = -math.inf  # of a second path, 0.3 to 2 symbols later
    cfo: float = 0.01  # the largest, in cycles a symbol
    clock_ppm: float = 50  # the largest
    phase_noise: float = 0  # radians (rms) a symbol
    pulse: Pulse = USUAL_PULSE

    def simulate(self, link: Link, seed: int) -> tuple[np.ndarray, list[Sent]]:
        """(n_rx, count) samples, and what is in them."""
        rng, sps, length = np.random.default_rng(seed), self.pulse.sps, link.block_len

        def gaussian(*shape: int) -> np.ndarray:
            return rng.standard_normal((*shape, 2)) @ [1, 1j] / math.sqrt(2)

        count = round((self.bursts / self.duty + 1.2) * length * sps * (1 + self.clock_ppm * 1e-6))
        samples = gaussian(self.n_rx, count) * math.sqrt(sps * 10 ** (-self.snr_db / 10))
        sent = []
        for sender, loss_db in enumerate(np.linspace(0, self.spread_db, self.senders)):
            size = min(link.packetiser(0).room, 8)
            messages = [rng.bytes(size) for _ in range(self.bursts)]
            period = sps * (1 + (sps > 1) * rng.uniform(-1e-6, 1e-6) * self.clock_ppm)
            gaps = rng.dirichlet(np.ones(self.bursts + 1))[1:] * self.bursts * (1 / self.duty - 1)
            starts = (np.cumsum(gaps + 1) - rng.uniform(0, 0.9)) * length * period
            starts = starts if sps > 1 else np.floor(starts)
            cfo = rng.uniform(-self.cfo, self.cfo) * 2 * np.pi / sps
            steps = cfo + rng.standard_normal(count) * self.phase_noise / math.sqrt(sps)
            carrier = np.exp(1j * np.cumsum(steps)) * 10 ** (-loss_db / 20)
            blocks = link.send(messages, sender)[:, 0]
            for delay, level_db in ((0, 0), (rng.uniform(0.3, 2) * sps, self.echo_db)):
                if gain := 10 ** (level_db / 20):
                    wave = self._waveform(blocks, starts + delay, period, count)
                    samples += gain * gaussian(self.n_rx, 1) * (wave * carrier)
            sent += [
                Sent(sender, message, start, start + (length - 1) * period)
                for message, start in zip(messages, starts, strict=True)
            ]
        return samples.astype(np.complex64), sent

    def _waveform(
        self, blocks: np.ndarray, starts: np.ndarray, period: float, count: int
    ) -> np.ndarray:
        reach, length = math.ceil(self.pulse.reach), blocks.shape[1]
        offsets = np.arange(-reach, reach + 1)[:, None]
        table = self.pulse.at((np.linspace(0, 1, PULSE_STEPS + 1) - offsets) * self.pulse.sps)
        wave = np.zeros(count, complex)
        for block, start in zip(blocks, starts, strict=True):
            if self.pulse.sps == 1:
                wave[round(start) :][:length] += block
                continue
            low, high = start - reach * period, start + (length + reach) * period
            instants = np.arange(max(math.ceil(low), 0), min(math.floor(high), count))
            whole, fraction = np.divmod((instants - start) / period, 1)
            symbols = np.pad(block, 2 * reach + 1)[whole.astype(int) + offsets + 2 * reach + 1]
            wave[instants] += (symbols * table[:, np.rint(fraction * PULSE_STEPS).astype(int)]).sum(
                0
            )
        return wave
