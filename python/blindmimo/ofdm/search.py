"""The multistart search for a frame's fit. The fit itself is in lib/ofdm."""

from collections.abc import Iterator
from functools import cached_property
from itertools import chain, starmap

import numpy as np

from ..decoding.decoder import Decoder
from ..decoding.known_channel import unmix
from ..decoding.result import STATUS_CODES, Decisions
from ..native import kernels
from ..native.results import OfdmDecided
from .cuts import Slips
from .slips import without_slips

LAPS = {"fast": 1, "balanced": 3, "best": 9}
BAND_WIDTHS = (8, 16, 48, 4, 1)  # the subcarriers that each lap starts from
EXTENDED = 2  # of a lap's bands, the best
PROBED = 8  # subcarriers that are searched alone, for a band of one
RESCUED = 64  # and those that are searched alone because the taps missed them
REPAIRS = 6  # in a row, at most
BETTER = 3  # nats, by which a repair must beat the fit; EM's own last steps are smaller
SAME_SCORE, SAME_SHARE = 10, 0.002  # nats, and of the score: two starts have met one optimum
MOST_CHANGE = 0.1  # in power, of the channel from one tracked frame to the next
# EM rounds at most: two to six show whether a start is in lock, and a dozen or more converge.
RELOCK_ROUNDS, START_ROUNDS, SYMBOL_ROUNDS, REPAIR_ROUNDS, LAST_ROUNDS = 2, 6, (4, 12), 15, 20
SHORT_FRAME = 12  # symbols, of which a preamble may be more than a quarter
ICA_ROUNDS = 6  # the fixed point converges cubically
LONGEST_LOOK = 64  # symbols in the search over delay and CFO
TRACKING_LOOK = 16  # which do when all subcarriers are unmixed by a known channel

Fit = kernels.OfdmFit
Start = tuple[Fit, np.ndarray]  # with the band that it holds for


def _separate(samples: np.ndarray, n_tx: int) -> np.ndarray:
    """An (n_rx, n_tx) channel by FastICA, which may pool neighbours as they come from one side."""
    pooled = samples.swapaxes(0, 1).reshape(samples.shape[1], -1).astype(complex)
    power, axes = np.linalg.eigh(pooled @ pooled.conj().T / pooled.shape[1])
    gains, axes = np.sqrt(np.maximum(power[-n_tx:], 1e-12)), axes[:, -n_tx:]
    unmixer = kernels.fast_ica((axes / gains).conj().T @ pooled, ICA_ROUNDS).weights
    return axes * gains @ unmixer.conj().T


