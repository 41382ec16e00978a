"""Finds the options of `blindmimo decode` that were left out."""

from collections.abc import Callable
from dataclasses import replace

from ..analysis.analyze import analyze_capture, analyze_source, may_stand
from ..analysis.overview import InMemory, Source
from ..analysis.result import Analysis
from ..analysis.settings import Settings
from ..analysis.symbol_rate import sps_instead
from ..capture.pipes import READ_AHEAD, PipeCapture
from ..capture.recording import Capture
from ..warning import warn

FIRST_LOOK = 8192  # symbols on which the defaults are tried
LIVE_LOOK = 1 << 18  # samples by which a pipe is held up at most, if the modulation is given


def _head(capture: Capture, count: float) -> Source:
    """All of a file, or the start of a pipe."""
    if not isinstance(capture, PipeCapture):
        return capture
    return InMemory(capture.read(0, min(round(count), READ_AHEAD // capture.n_rx)))


def blame_source(capture: Capture, analysis: Analysis) -> None:
    """If a radio failed before anything was found, that is the error, and not a lack of signal."""
    if isinstance(capture, PipeCapture) and not analysis.decodes:
        capture.raise_failure()


def find_missing(
    capture: Capture,
    sample_rate: float | None,
    known: Settings,
    count_transmitters: Callable[[], int],
) -> Analysis | None:
    """None if, with the modulation given, the defaults decode. They then stand."""
    if not known.modulation:
        analysis = analyze_capture(capture, sample_rate, known)
        blame_source(capture, analysis)
        return analysis
    if known.n_tx and known.fft_len and known.prefix is not None and known.tones:
        return None
    first = _head(capture, FIRST_LOOK * (known.sps or 1))
    has_defaults = capture.is_complex or known.carrier or not known.modulation.is_complex
    if has_defaults and not known.is_ofdm:
        defaults = replace(known, sps=known.sps or 1, n_tx=known.n_tx or count_transmitters())
        if may_stand(first, defaults):
            return None
    analysis = analyze_source(_head(capture, max(LIVE_LOOK, first.length)), sample_rate, known)
    found = analysis.identified
    if (
        found
        and known.sps
        and not found.confirmed
        and (sps := sps_instead(found.evidence, known.sps))
    ):
        warn(f"the strongest signal has {sps:.4g} samples a symbol, not {known.sps:g}")
    return analysis
