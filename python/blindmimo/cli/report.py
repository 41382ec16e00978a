"""One self-contained HTML page about a capture: what it holds, and how it decoded."""

import base64
from collections.abc import Iterable, Iterator
from html import escape

import numpy as np
from matplotlib.figure import Figure

from ..analysis.result import Analysis
from ..figures import as_image, constellations
from ..ofdm.tones import Tones
from . import plots
from .findings import Findings
from .summary import Summary

STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 60em; margin: 2em auto; padding: 0 1em }
th { text-align: left; padding-right: 1.5em; vertical-align: top; white-space: nowrap }
td, h1, code { overflow-wrap: anywhere } img { max-width: 100% } h1 { font-size: 1.5em }
.problem, .good, code { display: block; padding: .5em 1em; background: #f3f3f3 }
.columns th, .columns td { text-align: right; padding: 0 1.5em 0 0 }
code span { display: inline-block } .problem { background: #fdecea } .good { background: #e9f6ec }
"""


def page(parts: Iterable[str]) -> str:
    head = f'<meta charset="utf-8"><title>blindmimo report</title><style>{STYLE}</style>'
    return (
        f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n'
        + "\n".join(parts)
        + "\n</body></html>\n"
    )


def section(title: str, note: str, figure: Figure) -> str:
    data = base64.b64encode(as_image(figure, dpi=110)).decode()
    return f'<h2>{title}</h2><p>{note}</p><img alt="{title}" src="data:image/png;base64,{data}">'


def table(rows: Iterable[tuple[str, str]]) -> str:
    return "\n".join(["<table>", *(f"<tr><th>{n}<td>{escape(t)}" for n, t in rows), "</table>"])


def _verdict(analysis: Analysis, summary: Summary | None) -> str:
    if summary and not summary.problem():
        d = summary.as_dict()
        senders = f"{d['transmitters']} transmitter{'s' * (d['transmitters'] > 1)}"
        quality = f"{d['ok_share']:.1%} is ok, at an SNR of {d['snr_db']:.1f} dB"
        text = f"Decoded {senders} of {d['modulation']}: {quality}."
        return f'<p class="good">{escape(text)}</p>'
    text = (summary and summary.problem()) or "no signal found that this receiver can decode."
    if analysis.confirmed and not (summary and summary.signal_found):
        text += " A part of it does decode with the command below."
    return f'<p class="problem">{escape(text[0].upper() + text[1:])}</p>'


def _evm(summary: Summary) -> np.ndarray:
    """Each stream's, as a ratio of amplitudes, in the blocks that are shown."""
    assert summary.shown
    decided = summary.shown.symbols
    errors = np.sum(np.abs(summary.shown.equalised() - decided) ** 2, axis=1)
    return np.sqrt(errors / np.maximum(np.sum(np.abs(decided) ** 2, axis=1), 1e-9)).clip(1e-6)


def _signal_sections(analysis: Analysis) -> Iterator[str]:
    found = analysis.identified
    if not analysis.overview or not found:
        return
    note = "The antennas' mean. Bands are shaded, and the described band's bursts are outlined."
    yield section("Spectrum", note, analysis.plot())
    if len(found.evidence.places) and analysis.sps != 1:
        is_ofdm = found.evidence.is_over_lags
        title = "Evidence for the FFT size" if is_ofdm else "Evidence for the symbol rate"
        note = (
            "Each OFDM symbol's prefix repeats its end, one FFT later."
            if is_ofdm
            else "The power of PSK and QAM ripples at the symbol rate, which gives a line."
        )
        note += " Chance stays under the dashes."
        yield section(title, note, plots.evidence(analysis, found.evidence))


def _channel_section(analysis: Analysis, findings: Findings) -> Iterator[str]:
    guess = analysis.identified and analysis.identified.guess
    if frame := findings.frame:
        note = "Each transmitter's gain on each subcarrier, as the antennas' mean, in one frame."
        tones = Tones(findings.setup.settings.tones, findings.setup.settings.fft_len)
        figure = plots.frequency_response(tones.frequency, frame.decisions.channel[tones.order])
        yield section("The channel's frequency response", note, figure)
    elif guess and guess.transmitters and guess.transmitters.responses is not None:
        note = "Each transmitter's, with the pulse and the matched filter, as the antennas' mean."
        figure = plots.impulse_response(guess.transmitters.responses, 1 + (analysis.sps != 1))
        yield section("The channel's impulse response", note, figure)


def _decoding_sections(summary: Summary) -> Iterator[str]:
    shown = summary.shown
    if not shown:
        return
    is_ok = shown.decisions.stream_ok.mean(axis=0) > 0.5
    which = "the first blocks with the most streams ok" if is_ok.any() else "the first blocks"
    # Behind the equaliser, the rows are its outputs and then zeros.
    inputs = np.concatenate(list(shown.vectors), axis=1)
    name = "antenna" if shown.present is None else "equaliser output"
    titles = [f"{name} {index}" for index in np.flatnonzero(inputs.any(axis=1))]
    if titles:
        figure = constellations(inputs[inputs.any(axis=1)], titles)
        yield section("Before detection", f"One sample a symbol, from {which}.", figure)
    if (streams := shown.equalised()).any():
        titles = [
            f"stream {k}: EVM {evm:.1%}" + ("" if is_ok[k] else ", not ok")
            for k, evm in enumerate(_evm(summary))
        ]
        points = [c.points for c in summary.setup.grid.for_transmitters(len(streams))]
        note = "The same samples, unmixed but not rounded."
        yield section("The transmitters", note, constellations(streams, titles, points))
    yield section("Over time", "Each block's measures and status.", plots.over_time(summary))


def render(findings: Findings, summary: Summary | None) -> str:
    """Without a `summary`, nothing was found to decode."""
    decoded = bool(summary and summary.signal_found)
    analysis = findings.analysis(decoded)
    parts = [
        f"<h1>Blind decoding of {escape(findings.setup.names[0])}</h1>",
        _verdict(analysis, summary),
        "<h2>What the capture holds</h2>",
        table(analysis.rows()),
    ]
    if command := findings.command(decoded):
        words = " ".join(f"<span>{escape(word)}</span>" for word in command.split(" "))
        parts.append(f"<p><code>{words}</code></p>")
    if summary:
        rows = summary.rows()
        if decoded:
            each = (f"{evm:.1%} ({20 * np.log10(evm):.1f} dB)" for evm in _evm(summary))
            rows.insert(-1, ("EVM", ", ".join(each)))
        rows += [("warning", text) for text in summary.warnings]
        parts += ["<h2>How it decoded</h2>", table(rows)]
    parts += _signal_sections(analysis)
    parts += _channel_section(analysis, findings)
    parts += _decoding_sections(summary) if summary else []
    return page(parts)
