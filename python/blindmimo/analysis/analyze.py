"""`analyze`: from a capture's spectrum to settings that decode it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..capture.pipes import READ_AHEAD, PipeCapture
from ..capture.recording import Capture
from .bands import EVERYTHING, Occupied, occupied_bands
from .identify import SURE, Identified, around_burst, may_be_unfiltered
from .overview import Excerpt, InMemory, Overview, Source, bursts_in, excerpt_of, overview_of
from .result import Analysis, Band, Signal
from .senders import Sender, examine
from .settings import Settings, try_settings
from .sources import Separated, sources_in

FEWEST_SAMPLES = 32
EXCERPT = 16_000  # over the band's width, so about as many symbols
LONGEST_EXCERPT = 1 << 21  # samples of all antennas
NARROW = 0.02  # of a signal's width; DC and tones are narrower
LOW_SNR_DB = 15
MOST_TRIED = 3  # bands
MOST_BURSTS = 1000
FIRST_LOOK = 1 << 16  # samples of a pipe
NOTHING_KNOWN = Settings()


def excerpt_for(source: Source, overview: Overview, band: Occupied) -> Excerpt:
    """OFDM with a large FFT needs far more samples than one carrier of its width."""
    length = min(max(round(EXCERPT / band.width), 1 << 16), LONGEST_EXCERPT // source.n_rx)
    return excerpt_of(source, overview, band.centre, band.width, length)


def _placed(found: Identified, band: Occupied) -> Occupied:
    """A pulse that decodes gives a band its true place."""
    s = found.settings
    if not (found.confirmed and s.sps and s.sps > 1 and s.rolloff):
        return band
    width = min((2 if s.pulse == "rect" else 1 + s.rolloff) / s.sps, 1)
    return band._replace(centre=s.carrier or 0.0, width=width)


def _signal(sender: Sender, scale: float) -> Signal:
    if not (found := sender.found):
        return Signal(*_figures(sender.band, scale), None, "unknown", sender)
    assert found.period
    name = "ofdm" if found.settings.is_ofdm else found.constellations[sender.transmitter].family
    band = _placed(found, sender.band)
    return Signal(*_figures(band, scale), scale / found.period, name, sender)


def _figures(band: Occupied, scale: float) -> tuple[float, float, float]:
    snr_db = float(10 * np.log10(max(band.over_noise - 1, 0.1)))
    return band.centre * scale, band.width * scale, snr_db


def _doubts(source: Source, found: Identified) -> Iterator[str]:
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
    if s.sps and s.sps > 1 and guess.unexplained > 3:
        yield (
            "the symbols leave more unexplained than the noise beside the band: there may be "
            "another transmitter, interference or distortion"
        )
    elif sent.n_tx == source.n_rx > 1:
        yield "there are as many transmitters as antennas, so a further one could not be counted"
    if (guess.trial.snr_db or 0) < LOW_SNR_DB:
        yield "at this SNR a weak transmitter may be missed, or one constellation taken for another"
    if guess.wave and 0 < guess.wave.snr < 10:
        yield "the noise hides the pulse's edges, so its shape and roll-off are rough"
    if s.fft_len and not source.is_complex:
        yield "`decode` takes OFDM only as I/Q samples; scipy.signal.hilbert makes them"


def _describe(
    source: Source,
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
        tuple(bursts[:MOST_BURSTS]) if guess or bands or bursts != [(0, source.length)] else (),
        uncertain=tuple(_doubts(source, found)),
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


def _at_carrier(bands: list[Occupied], known: Settings, is_complex: bool) -> Occupied | None:
    """The strongest band there. A radio's DC filter may have cut a notch at the carrier itself."""
    carrier, slack = known.carrier or 0.0, 0.1 / known.sps if known.sps else 0
    carrier = carrier if is_complex else abs(carrier)
    return next((band for band in bands if band.distance(carrier) <= band.width / 2 + slack), None)


def _to_try(bands: list[Occupied], known: Settings, is_complex: bool) -> list[Occupied]:
    if known.carrier:
        return [_at_carrier(bands, known, is_complex) or EVERYTHING]
    # A signal that fills the spectrum makes no band of its own.
    is_wide = any(band.width > NARROW for band in bands)
    bands = bands[:MOST_TRIED] if known.modulation else bands
    return bands + ([] if is_wide and known.sps != 1 else [EVERYTHING])


class _Examined(NamedTuple):
    band: Occupied
    found: Identified
    senders: list[Sender]

    def explains(self, band: Occupied) -> bool:
        """Whether it is part of a signal that decodes, or a sidelobe, which would decode too."""
        named = [(s.found, _placed(s.found, s.band)) for s in self.senders if s.found]
        return any(
            (own.holds(band.centre) and band.width < 2 * own.width)
            or (found.settings.pulse == "rect" and band.may_be_sidelobe_of(own))
            for found, own in named
        )


