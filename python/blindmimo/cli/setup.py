"""From the options of `blindmimo decode` to an open capture and a receiver for it."""

import math
from types import SimpleNamespace
from typing import Any

from .. import checks
from ..bits.link import Link
from ..capture.capture import open_capture
from ..capture.pipes import PipeCapture
from ..capture.recording import Capture
from ..capture.track import warn
from ..capture.wav import AmbiguousChannels
from ..frontend.pulse import Pulse
from ..model import Model
from ..modulation import get_modulation
from ..ofdm.frame import OfdmDecoder
from ..ofdm.tones import Tones
from ..receiving.counting import count_in_samples
from ..receiving.ofdm_receiver import OfdmReceiver
from ..receiving.receiver import Receiver, default_block_len
from .options import ofdm_tones

# What a recording may supply, and what stands in if it does not.
DEFAULTS = {
    **dict.fromkeys(["modulation", "tx", "block_len", "fft_len", "prefix", "tones", "start"]),
    **{"sps": 1.0, "pulse": "rrc", "rolloff": 0.35, "fec": "none"},
}
SURVEY = 1 << 22  # samples of all antennas in which the transmitters are counted


def _open(o: SimpleNamespace) -> Capture:
    try:
        return open_capture(o.capture, o.form, n_rx=o.rx, variable=o.variable)
    except AmbiguousChannels as error:
        # The other options may leave only one reading possible.
        channels = error.channels * len(o.capture)
        needs_pairs = o.modulation and get_modulation(o.modulation).is_complex and not o.carrier
        if needs_pairs or o.rx == channels // 2:
            return open_capture(o.capture, "wav-iq", n_rx=o.rx)
        if (o.tx or 0) > channels // 2 or o.rx == channels:
            return open_capture(o.capture, "wav-real", n_rx=o.rx)
        raise


class Setup:
    """Attributes are the options as they were settled, and what was built from them."""

    def __init__(self, given: dict[str, Any], with_link: bool) -> None:
        o = SimpleNamespace(**given)
        self.names = [str(path) for path in o.capture]
        self.capture = capture = _open(o)
        for key, default in DEFAULTS.items():
            if getattr(o, key) is None:
                setattr(o, key, capture._settings.get(key, default))
        if o.modulation is None:
            raise ValueError("the recording does not say its modulation: add --modulation")
        self.grid, self.sample_rate = get_modulation(o.modulation), capture.sample_rate
        if o.sample_rate is not None:
            self.sample_rate = checks.number("--sample-rate", o.sample_rate, 1e-6, 1e13)
        if o.carrier and not self.sample_rate:
            raise ValueError(
                "--carrier is in Hz, and the files do not give their rate: add --sample-rate"
            )
        o.carrier = o.carrier and checks.number(
            "--carrier over the sample rate", o.carrier / (self.sample_rate or 1), -0.5, 0.5
        )
        if o.tx is None and len(self.grid.constellations) > 1:
            o.tx = self.grid.transmitter_count(None)
        outnumbered = o.tx is not None and checks.whole_number("--tx", o.tx, 1) > capture.n_rx
        if outnumbered and o.rx is None and not capture._settings:
            warn(
                f"more transmitters ({o.tx}) than antennas ({capture.n_rx}): if that is not meant, "
                "give every antenna's file, or add --rx if a raw file interleaves several"
            )
        if self.grid.is_complex and not (capture.is_complex or o.carrier):
            raise ValueError(
                f"{self.grid.name} needs I/Q samples, but these are real: "
                "choose a complex --format, or give the --carrier"
            )
        self.link: Link | None = None
        self.receiver: Receiver | OfdmReceiver
        self.symbol_rate: float | None = None  # of one carrier
        if tones := ofdm_tones(o.fft_len, o.prefix, o.tones):
            self._for_ofdm(o, tones, with_link)
        else:
            self._for_one_carrier(o, with_link)
            self.symbol_rate = self.sample_rate and self.sample_rate / self.sps

    def _for_ofdm(self, o: SimpleNamespace, tones: Tones, with_link: bool) -> None:
        if with_link or o.sps != 1 or o.carrier or o.drift is False or o.keep_silence:
            raise ValueError(
                "OFDM does not go with --payload, --sps, --carrier, --no-drift or --keep-silence"
            )
        if o.tx is None or not self.capture.is_complex:
            raise ValueError("OFDM needs --tx, and I/Q samples")
        last = math.inf if isinstance(self.capture, PipeCapture) else self.capture.length - 1
        start = checks.whole_number("--start", o.start or 0, 0, last)
        model = Model(self.grid, self.capture.n_rx, o.tx, True, drift=True)
        decoder = OfdmDecoder(
            model, tones, effort=o.effort, continuous=True, threads=o.threads, seed=o.seed
        )
        self.receiver = OfdmReceiver(decoder, o.prefix, start, o.block_len, warn)
        self.n_tx, self.sps = model.n_tx, o.fft_len + o.prefix

    def _for_one_carrier(self, o: SimpleNamespace, with_link: bool) -> None:
        if o.start is not None:
            raise ValueError("--start is for OFDM; a single carrier's start is found by itself")
        self.n_tx, self.sps = int(o.tx or self._count_transmitters(o)), o.sps
        if with_link:
            block_len = (
                default_block_len(self.grid, self.n_tx) if o.block_len is None else o.block_len
            )
            self.link = Link(self.grid, self.n_tx, block_len, fec=o.fec)
        self.receiver = Receiver(
            self.capture.n_rx,
            self.n_tx,
            self.grid,
            sps=o.sps,
            rolloff=o.rolloff,
            pulse=o.pulse,
            block_len=o.block_len,
            carrier=o.carrier,
            dtype="complex" if self.capture.is_complex else "float",
            drift=o.drift,
            skip_silence=not o.keep_silence,
            marker=self.link.marker if self.link else None,
            effort=o.effort,
            threads=o.threads,
            seed=o.seed,
            equalizer=o.equalizer,
        )

    def _count_transmitters(self, o: SimpleNamespace) -> int:
        samples = self.capture.read(0, SURVEY // self.capture.n_rx)
        is_complex = self.capture.is_complex or bool(o.carrier)
        model = Model(
            self.grid, self.capture.n_rx, 1, is_complex, is_complex and o.drift is not False
        )
        pulse = Pulse(o.sps, o.rolloff, o.pulse)
        equalise = o.equalizer != "off"
        return count_in_samples(samples, model, pulse, o.carrier, o.block_len or 400, equalise)
