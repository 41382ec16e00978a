"""Whether decoded symbols prove their constellation, or a simpler model fits them as well."""

import numpy as np
from scipy.special import logsumexp

from ..constellations import Constellation
from ..decoding.known_channel import unmix
from ..decoding.result import Decisions
from ..equalizing.extraction import LEAST_EVIDENCE
from ..equalizing.fir import normalised_xcorr
from ..frontend.vectors import power

FEWEST_OK = 32  # symbols; fewer prove nothing
# Neighbouring symbols' correlation. A narrow signal has the first; unscrambled data may have up to
# the second, but decode cleanly.
NARROW, REPEATED, CLEAN_DB = 0.45, 0.95, 15
SMEARED = 1 / 7  # rms, of the angle between neighbours on a ring: errors then reach half way
OVAL = 2  # between the errors' variances along and across a ring; noise gives 0.7 to 1


def is_narrow(decisions: Decisions, is_filtered: bool) -> bool:
    """A narrow signal passes for symbols that repeat."""
    if decisions.length < FEWEST_OK:
        return False
    repeats = min(abs(normalised_xcorr(row, row)[1]) for row in decisions.rotated_symbols[0])
    return repeats > (REPEATED if is_filtered and decisions.snr_db[0] >= CLEAN_DB else NARROW)


def symbol_errors(vectors: np.ndarray, decisions: Decisions) -> np.ndarray:
    """(blocks, n_tx, k), with the other streams cancelled, as joint detection sees them."""
    errors = unmix(vectors, decisions) - decisions.symbols
    if decisions.model.is_overloaded:
        return errors
    turns = 1 if decisions.phase is None else np.exp(1j * decisions.phase)
    gram = decisions.channel.conj().swapaxes(1, 2) @ decisions.channel
    return gram @ (errors * turns) / turns / (np.einsum("bii->bi", gram)[..., None] + 1e-30)


def _evidence(own: Constellation, symbols: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Each block's, in nats a symbol, for the points in noise against Gaussian noise alone."""
    errors, half = (errors, 1) if own.is_complex else (errors.real, 0.5)
    values, noise_var = symbols + errors, power(errors).mean(axis=1) + 1e-12
    distances = power(values[..., None] - own.points) / noise_var[:, None, None]
    likelihood = logsumexp(-half * distances, axis=2, b=1 / len(own.points)).mean(axis=1)
    return likelihood + half * (1 + np.log(power(values).mean(axis=1) / noise_var + 1e-12))


def _fits_rings(own: Constellation, symbols: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """For each block, whether the constellation's rings with any phase on them fit as well."""
    if not own.is_complex:  # its detector ignores whatever lies across its axis
        return np.zeros(len(symbols), bool)
    on_ring = np.isclose(np.abs(symbols)[..., None], np.abs(own.points), atol=1e-4).sum(axis=2)
    turned = errors * np.exp(-1j * np.angle(symbols))
    smear = np.angle(np.abs(symbols) + turned) * on_ring / (2 * np.pi)
    shape = power(turned.imag).sum(axis=1) / (power(turned.real).sum(axis=1) + 1e-30)
    is_oval = (shape > OVAL) | (shape < 1 / OVAL)
    return is_oval & (power(smear).mean(axis=1) > SMEARED**2)


def proving_blocks(vectors: np.ndarray, decisions: Decisions) -> np.ndarray:
    """Those in which the streams together are likelier than noise, and none is only rings."""
    symbols, errors = (
        decisions.symbols.swapaxes(0, 1),
        symbol_errors(vectors, decisions).swapaxes(0, 1),
    )
    streams = list(zip(decisions.model.constellations, symbols, errors, strict=True))
    evidence = np.mean([_evidence(*stream) for stream in streams], axis=0)
    return (evidence > LEAST_EVIDENCE) & ~np.any([_fits_rings(*each) for each in streams], axis=0)
