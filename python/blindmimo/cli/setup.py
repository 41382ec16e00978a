"""From the options of `blindmimo decode` to an open capture and a receiver for it."""

import math
from dataclasses import fields, replace
from types import SimpleNamespace
from typing import Any

from .. import checks
from ..analysis.analyze import analyze_capture
from ..analysis.result import Analysis
from ..analysis.settings import Settings
from ..capture.pipes import PipeCapture
from ..factory import make_receiver
from ..link import Link
from ..model import Model
from ..modulation import get_modulation
from ..ofdm.tones import Tones
from ..receiving.config import ReceiverConfig
from ..receiving.counting import count_in_samples
from ..receiving.receiver import default_block_len
from ..warning import warn
from .missing import blame_source, find_missing
from .one_signal import Chunks, OneSignal
from .opening import open_named, reading_arguments
from .options import ofdm_tones

# What a recording may supply, and what stands in if neither it nor the analysis does.
DEFAULTS = {
    **dict.fromkeys(["modulation", "tx", "block_len", "fft_len", "prefix", "tones", "start"]),
    **{
        "sps": 1.0,
        "pulse": "rrc",
        "rolloff": 0.35,
        "fec": "none",
        "marker_len": None,
        "carrier": 0.0,
    },
}
SURVEY = 1 << 22  # samples of all antennas in which the transmitters are counted


def _settings(o: SimpleNamespace) -> Settings:
    modulation = None if o.modulation is None else get_modulation(o.modulation)
    shared = {f.name: getattr(o, f.name) for f in fields(Settings) if hasattr(o, f.name)}
    shared.update(modulation=modulation, n_tx=o.tx)
    return Settings(**shared)


def _adopt(o: SimpleNamespace, found: Settings) -> None:
    o.modulation, o.tx = found.modulation, found.n_tx
    names = (
        ("fft_len", "prefix", "tones") if found.is_ofdm else ("sps", "pulse", "rolloff", "carrier")
    )
    vars(o).update({name: getattr(found, name) for name in names})


