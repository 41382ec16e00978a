"""From a sender that was heard to the packets of its burst.

A burst is one block. Its start shows in the sender's power and in the marker, and the CRC decides
among the likeliest starts, rotations and orders of I and Q.
"""

from typing import NamedTuple

import numpy as np

from ..bits import coding
from ..bits.framing import Framing
from ..bits.marker import Marker
from ..dsp.sums import window_sums
from ..frontend.vectors import power
from ..native import kernels
from .decisions import bit_llrs, posterior
from .demodulation import Stream
from .separation import Sender
from .window import Window

CERTAIN = 30.0  # the LLR of a known bit
DAMPING = 0.8  # max-log LLRs are a little too sure
SMOOTHING = 16  # symbols over which a sender's power is measured
ABSENT = 0.45  # of that power; less shows that it is off the air
DOUBT = 8.0  # log-likelihood; a start that is this much worse than the best is not tried
MOST_ABSENCE = 0.1  # of a block; a sender that was off for a quarter of it misses by this much
MODEL_ERROR = 0.1  # squared half steps, added to the noise for errors in timing and phase
MOST_FROM_ONE = 3  # nats that one symbol may say for or against silence
LEAST_PROGRESS = 1.03  # growth of the mean LLR, below which the iterations have stalled


class Effort(NamedTuple):
    looks: int  # stretches that are searched in one hop, for each sender
    starts: int  # that are tried for one burst
    iterations: int  # between the code and the demodulator


EFFORTS = {"fast": Effort(2, 6, 0), "balanced": Effort(4, 12, 4), "best": Effort(8, 32, 12)}


class Start(NamedTuple):
    place: int
    rotation: complex  # of the marker as it was received
    swapped: bool  # I and Q
    is_sure: bool  # whether the marker rules out chance


class Burst(NamedTuple):
    stream: Stream
    symbols: np.ndarray  # as they were received
    separated: np.ndarray  # the combiner's output, in the rotation that was sent
    packets: list[bytes]  # the intact ones, less their CRC
    swapped: bool


