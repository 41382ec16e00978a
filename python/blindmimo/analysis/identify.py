"""What one band holds: guesses in order of likelihood, until one decodes."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..constellations import Constellation
from ..frontend.pulse import MAX_SPS, Pulse
from ..frontend.vectors import power
from ..modulation import get_modulation
from .bands import Occupied
from .cyclic_prefix import Grid, find_grid, find_prefix, in_band
from .envelope import character, is_am, is_constant
from .overview import Excerpt
from .settings import (
    NOTHING_KNOWN,
    OFDM_TRIAL,
    Settings,
    Trial,
    ofdm_trial_symbols,
    try_settings,
    with_rings,
)
from .symbol_rate import (
    Evidence,
    Waveform,
    core_of,
    fit_waveform,
    rate_evidence,
    rates_in,
    sps_instead,
)
from .transmitters import (
    ALL,
    CLEAN,
    FEWEST_SYMBOLS,
    Transmitters,
    guess_transmitters,
    is_possible,
    likely_counts,
    matched_rows,
    on_flat_channel,
)

GOOD_MISFIT, WORST_MISFIT = 0.3, 1.0  # as in `Waveform`
SURE = 0.9  # of the symbols, in blocks that are ok
BETTER = 0.1  # of them, by which a less likely guess must decode more
EXPLAINED = 1.5  # `Guess.unexplained`, below which no other guess is sought
CLEAR = 0.15  # nats of evidence for a stream
BLOCK_GRID = 400  # samples: a receiver's default block, at one sample a symbol
SMALL_CORE = 0.6  # of its band; a lone pulse's core fills more
AT_BASEBAND = 0.75  # widths from 0 Hz to a band's centre, for one that begins at about 0 Hz
OFDM_BLOCKS = 8  # subcarriers on which each model is tried
OFDM_MODULATIONS = [get_modulation(name) for name in ("qpsk", "16qam", "bpsk", "64qam")]
ENOUGH_ALONE = 48  # symbols, from which a subcarrier tells by itself; measured frames of 33 do not
PREAMBLE = 6  # OFDM symbols; Wi-Fi has five before its data
AFTER_RUN = 4  # OFDM symbols, which show a trial that a packet has ended
LEAD_IN = 64  # symbols before a burst, in which a receiver sees the noise
LARGEST_CFO = 0.06  # symbol rates; the spectrum's centre is known better, so more is an alias
UNFILTERED = 0.6  # of the spectrum, which one sample a symbol fills even with echoes
WIDEST_BAND = 3  # symbol rates; a rectangular pulse's main lobe has 2


@dataclass(frozen=True)
class Guess:
    settings: Settings
    transmitters: Transmitters | None = None
    trial: Trial = field(default_factory=Trial)
    grid: Grid | None = None
    wave: Waveform | None = None

    @property
    def unexplained(self) -> float:
        """What the transmitters leave, over the noise beside the band or over a clean fit's."""
        expected = min(self.wave.snr or CLEAN, CLEAN) if self.wave else CLEAN
        return expected / self.transmitters.snr if self.transmitters else np.inf

    @property
    def merit(self) -> tuple[float, ...]:
        """Too few transmitters may still decode, but too many cannot."""
        if not self.transmitters:
            return ()
        confirms, evidence = self.trial.confirms, sum(self.transmitters.evidence)
        n_tx = self.settings.n_tx or 0
        return confirms, confirms * n_tx, round(4 * self.trial.ok_share), evidence


class Identified(NamedTuple):
    band: Occupied
    guess: Guess | None
    evidence: Evidence  # for the symbol rate, or for OFDM's FFT size
    character: str  # of the band's envelope, for when nothing decodes

    @property
    def confirmed(self) -> bool:
        return bool(self.guess and self.guess.trial.confirms)

    @property
    def settings(self) -> Settings:
        return self.guess.settings if self.guess else NOTHING_KNOWN

    @property
    def constellations(self) -> tuple[Constellation, ...]:
        s, is_guessed = self.settings, self.guess and self.guess.transmitters
        return (
            s.modulation.for_transmitters(s.n_tx) if is_guessed and s.modulation and s.n_tx else ()
        )

    @property
    def is_rectangular(self) -> bool:
        """Whether its symbols are, so that it has sidelobes."""
        return self.settings.pulse == "rect" or self.settings.is_ofdm

    @property
    def period(self) -> float | None:
        """Samples a symbol; with no guess, what the strongest line suggests."""
        if self.guess:
            return self.settings.period
        rates = [] if self.evidence.is_over_lags else rates_in(self.evidence)
        return 1 / rates[0] if rates else None


