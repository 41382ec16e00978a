"""Blind decoding of an OFDM frame, whose tones share their drift and resemble their neighbours.

One tone alone is too short a block. So a few clear tones first find each transmitter's phase over
the frame; the solution then grows outwards, each tone starting from its neighbour's channel; and
all tones together refine the phases.
"""

from dataclasses import replace

import numpy as np

from ..constellations import Constellation
from ..decoding.decoder import Decoder
from ..decoding.known_channel import unmix
from ..decoding.result import STATUS_CODES, STATUS_NAMES, Decisions
from ..model import Model
from .continuity import Continuity, match_channel, match_columns, symmetries
from .joint import phase_errors, refine_jointly
from .tones import Tones

SEEDS = {"fast": 1, "balanced": 4, "best": 12}
NEIGHBOURS = 4  # on each side of a seed
# Samples that ignore the grid lie 0.58 from it (rms), in units of half its spacing.
NEAR_GRID = 0.45


def _misfit(found: Decisions) -> np.ndarray:
    """The logarithm of the noise that each fit leaves, whatever its colour."""
    assert found.combiner is not None
    with np.errstate(all="ignore"):
        gains = np.log(np.linalg.svd(found.combiner[:, : found.model.sources], compute_uv=False))
    return np.nan_to_num(-2 * gains.mean(axis=1), posinf=1e3)


def _evm(samples: np.ndarray, found: Decisions) -> np.ndarray:
    """The worst stream's distance from its points after unmixing, in units of NEAR_GRID."""
    errors = np.mean(np.abs(unmix(samples, found) - found.symbols) ** 2, axis=2)
    half_steps = np.array([c.half_step for c in found.model.constellations])
    return (np.sqrt(errors / 2) / half_steps).max(axis=1) / NEAR_GRID


def _usable(samples: np.ndarray, found: Decisions) -> np.ndarray:
    """A real radio's distortion fails the tests for a short block, which expect white noise."""
    distorted = found.codes == STATUS_CODES["poor_fit"]
    return found.ok | (distorted & (_evm(samples, found) < 1))


