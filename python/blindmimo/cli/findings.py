"""The analysis that goes with a run of `blindmimo decode`."""

from functools import cache
from typing import Any

import numpy as np

from ..analysis.analyze import analyze_source
from ..analysis.overview import InMemory, Source
from ..analysis.result import Analysis
from ..analysis.settings import NOTHING_KNOWN
from ..capture.pipes import PipeCapture
from ..decoding.decoded_blocks import DecodedBlocks, OfdmBlocks
from .setup import Setup

KEPT = 1 << 22  # samples of all antennas, from the start of a pipe


def leads(analysis: Analysis, arguments: list[str], decodes: bool) -> list[str]:
    """The commands for its signals, and last the one for the band that it describes."""
    main = analysis.command(*arguments)
    lines = [each for each in dict.fromkeys(analysis.commands(*arguments)) if each and each != main]
    if main and analysis.confirmed:
        return [*lines, main]
    return lines + [f"The likeliest guess is: {main}"] * bool(main and not decodes)


class Findings:
    """Options that sufficed need no analysis, until a report or a failure calls for one.

    Attributes:
        frame: the first of OFDM that decoded.
    """

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.frame: OfdmBlocks | None = None
        self._kept: list[np.ndarray] = []
        self._room = KEPT // setup.capture.n_rx if isinstance(setup.capture, PipeCapture) else 0
        self.analysis = cache(self._analysis)

    def add_frame(self, decoded: DecodedBlocks) -> None:
        if not self.frame and isinstance(decoded, OfdmBlocks) and decoded.decisions.ok.any():
            self.frame = decoded

    def add_samples(self, samples: np.ndarray) -> None:
        """As they are decoded, as a pipe cannot be read again."""
        if self._room > 0:
            self._kept.append(samples[:, : self._room])
            self._room -= samples.shape[1]

    def _analysis(self, decoded: bool) -> Analysis:
        """After a failure the options that were given may be wrong, so they are left out."""
        setup = self.setup
        if setup.signal:
            return setup.signal.analysis
        if setup.analysis and (not setup.decodable or (decoded and setup.analysis.confirmed)):
            return setup.analysis
        source: Source = InMemory(np.hstack(self._kept)) if self._kept else setup.capture
        return analyze_source(
            source, setup.sample_rate, setup.settings if decoded else NOTHING_KNOWN
        )

    @property
    def were_used(self) -> bool:
        """Whether the analysis supplied some of the options."""
        return bool(self.setup.signal or (self.setup.analysis and self.setup.analysis.confirmed))

    def command(self, decoded: bool) -> str | None:
        if signal := self.setup.signal:
            return signal.analysis.commands(*self.setup.arguments)[signal.index]
        return self.analysis(decoded).command(*self.setup.arguments)

    def as_dict(self, decoded: bool) -> dict[str, Any] | None:
        if decoded and not self.were_used:
            return None
        return self.analysis(decoded).as_dict(*self.setup.arguments) | {
            "command": self.command(decoded)
        }

    def as_lines(self) -> list[str]:
        """What was found, for above the summary."""
        if not self.were_used:
            return []
        if signal := self.setup.signal:
            return [f"signal {signal.index} {signal.analysis.signal_text(signal.index)}"]
        return [str(self.analysis(True)), f"{'same as':<9}{self.command(True)}"]

    def advice(self) -> str:
        """For a run that decoded nothing."""
        analysis = self.analysis(False)
        commands = leads(analysis, self.setup.arguments, analysis.decodes)
        lines = ["What the capture holds:", str(analysis), *commands]
        if analysis.confirmed:
            lines[-1] = f"A part decodes with: {lines[-1]}"
        return "\n".join(lines)
