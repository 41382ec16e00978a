"""What `analyze` returns, in numbers and in words."""

import shlex
from dataclasses import dataclass, field, fields
from itertools import starmap
from typing import TYPE_CHECKING, Any

from ..separation.separator import MOST_ANTENNAS
from ..separation.window import SHORTEST
from .identify import Identified
from .overview import Overview
from .senders import Sender
from .settings import Settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Band:
    """An occupied band. Frequencies are in Hz, or in cycles a sample if there is no sample rate."""

    center: float
    width: float
    snr_db: float  # its mean power density over the spectrum's floor, less the floor


@dataclass(frozen=True)
class Signal:
    """One sender. Frequencies are as in `Band`.

    Attributes:
        snr_db: in its own beam, over the noise and what is left of other signals.
        symbol_rate: for OFDM, with the prefix. None if the modulation is unknown.
        modulation: a constellation's name or "ofdm", if decoding confirms it; else "unknown".
    """

    center: float
    width: float
    snr_db: float
    symbol_rate: float | None
    modulation: str
    sender: Sender = field(repr=False, compare=False)


def _public(record: Any) -> dict[str, Any]:
    return {f.name: getattr(record, f.name) for f in fields(record) if f.repr}


def listed(numbers: tuple[int, ...]) -> str:
    """Rising numbers as the command takes them, such as -26..-1,1..26."""
    runs: list[list[int]] = []
    for number in numbers:
        if runs and number == runs[-1][1] + 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    return ",".join(f"{low}..{high}" if high > low else str(low) for low, high in runs)


