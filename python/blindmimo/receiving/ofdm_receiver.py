"""A receiver for OFDM: from samples in time to frames of tones."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .. import checks
from ..frontend.conditioning import Conditioner, Mixer, finite
from ..frontend.health import Health
from ..frontend.vectors import power_of
from ..ofdm.frame import OfdmDecoder
from .silences import Silences
from .stretch import OfdmStretch, Stretch

DEFAULT_FRAME = 64  # OFDM symbols
LARGEST_FRAME = 1 << 24  # samples of all antennas
SILENT_BELOW = 0.1  # of the frame's loud symbols' power


class OfdmReceiver:
    """Has `Receiver`'s interface. The first symbol's prefix begins at the sample `start`."""

    def __init__(
        self,
        decoder: OfdmDecoder,
        prefix: int,
        start: int,
        block_len: int | None,
        warn: Callable[[str], None],
    ) -> None:
        self._decoder, self._fft_len = decoder, decoder.tones.fft_len
        self._prefix = checks.whole_number("prefix", prefix, 0, self._fft_len)
        self._period = self._fft_len + self._prefix
        self._start = checks.whole_number("start", start, 0)
        self.block_len = decoder.model.check_block_len(block_len or DEFAULT_FRAME)
        if self.block_len * self._period * decoder.model.n_rx > LARGEST_FRAME:
            raise ValueError(
                f"a frame may hold {LARGEST_FRAME:,} samples in all; shorten the block length"
            )
        # Unless the user has set the frames, a short rest joins the frame before it.
        self._spare = 0 if block_len else self.block_len // 2
        self._health = Health(warn)
        self._conditioner = Conditioner(self._period, self._period, self._health)
        self._held = np.zeros((decoder.model.n_rx, 0), np.complex64)
        self._position = 0  # of the first sample held
        self._mixer = Mixer()
        self._silences = Silences()

    @property
    def silences(self) -> list[tuple[int, int]]:
        return list(self._silences.spans)

    @property
    def silent_symbols(self) -> int:
        return self._silences.symbols

    def feed(self, samples: np.ndarray) -> list[Stretch]:
        self._held = np.concatenate([self._held, finite(samples, self._health)], axis=1)
        self._take(min(max(self._start - self._position, 0), self._held.shape[1]))
        stretches = []
        while self._held.shape[1] >= (self.block_len + self._spare) * self._period:
            stretches += self._frame(self.block_len)
        return stretches

    def finish(self) -> list[Stretch]:
        stretches = self._frame(count) if (count := self._held.shape[1] // self._period) else []
        self._take(self._held.shape[1])
        return stretches

    def _take(self, count: int) -> np.ndarray:
        taken, self._held = self._held[:, :count], self._held[:, count:]
        self._position += count
        return taken

    def _frame(self, count: int) -> list[Stretch]:
        start, samples = self._position, self._take(count * self._period)
        centred = self._conditioner(samples)
        power = power_of(centred).reshape(count, -1).mean(axis=1)
        loud = np.flatnonzero(power > SILENT_BELOW * power.max())
        first, end = (int(loud[0]), int(loud[-1]) + 1) if len(loud) else (count, count)
        for quiet in (range(first), range(end, count)):
            if quiet:
                span = (start + quiet.start * self._period, start + quiet.stop * self._period)
                self._silences.add(*span, len(quiet))
                self._silences.end()
        if first == end:
            return []
        symbols = centred.reshape(len(samples), count, -1)[:, first:end]
        offset = self._carrier_offset(symbols)
        begin = start + first * self._period
        self._mixer = self._mixer.retuned(offset, begin)
        symbols = self._mixer(symbols, begin + np.arange(symbols[0].size).reshape(-1, self._period))

        window = self._prefix - self._prefix // 4  # early, in case `start` is a little late
        spectra = np.fft.fft(symbols[:, :, window : window + self._fft_len], norm="ortho")
        frame = spectra[:, :, self._decoder.tones.bins].transpose(2, 0, 1)
        found = self._decoder(frame)
        assert found.rate is not None
        found = replace(found, rate=found.rate + 2 * np.pi * offset * self._period)
        return [OfdmStretch(np.full(len(frame), begin), frame, found)]

    def _carrier_offset(self, symbols: np.ndarray) -> float:
        """In cycles a sample: the prefix repeats the symbol's end, rotated by the CFO."""
        clean = slice(self._prefix // 2, self._prefix)
        repeat = np.vdot(
            symbols[:, :, clean].astype(complex), symbols[:, :, self._fft_len :][:, :, clean]
        )
        return float(np.angle(repeat)) / (2 * np.pi * self._fft_len)
