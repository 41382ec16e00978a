"""From what was found in each band to an `Analysis`."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .bands import EVERYTHING, Occupied
from .identify import SURE, Identified
from .overview import Overview, bursts_in
from .result import Analysis, Band, Signal
from .senders import Sender
from .settings import NOTHING_KNOWN

LOW_SNR_DB = 15  # below it, the benchmark's counts and modulations begin to be wrong
UNEXPLAINED = 3  # `Guess.unexplained`; twice what ends the search for a better guess
HIDDEN_EDGES = 10  # `Waveform.snr`, below which most of a pulse's slope is under the noise
MOST_BURSTS = 1000


def _figures(band: Occupied, scale: float) -> tuple[float, float, float]:
    snr_db = float(10 * np.log10(max(band.over_noise - 1, 0.1)))
    return band.centre * scale, band.width * scale, snr_db


def signal_of(sender: Sender, scale: float) -> Signal:
    if not (found := sender.found):
        return Signal(*_figures(sender.band, scale), None, "unknown", sender)
    assert found.period
    name = "ofdm" if found.settings.is_ofdm else found.constellations[sender.transmitter].family
    return Signal(*_figures(sender.band, scale), scale / found.period, name, sender)


def _doubts(overview: Overview, found: Identified) -> Iterator[str]:
    guess, band = found.guess, found.band
    if not guess:
        seen = "no band stands out from the noise" if band == EVERYTHING else "the band is in use"
        yield f"{seen}; it shows no OFDM prefix and no fitting symbol rate, and {found.character}"
        return
    s, sent = guess.settings, guess.transmitters
    if not sent or not s.modulation:
        yield f"no known constellation fits, or the noise hides it; and {found.character}"
        return
    if not found.confirmed:
        yield (
            f"{s.modulation.name} is only a guess: {guess.trial.ok_share:.0%} of a part "
            f"decodes with it, and {found.character}"
        )
        return
    if guess.trial.ok_share < SURE:
        yield "some of the trial's blocks failed, so the modulation and the count are less sure"
    if s.sps and s.sps > 1 and guess.unexplained > UNEXPLAINED:
        yield (
            "the symbols leave more unexplained than the noise beside the band: there may be "
            "another transmitter, interference or distortion"
        )
    elif sent.n_tx == overview.n_rx > 1:
        yield "there are as many transmitters as antennas, so a further one could not be counted"
    if (guess.trial.snr_db or 0) < LOW_SNR_DB:
        yield "at this SNR a weak transmitter may be missed, or one constellation taken for another"
    if guess.wave and 0 < guess.wave.snr < HIDDEN_EDGES:
        yield "the noise hides the pulse's edges, so its shape and roll-off are rough"
    if s.fft_len and not overview.is_complex:
        yield "`decode` takes OFDM only as I/Q samples; scipy.signal.hilbert makes them"


def describe(
    overview: Overview,
    bands: list[Occupied],
    index: int | None,
    found: Identified,
    rate: float | None,
) -> Analysis:
    scale, band, guess = rate or 1, found.band, found.guess
    bursts = bursts_in(overview, band.centre, band.width)
    analysis = Analysis(
        rate,
        tuple(Band(*_figures(each, scale)) for each in bands),
        index,
        tuple(bursts[:MOST_BURSTS]) if guess or bands or bursts != [(0, overview.end)] else (),
        uncertain=tuple(_doubts(overview, found)),
        overview=overview,
        identified=found,
    )
    if not guess:
        return analysis
    s, grid = guess.settings, guess.grid
    sps, names = found.period or 1, found.constellations
    return replace(
        analysis,
        kind="ofdm" if grid else "single carrier",
        center=(s.carrier or 0.0) * scale,
        symbol_rate=scale / sps,
        sps=sps,
        pulse=s.pulse if not grid and sps > 1 else None,
        rolloff=s.rolloff if not grid and sps > 1 and s.pulse == "rrc" else None,
        n_tx=len(names) or None,
        modulations=tuple(each.family for each in names),
        fft_len=s.fft_len,
        prefix=s.prefix,
        subcarriers=tuple(grid.subcarriers.tolist()) if grid else (),
        pilots=tuple(grid.subcarriers[grid.is_pilot].tolist()) if grid else (),
        confirmed=found.confirmed,
        ok_share=guess.trial.ok_share,
        snr_db=guess.trial.snr_db,
        settings=s if names else NOTHING_KNOWN,
    )
