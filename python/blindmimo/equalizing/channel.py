"""Follows a channel's taps from hop to hop."""

import numpy as np

from ..frontend.vectors import power, power_of
from .fir import centroids, delayed, impulse_responses, less_tones, moving_sum, shifted
from .noise import NoiseModel

LEAST_GAIN = 0.1
NOISE_MEMORY = 0.85  # from one update of the noise model to the next
NOISE_EVERY = 4  # updates
RESTING_HOPS = 4
COMMON_SLIP, OWN_SLIP = 0.75, 1.5  # symbols by which a channel may leave the centre


class ChannelTracker:
    """An alpha-beta filter on each hop's least-squares estimate.

    Its gain rises while the errors of successive hops agree, as they do when it lags.

    Attributes:
        taps: (rows, streams, length), predicted for the coming hop.
        has_moved: whether the last hop updated them.
    """

    def __init__(self, taps: np.ndarray, noise: NoiseModel, phases: int) -> None:
        self.taps, self.noise, self._phases = taps.copy(), noise, phases
        self.gain, self.has_moved = 0.3, False
        self._velocity = np.zeros_like(taps)
        self._last_error = np.zeros_like(taps)
        self._hops = self._waited = 0

    def is_due(self, sure: bool) -> bool:
        """Whether this hop should update. A still channel with `sure` decisions can wait."""
        self._waited += 1
        return not sure or self.gain > 2 * LEAST_GAIN or self._waited >= RESTING_HOPS

    def update(
        self, samples: np.ndarray, symbols: np.ndarray, var: np.ndarray, usable: np.ndarray
    ) -> None:
        """Soft `symbols` of variance `var` reach half the taps beyond `samples` at each end."""
        rows, _, length = self.taps.shape
        flat, regressors = self.taps.reshape(rows, -1), delayed(symbols, length)
        residual = samples - flat @ regressors
        level = moving_sum(power_of(residual), 8)
        usable = usable & (level < 6 * np.median(level))
        if not usable.all():
            residual, regressors = residual * usable, regressors * usable
        clean = less_tones(residual) if self.noise.has_tones else residual
        adjoint = regressors.conj().T
        normal = regressors @ adjoint
        # EM's term for the symbols' variance; and a stream moves little where little of it came.
        count, doubt = len(usable), np.repeat(var, length).astype(np.float32) * usable.sum()
        normal.flat[:: len(normal) + 1] += doubt + np.maximum(
            0.8 * count - normal.diagonal().real - doubt, 0.02 * count
        )
        error = np.linalg.solve(normal.T, (clean @ adjoint - flat * doubt).T).T
        self._hops += 1
        if self._hops % NOISE_EVERY == 0 and usable.all():
            self.noise.add(residual - self.gain * error @ regressors, NOISE_MEMORY)
            self.noise.fit()
        self._move(error.reshape(self.taps.shape))

    def _move(self, error: np.ndarray) -> None:
        now, before = self.noise.whiten_taps(error), self.noise.whiten_taps(self._last_error)
        scale = np.linalg.norm(now) * np.linalg.norm(before) + 1e-30
        agreement = float(np.vdot(before, now).real / scale)
        self.gain = float(np.clip(self.gain * np.exp(agreement), LEAST_GAIN, 1))
        self.has_moved = True
        self._last_error = error
        self.taps += self.gain * error
        self._velocity += self.gain**2 / (2 - self.gain) * 0.7 / self._waited * error
        self._waited = 0

    def predict(self) -> None:
        self.taps += self._velocity
        self.has_moved = False

    def coast(self) -> None:
        """For a hop that showed nothing of the channel."""
        self._velocity *= 0.5

    def clock_drift(self, share: float) -> float:
        """Hands the caller's clock that share of the streams' common drift, in symbols a hop."""
        if self._phases == 1:
            return 0.0
        responses = impulse_responses(self.taps, 2)
        slopes = np.zeros_like(responses)
        slopes[..., 1:-1] = 1.25 * (responses[..., :-2] - responses[..., 2:])
        antennas, streams, _ = slopes.shape
        later = slopes.reshape(antennas, streams, -1, 2).transpose(0, 3, 1, 2)
        later = later.reshape(self.taps.shape)
        # A change of phase is the carrier loop's business.
        energy = power(self.taps).sum(axis=(0, 2), keepdims=True) + 1e-30
        later = later - self.taps * (self.taps.conj() * later).sum((0, 2), keepdims=True) / energy
        drift = share * float(np.vdot(later, self._velocity).real / (power(later).sum() + 1e-30))
        self._velocity -= drift * later
        return drift

    def recentre(self) -> np.ndarray:
        """Moves the taps back by whole symbols, where a clock has drifted. Returns by how many."""
        delays = centroids(self.taps)
        common = np.sign(delays.mean()) * (abs(delays.mean()) > COMMON_SLIP)
        own = delays - delays.mean()
        slips = np.where(np.abs(delays - common) > OWN_SLIP, np.sign(own), common).astype(int)
        for stream in np.flatnonzero(slips):
            for taps in (self.taps, self._velocity, self._last_error):
                taps[:, stream] = shifted(taps[:, stream], -slips[stream])
        return slips
