"""EM for one OFDM frame. On subcarrier k and in symbol t,

    y = H_k diag(exp(j (phase_t + clock k t))) x + noise,

where H_k is the transform of a few taps, `phase` is each transmitter's common phase error and
`clock` its sampling clock offset. The noise has one covariance across the antennas, plus each
transmitter's own distortion, which arrives through H_k.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..model import Model
from ..native import kernels
from .smoothing import UNKNOWN, bell_profile, smooth_channel, smooth_phase

NODES = 64  # of the detector's tree, for each real source
NOISE_FLOOR = 1e-8  # of the power; single precision resolves no less
CLOCK_SPREAD = 5e-4  # radians a bin and symbol: about 60 ppm
DELAY_SPREAD = 0.03  # of the FFT period, before any is learnt: an eighth of the usual prefix
MISSED = 1.5  # times the usual noise; chance is already taken out of a subcarrier's level
GOOD_SHARE = 0.25  # of the subcarriers, which set that usual noise
CLEAR = 0.03  # an expected error rate at which decisions hold the fit in place
FIRST_DISTORTION = 0.01  # of the noise; its update only scales it, so it cannot begin at 0
MOST_DISTORTION = 0.3  # of a transmitter's power: an EVM of -5 dB
CONVERGED, CONVERGED_SHARE = 2e-4, 2e-3  # nats a vector, and of the score
STRETCH, MOST_STRETCH = 4, 0.8  # of an EM step, for each expected error; at 1 it would oscillate
CHANCE = 2.5  # standard deviations of a subcarrier's noise power that are not counted as a level
LEAST_INFORMATION = 0.3  # of what sure decisions tell of a phase, which bounds the step
LINE_COST = 6  # nats, for each transmitter's CFO and clock offset


def hermitian(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def _diagonal(matrices: np.ndarray) -> np.ndarray:
    return np.einsum("...ii->...i", matrices).real


@dataclass(frozen=True)
class Frame:
    """The live subcarriers of a frame, by frequency and at unit power."""

    model: Model
    samples: np.ndarray  # (subcarriers, n_rx, symbols)
    frequency: np.ndarray  # in steps of the closest spacing
    threads: int = 1


class Posterior(NamedTuple):
    """The E-step's result, in the whitened signal subspace. All begin with (subcarriers,)."""

    samples: np.ndarray  # (n_tx, symbols)
    channel: np.ndarray  # (n_tx, n_tx)
    means: np.ndarray  # (n_tx, symbols), with their phases
    covariance: np.ndarray  # (n_tx, n_tx), the mean over the symbols
    errors: np.ndarray  # (n_tx,), the expected error rate
    evidence: np.ndarray  # the nats a vector by which the points beat Gaussian symbols


def posterior(
    frame: Frame, samples: np.ndarray, channel: np.ndarray, phase: np.ndarray
) -> Posterior:
    """For samples whose noise is white, with unit power."""
    model, (_, n_tx, length) = frame.model, samples.shape
    means, xx, errors, likelihood = kernels.posterior(
        samples * 2**0.5,
        model.for_kernels,
        model.real_channel(channel * 2**0.5),
        np.ascontiguousarray(phase),
        NODES * model.sources,
        frame.threads,
    )
    units = np.array([c.unit for c in model.constellations])
    covariance = channel @ hermitian(channel) + np.eye(n_tx)
    spread = np.linalg.solve(covariance, samples @ hermitian(samples) / length)
    gaussian = np.linalg.slogdet(2 * np.pi * covariance)[1] + _diagonal(spread).sum(axis=1)
    means = (means[:, ::2] + 1j * means[:, 1::2]) * units[:, None]
    xx = 2 * (xx[:, ::2, ::2] + 1j * xx[:, 1::2, ::2]) * np.outer(units, units.conj())
    # Single precision leaves a covariance that may be slightly negative.
    power, axes = np.linalg.eigh(xx - means @ hermitian(means) / length)
    return Posterior(
        samples,
        channel,
        means,
        axes * (power - 1e-5).clip(0)[:, None] @ hermitian(axes),
        np.maximum(errors[:, ::2], errors[:, 1::2]),
        likelihood / length + gaussian,
    )


