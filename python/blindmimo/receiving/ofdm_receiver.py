"""A receiver for OFDM: conditioner, burst finder, and the controller with its demodulator."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..decoding.decoded_blocks import DecodedBlocks
from ..demod.ofdm import OfdmContext, OfdmDemodulator
from ..frontend.conditioning import Conditioner, Mixer
from ..frontend.history import History
from ..ofdm.framing import BurstFinder, Placed
from ..ofdm.sync import SymbolGrid
from .config import ReceiverConfig
from .controller import Controller
from .protocol import StreamReceiver, Warn

DEFAULT_FRAME = 64  # OFDM symbols
LARGEST_FRAME = 1 << 24  # samples of all antennas
SLICE = 1 << 16  # samples
HOLD = 32  # symbols in which DC is measured before the first goes on


class OfdmReceiver(StreamReceiver[DecodedBlocks]):
    """Unless it is told the `start`, it finds each burst, and leaves its preamble out."""

    def __init__(self, config: ReceiverConfig, warn: Warn) -> None:
        super().__init__(config, warn)
        assert config.tones
        model, fft_len = self.model, config.tones.fft_len
        grid = SymbolGrid.checked(fft_len, config.prefix)
        start = None if config.start is None else checks.whole_number("start", config.start, 0)
        self._period, self._history = grid.period, History(model.n_rx)
        self.block_len = model.check_block_len(config.block_len or DEFAULT_FRAME)
        if self.block_len * self._period * model.n_rx > LARGEST_FRAME:
            raise ValueError(
                f"a frame may hold {LARGEST_FRAME:,} samples in all; shorten the block length"
            )
        # Unless the user has set the frames, a short rest joins the frame before it.
        lengths = self.block_len, config.block_len or self.block_len * 3 // 2 - 1
        self._finder = BurstFinder(self._history, grid, start, *lengths, warn)
        self._conditioner = Conditioner(self._period, self._period, self._health, hold=HOLD)
        self._context = OfdmContext(
            model, self.block_len, self._history, self._health, None, None, 0, True, None, "blind",
            config.threads, config.seed, config.effort, config.tones, grid,
        )  # fmt: skip
        self._bursts = Controller(self._context, (), OfdmDemodulator(self._context))
        self._tuner, self._taken = Mixer(config.carrier), 0
        self._done = start or 0  # all samples before this were put out or skipped
        self.set_effort(config.effort)

    def set_effort(self, effort: str) -> None:
        super().set_effort(effort)
        self._context.effort = effort

    def set_carrier(self, carrier: float) -> None:
        super().set_carrier(carrier)
        self._tuner = self._tuner.retuned(carrier, self._taken)

    def feed(self, samples: ArrayLike) -> list[DecodedBlocks]:
        samples = checks.antenna_rows(samples, self.model.n_rx, self.config.is_complex)
        starts = range(0, samples.shape[1], SLICE)
        parts = (self._conditioner.feed(samples[:, start : start + SLICE]) for start in starts)
        return [decoded for part in parts for decoded in self._take(part)]

    def finish(self) -> list[DecodedBlocks]:
        outputs = self._take(self._conditioner.finish())
        outputs += self._decode(self._finder.finish(self._taken))
        self._history.clear()
        self._skip(self._taken)
        return outputs

    def _take(self, clean: np.ndarray) -> list[DecodedBlocks]:
        places = np.arange(self._taken, self._taken + clean.shape[1])
        self._history.forget(self._finder.oldest - 3 * self._period)
        self._history.add(self._taken, self._tuner(clean.astype(np.complex64, copy=False), places))
        self._taken += len(places)
        return self._decode(self._finder.feed(self._taken))

    def _decode(self, frames: Iterable[Placed]) -> list[DecodedBlocks]:
        # All are found first: to take turns with the demodulator would keep the caches cold.
        outputs = [decoded for frame in list(frames) for decoded in self._bursts.feed(*frame)]
        for decoded in outputs:
            self._skip(int(decoded.start[0]))
            self._done = int(decoded.instants[0, -1]) + self._period
        return outputs

    def _skip(self, end: int) -> None:
        # A burst's timing is known to a prefix, which is no silence.
        if (symbols := round((end - self._done) / self._period - 0.25)) > 0:
            self._silences.add(self._done, end, symbols)
            self._silences.end()
        self._done = max(self._done, end)