class OfdmDecoder:
    """Decodes frames of (tones, n_rx, symbols). If `continuous`, they keep one labelling."""

    def __init__(
        self,
        model: Model,
        tones: Tones,
        *,
        effort: str = "balanced",
        continuous: bool = False,
        threads: int | None = 1,
        seed: int | None = 0,
    ) -> None:
        self.model, self.tones = model, tones
        self._alone = Decoder(model, effort=effort, threads=threads, seed=seed)
        self.threads = self._alone.threads
        self._continuous = continuous
        self._harmonics = np.array([c.harmonic for c in model.constellations])
        self._prediction: np.ndarray | None = None

    def __call__(self, frame: np.ndarray) -> Decisions:
        samples = frame[self.tones.order]
        alone = self._alone(samples)
        fitted = np.isin(STATUS_NAMES[alone.codes], ["ok", "poor_fit", "low_snr", "ambiguous"])
        if not fitted.any():
            return alone[self.tones.place]
        samples = (
            np.nan_to_num(samples, posinf=0, neginf=0) * np.isfinite(alone.noise_var)[:, None, None]
        )
        clearest = np.argsort(np.where(fitted, _evm(samples, alone), np.inf))
        attempts: list[Decisions] = []
        for seed in clearest[: min(SEEDS[self._alone.effort], fitted.sum())]:
            attempts.append(self._polish(samples, self._grow(samples, alone.channel, seed)))
            if _usable(samples, attempts[-1]).mean() > 0.95:
                break
        best = min(attempts, key=lambda found: _misfit(found).sum())
        found = self._settle(samples, self._like_last_frame(best))
        # Where most tones agree on one set of phases, they vouch for each other.
        if (usable := _usable(samples, found)).sum() > max(len(usable) / 2, 3):
            found.codes[usable] = STATUS_CODES["ok"]
        found.codes = np.where(np.isnan(alone.noise_var), alone.codes, found.codes)
        time = np.arange(found.length) - (found.length - 1) / 2
        assert found.phase is not None
        found.rate = rate = found.phase @ time / (time @ time)
        if self._continuous and found.ok.any():
            self._prediction = (
                found.channel * np.exp(1j * (found.phase[:, :, -1] + rate))[:, None, :]
            )
        return found[self.tones.place]

    def _like_last_frame(self, found: Decisions) -> Decisions:
        if self._prediction is None or found.phase is None:
            return found
        overlap = np.einsum("tri,trj->ij", self._prediction.conj(), found.channel)
        order, phasors = match_channel(overlap, self.model)
        channel = self.model.real_channel(found.channel[:, :, order] * phasors)
        indices = self.model.modulation.nearest(found.symbols[:, order] / phasors[:, None])
        return replace(found, indices=indices, real_channel=channel, phase=found.phase[:, order])

    def _refit(self, samples: np.ndarray, channel: np.ndarray, phase: np.ndarray) -> Decisions:
        blocks = np.broadcast_to(samples, (len(channel), *samples.shape[-2:]))
        return self._alone.refine(blocks, channel, phase)

    def _lines(self, samples: np.ndarray, channel: np.ndarray) -> np.ndarray:
        """Each stream through its carrier detector."""
        return self.model.modulation.map_streams(
            Constellation.line, np.linalg.pinv(channel) @ samples
        )

    def _upright(self, samples: np.ndarray, channel: np.ndarray, phase: np.ndarray) -> np.ndarray:
        """Rotates each column, by as little as may be, so that its stream is upright."""
        order = self._harmonics
        line = np.sum(self._lines(samples, channel) * np.exp(-1j * order[:, None] * phase), axis=-1)
        return channel * np.exp(1j * np.angle(line) / order)[..., None, :]

    def _first_phase(self, samples: np.ndarray, channel: np.ndarray) -> np.ndarray:
        """From a few tones, whose channels are rough but have their columns in one order."""
        length, order = samples.shape[2], self._harmonics
        power = np.sum(np.abs(np.fft.fft(self._lines(samples, channel), 16 * length)) ** 2, axis=0)
        rate = 2 * np.pi * np.fft.fftfreq(16 * length, 1.0)[power.argmax(axis=1)] / order
        phase = np.outer(rate, np.arange(length))
        for _ in range(3):
            found = self._refit(samples, self._upright(samples, channel, phase), phase)
            phase, channel = phase + phase_errors(samples, found)[0], found.channel
        return phase

    def _grow(self, samples: np.ndarray, own: np.ndarray, seed: int) -> Decisions:
        outwards = np.argsort(np.abs(np.arange(len(samples)) - seed), kind="stable")
        near = outwards[: 2 * NEIGHBOURS + 1]
        phase = self._first_phase(
            samples[near], np.stack([match_columns(own[t], own[seed]) for t in near])
        )
        channel, reached = own.copy(), []
        nearest = {True: own[seed], False: own[seed]}  # the last good channel on each side
        for tone in outwards:
            last = nearest[bool(tone > seed)]
            starts = np.stack([last, match_columns(own[tone], last)])
            tried = self._refit(samples[tone], self._upright(samples[tone], starts, phase), phase)
            best = tried[[_misfit(tried).argmin()]]
            channel[tone] = best.channel[0]
            if _usable(samples[tone][None], best)[0]:
                nearest[bool(tone > seed)] = channel[tone]
                reached.append(tone)
                if len(reached) in (16, 32, 64):
                    found = self._refit(samples[reached], channel[reached], phase)
                    phase = phase + phase_errors(samples[reached], found)[0]
        return self._refit(samples, channel, phase)

    def _polish(self, samples: np.ndarray, found: Decisions) -> Decisions:
        for _ in range(3):
            assert found.phase is not None
            phase = self._without_slips(
                found.phase + phase_errors(samples, found, self.tones.frequency)
            )
            smooth = Continuity(
                self.tones.frequency, self.model, found.channel, _usable(samples, found)
            )
            # Each tone also tries what its neighbours expect, in case its own is a false peak.
            own, expected = (
                self._refit(samples, self._upright(samples, start, phase), phase)
                for start in (smooth.channel, smooth.expected(smooth.channel))
            )
            better = (_misfit(expected) < _misfit(own) + 0.05)[:, None, None]
            found = self._refit(samples, np.where(better, expected.channel, own.channel), phase)
        return found

    def _without_slips(self, phase: np.ndarray) -> np.ndarray:
        """A symbol's phase is only found up to the grid's symmetry: take the smallest steps."""
        order = symmetries(self.model)[:, None]
        steps = np.exp(1j * order * np.diff(phase))
        usual = steps.mean(axis=(0, 2), keepdims=True)
        walk = np.cumsum(np.angle(usual) + np.angle(steps * usual.conj()), axis=2) / order
        return np.pad(walk, ((0, 0), (0, 0), (1, 0)))

    def _settle(self, samples: np.ndarray, found: Decisions) -> Decisions:
        assert found.phase is not None
        smooth = Continuity(
            self.tones.frequency, self.model, found.channel, _usable(samples, found)
        )
        found = self._refit(samples, smooth.channel, found.phase)
        if not smooth.trusted.any():
            return found
        joint = refine_jointly(samples, found, smooth)
        assert joint.phase is not None
        return replace(joint, codes=self._refit(samples, joint.channel, joint.phase).codes)
