"""Initial estimates for a frame: lock a band of subcarriers, then extend it outwards.

Neighbouring subcarriers reach the antennas from the same directions, so ICA may pool them. That
ignores the phases, which each stream's M-th power then shows as one peak over delay and CFO.
"""

import numpy as np

from ..labelling import best_labelling
from ..native import kernels
from .fit import Fit, Frame, hermitian
from .smoothing import bell_profile

ICA_ROUNDS = 10  # the fixed point converges cubically
LONGEST_LOOK = 64  # symbols in the search over delay and CFO
PADDING = 8  # of the band in that search, which leaves its edges within 1/32 of a cycle
FRONT = 24  # subcarriers at each edge of the band that predict the next ones
PREDICTED_FROM = 4  # of those for each that is predicted, as the prefix is a quarter of the FFT
EXTENSION_ROUNDS = 4  # of EM, which pull the new subcarriers in
LOADING = 0.1  # of the first noise, which hard decisions make too small
WIDEST_PROFILE = 0.06  # of the FFT period: a quarter of the usual prefix
CLEAR_LINE = 2  # over what chance gives, of a subcarrier's M-th power


def separate(samples: np.ndarray, n_tx: int) -> np.ndarray:
    """An (n_rx, n_tx) channel for pooled subcarriers, by FastICA."""
    pooled = np.concatenate(list(samples), axis=1)
    power, axes = np.linalg.eigh(pooled @ hermitian(pooled) / pooled.shape[1])
    gains, axes = np.sqrt(power[-n_tx:].clip(1e-12)), axes[:, -n_tx:]
    unmixer = kernels.fast_ica(hermitian(axes / gains) @ pooled, ICA_ROUNDS).weights
    return axes * gains @ np.linalg.pinv(unmixer)


def _peak(line: np.ndarray, bins: np.ndarray) -> tuple[float, float]:
    """The phase step from bin to bin of a (subcarriers, symbols) tone, and its clarity."""
    # With the symbols laid end to end, one frequency gives both that step and the CFO.
    grid = np.zeros((min(line.shape[1], LONGEST_LOOK), PADDING * np.ptp(bins) + 1), complex)
    grid[:, bins - bins[0]] = line[:, -LONGEST_LOOK:].T
    step, clarity, _ = kernels.follow_line(grid.ravel(), grid.shape[1], 0.5)
    return 2 * np.pi * step, clarity


def lock(
    frame: Frame, band: np.ndarray, symbols: np.ndarray, rough: np.ndarray, delay: np.ndarray
) -> Fit:
    """From a channel of `band` that lacks each transmitter's delay and phase.

    Of the delays that look the same, the one nearest to each of `delay` is taken.
    """
    model, samples, bins = frame.model, frame.samples[band][:, :, symbols], frame.frequency[band]
    streams = (np.linalg.pinv(rough) @ samples).swapaxes(0, 1)
    peaks = {c: [_peak(c.line(z), bins) for z in streams] for c in set(model.constellations)}
    order = np.arange(model.n_tx)
    if len(peaks) > 1:
        order = best_labelling(np.array([peaks[c] for c in model.constellations]).T[1][:, None])[0]
    channel = np.zeros((*frame.samples.shape[:2], model.n_tx), complex)
    phase, delays = np.zeros((model.n_tx, frame.samples.shape[2])), np.zeros(model.n_tx)
    for tx, (c, stream) in enumerate(zip(model.constellations, order, strict=True)):
        step = peaks[c][stream][0]
        line = np.zeros(phase.shape[1], complex)
        line[symbols] = np.exp(-1j * step * bins) @ c.line(streams[stream])
        phase[tx] = 2 * np.pi * kernels.follow_line(line, 1, 0.5).cycles / c.harmonic
        cycles = (-step / (2 * np.pi) - c.harmonic * delay[tx] + 0.5) % 1 - 0.5
        delays[tx] = delay[tx] + cycles / c.harmonic
        channel[band, :, tx] = rough[..., stream] * np.exp(-2j * np.pi * delays[tx] * bins)[:, None]
    return start(frame, band, symbols, channel, phase, delays)


def start(
    frame: Frame,
    band: np.ndarray,
    symbols: np.ndarray,
    channel: np.ndarray,
    phase: np.ndarray,
    delays: np.ndarray,
) -> Fit:
    """Adds the noise that hard decisions leave, and a profile around `delays`."""
    power = np.mean(np.abs(channel[band]) ** 2, axis=(0, 1)) + 1e-9
    spread = min(0.25 / len(band), WIDEST_PROFILE)
    fit = Fit(
        frame,
        channel,
        phase,
        1e-4 * np.eye(frame.model.n_rx, dtype=complex),
        bell_profile(delays, spread, power),
        symbols,
    )
    if any(c.harmonic > c.symmetry for c in frame.model.constellations):
        channel[band] = derotate(fit, band, channel[band])
    means = fit.expect(band, symbols).means
    rest = np.concatenate(list(frame.samples[band][:, :, symbols] - channel[band] @ means), axis=1)
    fit.noise = rest @ hermitian(rest) / rest.shape[1]
    fit.noise += (LOADING * np.trace(fit.noise).real / len(rest) + 1e-8) * np.eye(len(rest))
    return fit


def derotate(fit: Fit, tones: np.ndarray, channel: np.ndarray) -> np.ndarray:
    """`channel` with each column rotated, by as little as may be, onto its stream's points."""
    model, phasors = fit.frame.model, np.ones((len(tones), fit.frame.model.n_tx), complex)
    if model.is_overloaded:
        return channel
    streams = np.linalg.pinv(channel) @ fit.frame.samples[tones] * np.exp(-1j * fit.phases(tones))
    streams = streams[:, :, fit.symbols]
    for tx, c in enumerate(model.constellations):
        line = c.line(streams[:, tx])
        is_seen = np.abs(line.sum(axis=1)) ** 2 > CLEAR_LINE * np.sum(np.abs(line) ** 2, axis=1)
        # An APSK's line repeats more often than its points do.
        choices = np.arange(c.harmonic // c.symmetry) - c.harmonic // c.symmetry // 2
        angles = is_seen * np.angle(line.sum(axis=1)) + 2 * np.pi * choices[:, None]
        tried = np.exp(1j * angles / c.harmonic)
        rotated = streams[:, tx] / tried[..., None]
        best = np.sum(np.abs(rotated - c.points[c.nearest(rotated)]) ** 2, axis=2).argmin(axis=0)
        phasors[:, tx] = tried[best, np.arange(len(tones))]
    return channel * phasors[:, None]


def extend(fit: Fit, band: np.ndarray) -> None:
    """Takes in the other subcarriers, a few at a time, from what the taps predict."""
    every, low, high = np.arange(len(fit.channel)), int(band[0]), int(band[-1]) + 1
    while low or high < len(every):
        known = np.union1d(every[low:high][:FRONT], every[low:high][-FRONT:])
        step = max(min(high - low, FRONT) // PREDICTED_FROM, 1)
        new = np.union1d(every[:low][-step:], every[high:][:step])
        fit.predict(known, new)
        fit.run(np.union1d(known, new), EXTENSION_ROUNDS)
        low, high = max(low - step, 0), min(high + step, len(every))