class Setup:
    """Attributes are the options as they were settled, and what was built from them.

    Attributes:
        analysis: what was found, if the options that were given did not suffice.
        signal: the one of its signals that was chosen, if any.
        decodable: false if no modulation was given or found. There is then no receiver.
    """

    def __init__(self, given: dict[str, Any], with_link: bool) -> None:
        o = SimpleNamespace(**given)
        self.names = [str(path) for path in o.capture]
        self.capture = open_named(o)
        self.arguments = reading_arguments(o)
        self.method = o.method
        self._counted: int | None = None
        self._read_options(o)
        self.analysis: Analysis | None = None
        self.signal: OneSignal | None = None
        self._n_rx, self._threads = self.capture.n_rx, o.threads
        if o.signal is not None:
            self._choose_signal(o, with_link)
        elif not self.capture.stated_settings.keys() & DEFAULTS.keys() or o.modulation is None:
            self._find_missing(o)
        self.decodable = o.modulation is not None
        if self.decodable:
            self._build(o, with_link)

    def _read_options(self, o: SimpleNamespace) -> None:
        capture = self.capture
        # All but the receiver itself go by the shortest of unequal prefixes.
        self._prefixes, o.prefix = o.prefix, o.prefix and min(o.prefix)
        for key in DEFAULTS.keys() - {"carrier"}:
            if getattr(o, key) is None:
                setattr(o, key, capture.stated_settings.get(key))
        self.sample_rate = capture.sample_rate
        if o.sample_rate is not None:
            self.sample_rate = checks.number("--sample-rate", o.sample_rate, 1e-6, 1e13)
        if o.carrier and not self.sample_rate:
            raise ValueError(
                "--carrier is in Hz, and the files do not give their rate: add --sample-rate"
            )
        o.carrier = o.carrier and checks.number(
            "--carrier over the sample rate", o.carrier / (self.sample_rate or 1), -0.5, 0.5
        )
        if (
            o.modulation is not None
            and len((grid := get_modulation(o.modulation)).constellations) > 1
        ):
            o.tx = grid.transmitter_count(o.tx)
        outnumbered = o.tx is not None and checks.whole_number("--tx", o.tx, 1) > capture.n_rx
        if outnumbered and o.rx is None and not capture.stated_settings:
            warn(
                f"more transmitters ({o.tx}) than antennas ({capture.n_rx}): if that is not meant, "
                "give every antenna's file, or add --rx if a raw file interleaves several"
            )

    def _find_missing(self, o: SimpleNamespace) -> None:
        self.analysis = find_missing(
            self.capture, self.sample_rate, _settings(o), lambda: self._count_transmitters(o)
        )
        if self.analysis and self.analysis.confirmed:
            _adopt(o, self.analysis.settings)

    def _choose_signal(self, o: SimpleNamespace, with_link: bool) -> None:
        if isinstance(signal := o.signal, int):
            analysis = analyze_capture(self.capture, self.sample_rate)
            blame_source(self.capture, analysis)
            signal = OneSignal(analysis, signal)
            if with_link and signal.is_separated and signal.index in analysis.joint:
                warn("if this signal is one of a link's transmitters, give --all for --signal")
        self.signal, self.analysis = signal, signal.analysis
        self._n_rx = 1 if signal.is_separated else self._n_rx
        _adopt(o, signal.settings)
        o.carrier = signal.settings.carrier

    def to_decode(self, chunks: Chunks) -> Chunks:
        """The capture's samples, or those of the chosen signal."""
        return self.signal.samples(chunks, self._threads) if self.signal else chunks

    def _build(self, o: SimpleNamespace, with_link: bool) -> None:
        vars(o).update({key: value for key, value in DEFAULTS.items() if getattr(o, key) is None})
        capture, self.grid = self.capture, get_modulation(o.modulation)
        if self.grid.is_complex and not (capture.is_complex or o.carrier):
            raise ValueError(
                f"{self.grid.name} needs I/Q samples, but these are real: "
                "choose a complex --format, or give the --carrier"
            )
        self.link: Link | None = None
        self.symbol_rate: float | None = None  # of one carrier
        if tones := ofdm_tones(o.fft_len, o.prefix, o.tones):
            config = self._for_ofdm(o, tones, with_link)
        else:
            config = self._for_one_carrier(o, with_link)
            self.symbol_rate = self.sample_rate and self.sample_rate / self.sps
            o.tx = self.n_tx
        shared = {key: getattr(o, key) for key in ("block_len", "effort", "threads", "seed")}
        self.receiver = make_receiver(replace(config, **shared))
        self.settings = _settings(o)

    def _for_ofdm(self, o: SimpleNamespace, tones: Tones, with_link: bool) -> ReceiverConfig:
        is_tuned = o.carrier and not self.signal
        if with_link or o.sps != 1 or is_tuned or o.drift is False or o.keep_silence:
            raise ValueError(
                "OFDM does not go with --payload, --sps, --carrier, --no-drift or --keep-silence"
            )
        if o.method != "blind":
            raise ValueError("OFDM is decoded by EM over all subcarriers: leave --method out")
        if o.tx is None or not self.capture.is_complex:
            raise ValueError("OFDM needs --tx, and I/Q samples")
        last = math.inf if isinstance(self.capture, PipeCapture) else self.capture.length - 1
        start = None if o.start is None else checks.whole_number("--start", o.start, 0, last)
        config = ReceiverConfig(
            self._n_rx,
            o.tx,
            self.grid,
            carrier=o.carrier,
            drift=True,
            tones=tones,
            prefix=self._prefixes or o.prefix,
            start=start,
        )
        self.n_tx, self.sps = config.model.n_tx, o.fft_len + o.prefix
        return config

    def _for_one_carrier(self, o: SimpleNamespace, with_link: bool) -> ReceiverConfig:
        if o.start is not None:
            raise ValueError("--start is for OFDM; a single carrier's start is found by itself")
        self.n_tx, self.sps = int(o.tx or self._count_transmitters(o)), o.sps
        if with_link:
            block_len = (
                default_block_len(self.grid, self.n_tx) if o.block_len is None else o.block_len
            )
            self.link = Link(self.grid, self.n_tx, block_len, fec=o.fec, marker_len=o.marker_len)
        return ReceiverConfig(
            self._n_rx,
            self.n_tx,
            self.grid,
            sps=o.sps,
            rolloff=o.rolloff,
            pulse=o.pulse,
            carrier=o.carrier,
            dtype="complex" if self.capture.is_complex else "float",
            drift=o.drift,
            skip_silence=not o.keep_silence,
            marker=self.link.marker if self.link else None,
            equalizer=o.equalizer,
            method=o.method,
        )

    def _count_transmitters(self, o: SimpleNamespace) -> int:
        if self._counted is None:
            n_rx, is_complex = self.capture.n_rx, self.capture.is_complex or bool(o.carrier)
            drift = is_complex and o.drift is not False
            self._counted = count_in_samples(
                self.capture.read(0, SURVEY // n_rx),
                Model(get_modulation(o.modulation), n_rx, 1, is_complex, drift),
                _settings(o).pulse_or_default,
                o.carrier or 0.0,
                o.block_len or 400,
                o.equalizer != "off",
            )
        return self._counted
