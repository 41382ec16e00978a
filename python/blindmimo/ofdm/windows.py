"""From samples to a decoded frame, at one timing of the symbols."""

from copy import copy
from typing import NamedTuple

import numpy as np
from scipy.fft import fft

from ..frontend.conditioning import Mixer
from ..native import kernels
from .frame import OfdmDecoder
from .periods import Periods
from .staggered import Heard
from .sync import SymbolGrid, Timing


class Reference(NamedTuple):
    """What a channel's phases count from. It holds across a small jump in the timing."""

    mixer: Mixer  # for the transmitters' common CFO
    window: int  # where the next symbol's FFT would begin


class Windows:
    """Takes out the CFO, transforms and decodes, frame after frame of one burst."""

    def __init__(
        self, grid: SymbolGrid, decoder: OfdmDecoder, reference: Reference | None = None
    ) -> None:
        self._grid, self.decoder, self.reference = grid, decoder, reference
        self._is_first = True
        self.offset = 0  # of the last frame's windows, from its symbols' starts
        # The streams that came out through it, and were ok. Other windows would rotate them.
        self.streams: list[int] = []

    def snapshot(self) -> "Windows":
        """A decoded frame replaces what it changes, so nothing deeper need be copied."""
        twin = copy(self)
        twin.decoder = copy(self.decoder)
        return twin

    def follow(self, start: int) -> bool:
        """Sets `offset` for a frame at `start`, so that the windows go on where they left off.

        False if it serves no stream, or that takes a jump of more than a prefix.
        """
        if not (self.streams and self.reference):
            return False
        last, self.offset = self.offset, int(self.reference.window - start)
        return abs(self.offset - last) <= self._grid.prefix and abs(self.offset) < self._grid.period

    def decode(self, samples: np.ndarray, origin: int, starts: np.ndarray, timing: Timing) -> Heard:
        """`samples` begin at the sample `origin`."""
        grid, tones, size = self._grid, self.decoder.tones, self._grid.fft_len
        windows, self.offset = starts + timing.window, timing.window
        firsts = windows - (grid.prefix + origin)
        last = self.reference or Reference(Mixer(), windows[0])
        if abs(moved := int(windows[0] - last.window)) <= grid.prefix:
            self.decoder.move_window(moved)
        elif self._is_first:
            last = Reference(Mixer(), windows[0])

        def mixed(cfo: float) -> tuple[np.ndarray, np.ndarray, Mixer]:
            """The samples up to each window's end, its spectrum, and the mixer."""
            mixer = last.mixer.retuned(cfo / size, starts[0])
            cycles = mixer.retuned(mixer.frequency, origin).cycles
            values = kernels.cut_periods(samples, firsts, grid.period, cycles, mixer.frequency)
            return values, fft(values[..., grid.prefix :], norm="ortho"), mixer

        cfo = timing.cfo + round(last.mixer.frequency * size - timing.cfo)
        values, bins, mixer = mixed(cfo)
        if shift := kernels.whole_cfo(bins, tones.frequency):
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
