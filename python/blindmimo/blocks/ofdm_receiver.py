"""The Blind OFDM Receiver block."""

from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pmt

from ..decoding.decoded_blocks import DecodedBlocks
from ..ofdm.sync import SHORTEST_PREFIX, SymbolGrid
from ..ofdm.tones import Tones
from ..receiving.config import ReceiverConfig
from .buffered import pop_before
from .ofdm_decoder import MIMO_FRAME, describe_frames
from .ports import Output
from .radio_intake import RadioIntake, RadioReceiver, carrier_in_cycles, usual_effort
from .receiver import MOST_TAGS
from .tags import LENGTH_KEY, REPORT, Tag


class _Decoding(RadioIntake):
    def __init__(self, output: str, sample_rate: float, config: ReceiverConfig) -> None:
        assert config.tones
        kind = Output(output, config.model)
        super().__init__("ofdm_receiver", [kind.type] * config.model.n_tx, sample_rate, config)
        self._output, self._period = (
            kind,
            SymbolGrid.checked(config.tones.fft_len, config.prefix).period,
        )

    def begin_stream(self) -> None:
        super().begin_stream()
        self._tags: deque[Tag] = deque(maxlen=MOST_TAGS)
        self._frames = 0

    def take(self, items: np.ndarray, tags: list[Tag]) -> None:
        self._tags.extend(tag for tag in tags if not pmt.eq(tag.key, LENGTH_KEY))
        super().take(items, tags)

    def deliver_all(self, outputs: Iterable[DecodedBlocks]) -> None:
        """At once, as each handover wakes the outlet's thread."""
        if not (frames := list(outputs)):
            return
        streams = [self._streams(frame) for frame in frames]
        starts = np.array([frame.start[0] for frame in frames])
        reports = describe_frames([each.decisions for each in frames], self._frames, start=starts)
        tags, at = [], 0
        for frame, start, own, report in zip(
            frames, starts.tolist(), streams, reports, strict=True
        ):
            length, count = frame.decisions.length, own.shape[1]
            # Each upstream tag goes to its OFDM symbol, or to the next one if it fell in silence.
            for tag in pop_before(self._tags, start + length * self._period):
                symbol = max(tag.offset - start, 0) // self._period
                tags.append(tag._replace(offset=at + symbol * (count // length)))
            tags += [Tag(at, LENGTH_KEY, pmt.from_long(count)), Tag(at, MIMO_FRAME, report)]
            at += count
        self._frames += len(frames)
        self.announce(REPORT, reports)
        self.emit(np.concatenate(streams, axis=1), tags)

    def _streams(self, frame: DecodedBlocks) -> np.ndarray:
        """(n_tx, items), through all subcarriers of one symbol after another."""
        items = self._output.from_blind(frame.vectors, frame.decisions)
        items = items.reshape(*frame.decisions.indices.shape, -1).transpose(1, 2, 0, 3)
        return items.reshape(len(items), -1)


class ofdm_receiver(RadioReceiver):
    """From a radio's samples of OFDM to the symbols on its data subcarriers.

    Each frame has a "block_len" and a "mimo_frame" tag, and that dictionary also leaves the
    "report" port. Silence and preambles give no output.

    Args:
        prefix: samples of cyclic prefix; or a list of those that follow in turn, as in LTE.
        block_len: OFDM symbols in a frame; 0 or None chooses.
        sample_rate: as for `receiver`.
        carrier: where the middle subcarrier lies in the samples, in Hz.
        The others: as for `ofdm_decoder`.
    """

    def __init__(
        self,
        n_rx: int,
        n_tx: int,
        modulation: Any,
        fft_len: int,
        prefix: int | Sequence[int],
        bins: Any,
        block_len: int | None = None,
        output: str = "symbols",
        *,
        sample_rate: float = 0.0,
        effort: str = "balanced",
        threads: int = 1,
        seed: int = 0,
        carrier: float = 0.0,
    ) -> None:
        tones = Tones(bins, fft_len)
        prefixes = SymbolGrid.checked(tones.fft_len, prefix, SHORTEST_PREFIX).prefixes
        config = ReceiverConfig(
            n_rx,
            n_tx,
            modulation,
            drift=True,
            tones=tones,
            prefix=prefixes,
            block_len=block_len or None,
            effort=usual_effort(effort),
            threads=threads,
            seed=seed,
            carrier=carrier_in_cycles(carrier, sample_rate),
        )
        super().__init__("ofdm_receiver", _Decoding(output, sample_rate, config), effort)
