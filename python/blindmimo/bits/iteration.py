"""From decoded blocks to packets, with a second look at those that fail their CRC.

The decisions are tried first, and then the LLRs. The blocks of a packet that still fails are
estimated again with the marker as training (semi-blind). Then the detector and the code's decoder
exchange extrinsic LLRs, which also sharpen the channel estimate.
"""

from collections import deque
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from ..decoding.decoder import Decoder
from ..decoding.result import Decisions
from ..decoding.soft import blind_soft_bits
from ..model import Model
from ..native import kernels
from . import coding
from .framing import Framing
from .marker import Marker

ITERATIONS = {"fast": 0, "balanced": 8, "best": 24}
CERTAIN = 30.0  # the LLR of a known bit
DAMPING = 0.8  # max-log LLRs are a little too sure
LEAST_PROGRESS = 1.03  # in the mean extrinsic LLR, from one iteration to the next
CFO_MEMORY = 15  # blocks
SHORT_BLOCK = 128  # vectors; in more, fitting CFOs costs little


def _soft_symbols(model: Model, priors: np.ndarray) -> np.ndarray:
    """(blocks, n_tx, k) means of the symbols, given their bits' LLRs."""
    llrs = priors.reshape(*priors.shape[:2], -1, model.modulation.bits)
    means = []
    for index, c in enumerate(model.constellations):
        metrics = llrs[:, index, :, : c.bits] @ c.label_bits.T.astype(np.float32)
        weights = np.exp(metrics - metrics.max(axis=-1, keepdims=True))
        means.append(weights @ c.points / weights.sum(axis=-1))
    return np.stack(means, axis=1)


