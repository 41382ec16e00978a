"""What `blindmimo decode` found, as text and as JSON."""

from typing import Any

import numpy as np

from ..bits.packets import Loss
from ..decoding.decoded_blocks import DecodedBlocks
from ..decoding.result import STATUSES
from ..model import SHOWN_VECTORS
from .setup import Setup
from .timeline import Timeline

CONVINCING_RUN = 5  # blocks


def some(items: list[str], most: int = 5) -> str:
    return ", ".join(items[:most]) + (
        f" and {len(items) - most:,} more" if len(items) > most else ""
    )


class _Tally:
    """Of the blocks that pass some test."""

    def __init__(self) -> None:
        self.symbols = self._run = self._longest_run = 0

    def add(self, passed: np.ndarray, length: int) -> None:
        self.symbols += int(passed.sum()) * length
        for each in passed.tolist():
            self._run = self._run + 1 if each else 0
            self._longest_run = max(self._longest_run, self._run)

    def is_convincing(self, symbols: int) -> bool:
        """In a long recording of anything at all, a block here and there passes by chance."""
        return 4 * self.symbols > symbols or self._longest_run >= CONVINCING_RUN


def _streams_ok(decoded: DecodedBlocks) -> np.ndarray:
    return decoded.decisions.stream_ok.sum(axis=1)