@dataclass(frozen=True, repr=False)
class Analysis:
    """What a capture holds. Whatever was not found is None, or empty.

    Frequencies are in Hz from the capture's centre, or in cycles a sample if there is no sample
    rate. `str()` gives the findings in words.

    Attributes:
        bands: the occupied bands, the strongest first.
        band: the index of the one that the rest describes; None if the spectrum is flat.
        bursts: the first thousand times at which it is in use, as (start, end) in samples.
        kind: "single carrier" or "ofdm".
        center: the signal's frequency.
        symbol_rate, sps: symbols a second, and samples a symbol; for OFDM, with the prefix.
        pulse, rolloff: "rrc" with its roll-off, or "rect". With 1 sample a symbol there is none.
        n_tx, modulations: the number of transmitters, and the name of each one's constellation.
        fft_len, prefix: of OFDM, in samples.
        subcarriers, pilots: those in use, and those of them that are pilots, counted from `center`.
        confirmed: whether a part of the capture decodes with these settings.
        ok_share, snr_db: of the symbols in that part.
        uncertain: sentences on what is in doubt, or on why nothing decodes.
        signals: every sender in every band, the strongest band first.
    """

    sample_rate: float | None
    bands: tuple[Band, ...] = ()
    band: int | None = None
    bursts: tuple[tuple[int, int], ...] = ()
    kind: str | None = None
    center: float | None = None
    symbol_rate: float | None = None
    sps: float | None = None
    pulse: str | None = None
    rolloff: float | None = None
    n_tx: int | None = None
    modulations: tuple[str, ...] = ()
    fft_len: int | None = None
    prefix: int | None = None
    subcarriers: tuple[int, ...] = ()
    pilots: tuple[int, ...] = ()
    confirmed: bool = False
    ok_share: float = 0.0
    snr_db: float | None = None
    uncertain: tuple[str, ...] = ()
    signals: tuple[Signal, ...] = ()
    settings: Settings = field(default_factory=Settings, repr=False, compare=False)
    overview: Overview | None = field(default=None, repr=False, compare=False)
    identified: Identified | None = field(default=None, repr=False, compare=False)

    @property
    def named(self) -> list[int]:
        """The indices of the signals that decode."""
        return [index for index, signal in enumerate(self.signals) if signal.sender.found]

    @property
    def joint(self) -> list[int]:
        """The indices of the signals that the trial at the antennas decodes together."""
        if not self.confirmed or self.n_tx == 1:
            return []
        founds = enumerate(signal.sender.found for signal in self.signals)
        return [k for k, found in founds if found and found.settings.is_tuned_like(self.settings)]

    @property
    def decodes(self) -> bool:
        """Whether any signal does."""
        return self.confirmed or bool(self.named)

    def as_dict(self, *arguments: str) -> dict[str, Any]:
        """The attributes, ready for JSON. Given the files, each signal has its `command`."""
        signals = list(map(_public, self.signals))
        for signal, command in zip(signals, self.commands(*arguments), strict=True):
            signal |= {"command": command} if arguments else {}
        return _public(self) | {"bands": list(map(_public, self.bands)), "signals": signals}

    def commands(self, *arguments: str) -> list[str | None]:
        """For each signal in these files, `decode` or else `separate`; None if neither takes it."""
        view = self.overview

        def command(index: int, signal: Signal) -> str | None:
            assert view
            if signal.sender.found and (view.is_complex or signal.modulation != "ofdm"):
                if self.confirmed and self.n_tx == len(self.signals):
                    return self.command(*arguments)
                return shlex.join(["blindmimo", "decode", *arguments, "--signal", str(index)])
            if view.n_rx > MOST_ANTENNAS or view.end < SHORTEST * (2 - view.is_complex):
                return None
            return shlex.join(["blindmimo", "separate", *arguments, "-o", "separated"])

        return list(starmap(command, enumerate(self.signals)))

    def command(self, *arguments: str) -> str | None:
        """The `blindmimo decode` command for these files, if the modulation was found."""
        s = self.settings
        if not s.modulation:
            return None
        options: dict[str, Any] = {"modulation": s.modulation.name, "tx": s.n_tx}
        if s.tones:
            options |= {"fft-len": s.fft_len, "prefix": s.prefix, "tones": listed(s.tones)}
        else:
            options |= {"sps": f"{s.sps:.9g}"}
            options |= {"pulse": self.pulse, "rolloff": self.rolloff}
            if s.carrier:
                rate = self.sample_rate or 1
                options |= {"carrier": f"{s.carrier * rate:.9g}", "sample-rate": f"{rate:.15g}"}
        words = [
            w for key, value in options.items() if value is not None for w in (f"--{key}", value)
        ]
        return shlex.join(["blindmimo", "decode", *arguments, *map(str, words)])

    def _frequency(self, value: float, sign: str = "") -> str:
        if not self.sample_rate:
            return f"{value:{sign}.4g} cycles a sample"
        unit = max((u for u in (1e3, 1e6) if abs(value) >= 10 * u), default=1)
        return f"{value / unit:{sign}.5g} { {1: '', 1e3: 'k', 1e6: 'M'}[unit] }Hz"

    def _waveform(self) -> str:
        assert self.center is not None and self.symbol_rate and self.sps
        place = f"at {self._frequency(self.center, '+')}"
        if self.kind == "ofdm":
            return f"OFDM {place}, with an FFT of {self.fft_len} and a prefix of {self.prefix}"
        if self.sps == 1:
            return "a single carrier at 1 sample a symbol"
        rate = f"{self.symbol_rate:,.6g} symbols a second, " * bool(self.sample_rate)
        pulse = f"root raised cosine, roll-off {self.rolloff}" if self.rolloff else "rectangular"
        return f"a single carrier {place}: {rate}{self.sps:.6g} samples a symbol, {pulse}"

    def _place(self, each: Band | Signal) -> str:
        width, center = self._frequency(each.width), self._frequency(each.center, "+")
        return f"{width} wide at {center}, {each.snr_db:.0f} dB"

    def signal_text(self, index: int) -> str:
        signal, unit = self.signals[index], "second" if self.sample_rate else "sample"
        rate = f" at {signal.symbol_rate:,.6g} symbols a {unit}" if signal.symbol_rate else ""
        return f"{signal.modulation}{rate}, {self._place(signal)}"

    def rows(self) -> list[tuple[str, str]]:
        mark = "*" * (len(self.bands) > 1)
        rows = [
            (f"band {k}{mark * (k == self.band)}", f"{self._place(band)} over the floor")
            for k, band in enumerate(self.bands)
        ]
        rows += [(f"signal {k}", self.signal_text(k)) for k in range(len(self.signals))]
        if self.bursts:
            (start, end), count = self.bursts[0], len(self.bursts)
            which = f"{count:,} bursts; the first is at " * (count > 1)
            rows.append(("in use", f"{which}samples {start:,} to {end:,}"))
        if self.kind:
            rows.append(("waveform", self._waveform()))
        if self.subcarriers:
            pilots = f"pilots on {listed(self.pilots)}" if self.pilots else "no pilots"
            rows.append(("tones", f"{listed(self.subcarriers)}, with {pilots}"))
        if self.n_tx:
            names = self.modulations[:1] if len(set(self.modulations)) == 1 else self.modulations
            rows.append(
                ("sent by", f"{self.n_tx} transmitter{'s' * (self.n_tx > 1)} of {', '.join(names)}")
            )
        if self.confirmed:
            rows.append(
                ("trial", f"{self.ok_share:.0%} of a part decodes, at {self.snr_db:.1f} dB")
            )
        kind = "doubt" if self.decodes else "failed"
        return rows + [(kind, text) for text in self.uncertain]

    def plot(self) -> "Figure":
        """The spectrum and the spectrogram, with the bands and the bursts."""
        from .. import figures

        if not self.overview:
            raise ValueError("this capture was too short or too silent to have a spectrum")
        return figures.spectrum(self)

    def __repr__(self) -> str:
        names = ", ".join(self.modulations or [signal.modulation for signal in self.signals[:8]])
        counts = f"{len(self.signals)} signals in {len(self.bands)} bands"
        found = f"{self.kind or 'unknown'} ({names or 'no modulation'})"
        return f"<Analysis: {counts}; {found}, {'confirmed' if self.decodes else 'not confirmed'}>"

    def __str__(self) -> str:
        return "\n".join(f"{name:<8} {text}" for name, text in self.rows())