class IterativeDecoder:
    """Takes a stream of decoded blocks, in batches. How it is cut into batches changes nothing.

    A marker for one transmitter stands for uncoordinated senders, with packets of their own.
    """

    def __init__(
        self, marker: Marker, framing: Framing, fec: str, effort: str, threads: int = 1
    ) -> None:
        self._marker, self._framing, self._fec = marker, framing, fec
        self.effort, self._threads = effort, threads
        self._cfos: deque[np.ndarray] = deque(maxlen=CFO_MEMORY)
        # The last blocks, in which a frame may have begun: samples, fits, LLRs and usual CFOs.
        self._held: tuple[np.ndarray, Decisions, np.ndarray, np.ndarray] | None = None

    def packets(self, samples: np.ndarray, decisions: Decisions) -> list[tuple[int, bytes]]:
        """The intact ones, less their CRC, each with the block of `samples` in which it ends."""
        order, packets = self._from_decisions(decisions)
        rest = np.flatnonzero([not all(frame) for frame in packets])
        cfos = self._usual_cfos(decisions, order, set(rest.tolist()))
        if rest.size:
            ends, frames = self._from_llrs(samples[rest], decisions[rest], cfos[rest])
            for block, frame in zip(rest[ends], frames, strict=True):
                packets[block] = [a or b for a, b in zip_longest(frame, packets[block])]
        return [(block, p) for block, frame in enumerate(packets) for p in frame if p]

    def _from_decisions(self, decisions: Decisions) -> tuple[np.ndarray, list[list[bytes | None]]]:
        """Each block's order of streams, and the packets that pass with no LLRs, which are dear."""
        order, indices = self._marker.resolve_indices(decisions.indices)
        packets: list[list[bytes | None]] = [[None]] * len(decisions)
        if self._framing.blocks == 1 and (ok := np.flatnonzero(decisions.ok)).size:
            signs = decisions.model.modulation.signs_of(indices[ok])
            found = coding.decode(self._framing.coded_llrs(self._data(signs)), self._fec)
            each = len(found) // len(ok)
            for at, block in enumerate(ok.tolist()):
                packets[block] = found[at * each : (at + 1) * each]
        return order, packets

    def _from_llrs(
        self, samples: np.ndarray, decisions: Decisions, cfos: np.ndarray
    ) -> tuple[np.ndarray, list[list[bytes | None]]]:
        """The block in which each frame ends, and its packets."""
        framing, count = self._framing, len(samples)
        decisions, llrs = self._labelled(samples, decisions)
        self._train(samples, decisions, llrs, cfos)
        if self._held:
            decisions = Decisions.join([self._held[1], decisions])
            samples, llrs, cfos = (
                np.concatenate([self._held[index], new])
                for index, new in ((0, samples), (2, llrs), (3, cfos))
            )
        rest = slice(max(len(llrs) - framing.blocks + 1, 0), None)
        self._held = samples[rest].copy(), decisions[rest], llrs[rest], cfos[rest]

        starts = framing.starts(self._data(llrs)) if framing.blocks > 1 else np.arange(len(llrs))
        rows = starts[:, None] + np.arange(framing.blocks)
        flat = rows.ravel()
        intact = self._iterate(samples[flat], decisions[flat], llrs[flat], cfos[flat])
        if decisions.model.drift and ITERATIONS[self.effort] and self._fec == "conv":
            self._retry_without_cfo(intact, rows, samples, decisions, cfos)
        return rows[:, -1] + count - len(llrs), intact

    def _labelled(self, samples: np.ndarray, decisions: Decisions) -> tuple[Decisions, np.ndarray]:
        """Fits and LLRs in the order and rotation that the marker shows."""
        return self._marker.align(
            decisions, blind_soft_bits(samples, decisions, self._threads, True)
        )

    def _train(
        self, samples: np.ndarray, decisions: Decisions, llrs: np.ndarray, cfos: np.ndarray
    ) -> None:
        """Fits the blocks that are not ok again, in place, with the marker as training."""
        unsure = np.flatnonzero(~decisions.ok & samples.any(axis=(1, 2)))
        if ITERATIONS[self.effort] and unsure.size:
            priors = np.tile(self._priors(decisions.model.n_tx, None), (len(unsure), 1, 1))
            decisions[unsure], llrs[unsure] = self._refit(
                samples[unsure], decisions[unsure], priors, cfos[unsure]
            )

    def _retry_without_cfo(
        self,
        intact: list[list[bytes | None]],
        rows: np.ndarray,
        samples: np.ndarray,
        decisions: Decisions,
        cfos: np.ndarray,
    ) -> None:
        """Fills in `intact`. A short, noisy block is found more often with fewer unknowns."""
        if decisions.length > SHORT_BLOCK:
            return
        suited = (np.abs(cfos).max(axis=1) * decisions.length < 1) & samples.any(axis=2).all(axis=1)
        frames = [
            index
            for index, blocks in enumerate(rows)
            if not all(intact[index]) and suited[blocks].all() and not decisions.ok[blocks].all()
        ]
        if not frames:
            return
        samples, cfos = samples[rows[frames].ravel()], cfos[rows[frames].ravel()]
        still = replace(decisions.model, drift=False)
        decisions, llrs = self._labelled(
            samples, Decoder(still, effort=self.effort, threads=self._threads)(samples)
        )
        self._train(samples, decisions, llrs, cfos)
        for index, packets in zip(
            frames, self._iterate(samples, decisions, llrs, cfos), strict=True
        ):
            intact[index] = [old or new for old, new in zip(intact[index], packets, strict=True)]

    def _usual_cfos(self, decisions: Decisions, order: np.ndarray, wanted: set[int]) -> np.ndarray:
        """For each `wanted` block, the median of the ok ones before it, as its own is poor."""
        usual = np.zeros(order.shape)
        # The streams of uncoordinated senders keep no order.
        if decisions.phase is not None and len(self._marker.symbols) == decisions.model.n_tx:
            own = np.take_along_axis(decisions.phase[:, :, -1], order, 1) / (decisions.length - 1)
            for block, ok in enumerate(decisions.ok.tolist()):
                if self._cfos and block in wanted:
                    usual[block] = np.sort(list(self._cfos), axis=0)[len(self._cfos) // 2]
                if ok:
                    self._cfos.append(own[block])
        return usual

    def _data(self, llrs: np.ndarray) -> np.ndarray:
        """Less the marker, and with each sender's blocks by themselves."""
        head = self._marker.length * self._marker.modulation.bits
        return llrs[:, :, head:].reshape(-1, len(self._marker.symbols), llrs.shape[2] - head)

    def _priors(self, n_tx: int, coded: np.ndarray | None) -> np.ndarray:
        """(blocks, n_tx, k * bits) from the LLRs of whole frames' packets, or the marker alone."""
        sent, framing = self._marker.modulation, self._framing
        head = CERTAIN * (2.0 * sent.bits_of(sent.nearest(self._marker.symbols)) - 1)
        data = (
            np.zeros((1, n_tx, framing.width))
            if coded is None
            else framing.spread_llrs(coded, CERTAIN)
        )
        data = data.reshape(-1, n_tx, framing.width)
        heads = np.broadcast_to(head, (len(data), n_tx, head.shape[1]))
        return np.concatenate([heads, data], axis=2, dtype=np.float32)

    def _iterate(
        self, samples: np.ndarray, decisions: Decisions, llrs: np.ndarray, cfos: np.ndarray
    ) -> list[list[bytes | None]]:
        """For each of these whole frames, each packet or None."""
        framing, model = self._framing, decisions.model
        frames = len(llrs) // framing.blocks
        each = framing.packets * model.n_tx // len(self._marker.symbols)
        intact = np.full((frames, each), None)
        active, progress = np.arange(frames), np.zeros(frames)
        iterations = ITERATIONS[self.effort] if self._fec == "conv" else 0
        for iteration in range(iterations + 1):
            soft = framing.coded_llrs(self._data(llrs)).reshape(
                len(active), each, framing.coded_bits
            )
            frame, packet = np.nonzero(~intact[active].astype(bool) & soft.any(axis=2))
            intact[active[frame], packet] = coding.decode(soft[frame, packet], self._fec)
            # Where the detector is already certain, the packets are not ours.
            sureness = np.minimum(np.abs(soft), CERTAIN).mean(axis=2)
            keep = (~intact[active].astype(bool) & (sureness > 0) & (sureness < CERTAIN / 2)).any(
                axis=1
            )
            if iteration == iterations or not keep.any():
                break
            coded = soft[keep].reshape(-1, framing.coded_bits).clip(-CERTAIN, CERTAIN)
            extrinsic = DAMPING * kernels.bcjr(coded, coding.POLYNOMIALS, self._threads)
            extrinsic = extrinsic.clip(-CERTAIN, CERTAIN).reshape(keep.sum(), -1)
            before, progress = progress[keep], np.abs(extrinsic).mean(axis=1)
            gaining = progress > LEAST_PROGRESS * before
            keep[keep] = gaining
            if not keep.any():
                break
            active, progress, blocks = (
                active[keep],
                progress[gaining],
                np.repeat(keep, framing.blocks),
            )
            samples, cfos = samples[blocks], cfos[blocks]
            priors = self._priors(model.n_tx, extrinsic[gaining])
            decisions, llrs = self._refit(samples, decisions[blocks], priors, cfos)
        return intact.tolist()

    def _refit(
        self, samples: np.ndarray, decisions: Decisions, priors: np.ndarray, cfos: np.ndarray
    ) -> tuple[Decisions, np.ndarray]:
        """The likelier of two runs of EM, and its extrinsic LLRs.

        One starts from the fit so far. The other starts from the priors alone, as from pilots, and
        so does not inherit a wrong labelling or a wrong maximum.
        """
        model = decisions.model
        decoder = Decoder(model, effort="fast", threads=self._threads)
        ramps = cfos[:, :, None] * np.arange(decisions.length) if model.drift else None
        known = _soft_symbols(model, priors) * (1 if ramps is None else np.exp(1j * ramps))
        gram = known @ known.conj().swapaxes(1, 2) + 0.1 * np.eye(model.n_tx)
        trained = samples @ np.linalg.solve(gram, known).conj().swapaxes(1, 2)
        best = decoder.refine(samples, decisions.channel, decisions.phase, priors)
        other = decoder.refine(samples, trained, ramps, priors)
        # A block's own phases were fitted to its noise, and must win by more than that gave them.
        handicap = model.drift * model.n_tx * np.log(decisions.length)
        better = ~(best.statistic("gaussianity") + handicap < other.statistic("gaussianity"))
        best[better] = other[better]
        # EM from a given channel has no model of fading, nor of an equaliser's empty rows.
        unsuited = ~samples.any(axis=2).all(axis=1)
        if decisions.fading is not None:
            unsuited |= decisions.fading.any(axis=(1, 2, 3)) & (
                decisions.noise_var < 0.7 * best.noise_var
            )
        best[unsuited] = decisions[unsuited]
        # Priors cost likelihood, so that a right fit may seem no better than noise.
        usable = replace(best, codes=np.isnan(best.real_noise_var).astype(np.uint8))
        return best, blind_soft_bits(samples, usable, self._threads, priors=priors)