class Summary:
    """Gathers the decoded blocks.

    Attributes:
        shown: a few blocks for the report's constellations, of those with the most streams ok.
        streams: with --output-type bytes, the file and the size of each.
    """

    def __init__(self, setup: Setup, warnings: list[str]) -> None:
        self.setup, self.warnings = setup, warnings
        self.timeline = Timeline(setup.n_tx)
        self.shown: DecodedBlocks | None = None
        self.streams: list[dict[str, Any]] | None = None
        self._symbols, self._stream_symbols = 0, np.zeros(setup.n_tx, int)  # the second: ok ones
        self._all_ok, self._some_ok = _Tally(), _Tally()
        self._drifts = False
        self._payload: dict[str, Any] | None = None

    def add(self, decoded: DecodedBlocks) -> None:
        decisions, counts = decoded.decisions, _streams_ok(decoded)
        self.timeline.add(decoded.start, decisions)
        self._symbols += len(decisions) * decisions.length
        self._stream_symbols += decisions.stream_ok.sum(axis=0) * decisions.length
        self._all_ok.add(decisions.ok, decisions.length)
        self._some_ok.add(counts > 0, decisions.length)
        self._drifts = decisions.rate is not None
        if self.shown is None or counts.max() > _streams_ok(self.shown).max():
            pool = np.flatnonzero(counts == counts.max())
            chosen = pool[: max(SHOWN_VECTORS // decisions.length, 1)]
            self.shown = decoded.part(chosen)

    def finish(self, seconds: float, payload: dict[str, Any] | None) -> None:
        self._seconds, self._payload = seconds, payload

    @property
    def ok_blocks(self) -> int:
        return int(self.timeline.counts[:, 0].sum())

    @property
    def signal_found(self) -> bool:
        has_packets = self._payload and self._payload["packets"]  # with a code, none need be ok
        return bool(has_packets) or self._some_ok.is_convincing(self._symbols)

    @property
    def stream_ok_shares(self) -> list[float]:
        return (self._stream_symbols / max(self._symbols, 1)).tolist()

    def _by_stream(self) -> str:
        return ", ".join(f"{s:.1%} of stream {k}" for k, s in enumerate(self.stream_ok_shares))

    def as_dict(self) -> dict[str, Any]:
        setup, capture, counts = self.setup, self.setup.capture, self.timeline.counts.sum(axis=0)
        snr_db, condition, offsets = self.timeline.measures()
        ok, blocks = self.ok_blocks, int(counts.sum())
        offset = np.nanmedian(offsets, axis=0) if ok and self._drifts else None
        symbol_rate = setup.sample_rate and setup.sample_rate / setup.sps
        return {
            "signal_found": self.signal_found,
            "files": setup.names,
            "antennas": capture.n_rx,
            "samples": capture.length,
            "sample_rate": setup.sample_rate,
            "modulation": setup.grid.name,
            "transmitters": setup.n_tx,
            "block_len": setup.receiver.block_len,
            "symbols": self._symbols,
            "blocks": blocks,
            "ok_blocks": ok,
            "ok_share": self._all_ok.symbols / max(self._symbols, 1),
            "stream_ok_share": self.stream_ok_shares,
            "statuses": {
                name: int(count) for name, count in zip(STATUSES, counts, strict=True) if count
            },
            "snr_db": float(np.nanmedian(snr_db)) if ok else None,
            "condition": float(np.nanmedian(condition)) if ok else None,
            "offsets": None if offset is None else offset.tolist(),
            "offsets_hz": (offset * symbol_rate).tolist()
            if offset is not None and symbol_rate
            else None,
            "silent_symbols": setup.receiver.silent_symbols,
            "silences": setup.receiver.silences,
            "gaps": capture.gaps,
            "payload": self._payload,
            "streams": self.streams,
            "seconds": self._seconds,
            "samples_per_second": capture.length / self._seconds,
            "warnings": self.warnings,
        }

    def rows(self) -> list[tuple[str, str]]:
        d = self.as_dict()
        rate = f" at {d['sample_rate']:,.0f} Hz" if d["sample_rate"] else ""
        failures = [f"{count:,} {name}" for name, count in d["statuses"].items() if name != "ok"]
        rows = [
            ("capture", f"{some(d['files'])}: {d['antennas']} x {d['samples']:,} samples{rate}"),
            ("signal", f"{d['transmitters']} x {d['symbols']:,} symbols of {d['modulation']}"),
            (
                "blocks",
                f"{d['ok_blocks']:,} of {d['blocks']:,} ok ({d['ok_share']:.1%} of the symbols)"
                + "".join(f", {text}" for text in failures),
            ),
        ]
        if self._some_ok.symbols > self._all_ok.symbols:
            rows.append(("streams", f"ok: {self._by_stream()}"))
        if d["ok_blocks"]:
            rows.append(
                (
                    "SNR",
                    f"{d['snr_db']:.1f} dB, with a condition number of {d['condition']:.1f} "
                    "(medians)",
                )
            )
        if d["offsets"]:
            in_hertz = (
                f" ({', '.join(f'{f:+,.1f}' for f in d['offsets_hz'])} Hz)"
                if d["offsets_hz"]
                else ""
            )
            rows.append(
                (
                    "offsets",
                    f"{', '.join(f'{f:+.3%}' for f in d['offsets'])} of the symbol rate{in_hertz}",
                )
            )
        if d["silences"]:
            spans = some([f"{start:,} to {end:,}" for start, end in d["silences"]], 3)
            rows.append(
                (
                    "silence",
                    f"skipped {d['silent_symbols']:,} symbol{'s' * (d['silent_symbols'] != 1)}: "
                    f"samples {spans}",
                )
            )
        if d["gaps"]:
            rows.append(("gaps", f"before samples {some([f'{gap:,}' for gap in d['gaps']])}"))
        if payload := d["payload"]:
            place = f", saved as {payload['file']}" if payload["file"] else ""
            rows.append(
                (
                    "payload",
                    f"{payload['bytes']:,} bytes in {payload['packets']:,} "
                    f"packet{'s' * (payload['packets'] != 1)}{place}",
                )
            )
        if saved := [each for each in self.streams or [] if each["file"]]:
            rows.append(("bytes", some([f"{s['bytes']:,} to {s['file']}" for s in saved])))
        return [
            *rows,
            (
                "speed",
                f"{d['samples_per_second'] / 1e6:.3g} million samples a second at each antenna",
            ),
        ]

    def as_text(self) -> str:
        return "\n".join(f"{name:<9}{text}" for name, text in self.rows())

    def problem(self) -> str | None:
        if not self.signal_found:
            counts = self.timeline.counts.sum(axis=0)
            counts[0] = 0
            status = list(STATUSES)[counts.argmax()] if counts.any() else "no_signal"
            advice = "Check --modulation, --tx, --sps and --format."
            if self.setup.method != "blind":
                advice = (
                    f"--method {self.setup.method} takes no echoes and less drift and noise than "
                    "the default, so first try without it."
                )
            return (
                f"no signal found: the capture does not decode as {self.setup.grid.name} "
                f"({STATUSES[status]}). {advice}"
            )
        if not (self._payload or self._all_ok.is_convincing(self._symbols)):
            return (
                f"not every stream decodes as {self.setup.grid.name} (ok: {self._by_stream()}). "
                "Check --tx; `blindmimo analyze` lists the signals."
            )
        if empty := [str(i) for i, each in enumerate(self.streams or []) if not each["bytes"]]:
            return (
                f"no sync word, and so no bytes, in stream {' or '.join(empty)}. Are --sync-word, "
                "--differential and --constellation as at the modulator? QPSK may also be "
                "dqpsk or variable."
            )
        if not self._payload or self._payload["complete"]:
            return None
        if not self._payload["packets"]:
            return "no packet arrived intact. Check --fec and --block-len: is there a payload?"
        lost = [str(Loss(0, **loss)) for loss in self._payload["losses"]]
        return f"the payload is incomplete. Lost: {some(lost, 20)}."
