"""From decided symbols back to the bytes that went into GNU Radio's Constellation Modulator.

That cuts bytes into groups of bits, high bit first, and maps each through the constellation's
`pre_diff_code` if the constellation asks for it. With differential coding it then sends point
number s[n] = s[n - 1] + d[n], modulo the number of points. Differences of those numbers survive a
rotation only if it adds the same to each of them. Elsewhere a sync word must tell the rotation.

A burst's first symbol has none before it to count from, so its bits cannot be read. A sync word may
begin there, and is therefore found by the rest of its bits.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..modulation import get_modulation
from ..warning import warn as warn_user
from .mirror import SWAPPED, mirror_indices, mirror_phasor

SYNC_BYTES = range(4, 65)
PATIENCE = 100_000  # symbols with no sync word


def _check_sync_word(sync_word: Any) -> bytes:
    try:
        word = sync_word.encode() if isinstance(sync_word, str) else bytes(list(sync_word))
    except (TypeError, ValueError):
        raise TypeError(
            f'sync_word must be bytes or text, such as b"\\x1a\\xcf\\xfc\\x1d"; got {sync_word!r}'
        ) from None
    if word and len(word) not in SYNC_BYTES:
        raise ValueError(
            f"sync_word must have from {SYNC_BYTES[0]} to {SYNC_BYTES[-1]} bytes, as data would "
            f"match a shorter one by chance; got {len(word)}"
        )
    return word


class Demapper:
    """Takes one stream of symbols, in pieces. How it is cut changes nothing.

    A *view* is one way in which the symbols may have been rotated or mirrored, as a table from the
    index of each decided point to the number of the point that was sent.
    """

    def __init__(
        self,
        constellation: Any,
        differential: bool,
        sync_word: Any,
        warn: Callable[[str], None] = warn_user,
    ) -> None:
        if not hasattr(constellation, "apply_pre_diff_code"):
            raise TypeError(
                "constellation must be the modulator's own Constellation Object, such as "
                f"digital.constellation_dqpsk(); got {constellation!r}"
            )
        self._points = c = get_modulation(constellation).constellations[0]
        self._differential, self._warn, size = differential, warn, 1 << c.bits
        self._code = np.arange(size)
        if constellation.apply_pre_diff_code():
            self._code = np.array(constellation.pre_diff_code())
            if sorted(self._code) != list(range(size)):
                raise ValueError(f"the symbol map must hold each of 0 to {size - 1} once")
        self._word = np.unpackbits(np.frombuffer(_check_sync_word(sync_word), np.uint8))

        views = self._distinct(c.labels[c.rotated])
        self._upright = len(views)
        if len(self._word) and mirror_phasor(c):
            views = self._distinct(np.vstack([views, views[:, mirror_indices(c)]]))
        self._views = views
        self._check_views()

        self._view = None if len(self._word) else 0
        self._last, self._waited = np.zeros(1, np.uint8), 0
        self._tails = np.zeros((len(views), 0), np.uint8)  # in which a sync word may have begun
        self._spare = np.zeros(0, np.uint8)  # bits that fill no byte yet

    def _distinct(self, views: np.ndarray) -> np.ndarray:
        """Less those that give the same data as an earlier one."""
        keys = (views - views[:, :1] * self._differential) % views.shape[1]
        return views[np.sort(np.unique(keys, axis=0, return_index=True)[1])].astype(int)

    def _check_views(self) -> None:
        if len(self._word):
            if self._word_is_ambiguous():
                raise ValueError(
                    "this sync word reads the same when the constellation is rotated or mirrored: "
                    "choose a more varied one"
                )
        elif len(self._views) > 1:
            cause = (
                "differential coding cannot undo a rotation of this constellation, as its points "
                "are not numbered around the circle"
                if self._differential
                else "without differential coding, nothing tells the constellation's rotation"
            )
            raise ValueError(
                f"{cause}. Give a sync_word that the data holds; or send, with differential "
                "coding, digital.constellation_dqpsk(), digital.psk_constellation(8) or "
                "digital.qam_constellation(16)"
            )

    def _word_is_ambiguous(self) -> bool:
        c = self._points
        groups = self._word[: len(self._word) // c.bits * c.bits].reshape(-1, c.bits)
        numbers = np.r_[0, self._code[groups @ (1 << np.arange(c.bits))[::-1]]]
        for start in range(len(c.points) if self._differential else 1):
            sent = (start + np.cumsum(numbers)) % len(c.points) if self._differential else numbers
            bits = self._bits(np.argsort(c.labels)[sent])
            if (bits[1:] == bits[0]).all(axis=1).any():
                return True
        return False

    def _bits(self, indices: np.ndarray) -> np.ndarray:
        """(views, bits) of all the symbols but the first, which is only counted from."""
        numbers = self._views[:, indices]
        numbers = np.diff(numbers) % len(self._code) if self._differential else numbers[:, 1:]
        table = np.unpackbits(np.argsort(self._code).astype(np.uint8)[:, None], axis=1)
        return table[:, -self._points.bits :][numbers].reshape(len(numbers), -1)

    def feed(self, symbols: np.ndarray) -> np.ndarray:
        """The bytes that these symbols complete. With a sync word, they begin at the first one."""
        if self._points.points.all():
            symbols = symbols[symbols != 0]  # the equaliser's padding, which nobody sent
        indices = np.concatenate([self._last, self._points.nearest(symbols)])
        self._last, done = indices[-1:], self._tails.shape[1]
        bits = np.hstack([self._tails, self._bits(indices)])
        kept = math.ceil(len(self._word) / self._points.bits) * self._points.bits  # whole symbols
        self._tails = bits[:, max(bits.shape[1] - kept, 0) :]
        out = []
        for end, is_whole, view in self._sync_words(bits, after=done):
            if self._view is not None:
                out.append(self._pack(bits[self._view, done:end]))
            if view != self._view or len(self._spare) or not is_whole:  # garbled, or not put out
                self._view, self._spare = view, self._spare[:0]
                out.append(self._pack(self._word))
                if view >= self._upright:
                    self._warn(SWAPPED)
            done = end
        if self._view is not None:
            return np.concatenate([*out, self._pack(bits[self._view, done:])])
        self._waited += len(symbols)
        if self._waited >= PATIENCE:
            self._warn(
                f"no sync word in {PATIENCE:,} symbols, so nothing is put out: are the word, "
                "the constellation and the differential coding as at the modulator?"
            )
        return np.zeros(0, np.uint8)

    def _sync_words(self, bits: np.ndarray, after: int) -> list[tuple[int, bool, int]]:
        """Where each ends, whether its first bits match too, and in which view."""
        word, unread = self._word.tobytes(), self._points.bits * self._differential
        byte_step = math.gcd(self._points.bits, 8)
        found: dict[int, tuple[bool, int]] = {}
        for view, row in enumerate(bits if word else []):
            text, at = row.tobytes(), unread - 1
            while (at := text.find(word[unread:], at + 1)) >= 0:
                start = at - unread
                end, is_whole = start + len(word), text.startswith(word, start)
                # Data match fewer bits more often, so those count only where a byte can begin.
                if end > after and (is_whole or (start % byte_step == 0 and end not in found)):
                    found[end] = is_whole, view
        return [(end, *match) for end, match in sorted(found.items())]

    def _pack(self, bits: np.ndarray) -> np.ndarray:
        bits = np.concatenate([self._spare, bits])
        whole, self._spare = np.split(bits, [len(bits) // 8 * 8])
        return np.packbits(whole)
