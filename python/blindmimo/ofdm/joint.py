"""Refinement that pools all the tones of a frame: their phases, channels and noise."""

from dataclasses import replace

import numpy as np

from ..decoding.result import STATUS_CODES, Decisions
from ..decoding.soft import redetect
from ..model import stack_parts
from .continuity import Continuity

ROUNDS = 8


def _hermitian(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def phase_errors(
    samples: np.ndarray, found: Decisions, frequency: np.ndarray | None = None
) -> np.ndarray:
    """For each transmitter and symbol, one correction for all tones, as (tones, n_tx, symbols).

    Given `frequency`, it includes the growing slope across the tones that a clock error causes.
    """
    good = found.ok | (found.codes == STATUS_CODES["poor_fit"])
    sent = found.rotated_symbols
    if not good.any():
        return np.zeros(sent.shape)
    assert found.combiner is not None
    combiner, channel = found.combiner[good, : found.model.sources], found.channel[good]
    whitener = combiner[:, ::2, ::2] + 1j * combiner[:, 1::2, ::2]
    seen = whitener @ channel
    matched = _hermitian(seen) @ whitener @ (samples[good] - channel @ sent[good])
    error = (sent[good].conj() * matched).imag
    information = np.sum(np.abs(seen) ** 2, axis=1)[:, :, None] * np.abs(sent[good]) ** 2
    common = np.broadcast_to(error.sum(axis=0) / information.sum(axis=0), sent.shape)
    if frequency is None or good.sum() < 4:
        return common
    time = np.arange(found.length) - (found.length - 1) / 2
    ramp = (frequency - frequency[good].mean())[:, None, None] * time
    slope = np.sum(error * ramp[good], axis=(0, 2)) / np.sum(
        information * ramp[good] ** 2, axis=(0, 2)
    )
    return common + slope[:, None] * ramp


def _combiner(channel: np.ndarray, residual: np.ndarray, trusted: np.ndarray) -> np.ndarray:
    """Whitens white noise plus each transmitter's own distortion. Their levels suit all tones."""
    n_rx, n_tx = channel.shape[1:]
    axes, gains, rotation = np.linalg.svd(channel, full_matrices=False)
    gains = np.maximum(gains, 1e-9 * gains.max())
    unmixer = _hermitian(rotation) / gains[:, None, :] @ _hermitian(axes)
    noise_gain = np.sum(np.abs(unmixer) ** 2, axis=2)[trusted]
    evm_squared = np.mean(np.abs(unmixer @ residual) ** 2, axis=2)[trusted]
    white = np.median(evm_squared / noise_gain, axis=0).min()
    if n_rx > n_tx:
        spare = (residual - channel @ (unmixer @ residual))[trusted]
        white = min(white, np.mean(np.abs(spare) ** 2) * n_rx / (n_rx - n_tx))
    white = max(white, 1e-12 * np.mean(np.abs(channel) ** 2))
    distortion = np.median(evm_squared - white * noise_gain, axis=0).clip(0)

    inside = gains[:, :, None] * rotation
    power, basis = np.linalg.eigh(inside * distortion @ _hermitian(inside))
    whitener = _hermitian(axes @ basis) / np.sqrt((power.clip(0) + white) / 2)[:, :, None]
    return stack_parts(np.stack([whitener, 1j * whitener], axis=-1).reshape(len(channel), n_tx, -1))


def refine_jointly(samples: np.ndarray, found: Decisions, smooth: Continuity) -> Decisions:
    trusted, model = smooth.trusted, found.model
    for _ in range(ROUNDS):
        assert found.phase is not None
        found = replace(found, phase=found.phase + phase_errors(samples, found, smooth.frequency))
        sent = found.rotated_symbols
        own = samples @ np.linalg.pinv(sent)
        residual = samples - own @ sent
        noise_var = np.sum(np.abs(residual) ** 2, axis=(1, 2)) / (
            model.n_rx * (found.length - model.n_tx)
        )
        # The neighbours count for as much as their misses are explained by a tone's own noise.
        miss = smooth.expected(own) - own
        missed = np.mean(np.abs(miss[trusted]) ** 2, axis=(0, 1))
        share = np.mean(noise_var[trusted]) / found.length / np.maximum(missed, 1e-300)
        channel = own + np.minimum(share, 0.8) * miss
        found = redetect(
            samples,
            replace(
                found,
                real_channel=model.real_channel(channel),
                real_noise_var=np.where(np.isnan(found.real_noise_var), np.nan, noise_var / 2),
                combiner=_combiner(channel, residual, trusted),
            ),
        )
    return found
