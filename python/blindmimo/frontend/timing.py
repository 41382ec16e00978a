"""One symbol timing for all antennas.

The power after the matched filter ripples at the symbol rate and peaks on the symbols (Oerder
and Meyr). That holds for any channel and any offsets, and needs no loop that must pull in.
"""

import numpy as np

CELL = 32  # symbols that share one measurement
REACH = 8  # cells on each side that are averaged, twice over
MARGIN = 2 * REACH
WORST_CLOCK = 5e-3
ERRORS = np.fft.fftfreq(1024, CELL)
LAGS = 32  # cells over which the clock error is measured


def _with_edges(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values[:1], values, values[-1:]])


def _runs(power: np.ndarray) -> np.ndarray:
    """Numbers the stretches of cells between steps in power, as bursts have their own timing."""
    level = np.log(power + 1e-30 * power.max() + 1e-300)
    padded = _with_edges(level)
    loudest = np.maximum(level, np.maximum(padded[:-2], padded[2:]))  # edges go with the burst
    return np.concatenate([[0], np.cumsum(np.abs(np.diff(loudest)) > np.log(4))])


def _smooth(values: np.ndarray, runs: np.ndarray) -> np.ndarray:
    cells = np.arange(len(values))
    first = np.maximum(cells - REACH, np.searchsorted(runs, runs))
    end = np.minimum(cells + REACH + 1, np.searchsorted(runs, runs, "right"))
    for _ in range(2):
        total = np.concatenate([[0], np.cumsum(values)])
        values = total[end] - total[first]
    return values


class SymbolClock:
    """Time is in nominal symbols from the start of the stream."""

    def __init__(self) -> None:
        self._correlation = np.zeros(LAGS, complex)  # of the ripple with itself, within bursts
        self._delay = 0.0
        self._next: int | None = None
        self.locked = False  # whether the last ripple was more than noise gives

    def _error(self, ripple: np.ndarray, runs: np.ndarray) -> float:
        """By how much symbols are longer than nominal: the ripple's frequency, if that is clear."""
        apart = np.zeros(len(ripple) + LAGS * (runs[-1] + 1), complex)
        apart[np.arange(len(ripple)) + LAGS * runs] = ripple
        self._correlation = 0.9 * self._correlation + np.correlate(apart, apart[: 1 - LAGS])
        spectrum = np.fft.fft(self._correlation.conj(), len(ERRORS)).real
        best = np.where(np.abs(ERRORS) < WORST_CLOCK, spectrum, -np.inf).argmax()
        return float(ERRORS[best]) * (spectrum[best] - spectrum[0] > self._correlation[0].real)

    def instants(
        self, power: np.ndarray, ripple: np.ndarray, origin: int, start: float, end: float
    ) -> np.ndarray:
        """The symbols from `start`, or the last one given, to `end`.

        `power` and `ripple` are those of the filter's output, in each cell from `origin` on.
        """
        runs = _runs(power)
        time = origin + CELL * (np.arange(len(ripple)) + 0.5)

        agreement = ripple[1:] * ripple[:-1].conj()
        self.locked = bool(abs(agreement.sum()) > 3 * np.linalg.norm(agreement))
        slide = self._error(ripple, runs) * (time - origin)
        steady = _smooth(ripple * np.exp(2j * np.pi * slide), runs)
        delay = slide - np.unwrap(np.angle(steady)) / (2 * np.pi)
        delay += np.round(self._delay - np.interp(start, time, delay))

        time = np.concatenate([[time[0] - CELL], time, [time[-1] + CELL]])
        count = time - _with_edges(delay)
        first, last = np.ceil(np.interp([start, end], time, count)).astype(int)
        symbols = np.arange(first if self._next is None else self._next, last)
        self._delay, self._next = end - float(np.interp(end, time, count)), last
        return np.interp(symbols, count, time)
