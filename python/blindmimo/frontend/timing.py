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


def _has_line(ripple: np.ndarray) -> np.ndarray:
    """Whether the cells around each agree on the ripple's phase, as noise does not."""
    window = np.ones(2 * REACH + 1)
    phasors = ripple / (np.abs(ripple) + 1e-300)
    return np.abs(np.convolve(phasors, window)[REACH:-REACH]) > 0.7 * len(window)


class SymbolClock:
    """Time is in nominal symbols from the start of the stream."""

    def __init__(self) -> None:
        self._correlation = np.zeros(LAGS, complex)  # of the ripple with itself, within bursts
        self._delay = 0.0
        self._next: int | None = None
        self._level = 0.0  # the power at which the ripple was last clear
        self.locked = False  # whether the last ripple was more than noise gives

    def _error(self, ripple: np.ndarray, runs: np.ndarray) -> float:
        """By how much symbols are longer than nominal: the ripple's frequency, if that is clear."""
        apart = np.zeros(len(ripple) + LAGS * (runs[-1] + 1), complex)
        apart[np.arange(len(ripple)) + LAGS * runs] = ripple
        self._correlation = 0.9 * self._correlation + np.correlate(apart, apart[: 1 - LAGS])
        spectrum = np.fft.fft(self._correlation.conj(), len(ERRORS)).real
        best = np.where(np.abs(ERRORS) < WORST_CLOCK, spectrum, -np.inf).argmax()
        return float(ERRORS[best]) * (spectrum[best] - spectrum[0] > self._correlation[0].real)

    def _trusted(self, power: np.ndarray, ripple: np.ndarray) -> np.ndarray:
        """Cells whose ripple is clear, or whose power is that of such cells."""
        clear = _has_line(ripple)
        if clear.any():
            self._level = float(np.median(power[clear]))
        if not self._level:
            return np.ones(len(power), bool)
        return clear | (np.abs(power - 1.25 * self._level) < 0.75 * self._level)

    def instants(
        self, power: np.ndarray, ripple: np.ndarray, origin: int, start: float, end: float
    ) -> np.ndarray:
        """The symbols from `start`, or the last one given, to `end`.

        `power` and `ripple` are those of the filter's output, in each cell from `origin` on.
        """
        runs = _runs(power)
        ripple = ripple / (np.bincount(runs, power) / np.bincount(runs) + 1e-300)[runs]
        time = origin + CELL * (np.arange(len(ripple)) + 0.5)

        agreement = ripple[1:] * ripple[:-1].conj()
        self.locked = bool(abs(agreement.sum()) > 3 * np.linalg.norm(agreement))
        slide = self._error(ripple, runs) * (time - origin)
        ripple = ripple * np.exp(2j * np.pi * slide)
        phase = -np.angle(_smooth(ripple, runs)) / (2 * np.pi)
        # Symbols are counted on the trusted cells only, so that a jam or a fade slips none.
        trusted = self._trusted(power, ripple)
        if trusted.any():
            anchor = slide + np.interp(time, time[trusted], np.unwrap(phase[trusted], period=1))
            anchor += np.round(self._delay - np.interp(start, time, anchor))
        else:
            anchor = slide + self._delay - np.interp(start, time, slide)
        delay = anchor + (slide + phase - anchor + 0.5) % 1 - 0.5
        self._delay = float(np.interp(end, time, anchor))

        time = np.concatenate([[time[0] - CELL], time, [time[-1] + CELL]])
        count = time - _with_edges(delay)
        first, last = np.ceil(np.interp([start, end], time, count)).astype(int)
        symbols = np.arange(first if self._next is None else self._next, last)
        self._next = last
        return np.interp(symbols, count, time)