class Fit:
    """The parameters, and EM steps on any choice of subcarriers.

    Attributes:
        uncertainty: (subcarriers,) the power of the channel's own error, which adds to the noise.
        level: (subcarriers,) scales the noise, for interference and for subcarriers out of lock.
        symbols: those that are fitted, which leaves out preambles and silence.
        score: after `run`, the evidence in nats less what the parameters could find in noise.
    """

    def __init__(
        self,
        frame: Frame,
        channel: np.ndarray,
        phase: np.ndarray,
        noise: np.ndarray,
        profile: np.ndarray,
        symbols: np.ndarray,
    ) -> None:
        count, _, length = frame.samples.shape
        self.frame, self.channel, self.phase, self.noise = frame, channel, phase, noise
        self.profile, self.symbols = profile, symbols
        self.clock = np.zeros(frame.model.n_tx)
        self.distortion = np.full(frame.model.n_tx, _diagonal(noise).mean() * FIRST_DISTORTION)
        self.uncertainty, self.level = np.zeros(count), np.ones(count)
        self.score, self.is_clear = -np.inf, False
        self._time = np.arange(length) - (length - 1) / 2
        self.estimates = np.zeros_like(channel)
        self._variance = np.full((count, frame.model.n_tx), UNKNOWN)

    @property
    def is_missed(self) -> np.ndarray:
        """The subcarriers that fit much worse than the good ones."""
        return self.level > MISSED * np.quantile(self.level, GOOD_SHARE)

    def phases(self, tones: np.ndarray) -> np.ndarray:
        return self.phase + self.frame.frequency[tones, None, None] * np.outer(
            self.clock, self._time
        )

    def delays(self) -> np.ndarray:
        """Each transmitter's mean delay, as a share of the FFT period."""
        steps = np.sum(self.channel[1:].conj() * self.channel[:-1], axis=1)
        return np.angle(steps[np.diff(self.frame.frequency) == 1].sum(axis=0)) / (2 * np.pi)

    def fresh_profile(self, channel: np.ndarray) -> np.ndarray:
        return bell_profile(self.delays(), DELAY_SPREAD, np.mean(np.abs(channel) ** 2, axis=(0, 1)))

    def restarted(self, tones: np.ndarray, channel: np.ndarray) -> "Fit":
        """A copy that has `channel` on `tones` and predicts the others, with a profile anew."""
        fit = Fit(
            self.frame, self.channel.copy(), self.phase, self.noise, self.profile, self.symbols
        )
        fit.clock, fit.distortion = self.clock, self.distortion
        fit.channel[tones] = fit.estimates[tones] = channel
        fit._variance[tones] = self._variance[tones]
        fit.profile = fit.fresh_profile(channel)
        fit.predict(tones, np.arange(len(fit.channel)))
        return fit

    def relabel(self, order: np.ndarray, phasors: np.ndarray) -> None:
        """For a finished fit. Each of `phasors` is a symmetry of its constellation."""
        self.channel, self.phase = self.channel[:, :, order] * phasors, self.phase[order]
        self.clock, self.distortion = self.clock[order], self.distortion[order]

    def covariance(self, tones: np.ndarray) -> np.ndarray:
        channel, floor = self.channel[tones], self.uncertainty[tones, None, None] + NOISE_FLOOR
        noise = self.noise + channel * self.distortion @ hermitian(channel)
        return noise * self.level[tones, None, None] + floor * np.eye(len(self.noise))

    def combiner(self, tones: np.ndarray, precision: np.ndarray) -> np.ndarray:
        """(subcarriers, n_tx, n_rx), which leaves the noise white and loses no signal."""
        matched = hermitian(self.channel[tones]) @ precision
        gram = matched @ self.channel[tones]
        ridge = (1e-10 * _diagonal(gram).max(axis=1) + 1e-30)[:, None, None] * np.eye(gram.shape[1])
        return np.linalg.solve(np.linalg.cholesky(gram + ridge), matched)

    def expect(
        self, tones: np.ndarray, symbols: np.ndarray, precision: np.ndarray | None = None
    ) -> Posterior:
        if precision is None:
            precision = np.linalg.inv(self.covariance(tones))
        combiner = self.combiner(tones, precision)
        white = (combiner @ self.frame.samples[tones])[:, :, symbols]
        phase = self.phases(tones)[:, :, symbols]
        return posterior(self.frame, white, combiner @ self.channel[tones], phase)

    def run(self, tones: np.ndarray, rounds: int) -> None:
        last = np.inf
        for _ in range(rounds):
            precision = np.linalg.inv(self.covariance(tones))
            found = self.expect(tones, self.symbols, precision)
            cost = self._update_channel(tones, found, precision) + self._update_phase(tones, found)
            self.score = found.evidence.sum() * len(self.symbols) - cost
            # The penalty counts too, or a fit whose profile is still being learnt would lose.
            nats = self.score / (len(tones) * len(self.symbols))
            if abs(nats - last) < CONVERGED + CONVERGED_SHARE * abs(nats):
                break
            last = nats
        self.is_clear = found.errors.mean(0).max() < CLEAR and self.level[tones].max() < MISSED

    def predict(self, known: np.ndarray, new: np.ndarray) -> None:
        """Sets the channel of `new` subcarriers, and its uncertainty, from `known` ones."""
        tones = np.union1d(known, new)
        is_new = np.isin(tones, new)
        variance = np.where(np.isin(tones, known)[:, None], self._variance[tones], UNKNOWN)
        smooth = smooth_channel(
            self.frame.frequency[tones], self.estimates[tones], variance, self.profile
        )
        self.channel[tones[is_new]] = smooth.channel[is_new]
        self.uncertainty[tones[is_new]] = smooth.variance[is_new].sum(axis=1)

    def _update_channel(self, tones: np.ndarray, found: Posterior, precision: np.ndarray) -> float:
        """Also updates the noise. Returns the complexity penalty."""
        samples, length = self.frame.samples[tones][:, :, self.symbols], len(self.symbols)
        n_rx, n_tx = self.channel.shape[1:]
        old = self.channel[tones]
        rest = samples - old @ found.means
        doubt = old @ found.covariance
        xx = found.means @ hermitian(found.means) / length + found.covariance
        ex = rest @ hermitian(found.means) / length - doubt
        ee = rest @ hermitian(rest) / length + doubt @ hermitian(old)
        inverse = np.linalg.inv(xx + 1e-6 * np.eye(n_tx))
        # Plain EM steps are short when decisions are unsure, so they are stretched.
        stretch = 1 + min(STRETCH * found.errors.mean(), MOST_STRETCH)
        self.estimates[tones] = old + ex @ inverse
        noise = _diagonal(self.covariance(tones)).mean(axis=1) - self.uncertainty[tones]
        # A subcarrier that fits worse than its noise allows is not trusted more than it fits.
        noise = np.maximum(noise, _diagonal(ee - ex @ inverse @ hermitian(ex)).mean(axis=1))
        self._variance[tones] = noise[:, None] * _diagonal(inverse) / length
        smooth = smooth_channel(
            self.frame.frequency[tones], self.estimates[tones], self._variance[tones], self.profile
        )
        step = stretch * (smooth.channel - old)
        self.channel[tones], self.profile = old + step, smooth.profile
        shift = step @ hermitian(ex)
        ee += step @ xx @ hermitian(step) - shift - hermitian(shift)
        self.uncertainty[tones] = smooth.variance.sum(axis=1)
        self._update_noise(tones, ee + self.uncertainty[tones, None, None] * np.eye(n_rx))
        self.uncertainty[tones] = 0
        return n_tx / 2 * smooth.complexity

    def _update_noise(self, tones: np.ndarray, residual: np.ndarray) -> None:
        """From each subcarrier's residual covariance."""
        channel, n_rx, length = self.channel[tones], len(self.noise), len(self.symbols)
        floor = NOISE_FLOOR * np.eye(n_rx)
        precision = np.linalg.inv(
            self.noise + channel * self.distortion @ hermitian(channel) + floor
        )
        ratio = np.log(np.einsum("kij,kji->k", precision, residual).real.clip(1e-3))
        ratio -= np.median(ratio)
        chance = CHANCE / (n_rx * length) ** 0.5
        self.level[tones] = level = np.exp(ratio - ratio.clip(-chance, chance))
        residual = residual / level[:, None, None]
        matched = precision @ channel
        seen, expected = (
            np.sum(matched.conj() * other, axis=(0, 1)).real + 1e-30
            for other in (residual @ matched, channel)
        )
        share = self.noise @ precision
        noise = np.mean(share @ residual @ hermitian(share) - share @ self.noise, axis=0)
        noise = self.noise + (noise + hermitian(noise)) / 2
        # With few samples, a full covariance would mostly fit chance.
        shrink = n_rx / (n_rx + len(tones) * length / 2)
        self.noise = (1 - shrink) * noise + shrink * _diagonal(noise).mean() * np.eye(n_rx) + floor
        self.distortion = np.clip(self.distortion * seen / expected, NOISE_FLOOR, MOST_DISTORTION)

    def _update_phase(self, tones: np.ndarray, found: Posterior) -> float:
        """A Fisher scoring step for the common phase errors and the clock offsets."""
        matched = hermitian(found.channel) @ (found.samples - found.channel @ found.means)
        slope = 2 * (found.means.conj() * matched).imag
        slope -= slope.mean(axis=2, keepdims=True)  # that is the channel's share
        sure = 2 * np.sum(np.abs(found.channel) ** 2, axis=1)
        share = np.sum(slope**2, axis=0).mean(axis=1) / (sure.sum(axis=0) + 1e-30)
        information = sure * share.clip(LEAST_INFORMATION, 1) + 1e-9
        total, frequency = information.sum(axis=0), self.frame.frequency[tones, None]
        centre = np.sum(information * frequency, axis=0) / total
        time, away = self._time[self.symbols], frequency - centre
        time = time - time.mean()
        clock = np.sum(slope @ time * away, axis=0) - self.clock / CLOCK_SPREAD**2
        clock /= np.sum(information * away**2, axis=0) * (time @ time) + 1 / CLOCK_SPREAD**2
        clock *= found.evidence.mean() > 0  # out of lock, it would run away
        self.clock = self.clock + clock
        measured = self.phase - np.outer(clock * centre, self._time)
        measured[:, self.symbols] += slope.sum(axis=0) / total[:, None]
        span = np.arange(self.symbols[0], self.symbols[-1] + 1)
        symmetry = np.array([[c.symmetry] for c in self.frame.model.constellations])
        steady = np.outer(np.median(np.diff(measured), axis=1), self._time)
        walk = np.unwrap((measured - steady)[:, self.symbols] * symmetry) / symmetry
        bridged = [np.interp(span, self.symbols, row) for row in walk] + steady[:, span]
        smooth, cost = smooth_phase(bridged, 1 / total)
        # Outside the fitted symbols, the phase goes on at the mean rate.
        cfo = (smooth[:, -1] - smooth[:, 0]) / max(len(span) - 1, 1)
        every = np.arange(len(self._time))
        nearest = every.clip(span[0], span[-1])
        self.phase = smooth[:, nearest - span[0]] + np.outer(cfo, every - nearest)
        return cost + LINE_COST * len(total)
