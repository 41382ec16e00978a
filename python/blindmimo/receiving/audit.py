"""Checks of a decoded block that need the samples around it, or the order of its symbols.

The decoder takes each vector by itself. So it cannot see echoes, a CFO's alias, a stream that
repeats another, or a signal that only resembles a constellation.
"""

from typing import NamedTuple

import numpy as np

from ..blas import one_blas_thread
from ..budget import Budget
from ..decoding.result import Decisions
from ..equalizing.aliases import cfo_errors
from ..equalizing.fir import (
    delayed,
    fit_channel,
    gram,
    is_coloured,
    least_squares,
    likeness,
    moving_sum,
)
from ..frontend.history import History
from ..frontend.vectors import power

LONGEST = 1024  # vectors
SHORTEST = 64
WORTH_EQUALISING = 1.25  # the residual, over what an equaliser would leave
USUAL_GAP, LEAST_GAP = 1 << 19, 400  # symbols from one audit to the next
COST = 10_000  # see Budget
STEADY_ENVELOPE = 0.008  # relative variance; PSK has five times this or more
ERROR_FREE = 150  # half the points' distance, squared, over a stream's noise


class Finding(NamedTuple):
    equalise: bool = False  # an equaliser may do better
    status: str | None = None  # that ok blocks get, as they are wrong
    message: str | None = None


def _peak(correlation: np.ndarray, reach: int) -> float:
    return float(np.abs(correlation[np.r_[-reach:0, 1 : reach + 1]]).max())


