"""The types of GNU Radio's Constellation Object, for a receiver that runs without GNU Radio.

They number their points otherwise than our constellations of the same names do.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class StockConstellation:
    """Has the methods of a Constellation Object that a `Demapper` calls.

    Attributes:
        modulation: the name of our constellation that has its points, up to a rotation.
    """

    modulation: str
    _points: np.ndarray
    _symbol_map: tuple[int, ...] = ()

    def points(self) -> np.ndarray:
        """By number, and rotated as a receiver of `modulation` puts them out."""
        return self._points

    def dimensionality(self) -> int:
        return 1

    def apply_pre_diff_code(self) -> bool:
        return bool(self._symbol_map)

    def pre_diff_code(self) -> tuple[int, ...]:
        return self._symbol_map


def _on_circle(sixteenths: list[int]) -> np.ndarray:
    return np.exp(2j * np.pi * np.array(sixteenths) / 16)


# fmt: off
STOCK = {
    "bpsk": StockConstellation("bpsk", np.array([-1, 1])),
    "qpsk": StockConstellation("qpsk", _on_circle([-6, -2, 6, 2])),
    "dqpsk": StockConstellation("qpsk", _on_circle([2, 6, -6, -2]), (0, 1, 3, 2)),
    # The Variable Constellation, with its default points and symbol map.
    "variable": StockConstellation("qpsk", _on_circle([-6, 6, 2, -2]), (0, 1, 3, 2)),
    # GNU Radio's lies half a step anticlockwise from ours.
    "8psk": StockConstellation("8psk", _on_circle([0, 6, -2, 8, 2, 4, -4, -6])),
    "16qam": StockConstellation("16qam", np.array([
        1 - 1j, -1 - 1j, 3 - 3j, -3 - 3j, -3 - 1j, 3 - 1j, -1 - 3j, 1 - 3j,
        -3 + 3j, 3 + 3j, -1 + 1j, 1 + 1j, 1 + 3j, -1 + 3j, 3 + 1j, -3 + 1j,
    ])),
}
# fmt: on
