"""Streams through a channel sample by sample: timing, echoes, Doppler and interference."""

import math
from typing import Any

import numpy as np

from .fading import Channel, gaussian

REACH = 8  # samples on each side of the interpolator
SINUSOIDS = 32  # of each Jakes process
KNOT_CYCLES = 0.002  # of the Doppler frequency, between the instants at which gains are computed


def exponential_profile(rms: float) -> tuple[np.ndarray, np.ndarray]:
    """Delays in samples, and powers that sum to 1 and whose rms delay is `rms`."""
    spacing = max(int(rms / 4), 1)
    steps = rms / spacing
    ratio = (2 * steps / (1 + math.sqrt(1 + 4 * steps**2))) ** 2
    powers = ratio ** np.arange(math.ceil(math.log(1e-5) / math.log(ratio)) if ratio else 1)
    return spacing * np.arange(len(powers)), powers / powers.sum()


class _Clocks:
    """Delays each stream by its skew, and by a share of the time so far.

    A stream cannot be read before it comes, so all clocks count from the fastest.
    """

    def __init__(self, skews: np.ndarray, ppm: np.ndarray) -> None:
        self._skews, self._slowness = skews + REACH, (ppm - ppm.min()) * 1e-6
        self._first = -math.ceil(self._skews.max()) - REACH
        self._held = np.zeros((len(skews), -self._first))

    def __call__(self, sent: np.ndarray, time: np.ndarray) -> np.ndarray:
        self._held = np.concatenate([self._held, sent], axis=1)
        places = (time - self._skews[:, None]) / (1 + self._slowness[:, None])
        whole = np.floor(places).astype(int)
        out = np.zeros(sent.shape, self._held.dtype)
        for tap in range(1 - REACH, REACH + 1):
            apart = places - whole - tap
            weights = np.sinc(apart) * np.cos(np.pi / 2 * apart / (REACH + 0.5)) ** 2
            out += weights * np.take_along_axis(self._held, whole + tap - self._first, axis=1)
        spent = whole[:, -1].min() - REACH - self._first
        self._held, self._first = self._held[:, spent:], self._first + spent
        return out


class _Jakes:
    """Independent Rayleigh processes with Clarke's spectrum, as sums of sinusoids."""

    def __init__(self, doppler: float, shape: tuple[int, ...], rng: np.random.Generator) -> None:
        angles = (np.arange(SINUSOIDS) + rng.random((*shape, SINUSOIDS))) / SINUSOIDS
        self._frequencies = doppler * np.cos(np.pi * angles)
        self._phases = rng.random(angles.shape)
        self.spacing = int(np.clip(KNOT_CYCLES / doppler, 1, 1 << 12))

    def at(self, time: np.ndarray) -> np.ndarray:
        """(instants, *shape)."""
        total: Any = 0
        for frequency, phase in zip(self._frequencies.T, self._phases.T, strict=True):
            total = total + np.exp(2j * np.pi * (frequency[..., None] * time + phase[..., None]))
        return total.T / math.sqrt(SINUSOIDS)


