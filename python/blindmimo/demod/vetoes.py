"""Signs that the equaliser would do no better on a span than the flat demodulator has."""

import numpy as np

from ..equalizing.fir import gram, is_coloured, less_tones
from ..equalizing.kurtosis import is_modulated
from ..model import Model
from ..validate.audit import frequency_modulated
from .protocol import Context, Span


def is_hopeless(span: Span, model: Model) -> bool:
    """Noise alone; or a flat channel that lacks a transmitter, or is noisy but not jammed."""
    statuses, values = span.statuses, span.vectors.values
    if np.all(statuses == "no_signal"):
        return not is_modulated(values)
    noisy = np.isin(statuses, ["ok", "low_snr", "no_signal"]).all() and np.any(statuses != "ok")
    lacking = np.mean(statuses == "rank_deficient") >= 0.5
    return bool(lacking or (noisy and model.n_rx == model.n_tx)) and not is_coloured(values)


def holds_only_fm(context: Context, span: Span) -> bool:
    """Filtered FSK is close to PSK with echoes. But a jammer is steady too, and may hide PSK."""
    values = span.vectors.values
    if not frequency_modulated(context.history, span.held[0]).all():
        return False
    if less_tones(values) is not values:
        return False
    spare = np.linalg.eigh(gram(values.astype(complex)))[1][:, : -context.model.n_tx]
    return not (spare.size and is_modulated(spare.conj().T @ values))


def is_in_a_fade(span: Span) -> bool:
    """With no echoes, a stream that the equaliser lacks is weak, and joint detection finds it."""
    fits = np.isin(span.statuses, ["ok", "low_snr"]).mean() > 0.5
    return bool(fits or not is_coloured(span.vectors.values))
