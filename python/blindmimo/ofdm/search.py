"""The multistart search for a frame's fit."""

from collections.abc import Iterator
from itertools import chain, starmap

import numpy as np

from ..decoding.decoder import Decoder
from ..decoding.known_channel import unmix
from ..decoding.result import STATUS_CODES, Decisions
from .acquisition import extend, lock, separate, start
from .fit import Fit, Frame
from .slips import without_slips
from .validation import classify_symbols, statuses

LAPS = {"fast": 1, "balanced": 3, "best": 9}
BAND_WIDTHS = (48, 16, 6, 1)  # the subcarriers that each lap starts from
EXTENDED = 2  # of a lap's bands, the best
PROBED = 8  # subcarriers that are searched alone, for a band of one
RESCUED = 64  # and those that are searched alone because the taps missed them
REPAIRS = 6  # in a row, at most
BETTER = 3  # nats, by which a repair must beat the fit; EM's own last steps are smaller
SAME_SCORE, SAME_SHARE = 10, 0.002  # nats, and of the score: two starts have met one optimum
MOST_CHANGE = 0.1  # in power, of the channel from one tracked frame to the next
# EM rounds at most: two to six show whether a start is in lock, and a dozen or more converge.
TRACK_ROUNDS, START_ROUNDS, SYMBOL_ROUNDS, REPAIR_ROUNDS, LAST_ROUNDS = 2, 6, (4, 12), 15, 20
SHORT_FRAME = 12  # symbols, of which a preamble may be more than a quarter

Start = tuple[Fit, np.ndarray]  # with the band that it holds for


