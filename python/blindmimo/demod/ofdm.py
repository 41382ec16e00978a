"""OFDM: from the symbols that the burst finder has placed to frames of subcarriers."""

from dataclasses import dataclass, replace
from itertools import accumulate, groupby, islice, pairwise

import numpy as np

from ..decoding.decoded_blocks import OfdmBlocks
from ..decoding.result import Decisions
from ..frontend.vectors import Vectors
from ..ofdm.frame import OfdmDecoder
from ..ofdm.framing import is_told
from ..ofdm.staggered import Heard, merge
from ..ofdm.sync import SymbolGrid, Timing, find_timing, other_timings
from ..ofdm.tones import Tones
from ..ofdm.windows import Reference, Windows
from ..validate.audit import Finding
from .protocol import Audited, Context

LONGEST_PREAMBLE = 7  # symbols; 802.11n's is 7 after its short training field


@dataclass
class OfdmContext(Context):
    tones: Tones
    grid: SymbolGrid

    def period(self, instant: float) -> int:
        return self.grid.period

    def windows(
        self, last_channel: np.ndarray | None, reference: Reference | None = None
    ) -> Windows:
        options = {key: getattr(self, key) for key in ("threads", "seed")}
        decoder = OfdmDecoder(self.model, self.tones, continuous=True, **options)
        decoder.prediction = last_channel
        return Windows(self.grid, decoder, reference)


def _runs(flags: np.ndarray) -> list[slice]:
    lengths = [len(list(run)) for _, run in groupby(flags.tolist())]
    return [slice(*pair) for pair in pairwise(accumulate(lengths, initial=0))]


def _keep_hits(is_data: np.ndarray, most: int, opens: bool, closes: bool) -> None:
    """Up to `most` bad symbols within a burst are more likely to be hit data than a preamble."""
    for run in _runs(is_data):
        is_edge = (opens and run.start == 0) or (closes and run.stop == len(is_data))
        if run.stop - run.start <= most and not is_edge:
            is_data[run] = True


def _drop_preamble(is_data: np.ndarray) -> None:
    """A training symbol may pass for data, but data never comes just before the rest of those."""
    for run in _runs(is_data)[1:-1]:
        if run.stop <= LONGEST_PREAMBLE and not is_data[run.start]:
            is_data[: run.start] = False


def _merit(heard: Heard) -> tuple[float, float]:
    """The share that is ok data, to a few percent, and then the SNR."""
    share = heard.decisions.stream_ok.mean() * heard.is_data.mean()
    return round(16 * share), float(np.median(np.nan_to_num(heard.decisions.snr_db)))


def _blocks(symbols: Vectors, bins: np.ndarray, decisions: Decisions, run: slice) -> Audited:
    assert decisions.phase is not None
    if run.stop - run.start < symbols.size:
        indices, phase = (a[..., run].copy() for a in (decisions.indices, decisions.phase))
        decisions = replace(decisions, indices=indices, phase=phase)
    ends = np.empty((len(bins), 2), symbols.instants.dtype)
    ends[:] = symbols.instants[run.start], symbols.instants[run.stop - 1]
    return Audited(OfdmBlocks(ends[:, 0].copy(), bins[..., run], decisions, ends), [Finding()])


