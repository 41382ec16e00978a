"""A verdict and LLRs for each stream of a block that has failed as a whole.

A beam that is fitted to a stream's decisions nulls the other signals, whatever they are. Its
output then has to pass the kernels' tests as a block of one transmitter, with an open eye.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..dsp.phasors import phasors_of_cycles
from ..model import Model
from ..modulation import Modulation
from ..native import kernels
from .result import STATUS_CODES, Decisions

VECTORS_A_WEIGHT = 25  # fewer, and a beam can fit wrong decisions
OPEN_EYE = 0.5  # rms error on each axis, in half steps; above the kernels' limit, to spare them
REPEATED = 0.5  # correlation between two streams that are one transmitter
PARTIAL = [STATUS_CODES[name] for name in ("rank_deficient", "poor_fit", "low_snr")]


@lru_cache(maxsize=32)
def alone(model: Model, stream: int) -> Model:
    """Of that stream's beam."""
    only = Modulation((model.constellations[stream],))
    return replace(model, modulation=only, n_rx=1, n_tx=1, drift=False)


def has_beams(decisions: Decisions) -> bool:
    model = decisions.model
    return 1 < model.n_tx <= model.n_rx and decisions.length >= VECTORS_A_WEIGHT * model.n_rx


def beam_outputs(samples: np.ndarray, decisions: Decisions) -> tuple[np.ndarray, np.ndarray]:
    """(blocks, n_tx, k) at unit gain and derotated, and (blocks, n_tx) noise powers."""
    sent, turn = decisions.single_symbols(), None
    if decisions.phase is not None:
        turn = phasors_of_cycles((decisions.phase - decisions.phase[..., :1]) / (2 * np.pi))
        sent = sent * turn
    samples = samples.astype(np.result_type(samples, float))
    adjoint = samples.conj().swapaxes(1, 2)
    gram, cross = samples @ adjoint, sent @ adjoint
    gram += 1e-9 * np.einsum("bii->b", gram)[:, None, None] * np.eye(gram.shape[1])
    beams = cross @ np.linalg.inv(gram)
    explained = np.sum(beams * cross.conj(), axis=2).real + 1e-30
    energy = np.einsum("bjt,bjt->bj", sent, sent.conj()).real
    z = beams * (energy / explained)[..., None] @ samples
    noise = np.maximum(energy / explained - 1, 1e-7) * energy / decisions.length
    return (z if turn is None else z * turn.conj()), noise


def judge_streams(samples: np.ndarray, decisions: Decisions) -> None:
    """Fills `found.sound`, and gives the streams that pass their beams' decisions."""
    model = decisions.model
    decisions.sound = sound = np.zeros((len(decisions), model.n_tx), bool)
    if decisions.ok.all() or not has_beams(decisions):
        return
    blocks = np.flatnonzero(np.isin(decisions.codes, PARTIAL) & decisions.fitted)
    if not len(blocks):
        return
    z, noise = beam_outputs(samples[blocks], decisions[blocks])
    for k, constellation in enumerate(model.constellations):
        limit = model.parts * (OPEN_EYE * constellation.half_step) ** 2
        if not len(rows := np.flatnonzero(noise[:, k] < limit)):
            continue
        single = alone(model, k)
        channel = single.real_channel(np.ones((len(rows), 1, 1)))
        own = Decisions(
            single, *kernels.refit(z[rows, k, None], single.for_kernels, 0, channel, None, None, 1)
        )
        alike = np.abs(z[rows, :k] @ z[rows, k, :, None].conj())[..., 0]
        is_new = ~np.any(sound[blocks[rows], :k] & (alike > REPEATED * decisions.length), axis=1)
        passed = own.ok & (own.statistic("evm") < kernels.THRESHOLDS["evm"]) & is_new
        sound[blocks[rows[passed]], k] = True
        decisions.indices[blocks[rows[passed]], k] = own.indices[passed, 0]
    # The block's own test found a fault, and these cannot place it.
    sound[sound.all(axis=1)] = False