class Search:
    """`decoder` searches single subcarriers. `delays` are those expected, as in `lock`."""

    def __init__(self, frame: Frame, decoder: Decoder, delays: np.ndarray, seed: int) -> None:
        self._frame, self._decoder, self._delays = frame, decoder, delays
        self._rng = np.random.default_rng(seed)
        self._tones = np.arange(len(frame.samples))
        self._alone: dict[int, Decisions] = {}

    def run(self, hint: np.ndarray | None) -> tuple[Fit | None, np.ndarray]:
        """The best fit, and its statuses. `hint` is the last channel."""
        best, codes = None, np.full(len(self._tones), STATUS_CODES["no_signal"])
        tracked = [] if hint is None else self._tracked(hint)
        for count, fit in enumerate(chain(tracked, starmap(self.complete, self._starts()))):
            slack = SAME_SCORE + SAME_SHARE * best.score if best else 0
            is_repeat = best is not None and abs(fit.score - best.score) < slack
            if best is None or fit.score > best.score:
                best, codes = fit, statuses(fit)
            is_ok, is_sure = codes == STATUS_CODES["ok"], best.is_clear or count < len(tracked)
            if (is_ok.all() and is_sure) or (is_repeat and is_ok.mean() > 0.5):
                break
        return best, codes

    def _lock_to(self, channel: np.ndarray, symbols: np.ndarray) -> Fit:
        """With the phases found anew, from the M-th powers of all subcarriers."""
        fit = lock(self._frame, self._tones, symbols, channel, 0 * self._delays)
        # The delay that the lock finds is only the change. The taps lie where `channel` has them.
        fit.profile = fit.fresh_profile(fit.channel)
        return fit

    def _tracked(self, hint: np.ndarray) -> list[Fit]:
        """A fit, if the channel has stayed near `hint`. Another channel has no say."""
        if self._frame.model.is_overloaded:
            return []
        fit = self._lock_to(hint, self._parts()[0])
        locked = fit.channel.copy()
        fit.run(self._tones, TRACK_ROUNDS)
        # The hint has its own scale.
        locked *= np.sum(locked.conj() * fit.channel, (0, 1)) / np.sum(np.abs(locked) ** 2, (0, 1))
        power, change = (np.sum(np.abs(h) ** 2) for h in (locked, fit.channel - locked))
        if fit.score <= 0 or not change < MOST_CHANGE * power:
            return []
        self._fit_data(fit, LAST_ROUNDS)
        return [fit if fit.is_clear else self._repaired(fit)]

    def _fit_data(self, fit: Fit, rounds: int) -> None:
        full = classify_symbols(fit)[1]
        fit.symbols = np.flatnonzero(full | (full.sum() <= self._frame.model.n_tx))
        fit.run(self._tones, rounds)

    def _parts(self) -> list[np.ndarray]:
        """The symbols to start from. A preamble comes first, and a channel may change anywhere."""
        every = np.arange(self._frame.samples.shape[2])
        size = max(len(every) // 2, self._frame.model.shortest_block)
        if len(every) > SHORT_FRAME:
            return [every[len(every) // 4 :], every[:size], every[-size:]]
        return [every[-size:], every, every[:size]]

    def _starts(self) -> Iterator[Start]:
        model, parts = self._frame.model, self._parts()
        for lap in range(LAPS[self._decoder.effort]):
            doubtful = []
            for width in BAND_WIDTHS[-1:] if model.is_overloaded else BAND_WIDTHS:
                fit, band = self._start(min(width, len(self._tones)), parts[lap % len(parts)])
                fit.run(band, START_ROUNDS)
                if fit.is_clear and fit.score > 0:
                    yield fit, band
                elif fit.score > 0:
                    doubtful.append((fit, band))
            doubtful.sort(key=lambda each: -each[0].score / (len(each[1]) + 1))
            yield from doubtful[:EXTENDED]

    def _start(self, width: int, symbols: np.ndarray) -> Start:
        frame, (count, n_rx, length) = self._frame, self._frame.samples.shape
        if width > 1:
            band = np.arange(width) + self._rng.integers(count - width + 1)
            rough = separate(frame.samples[band][:, :, symbols], frame.model.n_tx)
            return lock(frame, band, symbols, rough, self._delays), band
        probed = self._rng.permutation(count)[:PROBED]
        samples = frame.samples[probed][:, :, symbols]
        alone = self._decoder(samples)
        evm = np.mean(np.abs(unmix(samples, alone) - alone.symbols) ** 2, axis=2).max(axis=1)
        pick = np.lexsort((evm, ~alone.plausible))[0]
        assert alone.phase is not None
        channel = np.zeros((count, n_rx, frame.model.n_tx), complex)
        channel[probed[pick]] = alone.channel[pick]
        phase = np.array([np.interp(np.arange(length), symbols, row) for row in alone.phase[pick]])
        return start(frame, probed[[pick]], symbols, channel, phase, self._delays), probed[[pick]]

    def complete(self, fit: Fit, band: np.ndarray) -> Fit:
        """Takes in all subcarriers and all data symbols, and repairs what EM cannot."""
        extend(fit, band)
        if not self._frame.model.is_overloaded:
            # A narrow band's phases and clock may have slipped. The whole shows them better.
            other = self._lock_to(fit.channel, fit.symbols)
            for each in (fit, other):
                each.run(self._tones, TRACK_ROUNDS)
            fit = max(fit, other, key=lambda each: each.score)
        return self._repaired(fit)

    def _repaired(self, fit: Fit) -> Fit:
        for rounds in SYMBOL_ROUNDS:
            self._fit_data(fit, rounds)
        for _ in range(REPAIRS):
            better = (other for other in self._repairs(fit) if other.score > fit.score + BETTER)
            if (other := next(better, None)) is None:
                break
            fit = other
        fit.run(self._tones, LAST_ROUNDS)
        return fit

    def _repairs(self, fit: Fit) -> Iterator[Fit]:
        found = {}
        for tone in np.flatnonzero(fit.is_missed)[:RESCUED]:
            if tone not in self._alone:
                self._alone[tone] = self._decoder(self._frame.samples[[tone]][:, :, fit.symbols])
            if self._alone[tone].plausible[0]:
                found[tone] = self._alone[tone].channel[0]
        for tones, channel in without_slips(fit, found):
            other = fit.restarted(tones, channel)
            other.run(self._tones, REPAIR_ROUNDS)
            yield other
