"""OFDM: from the symbols that the burst finder has placed to frames of subcarriers."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.fft import fft

from ..decoding.decoded_blocks import OfdmBlocks
from ..decoding.result import Decisions
from ..dsp.phasors import phasors_of_cycles
from ..frontend.conditioning import Mixer
from ..frontend.vectors import Vectors
from ..ofdm.edges import Gaps
from ..ofdm.frame import OfdmDecoder
from ..ofdm.framing import is_told
from ..ofdm.sync import SymbolGrid, find_timing, whole_cfo
from ..ofdm.tones import Tones
from ..validate.audit import Finding
from .protocol import Audited, Context

LONGEST_PREAMBLE = 7  # symbols; 802.11n's is 7 after its short training field


@dataclass
class OfdmContext(Context):
    tones: Tones
    grid: SymbolGrid

    def period(self, instant: float) -> int:
        return self.grid.period


class _Reference(NamedTuple):
    """What the last channel's phases count from. It holds across a small jump in the timing."""

    mixer: Mixer  # for the transmitters' common CFO
    window: int  # where the next symbol's FFT would begin


def _runs(flags: np.ndarray) -> list[slice]:
    edges = [0, *(np.flatnonzero(flags[1:] != flags[:-1]) + 1).tolist(), len(flags)]
    return [slice(*pair) for pair in pairwise(edges)]


def _keep_hits(is_data: np.ndarray, most: int, opens: bool, closes: bool) -> None:
    """Up to `most` bad symbols within a burst are more likely to be hit data than a preamble."""
    for run in _runs(is_data):
        is_edge = (opens and run.start == 0) or (closes and run.stop == len(is_data))
        is_data[run] |= run.stop - run.start <= most and not is_edge


def _blocks(symbols: Vectors, bins: np.ndarray, decisions: Decisions, run: slice) -> Audited:
    assert decisions.phase is not None
    if run.stop - run.start < symbols.size:
        indices, phase = (a[..., run].copy() for a in (decisions.indices, decisions.phase))
        decisions = replace(decisions, indices=indices, phase=phase)
    ends = symbols.instants[None, [run.start, run.stop - 1]].repeat(len(bins), axis=0)
    return Audited(
        OfdmBlocks(ends[:, 0].copy(), bins[..., run], decisions, ends), [Finding()] * len(bins)
    )


def _pieces(samples: np.ndarray, starts: np.ndarray, length: int) -> np.ndarray:
    """(n_rx, starts, length)."""
    shape = (len(samples), samples.shape[1] - length + 1, length)
    return np.ascontiguousarray(
        as_strided(samples, shape, (*samples.strides, samples.strides[1]))[:, starts]
    )


def _spectrum(bins: np.ndarray) -> np.ndarray:
    """Each bin's power, from (n_rx, symbols, fft_len)."""
    parts = bins.view(np.float32).reshape(-1, 2 * bins.shape[2]).astype(float)
    squares = np.einsum("tk,tk->k", parts, parts)
    return squares[::2] + squares[1::2]


class OfdmDemodulator:
    """`last_channel` is the last burst's, as a first guess and for the labelling."""

    def __init__(
        self,
        context: OfdmContext,
        last_channel: np.ndarray | None = None,
        reference: _Reference | None = None,
    ) -> None:
        self._context, self._is_first, self._reference = context, True, reference
        options = {key: getattr(context, key) for key in ("threads", "seed")}
        self._decoder = OfdmDecoder(context.model, context.tones, continuous=True, **options)
        self._decoder.prediction = last_channel

    def successor(self) -> "OfdmDemodulator":
        return OfdmDemodulator(self._context, self._decoder.prediction, self._reference)

    def track(self, vectors: Vectors, final: bool) -> list[Audited]:
        """Takes one frame. It is cut where a run too long for a preamble misses its fit."""
        self._decoder.effort = self._context.effort
        outputs, rest, count = [], vectors, vectors.size
        while rest.size:
            symbols, told, prediction = rest.part(0, count), is_told(rest), self._decoder.prediction
            opens = not told and (self._is_first or rest is not vectors)
            closes = final if count == rest.size else not told
            if opens and closes and count < self._context.model.shortest_block:
                rest, count = rest.part(count), rest.size - count
                continue
            bins, decisions, is_data = self._decode(symbols)
            _keep_hits(is_data, LONGEST_PREAMBLE if told else 1, opens, closes)
            if count > LONGEST_PREAMBLE and not is_data.any():
                is_data[:] = True  # a second fit would be the same, so they come out as failed
            missed = self._first_miss(symbols, is_data)
            if missed.start == 0:  # another channel comes first, so this fit is not yet due
                count, self._decoder.prediction = missed.stop, prediction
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

    def _decode(self, symbols: Vectors) -> tuple[np.ndarray, Decisions, np.ndarray]:
        """The (subcarriers, n_rx, symbols), their decisions, and which symbols carry data."""
        context, starts = self._context, symbols.instants
        tones, grid, size = context.tones, context.grid, context.tones.fft_len
        low = starts[0] - 2 * grid.period
        samples = context.history.window(low, starts[-1] + 3 * grid.period)
        timing = find_timing(samples, grid, starts - low, late=symbols.values[0, 0])
        windows = starts + timing.window
        pieces = _pieces(samples, windows - grid.prefix - low, grid.period)

        last = self._reference or _Reference(Mixer(), windows[0])
        if abs(moved := int(windows[0] - last.window)) <= grid.prefix:
            self._decoder.move_window(moved)
        elif self._is_first:
            last = _Reference(Mixer(), windows[0])

        def mixed(cfo: float) -> tuple[np.ndarray, np.ndarray, Mixer]:
            """The samples before each window, its spectrum, and the mixer."""
            mixer = last.mixer.retuned(cfo / size, starts[0])
            within = phasors_of_cycles(-cfo / size * np.arange(-grid.prefix, size))
            values = pieces * mixer(within, windows[:, None])
            return values[..., : grid.prefix], fft(values[..., grid.prefix :], norm="ortho"), mixer

        cfo = timing.cfo + round(last.mixer.frequency * size - timing.cfo)
        gaps, bins, mixer = mixed(cfo)
        if shift := whole_cfo(_spectrum(bins), tones):
            gaps, bins, mixer = mixed((cfo + shift + size / 2) % size - size / 2)
        bins = bins.transpose(2, 0, 1)[tones.bins]
        self._reference = _Reference(mixer, windows[-1] + grid.period)
        between = None if timing.delay is None else Gaps(gaps, timing.delay)
        decisions, is_data = self._decoder.decode(bins, between)
        assert decisions.rate is not None
        decisions.rate += 2 * np.pi * mixer.frequency * grid.period
        return bins, decisions, is_data
