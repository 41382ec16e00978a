"""How many transmitters there are, and whether a run fits what the user stated."""

from dataclasses import replace

import numpy as np

from ..constellations import NAMED
from ..model import Model, dead_antennas, stack_parts
from ..modulation import Modulation
from .decoder import Decoder
from .result import STATUS_CODES, STATUS_NAMES, STATUSES

# Fewer blocks and vectors than these are no evidence against the model: a block may just be hard.
RUN_BLOCKS = 8
RUN_VECTORS = 1600
TRIAL_LENGTH = 1000


class MismatchWarning(UserWarning):
    """A run of blocks does not fit the stated modulation or transmitter count."""


def _sample_of(samples: np.ndarray, blocks: int) -> np.ndarray:
    """A few usable blocks from across the run, at unit scale."""
    chosen = samples[:: max(len(samples) // blocks, 1), :, :TRIAL_LENGTH][:blocks]
    peaks = np.abs(chosen).max(axis=(1, 2), initial=0)
    usable = np.isfinite(peaks) & (peaks > 0)
    return chosen[usable] / peaks[usable, None, None]


def _most_transmitters(model: Model, length: int) -> int:
    return min(model.most_transmitters, length - 1)


def signal_rank(samples: np.ndarray, model: Model) -> int:
    """The median count of eigenvalues above the noise, by minimum description length.

    It cannot tell n_rx - 1 signals from n_rx: one eigenvalue alone is always level.
    """
    if model.complex_samples and not model.modulation.is_complex and not model.drift:
        samples = stack_parts(samples)
    _, rows, length = samples.shape
    power = np.linalg.svd(samples, compute_uv=False)[:, ::-1].astype(float) ** 2
    power = np.maximum(power, 1e-11 * power[:, -1:])
    spare = np.arange(1, power.shape[1] + 1)
    rank = spare[::-1] - 1
    unevenness = spare * np.log(power.cumsum(axis=1) / spare) - np.log(power).cumsum(axis=1)
    cost = max(length, rows) * unevenness + rank * (rows - rank / 2) * np.log(length)
    return int(np.median(rank[cost.argmin(axis=1)]))


def _ok_share(samples: np.ndarray, model: Model, effort: str) -> float:
    return float(Decoder(model, effort=effort)(samples).ok.mean())


def count_transmitters(samples: np.ndarray, model: Model) -> Model:
    """`model` with the count that the eigenvalues suggest and trial decoding bears out."""
    trial = _sample_of(samples, 16)
    if not len(trial) or len(model.modulation.constellations) > 1:
        return model
    most = _most_transmitters(model, trial.shape[2])
    rank = min(max(signal_rank(trial, model), 1), most)
    # A weak direction hides a transmitter from the eigenvalues, and uneven noise invents one.
    counts = [count for count in (rank, rank + 1, rank - 1) if 1 <= count <= most]
    shares = {n: _ok_share(trial, replace(model, n_tx=n), "balanced") for n in counts}
    # Too low a count can still decode the strong transmitters; too high a count cannot fit.
    fitting = [n for n in counts if shares[n] >= 0.75]
    return replace(model, n_tx=max(fitting) if fitting else max(counts, key=shares.__getitem__))


def _noise_if_fitting(trial: np.ndarray, model: Model) -> float | None:
    """The median noise variance, if most blocks fit. It stops as soon as too many have not."""
    decoder, half_step = Decoder(model, effort="fast"), model.constellations[0].half_step
    noise_vars: list[float] = []
    for tried, block in enumerate(trial, 1):
        found = decoder(block[None])
        # Enough points fit any cloud, so they must stand clear of the noise.
        weakest = np.sum(np.abs(found.channel[0]) ** 2, axis=0).min() if found.ok[0] else np.nan
        if weakest * half_step**2 > 2 * found.noise_var[0]:
            noise_vars.append(found.noise_var[0])
        elif tried - len(noise_vars) >= 0.4 * len(trial):
            return None
    return float(np.median(noise_vars))


def _better_model(trial: np.ndarray, model: Model) -> Model | None:
    """Of the named models that fit nearly every block, the one with the highest likelihood."""
    costs = {}
    for constellation in NAMED.values():
        if constellation.is_complex and not model.complex_samples:
            continue
        single = replace(model, modulation=Modulation((constellation,)), n_tx=1)
        rank, most = signal_rank(trial, single), _most_transmitters(single, trial.shape[2])
        for n_tx in {min(max(count, 1), most) for count in (model.n_tx, rank, rank + 1)}:
            other = replace(single, n_tx=n_tx)
            if (noise_var := _noise_if_fitting(trial, other)) is not None:
                noise = model.n_rx * model.parts / 2 * np.log(noise_var)
                costs[other] = noise + n_tx * np.log(len(constellation.points))
    best = min(costs, key=costs.__getitem__, default=None)
    return None if best == model else best


def _missed_transmitters(samples: np.ndarray, model: Model) -> Model | None:
    is_listed = len(model.modulation.constellations) > 1
    if is_listed or model.n_tx >= _most_transmitters(model, samples.shape[2]):
        return None
    trial = _sample_of(samples, 4)
    if not len(trial):
        return None
    rank = min(signal_rank(trial, model), _most_transmitters(model, trial.shape[2]))
    other = replace(model, n_tx=max(rank, 1))
    if rank <= model.n_tx:
        return None
    # Fading also raises the rank, so the other count must explain more of the samples.
    stated, more = (Decoder(each, effort="fast")(trial) for each in (model, other))
    return other if np.mean(more.ok & (2 * more.noise_var < stated.noise_var)) > 0.5 else None


def _share_no_signal(trial: np.ndarray, model: Model) -> bool:
    """Whether each of several streams reaches one antenna only."""
    if min(model.n_rx, model.n_tx) == 1:
        return False
    found = Decoder(model, effort="fast")(trial)
    powers = np.abs(found.channel[found.ok]) ** 2
    is_alone = powers.max(axis=1) > 0.98 * powers.sum(axis=1)
    return bool(found.ok.any() and is_alone.all())


def _describe(model: Model) -> str:
    return f"{model.modulation.name} with n_tx={model.n_tx}"


def find_mismatch(
    samples: np.ndarray, codes: np.ndarray, model: Model, method: str, search: bool = True
) -> str | None:
    """Says what is wrong, if the run does not fit `model`. `codes` holds the blocks' statuses.

    With `search`, it tries every named model, which costs as much as thousands of good blocks.
    """
    blocks, _, length = samples.shape
    if blocks < RUN_BLOCKS and blocks * length < RUN_VECTORS:
        return None
    counts = np.bincount(codes, minlength=len(STATUSES))
    judged = blocks - sum(counts[STATUS_CODES[s]] for s in ("silent", "not_finite", "too_short"))
    if 2 * counts[0] >= judged:
        other = _missed_transmitters(samples[:: max(blocks // 4, 1)], model)
        if other is None:
            return None
        return f"n_tx is {model.n_tx}, but the samples hold {other.n_tx} transmitters"

    status = STATUS_NAMES[1 + counts[1:].argmax()]
    message = (
        f"only {counts[0]} of {blocks} blocks fit {_describe(model)}; "
        f"most are {status}: {STATUSES[status]}"
    )
    if status == "low_snr" and 4 * counts[0] >= judged:
        return message  # a wrong model does not get so many blocks through
    trial = _sample_of(samples, 6)
    # By the median, as the run may begin before the antenna died.
    powers = np.sum(np.abs(trial) ** 2, axis=2)
    is_dead = dead_antennas(np.median(powers, axis=0) if len(trial) else np.zeros(1))
    if is_dead.sum() > max(model.n_rx - model.n_tx, 0):
        return f"{message}. Antenna {is_dead.argmax()} may be dead, which would leave too few"
    if method != "blind" and len(trial) and _ok_share(trial, model, "fast") > 0.5:
        return f'{message}. The method "blind" decodes them, where "{method}" does not'
    # Where many blocks pass for noise and most others are weak, no model would fit nearly all.
    is_weak = status == "no_signal" or (
        status == "low_snr" and 4 * counts[STATUS_CODES["no_signal"]] >= judged
    )
    other = _better_model(trial, model) if search and not is_weak and len(trial) else None
    if other:
        message += f". They do fit {_describe(other)}"
        if _share_no_signal(trial, other):  # two QPSK signals at one antenna can add up to 16-QAM
            message += ", but no two antennas hear the same signal: are the receivers in step?"
        return message
    return f"{message}. Check the modulation, the transmitter count and the block length"


class MismatchWatch:
    """Runs `find_mismatch` on a stream: early, and then ever more rarely.

    Attributes:
        judged: the (n_rx, count) samples of which it last gave a message.
    """

    def __init__(self, model: Model, method: str = "blind") -> None:
        self._model, self._method = model, method
        self._recent: list[np.ndarray] = []
        self._codes: list[np.ndarray] = []
        self._seen, self.judged = 0, np.zeros((model.n_rx, 0))
        self._due = 2 * RUN_BLOCKS

    def check(self, samples: np.ndarray, codes: np.ndarray, search: bool = True) -> str | None:
        self._seen += len(samples)
        if self._seen <= self._due - 2 * RUN_BLOCKS:
            return None
        self._recent += list(samples[-2 * RUN_BLOCKS :, :, :TRIAL_LENGTH].copy())
        self._codes.append(codes[-2 * RUN_BLOCKS :])
        if self._seen < self._due:
            return None
        longest = max(block.shape[1] for block in self._recent)
        keep = [i for i, block in enumerate(self._recent) if block.shape[1] == longest]
        trial, statuses = np.stack([self._recent[i] for i in keep]), np.concatenate(self._codes)
        self._recent, self._codes, self._due = [], [], 4 * self._seen
        if message := find_mismatch(trial, statuses[keep], self._model, self._method, search):
            self.judged = np.hstack(list(trial))
        return message
