"""`analyze`: from a capture's spectrum to settings that decode it."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..capture.pipes import READ_AHEAD, PipeCapture
from ..capture.recording import Capture
from .bands import EVERYTHING, Occupied, occupied_bands
from .describe import describe, signal_of
from .identify import around_burst, may_be_unfiltered
from .overview import Excerpt, InMemory, Overview, Source, excerpt_of, overview_of
from .result import Analysis
from .senders import Examined, examine
from .settings import NOTHING_KNOWN, Settings, try_settings
from .sources import Separated, sources_in

FEWEST_SAMPLES = 32  # for the shortest FFT
EXCERPT = 16_000  # over the band's width, so about as many symbols
SHORTEST_EXCERPT = 1 << 16  # samples: one of the separator's windows
LONGEST_EXCERPT = 1 << 21  # samples of all antennas, which bounds the memory
NARROW = 0.02  # of a signal's width; DC and tones are narrower
CARRIER_SLACK = 0.1  # symbol rates; a radio's DC filter may cut a notch at the carrier itself
MOST_TRIED = 3  # bands in which a stated modulation is sought, as a stream is held up meanwhile
FIRST_LOOK = 1 << 16  # samples of a pipe


def excerpt_for(source: Source, overview: Overview, band: Occupied) -> Excerpt:
    """OFDM with a large FFT needs far more samples than one carrier of its width."""
    length = min(max(round(EXCERPT / band.width), SHORTEST_EXCERPT), LONGEST_EXCERPT // source.n_rx)
    return excerpt_of(source, overview, band.centre, band.width, length)


def _at_carrier(bands: list[Occupied], known: Settings, is_complex: bool) -> Occupied | None:
    """The strongest band there."""
    carrier, slack = known.carrier or 0.0, CARRIER_SLACK / known.sps if known.sps else 0
    carrier = carrier if is_complex else abs(carrier)
    return next((band for band in bands if band.distance(carrier) <= band.width / 2 + slack), None)


def _to_try(bands: list[Occupied], known: Settings, is_complex: bool) -> list[Occupied]:
    if known.carrier:
        return [_at_carrier(bands, known, is_complex) or EVERYTHING]
    # A signal that fills the spectrum makes no band of its own.
    is_wide = any(band.width > NARROW for band in bands)
    bands = bands[:MOST_TRIED] if known.modulation else bands
    return bands + ([] if is_wide and known.sps != 1 else [EVERYTHING])


def _examine_all(
    source: Source, overview: Overview, known: Settings
) -> tuple[list[Occupied], list[Examined]]:
    """The bands, less those that another explains, and what is in each that was tried.

    Told the modulation, it seeks only that, at the antennas, and stops where it decodes.
    """
    bands, listed, done = occupied_bands(overview), list[Occupied](), list[Examined]()
    tried = _to_try(bands, known, source.is_complex)
    candidates = bands + [EVERYTHING] * (EVERYTHING in tried)
    separated: dict[tuple[int, int], list[Separated]] = {}  # bands often share their excerpt
    for band in candidates:
        if any(each.explains(band) for each in done):
            continue
        is_part = any(map(band.is_part_of, listed))
        if band not in tried or (known.modulation and any(each.found.confirmed for each in done)):
            listed += [band] * (not is_part and band != EVERYTHING)
            continue
        excerpt = excerpt_for(source, overview, band)
        if (span := (excerpt.start, excerpt.samples.shape[1])) not in separated:
            separated[span] = [] if known.modulation else sources_in(excerpt)
        sources = [each for each in separated[span] if each.band.nearest_of(candidates) == band]
        result = examine(excerpt, band, sources, known)
        if not sources and not result.found.confirmed:
            if is_part and done:
                continue
            if band == EVERYTHING or any(each.may_cause(band) for each in done):
                result = result._replace(senders=[])
        done.append(result)
        listed += [result.band] * (band != EVERYTHING)
    return listed, done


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
    bands, done = _examine_all(source, overview, known)
    if band is None:
        chosen = next((each for each in done if each.found.confirmed), done[0])
    elif band < len(bands):
        chosen = next(each for each in done if each.band == bands[band])
    else:
        raise ValueError(f"there is no band {band}: the capture has {len(bands)}, counted from 0")
    index = bands.index(chosen.band) if chosen.found.band != EVERYTHING else None
    analysis = describe(overview, bands, index, chosen.found, sample_rate)
    doubts = analysis.uncertain
    if chosen.decodes and not analysis.confirmed:
        doubts = ("the band's signals overlap, and decode only once they are separated",)
    if analysis.confirmed and (others := len(chosen.senders) - (analysis.n_tx or 0)) > 0:
        doubts += (
            f"the band has {others} more signal{'s' * (others > 1)} than this trial decodes",
        )
    if index and band is None and not (known.carrier or done[0].decodes):
        doubts += (f"band 0 is stronger, but does not decode: {done[0].found.character}",)
    signals = (signal_of(sender, sample_rate or 1) for each in done for sender in each.senders)
    return replace(analysis, uncertain=doubts, signals=tuple(signals))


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
    """Lists the signals in a capture, and names those that a trial decoding confirms.

    Time and memory are bounded, whatever the capture's length.

    Args:
        samples: (n_rx, count) or (count,), complex or real; or a capture from `open_capture`.
        sample_rate: in Hz; by default the capture's. Without one, frequencies are in cycles a
            sample.
        band: the index in `Analysis.bands` of the band to describe. By default it is the strongest
            that decodes.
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
