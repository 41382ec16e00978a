"""A transmitter's pulse-shaping filter."""

import math
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..frontend.pulse import Pulse

PHASES = 1 << 11  # in a symbol, for a fractional rate


class PulseShaper:
    """Shapes one burst, piece by piece. At one sample a symbol it changes nothing.

    Attributes:
        samples: how many it has put out.
    """

    def __init__(self, pulse: Pulse, streams: int, gap: int = 0) -> None:
        """Silence ends the burst, so that at least `gap` symbols lie between it and the next."""
        self._pulse, self._sps, self._gap = pulse, pulse.sps, gap
        self._delay = 0 if pulse.sps == 1 else math.ceil(pulse.reach)  # symbols
        self._history = np.zeros((streams, 2 * self._delay), np.float32)
        self._symbols = self.samples = 0

    def edges(self, ahead: np.ndarray) -> np.ndarray:
        """The samples at which the symbols that far ahead begin. The first has the lead-in too."""
        symbols = self._symbols + ahead
        return np.ceil((symbols + self._delay - 0.5) * self._sps).astype(int) * (symbols > 0)

    def feed(self, symbols: np.ndarray, last: bool) -> np.ndarray:
        """From (streams, count) symbols. `last` adds the filter's tail."""
        span, first = 2 * self._delay, self._symbols
        self._symbols += symbols.shape[1]
        if not span:
            self.samples = self._symbols
            return symbols
        tail = np.zeros((len(symbols), max(span, self._gap) * last), np.float32)
        single = np.complex64 if np.iscomplexobj(symbols) else np.float32
        held: np.ndarray = np.concatenate([self._history, symbols, tail], axis=1, dtype=single)
        self._history = held[:, -span:]
        windows = sliding_window_view(held, span + 1, axis=1)
        if self._sps % 1:
            end = math.ceil((first + windows.shape[1]) * self._sps)
            steps = np.round((np.arange(self.samples, end) / self._sps - first) * PHASES)
            symbol = np.clip(steps // PHASES, 0, windows.shape[1] - 1).astype(int)
            phase = (steps - symbol * PHASES).astype(int)
            taps = _taps(self._pulse, self._delay, PHASES)[phase]
            shaped = np.einsum("snk,nk->sn", windows[:, symbol], taps)
        else:
            taps = _taps(self._pulse, self._delay, int(self._sps))[:-1]
            shaped = (np.ascontiguousarray(windows) @ taps.T).reshape(len(held), -1)
        self.samples += shaped.shape[1]
        return shaped


@lru_cache(maxsize=16)
def _taps(pulse: Pulse, delay: int, phases: int) -> np.ndarray:
    """(phases + 1, 2 delay + 1): a polyphase bank, whose taps run from the oldest symbol."""
    apart = np.linspace(0, 1, phases + 1)[:, None] + np.arange(delay, -delay - 1, -1)
    # The middle of an even number of samples lies between two of them.
    shift = 0.5 * (pulse.shape == "rect" and pulse.sps % 2 == 0)
    return pulse.at(apart * pulse.sps + shift).astype(np.float32)