def _examine_all(
    source: Source, overview: Overview, bands: list[Occupied], known: Settings
) -> list[_Examined]:
    """Without sidelobes. Told the modulation, it seeks only that, and stops where it decodes."""
    done: list[_Examined] = []
    separated: dict[tuple[int, int], list[Separated]] = {}  # bands often share their excerpt
    for band in _to_try(bands, known, source.is_complex):
        if any(each.explains(band) for each in done):
            continue
        excerpt = excerpt_for(source, overview, band)
        if (span := (excerpt.start, excerpt.samples.shape[1])) not in separated:
            separated[span] = [] if known.modulation else sources_in(excerpt)
        sources = [
            each
            for each in separated[span]
            if band.holds(each.band.centre)
            and not any(other.band.holds(each.band.centre) for other in done)
        ]
        found, senders = examine(excerpt, band, sources, known)
        if not sources and not found.confirmed:
            if any(band.is_part_of(each.band) for each in done):
                continue
            unknown = (each.band for each in done if not each.found.confirmed)
            if band == EVERYTHING or any(map(band.may_be_sidelobe_of, unknown)):
                senders = []
        is_whole = found.settings.n_tx == len(senders)
        done.append(_Examined(_placed(found, band) if is_whole else band, found, senders))
        if known.modulation and found.confirmed:
            break
    return done


def analyze_source(
    source: Source,
    sample_rate: float | None,
    known: Settings = NOTHING_KNOWN,
    band: int | None = None,
) -> Analysis:
    """Keeps what is `known`. It describes the strongest band that decodes."""
    if source.length < FEWEST_SAMPLES:
        return Analysis(sample_rate, uncertain=(f"{source.length} samples are too few to tell",))
    overview = overview_of(source)
    if not overview.density.any():
        return Analysis(sample_rate, uncertain=("the samples are all zero, or all the same",))
    done = _examine_all(source, overview, occupied_bands(overview), known)
    bands = [each.band for each in done if each.found.band != EVERYTHING]
    if band is not None and band >= len(bands):
        raise ValueError(f"there is no band {band}: the capture has {len(bands)}, counted from 0")
    index = band
    if index is None:
        index = next((k for k, each in enumerate(done) if each.found.confirmed), 0)
    listed = index if index < len(bands) else None
    analysis = _describe(source, overview, bands, listed, done[index].found, sample_rate)
    senders = [sender for each in done for sender in each.senders]
    doubts = analysis.uncertain
    if not analysis.confirmed and any(sender.found for sender in done[index].senders):
        doubts = ("the band's signals overlap, and decode only once they are separated",)
    if listed and band is None:
        doubts += (f"band 0 is stronger, but does not decode: {done[0].found.character}",)
    signals = tuple(_signal(sender, sample_rate or 1) for sender in senders)
    return replace(analysis, uncertain=doubts, signals=signals)


def may_stand(source: Source, settings: Settings) -> bool:
    """Whether these settings decode, or the spectrum shows no band that would suggest others."""
    if source.length < FEWEST_SAMPLES or not (overview := overview_of(source)).density.any():
        return True
    bands = [band for band in occupied_bands(overview) if band.width > NARROW / (settings.sps or 1)]
    if not bands:
        return True
    # A trial alone would not do, as any real signal looks somewhat like BPSK.
    band = _at_carrier(bands, settings, source.is_complex)
    if not band or (settings.sps == 1 and not may_be_unfiltered(band, source.is_complex)):
        return False
    excerpt = excerpt_for(source, overview, band)
    return try_settings(around_burst(excerpt, settings.sps or 1), settings).confirms


def analyze_capture(
    capture: Capture,
    sample_rate: float | None,
    known: Settings = NOTHING_KNOWN,
    band: int | None = None,
) -> Analysis:
    """A pipe is read further and further ahead, until something decodes."""
    if not isinstance(capture, PipeCapture):
        return analyze_source(capture, sample_rate, known, band)
    count, limit = FIRST_LOOK, READ_AHEAD // capture.n_rx
    while True:
        head = InMemory(capture.read(0, count))
        analysis = analyze_source(head, sample_rate, known, band)
        if analysis.decodes or head.length < count or count == limit:
            return analysis
        count = min(4 * count, limit)


def analyze(
    samples: ArrayLike | Capture, sample_rate: float | None = None, *, band: int | None = None
) -> Analysis:
    """Finds the bands of a capture, and what the strongest holds. A trial decoding confirms it.

    Time and memory are bounded, whatever the capture's length.

    Args:
        samples: (n_rx, count) or (count,), complex or real; or a capture from `open_capture`.
        sample_rate: in Hz; by default the capture's. Without one, frequencies are in cycles a
            sample.
        band: the index in `Analysis.bands` of the band to describe. By default it is the strongest
            that decodes, of the strongest three.
    """
    if sample_rate is not None:
        sample_rate = checks.number("sample_rate", sample_rate, 1e-6, 1e13)
    if band is not None:
        band = checks.whole_number("band", band, 0)
    if isinstance(samples, Capture):
        return analyze_capture(samples, sample_rate or samples.sample_rate, band=band)
    rows = np.atleast_2d(samples)
    if rows.dtype.kind not in "iufc":
        raise TypeError(f"samples must hold real or complex numbers, not {rows.dtype}")
    if rows.ndim > 2 or not 1 <= len(rows) <= checks.MAX_ANTENNAS:
        raise ValueError(
            f"samples must have the shape (n_rx, count), with at most {checks.MAX_ANTENNAS} "
            f"antennas; got {rows.shape}"
        )
    return analyze_source(InMemory(rows), sample_rate, band=band)
