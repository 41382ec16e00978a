"""Which FFT bins carry data."""

from typing import Any

import numpy as np

from .. import checks

MAX_FFT_LEN = 1 << 16


class Tones:
    """A checked list of FFT bins.

    Attributes:
        bins: in the given order, from 0 to fft_len - 1.
        order: sorts the tones by frequency; `place` undoes that.
        frequency: of the sorted tones, in bins from the carrier.
    """

    def __init__(self, bins: Any, fft_len: int | None) -> None:
        self.fft_len = size = checks.whole_number("fft_len", fft_len, 1, MAX_FFT_LEN)
        given = np.asarray(bins)
        if given.ndim != 1 or not given.size or given.dtype.kind not in "iuf" or (given % 1).any():
            raise ValueError(f"bins must be a list of whole numbers; got {bins!r}")
        if given.min() < -(size // 2) or given.max() >= size:
            raise ValueError(
                f"with an FFT of {size}, bins run from {-(size // 2)} to {size - 1}; "
                f"these run from {given.min():g} to {given.max():g}"
            )
        self.bins = given.astype(int) % size
        if len(np.unique(self.bins)) < len(self.bins):
            raise ValueError("bins names a tone twice; -1 and fft_len - 1 are the same tone")
        signed = (self.bins + size // 2) % size - size // 2
        self.order = np.argsort(signed)
        self.place = np.argsort(self.order)
        self.frequency = signed[self.order]
