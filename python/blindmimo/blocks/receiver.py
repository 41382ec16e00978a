"""The Receiver block."""

from collections import deque
from typing import Any

import numpy as np
import pmt

from ..decoding.decoded_blocks import DecodedBlocks
from ..model import as_streams
from ..receiving.config import ReceiverConfig
from .base import log
from .buffered import pop_before
from .ports import Output
from .radio_intake import RadioIntake, RadioReceiver, carrier_in_cycles, usual_effort
from .tags import LENGTH_KEY, MIMO_BLOCK, REPORT, Tag, TagRun, describe_blocks

MOST_TAGS = 1 << 14  # that wait through a silence


class _Decoding(RadioIntake):
    def __init__(self, output: str, sample_rate: float, config: ReceiverConfig) -> None:
        kind = Output(output, config.model)
        super().__init__("receiver", [kind.type] * config.model.n_tx, sample_rate, config)
        self._output = kind

    def begin_stream(self) -> None:
        super().begin_stream()
        self._tags: deque[Tag] = deque(maxlen=MOST_TAGS)
        self._blocks = 0
        self._tuning: dict[str, Any] = {}

    def take(self, items: np.ndarray, tags: list[Tag]) -> None:
        self._tags.extend(tag for tag in tags if not pmt.eq(tag.key, LENGTH_KEY))
        super().take(items, tags)

    def _found_by_itself(self) -> dict[str, Any]:
        """For the reports, with the carrier in Hz if there is a sample rate. Logs each change."""
        if tuning := self.receiver.found:
            tuning = tuning | {"carrier": tuning["carrier"] * (self._stated_rate or 1)}
        if tuning != self._tuning:
            self._tuning = tuning
            words = "found sps={sps:.6g}, carrier={carrier:.6g}, pulse={pulse}, rolloff={rolloff}"
            log.warning("%s: %s", self.alias(), words.format(**tuning))
        return tuning

    def deliver(self, decoded: DecodedBlocks) -> None:
        decisions, rate, instants = decoded.decisions, self._output.rate, decoded.instants.ravel()
        tuning = self._found_by_itself()
        half = tuning.get("sps", self._config.sps) / 2
        size, length = decisions.length * rate, pmt.from_long(decisions.length * rate)
        tags = []
        # Each upstream tag goes to the nearest symbol, or to the next one if it fell in silence.
        for tag in pop_before(self._tags, instants[-1] + half):
            symbol = int(np.searchsorted(instants[:-1], tag.offset - half))
            tags.append(tag._replace(offset=symbol * rate))
        reports = describe_blocks(decisions, self._blocks, tuning, start=decoded.start)
        runs = [
            TagRun(0, size, LENGTH_KEY, [length] * len(decisions)),
            TagRun(0, size, MIMO_BLOCK, reports),
        ]
        self._blocks += len(decisions)
        items = decoded.padded(self._output.from_blind(decoded.vectors, decisions))
        self.announce(REPORT, reports)
        self.emit(as_streams(items), tags, runs)


class receiver(RadioReceiver):
    """From a radio's samples to symbols. It sits straight behind a UHD, Soapy or file source.

    Each block has a "block_len" and a "mimo_block" tag, and that dictionary also leaves the
    "report" port. No block straddles a jump in "rx_time". Silence gives no output.

    Args:
        output: as for `blind_decoder`.
        sample_rate: in Hz. 0 takes it from "rx_rate" tags; without it, any "rx_time" is a jump.
        sps: samples a symbol; "auto" finds them, and the pulse and roll-off.
        carrier: where the signal lies in the samples, in Hz, or "auto". With either "auto", the
            dictionaries also hold "sps", "carrier", "pulse" and "rolloff".
        effort: may also be "auto", which is "balanced", and "fast" while it hardly keeps up.
        block_len: 0 or None chooses one.
        The others: as for `blindmimo.Receiver`.
    """

    def __init__(
        self,
        n_rx: int = 2,
        n_tx: int = 2,
        modulation: Any = "qpsk",
        block_len: int | None = None,
        dtype: str = "complex",
        output: str = "symbols",
        *,
        sps: float | str = 1,
        rolloff: float = 0.35,
        pulse: str = "rrc",
        sample_rate: float = 0.0,
        carrier: float | str = 0.0,
        drift: bool | None = None,
        skip_silence: bool = True,
        effort: str = "balanced",
        threads: int = 1,
        seed: int = 0,
        equalizer: str | int = "auto",
        method: str = "blind",
    ) -> None:
        config = ReceiverConfig(
            n_rx=n_rx,
            n_tx=n_tx,
            modulation=modulation,
            block_len=block_len or None,
            dtype=dtype,
            sps=sps,
            rolloff=rolloff,
            pulse=pulse,
            carrier=carrier
            if isinstance(carrier, str)
            else carrier_in_cycles(carrier, sample_rate),
            drift=drift,
            skip_silence=skip_silence,
            effort=usual_effort(effort),
            threads=threads,
            seed=seed,
            equalizer=equalizer,
            method=method,
        )
        super().__init__("receiver", _Decoding(output, sample_rate, config), effort)
