"""The Status block."""

import math
import sys
import threading
import time
from typing import Any, NamedTuple

import numpy as np
import pmt

from .base import Block
from .monitor import STATUS

LINE_EVERY = 1.0  # seconds
IDLE_AFTER = 2.0  # seconds with nothing of a stream, or with no message
RECENT = 5.0  # seconds, over which the share that is ok is taken


class StreamView(NamedTuple):
    name: str
    state: str  # "locked", "no lock" or "idle"; "active" where nothing is judged
    figures: str
    points: np.ndarray


class View(NamedTuple):
    """A receiver's state, in words."""

    streams: list[StreamView]
    totals: str
    warning: str

    def __str__(self) -> str:
        streams = [
            f"{s.name}: {', '.join(filter(None, [s.state, s.figures]))}" for s in self.streams
        ]
        return " | ".join(filter(None, [*streams, self.totals, self.warning]))


def _stream_view(now: dict[str, Any], before: dict[str, Any] | None, waited: float) -> StreamView:
    if now["age"] + waited > IDLE_AFTER:
        return StreamView(now["name"], "idle", "", now["points"][:0])
    if not before or before["blocks"] >= now["blocks"]:
        before = {"ok": 0, "blocks": 0}
    blocks = now["blocks"] - before["blocks"]
    figures = [f"{(now['ok'] - before['ok']) / blocks:.0%} ok"] if blocks else []
    if now["locked"]:  # the figures of a failed fit mean nothing
        figures += [f"SNR {now['snr_db']:.1f} dB"] * math.isfinite(now["snr_db"])
        figures += [f"CFO {now['cfo']:+.2%} of the symbol rate"] * math.isfinite(now["cfo"])
    state = "active" if not blocks else "locked" if now["locked"] else "no lock"
    return StreamView(now["name"], state, ", ".join(figures), now["points"])


def _has_window() -> bool:
    widgets = sys.modules.get("PyQt5.QtWidgets")
    return bool(widgets and isinstance(widgets.QApplication.instance(), widgets.QApplication))


class status(Block):
    """Shows how a receiver or a Separator is doing, from the messages of its "status" port.

    In a Qt flowgraph it is a panel, if `gui` allows. Otherwise it prints one line a second, and
    one at the end.

    Attributes:
        widget: the panel, to be added to a layout; or None.
    """

    def __init__(self, label: str = "", gui: bool = True) -> None:
        super().__init__("status", None, None)
        self._label = label
        self._recent: list[tuple[float, dict[str, Any]]] = []  # with when each came
        self._stopping = threading.Event()
        self._printer: threading.Thread | None = None
        self.message_port_register_in(STATUS)
        self.set_msg_handler(STATUS, self._receive)
        self.widget = None
        if gui and _has_window():
            from .status_panel import StatusPanel

            self.widget = StatusPanel(label, self.view)

    def _receive(self, message: Any) -> None:
        fields, now = pmt.to_python(message), time.monotonic()
        if not (isinstance(fields, dict) and "streams" in fields):
            self.warn_once("port", 'connect it to the "status" port of a receiver or a Separator')
            return
        # A new list, as the panel's thread may be reading the old one.
        kept = (each for each in self._recent if each[0] > now - RECENT)
        self._recent = [*kept, (now, fields)]

    def _print_until_stopped(self) -> None:
        """In a thread, as no message comes while the input stalls."""
        is_last = False
        while not is_last:
            is_last = self._stopping.wait(LINE_EVERY)
            # In one write, or the lines of two blocks would run into each other.
            print(f"{self._label}: " * bool(self._label) + f"{self.text()}\n", end="", flush=True)

    def start(self) -> bool:
        if self.widget is None:
            self._stopping.clear()
            self._printer = threading.Thread(target=self._print_until_stopped, daemon=True)
            self._printer.start()
        return super().start()

    def stop(self) -> bool:
        self._stopping.set()
        if self._printer:
            self._printer.join()
        return super().stop()

    def view(self) -> View:
        if not (recent := self._recent):
            return View([], "waiting for samples", "")
        (came, now), oldest = recent[-1], recent[0][1]
        waited, before = time.monotonic() - came, {s["name"]: s for s in oldest["streams"]}
        streams = [_stream_view(s, before.get(s["name"]), waited) for s in now["streams"]]
        totals = [] if streams or now.get("packets") else ["no signal"]
        if "packets" in now:
            lost = f"at least {now['lost']:,}" if now["lost"] else "none known"
            totals.append(f"packets: {now['packets']:,} good, {lost} lost")
        if waited > IDLE_AFTER:
            totals.append(f"no samples for {waited:.0f} s")
        elif math.isfinite(now["load"]):
            totals.append(f"load {now['load']:.0%} of real time")
        return View(streams, ", ".join(totals), now["warning"])

    def text(self) -> str:
        """The line that it would print now."""
        return str(self.view())