def _repeated(sent: np.ndarray) -> tuple[int, int] | None:
    """Two streams of which one is a delayed copy of the other, and no mere pattern."""
    reach, chance = min(32, sent.shape[1] // 4), 4 / np.sqrt(sent.shape[1])
    random = [k for k, row in enumerate(sent) if _peak(likeness(row, row), reach) < 0.3 + chance]
    for first in random:
        for second in (k for k in random if k > first):
            if _peak(likeness(sent[first], sent[second]), reach) > 0.6 + chance / 2:
                return first, second
    return None


def _is_narrowband(sent: np.ndarray, residual: np.ndarray, found: Decisions) -> bool:
    """Unscrambled data also repeat themselves, but the noise on them does not."""
    if found.snr_db[0] > 20:
        return False
    chance = 3 / np.sqrt(sent.shape[1])
    return all(
        max(_peak(likeness(row, row), 32) for row in rows) > least + chance
        for rows, least in ((sent, 0.35), (residual, 0.12))
    )


def _is_jammed(residual: np.ndarray, found: Decisions) -> bool:
    """Whether most of the noise comes from one direction, and rivals the signal."""
    strengths = np.linalg.eigvalsh(gram(residual))
    return bool(found.snr_db[0] < 3 and strengths[-1] > 5 * strengths[0])


def envelope_ripple(samples: np.ndarray, sps: float) -> np.ndarray:
    """Each row's relative variance, after a filter that makes PSK dip between its symbols."""
    if sps < 2 or not np.iscomplexobj(samples):
        return np.ones(len(samples))
    envelope = np.abs(moving_sum(samples.astype(complex), max(int(sps / 4), 1)))
    return (envelope.var(axis=1) + 1e-90) / (envelope.mean(axis=1) ** 2 + 1e-90)


def _is_frequency_modulated(history: History, instants: np.ndarray, found: Decisions) -> bool:
    """Whether an envelope is steadier than changes of symbol, or the supposed noise, allow."""
    samples = history.window(round(instants[8]), round(instants[-8]))
    if found.model.is_overloaded or not np.iscomplexobj(samples):
        return False
    unmixer = np.linalg.pinv(found.channel[0])
    ripple = envelope_ripple(unmixer @ samples, history.tuning(instants[0]).pulse.sps)
    noise = found.noise_var[0] * power(unmixer).sum(axis=1)
    return bool(np.any(ripple < np.clip(noise / 6, STEADY_ENVELOPE, 0.03)))


def _is_error_free(found: Decisions) -> bool:
    noise = found.noise_var[0] * power(np.linalg.pinv(found.channel[0])).sum(axis=1)
    steps = np.array([c.half_step for c in found.model.constellations])
    return bool(np.all(steps**2 > ERROR_FREE * noise))


@one_blas_thread()
def audit(history: History, instants: np.ndarray, found: Decisions) -> Finding:
    """`found` is one plausible block, whose vectors were taken at `instants`."""
    instants, model = instants[:LONGEST], found.model
    count, tuning = len(instants), history.tuning(instants[0])
    if count < SHORTEST:
        return Finding()
    sent = found.rotated_symbols[0, :, :count].astype(np.complex64)
    for stream, row in enumerate(sent if count >= 256 else []):
        step = np.vdot(row[:-1], row[1:]) / power(row).sum()
        if abs(step) > 0.97 and step.real > -0.9:  # symbols that alternate are a preamble
            return Finding(True, "poor_fit", f"stream {stream} is an unmodulated tone")
    if pair := _repeated(sent):
        message = f"streams {pair[0]} and {pair[1]} are one transmitter and its echo; lower n_tx"
        return Finding(True, "rank_deficient", message)

    samples = history.read(instants, tuning)
    samples /= np.abs(samples).max() or 1
    phases, reach = len(samples) // model.n_rx, int(np.clip(count // (12 * model.n_tx), 1, 8))
    _, flat = fit_channel(samples[::phases], sent, 0, reach)
    taps, residual = fit_channel(samples, sent, reach, reach)
    if _is_narrowband(sent, residual[::phases], found):
        message = f"this is no {model.modulation.name} at this symbol rate: it is too narrow"
        return Finding(True, "poor_fit", message)
    if _is_frequency_modulated(history, instants, found):
        message = f"this is no {model.modulation.name}: its envelope is constant, as FSK's or FM's"
        return Finding(False, "poor_fit", message)

    spare = count - 2 * reach - taps[0].size
    if found.offset is not None and spare > count / 2 and tuning.pulse.shape == "rrc":
        symmetries = [c.symmetry for c in model.constellations]
        noise = power(residual).sum() / spare / count
        if cfo_errors(taps, noise, found.offset[0], symmetries, tuning).any():
            message = (
                "a stream's CFO does not match its spectrum: "
                "a transmitter is too far off centre, or the modulation is wrong"
            )
            return Finding(True, "poor_fit", message)

    if not found.ok[0] and is_coloured(samples[::phases]):
        return Finding(True)  # echoes can pass for noise, and wrong symbols do not show them

    # What the symbols leave may still be predictable, as a tone is.
    stacked = delayed(residual[::phases][:4, reach:-reach], 3)
    now, past = stacked[::3], np.delete(stacked, np.s_[::3], axis=0)
    unforeseen = power(
        now - least_squares(now, past, 3e-6 * power(stacked).sum() + 1e-20) @ past
    ).sum() / (power(now).sum() + 1e-30)
    fitted = taps[0].size + len(past)
    left = power(residual[::phases]).sum() * unforeseen * count / max(count - fitted, 1)
    worth = power(flat).sum() > (WORTH_EQUALISING + 3 * np.sqrt(fitted) / count) * left
    return Finding((bool(worth) and not _is_error_free(found)) or _is_jammed(flat, found))


class Auditor:
    """Audits a burst's first ok block, and then a block whenever something may have changed.

    While its budget is spent, the last finding stands.
    """

    def __init__(self, history: History) -> None:
        self._history, self._finding = history, Finding()
        self._budget, self._symbols = Budget(12 * COST), 0
        self.begin_burst()

    def begin_burst(self) -> None:
        self._since, self._noise_var, self._failed = USUAL_GAP, 0.0, True
        self._repeats = 0  # audits in a row that asked for the equaliser

    def check(self, instants: np.ndarray, found: Decisions, effort: str) -> list[Finding | None]:
        """The latest finding for each block, whose instants are a row. None if it has failed."""
        findings: list[Finding | None] = []
        length, noise_vars = found.length, found.noise_var.tolist()
        for block, ok in enumerate(found.plausible.tolist()):
            self._since += length
            self._symbols += length
            if not ok:
                self._failed = True
            elif length < SHORTEST:
                self._finding = Finding() if not self._noise_var else self._finding
            elif self._is_due(noise_vars[block]) and self._budget.allows(self._symbols, effort):
                self._budget.spend(COST, self._symbols, effort)
                self._finding = audit(self._history, instants[block], found[block : block + 1])
                self._since, self._noise_var, self._failed = 0, noise_vars[block], False
                self._repeats = self._repeats + 1 if self._finding.equalise else 0
            findings.append(self._finding if ok else None)
        return findings

    def _is_due(self, noise_var: float) -> bool:
        steady = 0.4 * self._noise_var < noise_var < 1.4 * self._noise_var
        changed = self._failed or self._finding.status or not steady
        # One block with a transient must not send the equaliser after all that follow.
        usual = min(LEAST_GAP * 4**self._repeats, USUAL_GAP) if self._repeats else USUAL_GAP
        return self._since >= (LEAST_GAP if changed else usual)