class OfdmDemodulator:
    """`last_channel` is the last burst's, as a first guess and for the labelling."""

    def __init__(
        self,
        context: OfdmContext,
        last_channel: np.ndarray | None = None,
        reference: Reference | None = None,
    ) -> None:
        self._context, self._is_first = context, True
        # Transmitters whose symbols do not line up with the burst's get further ones.
        self._windows = [context.windows(last_channel, reference)]

    @property
    def _decoder(self) -> OfdmDecoder:
        return self._windows[0].decoder

    def successor(self) -> "OfdmDemodulator":
        last = self._windows[0]
        successor = OfdmDemodulator(self._context, last.decoder.prediction, last.reference)
        successor._decoder.holds_still = last.decoder.holds_still
        successor._windows += self._windows[1:]
        return successor

    def track(self, vectors: Vectors, final: bool) -> list[Audited]:
        """Takes one frame. It is cut where a run too long for a preamble misses its fit."""
        outputs, rest, count = [], vectors, vectors.size
        while rest.size:
            symbols, told = rest.part(0, count), is_told(rest)
            opens = not told and (self._is_first or rest is not vectors)
            closes = final if count == rest.size else not told
            if opens and closes and count < self._context.model.shortest_block:
                rest, count = rest.part(count), rest.size - count
                continue
            before = [windows.snapshot() for windows in self._windows]
            bins, decisions, is_data = self._decode(symbols)
            _keep_hits(is_data, LONGEST_PREAMBLE if told else 1, opens, closes)
            if opens:
                _drop_preamble(is_data)
            if count > LONGEST_PREAMBLE and not is_data.any():
                is_data[:] = True  # a second fit would be the same, so they come out as failed
            missed = self._first_miss(symbols, is_data)
            if missed.start == 0:  # another channel comes first, so this fit is not yet due
                count, self._windows = missed.stop, before
                continue
            runs = (run for run in _runs(is_data[: missed.start]) if is_data[run.start])
            outputs += [_blocks(symbols, bins, decisions, run) for run in runs]
            rest, count = rest.part(missed.start), rest.size - missed.start
        self._is_first = False
        return outputs

    def _first_miss(self, symbols: Vectors, is_data: np.ndarray) -> slice:
        """The first run that needs a fit of its own; if there is none, an empty one at the end."""
        for run in _runs(is_data):
            if not is_data[run.start] and run.stop - run.start > LONGEST_PREAMBLE:
                if is_data.sum() > LONGEST_PREAMBLE:
                    place = symbols.instants[run.start or run.stop]
                    self._context.health.say_once(
                        "change",
                        f"the signal changes abruptly near sample {place:,}: "
                        "samples were lost, the channel changed, or another signal began",
                    )
                return run
        return slice(symbols.size, symbols.size)

    def _decode(self, symbols: Vectors) -> Heard:
        """Prefixes that differ by a sample hardly show where a slot begins, but the symbols do."""
        grid, late = self._context.grid, symbols.values[0, 0]
        if len(grid.prefixes) == 1:
            return self._decode_at(symbols.instants, late)
        before, tried = self._windows, []
        for starts in sorted(
            grid.in_slots(symbols.instants), key=lambda s: np.ptp(s - symbols.instants)
        ):
            self._windows = [windows.snapshot() for windows in before]
            heard = self._decode_at(starts, late)
            tried.append((_merit(heard), heard, self._windows))
            if self._decoder.is_sure and heard.is_data.all():
                break
        _, heard, self._windows = max(tried, key=lambda each: each[0])
        return heard

    def _decode_at(self, instants: np.ndarray, late: float) -> Heard:
        context, grid = self._context, self._context.grid
        origin = instants[0] - 2 * grid.period
        samples = context.history.window(origin, instants[-1] + 4 * grid.period)
        starts, model = instants - origin, context.model

        def hear(windows: Windows, timing: Timing) -> Heard:
            windows.decoder.effort = context.effort
            return windows.decode(samples, origin, instants, timing)

        timing, first = find_timing(samples, grid, starts, late), self._windows[0]
        heard = hear(first, timing)
        self._windows[1:] = [each for each in self._windows[1:] if each.follow(instants[0])]
        is_settled = self._decoder.is_sure or len(first.streams) == model.n_tx
        is_in_doubt = not (is_settled or model.is_overloaded or np.isnan(late))
        if self._windows[1:] or (is_in_doubt and heard.decisions.stream_ok.any()):
            self._place_others(samples, starts, late)
        sources = [0] * model.n_tx
        if others := self._windows[1:]:
            half = grid.prefix // 2
            parts = [heard, *(hear(each, Timing(each.offset, half, timing.cfo)) for each in others)]
            heard, sources = merge(parts, [each.streams for each in self._windows])
        is_good = (heard.decisions.stream_ok.mean(axis=0) > 0.5).tolist()
        for index, windows in enumerate(self._windows):
            windows.streams = [
                tx for tx, good in enumerate(is_good) if good and sources[tx] == index
            ]
        return heard

    def _place_others(self, samples: np.ndarray, starts: np.ndarray, late: float) -> None:
        """Moves the further windows to their transmitters' prefixes, and adds any that are due."""
        context, grid, half = self._context, self._context.grid, self._context.grid.period // 2
        late, unplaced = int(np.nan_to_num(late)), self._windows[1:]
        for shift in islice(other_timings(samples, grid, starts + late), context.model.n_tx - 1):
            # In the middle of that prefix, as the first transmitter's may still show beside it.
            offset = late + shift + grid.prefix - grid.prefix // 2
            for windows in unplaced:
                # A whole period away, it would take that transmitter's next symbol.
                moved = (offset - windows.offset + half) % grid.period - half
                if abs(moved) <= grid.prefix and abs(windows.offset + moved) < grid.period:
                    windows.offset += moved
                    unplaced.remove(windows)
                    break
            else:
                self._windows.append(context.windows(self._decoder.prediction))
                self._windows[-1].offset = offset
