"""From samples to a decoded frame, at one timing of the symbols."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.fft import fft

from ..dsp.phasors import phasors_of_cycles
from ..frontend.conditioning import Mixer
from .edges import Periods
from .frame import OfdmDecoder
from .staggered import Heard
from .sync import SymbolGrid, Timing, whole_cfo


class Reference(NamedTuple):
    """What a channel's phases count from. It holds across a small jump in the timing."""

    mixer: Mixer  # for the transmitters' common CFO
    window: int  # where the next symbol's FFT would begin


def _pieces(samples: np.ndarray, starts: np.ndarray, length: int) -> np.ndarray:
    """(n_rx, starts, length)."""
    shape = (len(samples), samples.shape[1] - length + 1, length)
    every = as_strided(samples, shape, (*samples.strides, samples.strides[1]))
    return np.ascontiguousarray(every[:, starts])


def _spectrum(bins: np.ndarray) -> np.ndarray:
    """Each bin's power, from (n_rx, symbols, fft_len)."""
    parts = bins.view(np.float32).reshape(-1, 2 * bins.shape[2]).astype(float)
    squares = np.einsum("tk,tk->k", parts, parts)
    return squares[::2] + squares[1::2]


class Windows:
    """Takes out the CFO, transforms and decodes, frame after frame of one burst."""

    def __init__(
        self, grid: SymbolGrid, decoder: OfdmDecoder, reference: Reference | None = None
    ) -> None:
        self._grid, self.decoder, self.reference = grid, decoder, reference
        self._is_first = True

    def goes_on_at(self, window: int) -> bool:
        """Whether an FFT window at that sample follows its last one, give or take a prefix."""
        return bool(self.reference and abs(window - self.reference.window) <= self._grid.prefix)

    def decode(self, samples: np.ndarray, origin: int, starts: np.ndarray, timing: Timing) -> Heard:
        """`samples` begin at the sample `origin`."""
        grid, tones, size = self._grid, self.decoder.tones, self._grid.fft_len
        windows = starts + timing.window
        pieces = _pieces(samples, windows - grid.prefix - origin, grid.period)
        last = self.reference or Reference(Mixer(), windows[0])
        if abs(moved := int(windows[0] - last.window)) <= grid.prefix:
            self.decoder.move_window(moved)
        elif self._is_first:
            last = Reference(Mixer(), windows[0])

        def mixed(cfo: float) -> tuple[np.ndarray, np.ndarray, Mixer]:
            """The samples up to each window's end, its spectrum, and the mixer."""
            mixer = last.mixer.retuned(cfo / size, starts[0])
            within = phasors_of_cycles(-cfo / size * np.arange(-grid.prefix, size))
            values = pieces * mixer(within, windows[:, None])
            return values, fft(values[..., grid.prefix :], norm="ortho"), mixer

        cfo = timing.cfo + round(last.mixer.frequency * size - timing.cfo)
        values, bins, mixer = mixed(cfo)
        if shift := whole_cfo(_spectrum(bins), tones):
            values, bins, mixer = mixed((cfo + shift + size / 2) % size - size / 2)
        bins = bins.transpose(2, 0, 1)[tones.bins]
        self.reference, self._is_first = Reference(mixer, windows[-1] + grid.period), False
        periods, is_next = None, starts[1:] - starts[:-1] == grid.period
        if timing.delay is not None:
            periods = Periods(values, grid.prefix, is_next, timing.delay)
        decisions, is_data = self.decoder.decode(bins, periods)
        assert decisions.rate is not None
        decisions.rate += 2 * np.pi * mixer.frequency * grid.period
        return Heard(bins, decisions, is_data)
