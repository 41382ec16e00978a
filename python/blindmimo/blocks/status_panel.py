"""The Status block's Qt panel."""

from collections.abc import Callable
from itertools import zip_longest
from typing import Any

import numpy as np
from PyQt5 import QtCore, QtGui, QtWidgets

REFRESH_MS = 250
COLOURS = {"locked": "#2a9d4b", "active": "#2a9d4b", "no lock": "#d62728", "idle": "#888888"}
REACH = 1.5  # of the axes; symbols have unit power
SMALLEST = 140  # pixels


def _plain_label() -> Any:
    label = QtWidgets.QLabel()
    label.setWordWrap(True)
    label.setTextFormat(QtCore.Qt.TextFormat.PlainText)
    return label


class _Constellation(QtWidgets.QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.points, self.colour = np.zeros(0, complex), COLOURS["idle"]
        self.setMinimumSize(SMALLEST, SMALLEST)

    def paintEvent(self, _: Any) -> None:
        painter, half = QtGui.QPainter(self), min(self.width(), self.height()) // 2 - 1
        painter.translate(half, half)
        painter.fillRect(-half, -half, 2 * half, 2 * half, QtGui.QColor("white"))
        painter.setPen(QtGui.QColor("lightgray"))
        painter.drawLine(-half, 0, half, 0)
        painter.drawLine(0, -half, 0, half)
        painter.setClipRect(-half, -half, 2 * half, 2 * half)
        painter.setPen(QtGui.QPen(QtGui.QColor(self.colour), 3))
        scaled = self.points.conj() * half / REACH  # the screen's y runs down
        painter.drawPoints(
            QtGui.QPolygonF([QtCore.QPointF(z.real, z.imag) for z in scaled.tolist()])
        )


class _StreamColumn(QtWidgets.QWidget):
    def __init__(self) -> None:
        super().__init__()
        self._state, self._figures, self._picture = _plain_label(), _plain_label(), _Constellation()
        layout = QtWidgets.QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self._state)
        layout.addWidget(self._figures)
        layout.addWidget(self._picture, 1)

    def set_stream(self, stream: Any) -> None:
        colour = COLOURS[stream.state]
        self._state.setText(f"{stream.name}: {stream.state}")
        self._state.setStyleSheet(f"color: {colour}; font-weight: bold")
        self._figures.setText(stream.figures)
        self._picture.points, self._picture.colour = stream.points, colour
        self._picture.update()


class StatusPanel(QtWidgets.QGroupBox):
    """`view` gives a `View`, and is called from Qt's thread."""

    def __init__(self, title: str, view: Callable[[], Any]) -> None:
        super().__init__(title.replace("&", "&&"))
        self._view, self._columns = view, list[_StreamColumn]()
        self._row, self._totals, self._warning = (
            QtWidgets.QHBoxLayout(),
            _plain_label(),
            _plain_label(),
        )
        self._warning.setStyleSheet(f"color: {COLOURS['no lock']}")
        layout = QtWidgets.QVBoxLayout(self)
        layout.addLayout(self._row, 1)
        layout.addWidget(self._totals)
        layout.addWidget(self._warning)
        timer = QtCore.QTimer(self)
        timer.timeout.connect(self.refresh)
        timer.start(REFRESH_MS)

    def refresh(self) -> None:
        view = self._view()
        while len(self._columns) < len(view.streams):
            self._columns.append(column := _StreamColumn())
            self._row.addWidget(column, 1)
        for column, stream in zip_longest(self._columns, view.streams):
            column.setVisible(stream is not None)
            if stream is not None:
                column.set_stream(stream)
        self._totals.setText(view.totals)
        self._warning.setText(view.warning)