class Propagation:
    """Gives the antennas' samples without their noise. Slicing changes nothing.

    Attributes:
        latency: samples by which the interpolator of skews and clocks delays every stream.
        spread: samples by which the last echo of the latest stream follows that.
    """

    def __init__(self, channel: Channel) -> None:
        self._channel, fading = channel, channel.fading
        self._rng, self._jam = map(np.random.default_rng, channel.spare_seed.spawn(2))
        self._delays, self._powers = exponential_profile(fading.delay_spread)
        if channel.taps is not None:
            self._delays = np.arange(len(channel.taps))
        shape = (len(self._delays), channel.n_rx, channel.n_tx)
        if math.prod(shape) > 1 << 16:
            raise ValueError("the paths times the channel's entries must be at most 65,536")
        self._scatter = gaussian(self._rng, shape, channel.is_complex)
        self._jakes = _Jakes(fading.doppler, shape, self._rng) if fading.doppler else None
        skews, ppm = (np.array(v or [0.0] * channel.n_tx) for v in (fading.skews, fading.clock_ppm))
        self._clocks = _Clocks(skews, ppm) if skews.any() or ppm.any() else None
        self.latency = REACH if self._clocks else 0
        self.spread = int(self._delays[-1]) + math.ceil(skews.max())
        directions = gaussian(
            self._rng, (len(fading.interferers), channel.n_rx), channel.is_complex
        )
        self._directions = directions / np.sqrt(np.mean(np.abs(directions) ** 2, 1, keepdims=True))
        self._past = np.zeros((channel.n_tx, self._delays[-1]), np.float32)
        self._time = 0

    def _with_profile(self, scatter: np.ndarray) -> np.ndarray:
        """(..., paths, n_rx, n_tx). Only the first path has a line of sight."""
        paths = self._channel.correlated(scatter)
        paths[..., 0, :, :] = self._channel.with_line_of_sight(paths[..., 0, :, :])
        return paths * np.sqrt(self._powers)[:, None, None]

    def next_block(self, length: int) -> np.ndarray:
        """Draws the next block's channel. Returns its first path, at the block's middle."""
        channel = self._channel
        if self._jakes:
            return self._with_profile(self._jakes.at(np.array([self._time + length // 2])))[0, 0]
        if channel.taps is not None:
            self._paths = channel.taps
        elif len(self._delays) == 1:
            self._paths = channel.next_matrices(1)
        else:
            memory, fresh = (
                channel.fading.memory,
                gaussian(self._rng, self._scatter.shape, channel.is_complex),
            )
            self._scatter = memory * self._scatter + math.sqrt(1 - memory**2) * fresh
            self._paths = self._with_profile(self._scatter.copy())
        return self._paths[0]

    def __call__(self, sent: np.ndarray) -> np.ndarray:
        """(n_rx, count) for (n_tx, count) samples of the present block."""
        pieces = np.split(sent, np.arange(4096, sent.shape[1], 4096), axis=1)
        return np.concatenate([self._piece(piece) for piece in pieces], axis=1)

    def _piece(self, sent: np.ndarray) -> np.ndarray:
        channel, count = self._channel, sent.shape[1]
        time = self._time + np.arange(count)
        self._time += count
        if self._clocks and count:
            sent = self._clocks(sent, time)
        line = np.concatenate([self._past, sent], axis=1)
        self._past = line[:, count:]
        if self._jakes and count:
            knot, share = np.divmod(time, self._jakes.spacing)
            knots = np.arange(knot[0], knot[-1] + 2) * self._jakes.spacing
            gains, knot = self._with_profile(self._jakes.at(knots)), knot - knot[0]
            share = share / self._jakes.spacing
        received = np.zeros((channel.n_rx, count), complex if channel.is_complex else float)
        # Term by term, so that rounding does not depend on the size of the slice.
        for path, delay in enumerate(self._delays if count else []):
            for tx, stream in enumerate(line[:, self._delays[-1] - delay :][:, :count]):
                if self._jakes:
                    column = gains[:, path, :, tx].T
                    received += (
                        column[:, knot] * (1 - share) + column[:, knot + 1] * share
                    ) * stream
                else:
                    received += self._paths[path, :, tx, None] * stream
        return received + self._interference(time) if channel.fading.interferers else received

    def _interference(self, time: np.ndarray) -> np.ndarray:
        channel, total = self._channel, 0
        noise = gaussian(self._jam, (len(time), len(self._directions)), channel.is_complex).T
        sources = zip(channel.fading.interferers, self._directions, noise, strict=True)
        for (_, level_db, *frequency), direction, wave in sources:
            if frequency:
                wave = np.exp(2j * np.pi * (frequency[0] * time % 1))
                wave = wave if channel.is_complex else math.sqrt(2) * wave.real
            rms = math.sqrt(channel.signal_power * 10 ** (level_db / 10))
            total = total + rms * direction[:, None] * wave
        return np.asarray(total)
