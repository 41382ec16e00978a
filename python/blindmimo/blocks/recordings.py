"""What the Fading Channel must mind when its inputs are recordings."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np
import pmt

from .tags import CAPTURE_GAP, RX_FREQ, RX_RATE, RX_TIME, Tag

RADIO_KEYS = (CAPTURE_GAP, RX_TIME, RX_RATE, RX_FREQ)
MEASURED = 1 << 16  # samples
LEVEL_TOLERANCE = 10  # dB
Warn = Callable[[str, str], None]


def is_from_radio(tag: Tag) -> bool:
    return any(pmt.eq(tag.key, key) for key in RADIO_KEYS)


def array_tags(inputs: Sequence[list[Tag]], warn: Warn) -> list[Tag]:
    """Of each input's radio tags, those that hold for the simulated array.

    It has one clock and one tuning, and goes on when a single recording has a gap or starts again.
    """
    found: dict[tuple[int, str], dict[int, Tag]] = defaultdict(dict)
    for port, tags in enumerate(inputs):
        for tag in filter(is_from_radio, tags):
            found[tag.offset, str(tag.key)][port] = tag
    rates = {str(tag.value) for tag in found.get((0, str(RX_RATE)), {}).values()}
    if len(rates) > 1:
        warn(
            "rates",
            f"its inputs were recorded at {' and '.join(sorted(rates))} samples a second; "
            "unless that is done already, resample them to one rate",
        )
    return [
        ports[min(ports)]
        for (offset, _), ports in found.items()
        if offset == 0 or len(ports) == len(inputs)
    ]


class LevelCheck:
    """Says if the inputs begin far from the unit power against which the noise is set."""

    def __init__(self, n_tx: int, warn: Warn) -> None:
        self._energies, self._counts, self._left = np.zeros(n_tx), np.zeros(n_tx), MEASURED
        self._warn = warn

    def add(self, sent: np.ndarray) -> None:
        if self._left:
            part = sent[:, : self._left]
            self._energies += np.sum(np.abs(part).astype(float) ** 2, axis=1)
            self._counts += np.count_nonzero(part, axis=1)  # zeros are a sender's silence
            self._left -= part.shape[1]
            if not self._left:
                self.finish()

    def finish(self) -> None:
        powers = {
            port: self._energies[port] / self._counts[port]
            for port in np.flatnonzero(self._energies > 0)
        }
        # Weaker ones beside a sender of unit power are meant.
        if powers and abs(10 * np.log10(max(powers.values()))) > LEVEL_TOLERANCE:
            fixes = ", ".join(f"input {port} by {p**-0.5:.3g}" for port, p in powers.items())
            self._warn(
                "level",
                f"its SNR holds for inputs of unit power, but the strongest begins at "
                f"{10 * np.log10(max(powers.values())):+.0f} dB; for unit power multiply {fixes}",
            )
