"""The first stage of every receiver: bad values, impulses, DC and the coarse CFO."""

from dataclasses import dataclass

import numpy as np

from .health import Health
from .vectors import power, power_of

LARGEST_SAMPLE = 1e17  # a cell's energy fits single precision
DC_MEMORY = 8192  # cells
DC_STEP = 40  # the chi-square statistic above which DC has changed
IMPULSE_POWER = 25  # over the power around it


@dataclass(frozen=True)
class Mixer:
    """Shifts `frequency`, in cycles a sample, to zero."""

    frequency: float = 0.0
    origin: float = 0.0  # the sample at which the phase is `cycles`
    cycles: float = 0.0

    def retuned(self, frequency: float, instant: float) -> "Mixer":
        """With no jump in phase at `instant`."""
        cycles = self.cycles + self.frequency * (instant - self.origin)
        return Mixer(frequency, instant, cycles % 1)

    def __call__(self, values: np.ndarray, instants: np.ndarray) -> np.ndarray:
        if not self.frequency and not self.cycles:
            return values
        cycles = (self.cycles + self.frequency * (instants - self.origin)) % 1
        return values * np.exp(-2j * np.pi * cycles).astype(np.complex64)


def finite(samples: np.ndarray, health: Health) -> np.ndarray:
    """In single precision, with zeros for what is not a number."""
    with np.errstate(over="ignore", invalid="ignore"):
        samples = np.ascontiguousarray(
            samples, np.complex64 if np.iscomplexobj(samples) else np.float32
        )
        parts = samples.view(np.float32)
        if not parts.size or -LARGEST_SAMPLE < parts.min() <= parts.max() < LARGEST_SAMPLE:
            return samples
        usable = np.abs(samples) < LARGEST_SAMPLE
    health.say_once(
        "finite",
        "some samples are NaN, infinite or huge, and are taken as zero; "
        "is the sample format right?",
    )
    return np.where(usable, samples, 0)


def _moments(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of (n_rx, cells, size) samples: each mean, and each cell's variance over all antennas."""
    size, parts = cells.shape[2], cells.view(np.float32)
    means = (cells.sum(axis=2) / size).astype(np.result_type(cells.dtype, float))
    energy = np.einsum("rct,rct->rc", parts, parts).sum(axis=0, dtype=float) / size
    return means, np.maximum(energy - power_of(means), 1e-6 * energy)


def _next_step(sums: np.ndarray, weights: np.ndarray, least: float) -> int | None:
    """Where the mean of whitened cells changes, by the CUSUM test; None if it does not."""
    before, count = np.cumsum(sums, axis=1)[:, :-1], np.cumsum(weights)[:-1]
    total = weights.sum()
    if len(weights) < 2 or not total:
        return None
    excess = before - np.outer(sums.sum(axis=1), count / total)
    statistic = power_of(excess) / (count * (1 - count / total) + 1)
    return int(statistic.argmax()) + 1 if statistic.max() > least else None


class Conditioner:
    """Takes out DC, which may step, and blanks impulses.

    It measures in cells of `cell` samples, which hold `symbols` independent values. The result
    depends on how the stream is cut, so callers cut it at fixed places.
    """

    def __init__(self, cell: int, symbols: float, health: Health) -> None:
        self._cell, self._symbols, self._health = cell, symbols, health
        self._dc_sum: np.ndarray | None = None
        self._dc_cells = 0.0

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        """A cleaned copy of `finite` samples."""
        count = samples.shape[1]
        if not count:
            return samples
        whole = count // self._cell * self._cell
        parts = [samples[:, :whole].reshape(len(samples), -1, self._cell), samples[:, None, whole:]]
        means, level = (
            np.concatenate(column, axis=-1)
            for column in zip(*(_moments(part) for part in parts if part.size), strict=True)
        )
        sizes = np.diff(np.arange(0, count, self._cell), append=count)
        self._health.check(samples, float(level.mean()))
        dc = self._find_dc(samples, means, level, sizes / self._cell).astype(samples.dtype)
        clean = samples - (dc[:, :1] if (dc == dc[:, :1]).all() else np.repeat(dc, sizes, axis=1))
        self._blank(clean, level)
        return clean

    def _find_dc(
        self, samples: np.ndarray, means: np.ndarray, level: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """(n_rx, cells). Loud cells count for less, and runs of one symbol for nothing."""
        usual = np.median(level) or level.mean() or 1e-60
        shares = usual / np.maximum(level / 2, usual)
        away = power_of(means - np.average(means, axis=1, weights=weights * shares)[:, None])
        # DC adds to the power, but a run of one symbol moves power from the spread to the mean.
        constant = (away > usual / 4) & (level < usual / 2) & (level + away < 4 * usual)
        weights = weights * shares * ~constant
        picks = np.arange(0, samples.shape[1], max(samples.shape[1] // 512, 1))
        homes = picks // self._cell
        some = (samples[:, picks] - means[:, homes]) * np.sqrt(shares[homes] / usual)
        spread = some @ some.conj().T / len(picks) + 1e-6 * np.eye(len(means))
        # This gives the mean of a cell's symbols unit variance.
        whiten = np.linalg.inv(np.linalg.cholesky(spread)) * np.sqrt(self._symbols / usual)
        if self._dc_sum is None:
            self._dc_sum = np.zeros_like(means[:, 0])
        sums = np.column_stack([self._dc_sum, means * weights])
        white = whiten @ sums
        chance = np.median(power_of(np.diff(white[:, 1:]))) / 2 if len(level) > 8 else 0
        chance = max(chance / len(means), 1)
        weights = np.concatenate([[self._dc_cells], weights])

        dc, spans = np.zeros_like(sums), [(0, len(weights))]
        while spans:
            part = slice(*spans.pop())
            if step := _next_step(white[:, part], weights[part], chance * (DC_STEP + 3 * len(dc))):
                spans += [(part.start + step, part.stop), (part.start, part.start + step)]
                continue
            total, cells = sums[:, part].sum(axis=1), weights[part].sum()
            # The symbols have a mean of their own, by chance. Taking that out would add noise.
            if power(whiten @ total).sum() > (2 * len(dc) + 8) * cells:
                dc[:, part] = total[:, None] / cells
        keep = min(DC_MEMORY / max(cells, 1), 1)
        self._dc_sum, self._dc_cells = keep * total, keep * cells
        return dc[:, 1:]

    def _blank(self, samples: np.ndarray, level: np.ndarray) -> None:
        """Zeroes peaks that last under a quarter of a cell."""
        around = np.maximum(np.roll(level, 2), np.roll(level, -2))
        for cell in np.flatnonzero(level > 2 * around) if len(level) > 4 else []:
            near = samples[:, max(cell - 1, 0) * self._cell : (cell + 2) * self._cell]
            loud = np.flatnonzero(power_of(near) > IMPULSE_POWER * around[cell])
            if len(loud) and loud[-1] - loud[0] < self._cell / 4:
                near[:, loud[0] : loud[-1] + 1] = 0
