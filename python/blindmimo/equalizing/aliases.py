"""Tells a stream's true CFO from its aliases.

QPSK with a CFO of a quarter of the symbol rate is other QPSK with none. Only the place of the
pulse's spectrum tells them apart.
"""

import numpy as np

from ..frontend.history import Tuning
from ..frontend.vectors import power_of
from .fir import impulse_responses

BINS = 128  # over two symbol rates
MARGIN = 0.25  # nats a bin, by which an alias must fit better
TILTS = np.arange(-2, 3)  # nats over a symbol rate; a short echo tilts the whole band
FLOOR = 0.001  # of the mean; any higher, and a fade at one edge of the band passes for a shift
PASSED = 0.05  # of the matched filter's gain; dividing by less would raise only noise
FARTHEST = 0.65  # symbol rates off the filter's centre; little of such a signal passes it


def cfo_errors(
    taps: np.ndarray, noise: float, cfos: np.ndarray, symmetries: list[int], tuning: Tuning
) -> np.ndarray:
    """What to add to each of `cfos`, in cycles a symbol: a multiple of 1 / symmetry.

    `taps` are at two samples a symbol, and each has an error of variance `noise` over all rows.
    Whittle's likelihood forgives a fade inside the pulse's band, but no energy outside it.
    """
    pulse, errors = tuning.pulse, np.zeros(len(cfos))
    if pulse.sps == 1:
        return errors
    centre = (tuning.centre - tuning.mixer.frequency) * pulse.sps
    frequencies = (np.fft.fftfreq(BINS, 0.5) - centre + 1) % 2 - 1 + centre
    passed = pulse.spectrum(frequencies - centre)
    seen = passed > PASSED
    responses = impulse_responses(taps, 2)
    folded = np.fft.fft(responses, BINS * (responses.shape[2] // BINS + 1))
    spectra = power_of(folded[..., :: folded.shape[2] // BINS])[:, seen] / passed[seen]
    for k, spectrum in enumerate(spectra):
        steps = np.arange(-symmetries[k], symmetries[k] + 1) / symmetries[k]
        steps = steps[(np.abs(cfos[k] + steps - centre) < FARTHEST) | (steps == 0)]
        shapes = pulse.spectrum(frequencies[seen] - cfos[k] - steps[:, None])
        shapes = shapes * np.exp(np.outer(TILTS, frequencies[seen] - centre))[:, None]
        expected = shapes * spectrum.sum() / (shapes.sum(axis=2, keepdims=True) + 1)
        expected += FLOOR * spectrum.mean() + 2 * noise * taps.shape[2] + 1e-30
        costs = np.mean(np.log(expected) + spectrum / expected, axis=2).min(axis=0)
        errors[k] = steps[(costs - MARGIN * (steps == 0)).argmin()]
    return errors