class Search:
    """On (subcarriers, n_rx, symbols) at unit power, whose `frequency` rises in whole bins.

    `decoder` searches single subcarriers. Of the delays that look the same, a start takes those
    nearest to `delays`, which are shares of the FFT period.
    """

    def __init__(
        self,
        samples: np.ndarray,
        frequency: np.ndarray,
        decoder: Decoder,
        delays: np.ndarray,
        seed: int,
    ) -> None:
        self._samples, self._decoder, self._delays, self._seed = samples, decoder, delays, seed
        self._model = model = decoder.model
        self._frequency = frequency
        units = np.array([c.unit for c in model.constellations])
        self.frame = kernels.OfdmFrame(model.for_kernels, units, samples, frequency)
        self._tones, self._streams = np.arange(len(samples)), np.arange(model.n_tx)
        self._decided: dict[Fit, OfdmDecided] = {}  # of fits that are sure, and need no more EM
        self._alone: dict[int, Decisions] = {}

    @cached_property
    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(self._seed)

    def run(self, hint: np.ndarray | None, goes_on: bool) -> tuple[Fit | None, np.ndarray, bool]:
        """The best fit, its statuses, and whether it was tracked from `hint`, the last channel.

        A burst that `goes_on` has no preamble here.
        """
        best, codes = None, np.full(len(self._tones), STATUS_CODES["no_signal"])
        tracked = [] if hint is None else self._tracked(hint, goes_on)
        for count, fit in enumerate(chain(tracked, starmap(self.complete, self._starts()))):
            slack = SAME_SCORE + SAME_SHARE * best.score if best else 0
            is_repeat = best is not None and abs(fit.score - best.score) < slack
            if best is None or fit.score > best.score:
                best, codes = fit, fit.statuses()
            # A fit that is only clear may hide a slow slip, which a second start would show.
            is_enough = best.is_sure or (best.is_clear and self._decoder.effort == "fast")
            share = np.count_nonzero(codes == STATUS_CODES["ok"]) / len(codes)
            if share == 1 and (is_enough or count < len(tracked)):
                break
            if is_repeat and share > 0.5:
                break
        return best, codes, best in tracked

    def decide(self, fit: Fit) -> OfdmDecided:
        return self._decided.get(fit) or fit.decide(self._streams)

    def _lock_to(self, channel: np.ndarray, symbols: np.ndarray, look: int) -> Fit:
        """With the phases found anew, from the M-th powers of all subcarriers."""
        fit = self.frame.lock(self._tones, symbols, channel, 0 * self._delays, look)
        # The delay that the lock finds is only the change. The taps lie where `channel` has them.
        fit.reset_profile()
        return fit

    def _tracked(self, hint: np.ndarray, goes_on: bool) -> list[Fit]:
        """A fit, if the channel has stayed near `hint`. Another channel has no say."""
        if self._model.is_overloaded:
            return []
        symbols = np.arange(self._samples.shape[2]) if goes_on else self._parts()[0]
        fit = self._lock_to(hint, symbols, TRACKING_LOOK)
        locked = fit.channel
        fit.run(self._tones, 1)
        if fit.score <= 0 or not fit.change_from(locked) < MOST_CHANGE:
            return []
        self._fit_data(fit, LAST_ROUNDS)
        return [fit if fit.is_clear else self._repaired(fit)]

    def _fit_data(self, fit: Fit, rounds: int) -> None:
        decided = fit.decide(self._streams)
        if fit.is_sure and decided.full.tolist() == fit.symbols.tolist():
            self._decided[fit] = decided
            return
        every = np.arange(self._samples.shape[2])
        fit.symbols = decided.full if len(decided.full) > self._model.n_tx else every
        fit.run(self._tones, rounds)

    def _parts(self) -> list[np.ndarray]:
        """The symbols to start from. A preamble comes first, and a channel may change anywhere."""
        every = np.arange(self._samples.shape[2])
        size = max(len(every) // 2, self._model.shortest_block)
        if len(every) > SHORT_FRAME:
            return [every[len(every) // 4 :], every[:size], every[-size:]]
        # A packet's last symbol may leave subcarriers empty, and would spoil a fit to so few.
        return [every[-size - 1 :][:size], every, every[:size]]

    def _starts(self) -> Iterator[Start]:
        parts = self._parts()
        for lap in range(LAPS[self._decoder.effort]):
            doubtful = []
            for width in BAND_WIDTHS[-1:] if self._model.is_overloaded else BAND_WIDTHS:
                fit, band = self._start(min(width, len(self._tones)), parts[lap % len(parts)])
                fit.run(band, START_ROUNDS)
                if fit.is_clear and fit.score > 0:
                    yield fit, band
                elif fit.score > 0:
                    doubtful.append((fit, band))
            doubtful.sort(key=lambda each: -each[0].score / (len(each[1]) + 1))
            yield from doubtful[:EXTENDED]

    def _start(self, width: int, symbols: np.ndarray) -> Start:
        count, n_rx, length = self._samples.shape
        channel = np.zeros((count, n_rx, self._model.n_tx), np.complex64)
        if width > 1:
            band = np.arange(width) + self._rng.integers(count - width + 1)
            channel[band] = _separate(self._samples[band][:, :, symbols], self._model.n_tx)
            return self.frame.lock(band, symbols, channel, self._delays, LONGEST_LOOK), band
        probed = self._rng.permutation(count)[:PROBED]
        samples = self._samples[probed][:, :, symbols]
        alone = self._decoder(samples)
        evm = np.mean(np.abs(unmix(samples, alone) - alone.symbols) ** 2, axis=2).max(axis=1)
        pick = np.lexsort((evm, ~alone.plausible))[0]
        assert alone.phase is not None
        band = probed[[pick]]
        channel[band] = alone.channel[pick]
        phase = np.array([np.interp(np.arange(length), symbols, row) for row in alone.phase[pick]])
        return self.frame.start(band, symbols, channel, phase, self._delays), band

    def complete(self, fit: Fit, band: np.ndarray) -> Fit:
        """Takes in all subcarriers and all data symbols, and repairs what EM cannot."""
        fit.extend(band)
        if not (self._model.is_overloaded or fit.is_sure):
            # A narrow band's phases and clock may have slipped. The whole shows them better.
            other = self._lock_to(fit.channel, fit.symbols, LONGEST_LOOK)
            for each in (fit, other):
                each.run(self._tones, RELOCK_ROUNDS, converges=True)
            fit = max(fit, other, key=lambda each: each.score)
        return self._repaired(fit)

    def _repaired(self, fit: Fit) -> Fit:
        for rounds in SYMBOL_ROUNDS:
            self._fit_data(fit, rounds)
            if fit.is_sure:
                break
        for _ in range(REPAIRS):
            better = (other for other in self._repairs(fit) if other.score > fit.score + BETTER)
            if (other := next(better, None)) is None:
                break
            fit = other
        if not fit.is_sure:
            fit.run(self._tones, LAST_ROUNDS)
        return fit

    def _regrown(self, fit: Fit, slips: Slips) -> Iterator[Fit]:
        """From its widest band that holds, whose taps predict far better than a start's did."""
        pieces = slips.pieces(fit.estimates, np.setdiff1d(self._tones, fit.missed))
        runs = (np.split(each, np.flatnonzero(np.diff(each) > 1) + 1) for each in pieces)
        if len(band := max(chain.from_iterable(runs), key=len)) == len(self._tones):
            return
        other = fit.restarted(band, fit.estimates)
        other.run(band, REPAIR_ROUNDS, converges=True)
        other.extend(band)
        other.run(self._tones, REPAIR_ROUNDS, converges=True)
        yield other

    def _repairs(self, fit: Fit) -> Iterator[Fit]:
        slips = Slips(self._model, self._frequency, fit.delays, fit.phase)
        if not fit.is_sure:
            yield from self._regrown(fit, slips)
        found = {}
        for tone in fit.missed[:RESCUED]:
            if tone not in self._alone:
                self._alone[tone] = self._decoder(self._samples[[tone]][:, :, fit.symbols])
            if self._alone[tone].plausible[0]:
                found[tone] = self._alone[tone].channel[0]
        for tones, channel in without_slips(fit, slips, found):
            if fit.is_sure:  # so it has stopped early
                fit.run(self._tones, LAST_ROUNDS, converges=True)
            other = fit.restarted(tones, channel)
            other.run(self._tones, REPAIR_ROUNDS, converges=True)
            yield other
