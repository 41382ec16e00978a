"""A `Receiver` that finds the symbol rate or the carrier by itself."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..decoding.decoded_blocks import DecodedBlocks
from ..receiving.config import ReceiverConfig, is_auto
from ..receiving.protocol import StreamReceiver, Warn
from ..receiving.receiver import CarrierReceiver
from .analyze import analyze_source
from .overview import InMemory
from .settings import CONFIRMED, Settings

TUNING = "sps", "carrier", "pulse", "rolloff"
FIRST_LOOK = 1 << 15  # samples
MOST_HELD = 1 << 22  # samples of all antennas
LOST_AFTER = 1 << 15  # symbols in which too few blocks are ok
NO_CARRIER = 1e-12  # as good as none, but it keeps real samples' output complex


class AutoReceiver(StreamReceiver[DecodedBlocks]):
    """Its `sps`, its `carrier` or both are "auto".

    Samples are held until a trial decodes them, and are then decoded from the oldest. When blocks
    stop being ok, it searches again. It looks at fixed places, so slicing changes nothing. Bursts
    are left to the receiver that it tunes.
    """

    def __init__(self, config: ReceiverConfig, warn: Warn) -> None:
        super().__init__(config, warn)
        self._warn, model = warn, self.model
        given = {key: getattr(config, key) for key in TUNING}
        if is_auto(given["sps"]):
            given |= {"sps": None, "pulse": None, "rolloff": None}
        if is_auto(given["carrier"]):
            given["carrier"] = None
        # This one only checks the options, and stands in until a signal is found.
        self._receiver = self._tuned(sps=given["sps"] or 1, carrier=given["carrier"] or 0)
        self.block_len = self._receiver.block_len
        shared = {key: getattr(config, key) for key in ("block_len", "drift", "equalizer")}
        self._known = Settings(model.modulation, model.n_tx, **given, **shared)
        self._in_use: Settings | None = None
        self._held: list[np.ndarray] = []
        self._origin = self._end = 0  # the receiver's first sample, and the input's length
        self._interval = self._due = FIRST_LOOK
        self._ok_lead = 0.0  # ok symbols since the last review, over the share that confirms
        self._most_held = MOST_HELD // model.n_rx

    def _tuned(self, carrier: float, **pulse: Any) -> CarrierReceiver:
        config = replace(self.config, carrier=self._carrier(carrier), **pulse)
        return CarrierReceiver(config, self._warn)

    def _carrier(self, carrier: float) -> float:
        return carrier or NO_CARRIER * (self.model.complex_samples and not self.config.is_complex)

    @property
    def found(self) -> dict[str, Any]:
        """The TUNING in use; empty until a signal is found."""
        return {key: getattr(self._in_use, key) for key in TUNING if self._in_use}

    def set_effort(self, effort: str) -> None:
        super().set_effort(effort)
        self._receiver.set_effort(effort)

    def feed(self, samples: ArrayLike) -> list[DecodedBlocks]:
        samples = checks.antenna_rows(samples, self.model.n_rx, self.config.is_complex)
        outputs = []
        while samples.size:
            part, samples = np.split(samples, [self._due - self._end], axis=1)
            self._end += part.shape[1]
            if self._due - self._end < self._most_held:
                self._held.append(part.copy())
            if self.found:
                outputs += self._placed(self._receiver.feed(part))
            if self._end == self._due:
                outputs += self._review()
        return outputs

    def set_carrier(self, carrier: float) -> None:
        """From now on the carrier is given, and only the symbol rate may still be open."""
        self._receiver.set_carrier(self._carrier(carrier))
        self._known = replace(self._known, carrier=carrier)
        self._in_use = self._in_use and replace(self._in_use, carrier=carrier)

    def finish(self) -> list[DecodedBlocks]:
        outputs = [] if self.found or not self._held else self._search(final=True)
        self._held.clear()
        return outputs + self._placed(self._receiver.finish()) if self.found else []

    def _placed(self, outputs: list[DecodedBlocks]) -> list[DecodedBlocks]:
        for decoded in outputs:
            decoded.start = decoded.start + self._origin
            decoded.instants = decoded.instants + self._origin
            self._ok_lead += (decoded.decisions.ok - CONFIRMED).sum() * decoded.decisions.length
        return outputs

    def _review(self) -> list[DecodedBlocks]:
        outputs = self._search(final=False) if self._held and self._ok_lead <= 0 else []
        if self.found:
            self._held.clear()
            self._ok_lead = 0.0
            self._interval = round(LOST_AFTER * self.found["sps"])
        else:
            self._interval = min(2 * self._interval, self._most_held // 4)
        self._due += self._interval
        return outputs

    def _search(self, final: bool) -> list[DecodedBlocks]:
        held = np.hstack(self._held)[:, -self._most_held :]
        self._held = [held]
        analysis = analyze_source(InMemory(held), None, self._known)
        if not analysis.confirmed or analysis.kind == "ofdm":
            if not self.found and (final or held.shape[1] == self._most_held):
                self._warn(f"no {self.model.modulation.name} signal has been found so far")
            return []
        if self._in_use and self._in_use.is_tuned_like(analysis.settings):
            return []
        # A later search starts from here, as the last receiver has already had the held samples.
        outputs = self._placed(self._receiver.finish()) if self.found else []
        held = held[:, :0] if self.found else held
        self._in_use, self._origin = analysis.settings, self._end - held.shape[1]
        self._receiver = self._tuned(**self.found)
        return outputs + self._placed(self._receiver.feed(held))