class BurstDecoder:
    def __init__(self, marker: Marker, framing: Framing, fec: str, block_len: int) -> None:
        self._marker, self._framing, self._fec = marker.symbols[0], framing, fec
        self._block_len, self.packets = block_len, framing.packets
        self.constellation = c = marker.modulation.constellations[0]
        self._marker_llrs = CERTAIN * (2 * c.label_bits[c.nearest(self._marker)].astype("f") - 1)
        self._swapped = False  # in the last burst
        self.effort = EFFORTS["balanced"]

    def demodulate(self, window: Window, edges: np.ndarray, sender: Sender) -> Stream | None:
        """The symbols among which the sender's burst lies; None if that has not all arrived."""
        length = self._block_len
        first, last = max(-length, 1 - int(sender.time)), int(window.length - sender.time) - 1
        times = sender.time + np.arange(first, min(length, last))
        if len(times) < length:
            return None
        stream = Stream.follow(window, edges, self.constellation, sender, times)
        level = np.convolve(power(stream.z), np.full(SMOOTHING, 1 / SMOOTHING), "same")
        absence = np.maximum(ABSENT - level, 0)
        # For each start. What has not arrived yet counts as present.
        misses = window_sums(np.concatenate([absence, np.zeros(max(length - last, 0))]), length)
        likely = np.flatnonzero(misses < 1.2 * misses.min() + 1)
        if likely[0] + length > len(times) or misses.min() > MOST_ABSENCE * length:
            return None
        stream = stream.part(max(likely[0] - SMOOTHING, 0), likely[-1] + length + SMOOTHING)
        stream.lock_carrier()
        for _ in range(2):
            mean, energy, evidence = posterior(stream.z, stream.noise_var, self.constellation)
            # Five symbols in a row that favour silence are left out of the fit.
            present = np.convolve(evidence.clip(-2, 2), np.ones(5, np.float32), "same") > -3
            stream.fit(mean * present, energy * present, wide=len(sender.shifts) > 1)
            if stream.noise_var.max() < self.constellation.half_step**2 / 4:
                break
        return stream

    def starts(self, stream: Stream) -> list[Start]:
        """The likeliest first."""
        c, z, length = self.constellation, stream.z, self._block_len
        noise_var = stream.noise_var + MODEL_ERROR * c.half_step**2
        # Log-likelihoods are against that of any data.
        silent, precision = -posterior(z, noise_var, c)[2], 1 / noise_var
        count = len(z) - length + 1
        head = slice(0, count + len(self._marker) - 1)
        weighted = (z * precision)[head]
        orders = (self._swapped, not self._swapped) if c.is_complex else (False,)
        matches = [np.correlate(weighted.conj() if s else weighted, self._marker) for s in orders]
        marked = (
            2 * (np.array(matches)[:, None] * c.rotations.conj()[:, None]).real
            + window_sums(silent[head], len(self._marker))
            - np.correlate(precision[head], power(self._marker))
        )
        # Before and after a burst, its sender may be silent for any time.
        running = np.concatenate([[0], np.cumsum(silent.clip(-MOST_FROM_ONE, MOST_FROM_ONE))])
        before = running - np.minimum.accumulate(running)
        after = np.maximum.accumulate(running[::-1])[::-1] - running
        scores = np.where(marked > -DOUBT, marked + before[:count] + after[length:], -np.inf)
        scores[1:] -= DOUBT / 2
        flat = scores.ravel()
        near = np.flatnonzero(flat > flat.max() - DOUBT)
        best = near[np.argsort(-flat[near])][: self.effort.starts]
        return [
            Start(
                place, c.rotations[rotation], orders[order], marked[order, rotation, place] > DOUBT
            )
            for order, rotation, place in zip(*np.unravel_index(best, scores.shape), strict=True)
        ]

    def decode(self, stream: Stream, starts: list[Start]) -> Burst | None:
        for start in starts:
            block = stream.part(start.place, start.place + self._block_len)
            packets = coding.decode(self._coded_llrs(block, start, None), self._fec)
            if any(packets):
                return self._iterate(block, start, packets)
        block = stream.part(starts[0].place, starts[0].place + self._block_len)
        return self._iterate(block, starts[0], [None] * self._framing.packets)

    def _upright(self, block: Stream, start: Start) -> np.ndarray:
        return (block.z.conj() if start.swapped else block.z) * np.conj(start.rotation)

    def _coded_llrs(self, block: Stream, start: Start, priors: np.ndarray | None) -> np.ndarray:
        llrs = bit_llrs(self._upright(block, start), block.noise_var, self.constellation, priors)
        return self._framing.coded_llrs(llrs[len(self._marker) :])

    def _priors(self, coded: np.ndarray) -> np.ndarray:
        data = self._framing.spread_llrs(coded, CERTAIN).reshape(-1, self.constellation.bits)
        return np.concatenate([self._marker_llrs, data])

    def _iterate(self, block: Stream, start: Start, packets: list[bytes | None]) -> Burst | None:
        """Goes back to the samples while packets fail, with what the code knows of their bits."""
        c, priors, progress = self.constellation, None, 0.0

        def as_received(symbols: np.ndarray) -> np.ndarray:
            rotated = (symbols * start.rotation).astype(np.complex64)
            return rotated.conj() if start.swapped else rotated

        coded = self._coded_llrs(block, start, None)
        for iteration in range(self.effort.iterations + 1):
            if all(packets):
                break
            known = np.zeros_like(coded)
            if self._fec == "conv" and self.effort.iterations:
                known = kernels.bcjr(coded.clip(-CERTAIN, CERTAIN), coding.POLYNOMIALS, 1)
                known = (DAMPING * known).clip(-CERTAIN, CERTAIN)
            before, progress = progress, np.abs(known if known.any() else coded).mean()
            if progress < LEAST_PROGRESS * before and iteration > 1:
                break
            priors = self._priors(known)
            mean, energy, _ = posterior(self._upright(block, start), block.noise_var, c, priors)
            block.fit(as_received(mean), energy, wide=iteration % 2 == 0)
            coded = self._coded_llrs(block, start, priors)
            packets = [
                a or b for a, b in zip(packets, coding.decode(coded, self._fec), strict=True)
            ]
        if not (intact := [packet for packet in packets if packet]):
            return None
        coded[[bool(packet) for packet in packets]] = 2.0 * coding.encode(intact, self._fec) - 1
        labels = (self._priors(coded) > 0) @ (1 << np.arange(c.bits))[::-1]
        self._swapped = start.swapped
        symbols = as_received(c.points_by_label[labels])
        return Burst(block, symbols, self._upright(block, start), intact, start.swapped)