def around_burst(excerpt: Excerpt, period: float) -> np.ndarray:
    """From a little before it, at the start of a block as a receiver would count them."""
    start = excerpt.start + excerpt.burst.start - round(LEAD_IN * period)
    return excerpt.samples[:, max(start // BLOCK_GRID * BLOCK_GRID - excerpt.start, 0) :]


def _single_carrier(excerpt: Excerpt, wave: Waveform, known: Settings) -> Guess:
    pulse, burst = wave.pulse, excerpt.samples[:, excerpt.burst]
    shape: dict[str, Any] = {
        "sps": known.sps or pulse.sps,
        "pulse": pulse.shape,
        "rolloff": pulse.rolloff,
    }
    settings = replace(known, carrier=wave.carrier, **shape)
    best, tried = Guess(settings, wave=wave), set()
    if burst.shape[1] < FEWEST_SYMBOLS * pulse.sps:
        return best
    is_complex = np.iscomplexobj(burst) or bool(wave.carrier)
    drift, given, count = is_complex and known.drift is not False, known.modulation, known.n_tx
    rows, samples = matched_rows(burst, pulse, wave.carrier), around_burst(excerpt, pulse.sps)
    guesses = guess_transmitters(rows, 1 + (pulse.sps > 1), is_complex, drift, given, count)
    for found in filter(None, guesses):
        modulation, n_tx = model = given or found.modulation, count or found.n_tx
        if model in tried or not is_possible(modulation, len(burst), n_tx, is_complex, drift):
            continue
        tried.add(model)
        own = replace(settings, modulation=modulation, n_tx=n_tx)
        own = own if given else with_rings(samples, own)
        guess = Guess(own, found, try_settings(samples, own), wave=wave)
        best = max(best, guess, key=lambda each: each.merit)
        if best.trial.ok_share >= SURE and best.unexplained < EXPLAINED:
            break
    if known.carrier is None and wave.carrier and abs(best.trial.cfo) < LARGEST_CFO:
        carrier = float(np.clip(wave.carrier + best.trial.cfo / pulse.sps, -0.5, 0.5))
        carrier = round(carrier, 4 + int(np.log10(pulse.sps))) + 0.0  # further digits are noise
        best = replace(best, settings=replace(best.settings, carrier=carrier))
    # Some model always fits best, even to noise.
    is_clear = best.transmitters and min(best.transmitters.evidence, default=0) > CLEAR
    return best if is_clear or best.trial.ok_share else Guess(settings, wave=wave)


def _views(
    samples: np.ndarray, band: Occupied, carrier: float | None
) -> Iterator[tuple[Occupied, float | None]]:
    """Where in the spectrum to look for a symbol rate, each with its carrier if known."""
    is_real, core = not np.iscomplexobj(samples), core_of(samples, band)
    for view in [band, core] if core.width < SMALL_CORE * band.width else [band]:
        if not is_real or carrier != 0:
            yield view, carrier
        # Real samples hold a signal on a carrier, or else PAM with both of its sidebands.
        if is_real and (carrier == 0 or (not carrier and view.centre < AT_BASEBAND * view.width)):
            yield view._replace(centre=0.0, width=2 * view.centre + view.width), 0.0


def _waveform(
    samples: np.ndarray, band: Occupied, known: Settings
) -> tuple[Evidence, Waveform | None]:
    """Of those that the symbol rate's lines suggest, the one that best fits the spectrum."""
    waves, evidences = [], []
    for view, carrier in _views(samples, band, known.carrier):
        evidences.append(evidence := rate_evidence(samples, view))
        # BPSK looks like BPSK at any rate, so a trial would not show that a stated one is wrong.
        if known.sps and sps_instead(evidence, known.sps):
            continue
        for rate in [1 / known.sps] if known.sps else rates_in(evidence):
            if not 1 / MAX_SPS <= rate < 1 or rate * samples.shape[1] < FEWEST_SYMBOLS:
                continue
            wave = fit_waveform(samples, view, rate, carrier, known.pulse, known.rolloff)
            if known.sps or wave.misfit < WORST_MISFIT:
                waves.append((evidence, wave))
    return min(waves, key=lambda pair: pair[1].misfit) if waves else (evidences[0], None)


def _ofdm(excerpt: Excerpt, band: Occupied, grid: Grid, known: Settings) -> Guess:
    data = ~grid.is_pilot
    tones = known.tones or tuple(grid.subcarriers[data].tolist())
    settings = replace(
        known, fft_len=grid.fft_len, prefix=grid.prefix, tones=tones, carrier=grid.carrier
    )
    values = grid.values[data][:, :, -max(OFDM_TRIAL) :]
    # The clearest subcarriers, less the first symbols, which may be a preamble.
    values = values[:, :, min(values.shape[2] // 8, PREAMBLE) : -1]
    strongest = np.argsort(-power(values).sum(axis=(1, 2)))[: max(len(values) // 2, 1)]
    blocks = values[strongest[:: max(len(strongest) // OFDM_BLOCKS, 1)][:OFDM_BLOCKS]]
    samples = around_burst(excerpt, grid.fft_len / 32)
    # A preamble may outlast a trial, so that reaches to the run's end.
    period, end = grid.fft_len + grid.prefix, grid.end - excerpt.samples.shape[1] + samples.shape[1]
    samples = samples[:, max(end // period + AFTER_RUN - ofdm_trial_symbols(tones), 0) * period :]
    samples = samples if np.iscomplexobj(samples) else in_band(samples, band, notch=False)
    best = Guess(settings, grid=grid)
    for found in _ofdm_transmitters(blocks, known):
        filled = replace(settings, modulation=found.modulation, n_tx=found.n_tx)
        guess = Guess(filled, found, try_settings(samples, filled), grid)
        if found.snr or guess.trial.ok_share > best.trial.ok_share + BETTER:
            best = guess
        if best.trial.ok_share >= SURE:
            break
    return best


def _ofdm_transmitters(blocks: np.ndarray, known: Settings) -> Iterator[Transmitters]:
    """The subcarriers' own guess; and the usual ones, if they have too few symbols to tell."""
    given = [known.modulation] if known.modulation else []
    if first := on_flat_channel(blocks, True, given or ALL, known.n_tx):
        yield first
    if blocks.shape[2] >= ENOUGH_ALONE:
        return
    for count in [known.n_tx] if known.n_tx else likely_counts(blocks, True)[:2] or [1]:
        for modulation in given or OFDM_MODULATIONS:
            is_new = not first or first[:2] != (modulation, count)
            if is_new and is_possible(modulation, blocks.shape[1], count, True, True):
                yield Transmitters(modulation, count, 0)


def may_be_unfiltered(band: Occupied, is_complex: bool) -> bool:
    """Whether it is wide enough for one sample a symbol."""
    return band.width * (1 if is_complex else 2) > UNFILTERED


def _guesses(
    excerpt: Excerpt, band: Occupied, known: Settings
) -> Iterator[tuple[Guess | None, Evidence]]:
    samples = excerpt.samples
    if not known.is_single_carrier:
        evidence, sizes = find_prefix(samples, band, known.fft_len, known.prefix)
        if grid := sizes and find_grid(samples, band, *sizes):
            yield _ofdm(excerpt, band, grid, known), evidence
        if known.is_ofdm:
            yield None, evidence
            return
    evidence, wave = _waveform(samples, band, known)
    yield None, evidence
    # On-off keying is BPSK and a carrier.
    if not known.modulation and is_am(excerpt, band):
        return
    # FSK and chirps pass for PSK at the symbols' instants, but a shaped pulse ripples between them.
    if wave and (known.modulation or wave.pulse.shape == "rect" or not is_constant(excerpt, band)):
        guess = _single_carrier(excerpt, wave, known)
        # With no constellation to bear it out, only a spectrum that fits well is worth telling.
        fills = wave.misfit < GOOD_MISFIT and wave.pulse.sps * band.width < WIDEST_BAND
        if fills or guess.trial.confirms:
            yield guess, evidence
    if known.sps == 1 or (not known.sps and may_be_unfiltered(band, np.iscomplexobj(samples))):
        guess = _single_carrier(excerpt, Waveform(Pulse(), known.carrier or 0.0, 0, 0), known)
        if guess.trial.ok_share:
            yield guess, evidence


def identify(excerpt: Excerpt, band: Occupied, known: Settings) -> Identified:
    """The first guess that decodes, or else the first."""
    guesses = []
    for guess, evidence in _guesses(excerpt, band, known):
        if guess and guess.trial.confirms:
            return Identified(band, guess, evidence, "")
        guesses.append((guess, evidence))
    first = next((pair for pair in guesses if pair[0]), guesses[-1])
    return Identified(band, *first, character(excerpt, band))
