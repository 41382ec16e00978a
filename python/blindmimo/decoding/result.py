"""What blind decoding returns."""

from dataclasses import dataclass, fields, replace
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..model import SHOWN_VECTORS, Model, as_streams
from ..native import kernels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# In the order of Status in include/blindmimo/decode.h.
STATUSES = {
    "ok": "the channel was found",
    "not_finite": "the samples hold NaN, infinity or values above 1e152",
    "silent": "every sample is zero",
    "rank_deficient": "fewer independent signals arrive than there are transmitters",
    "no_signal": "the samples look like noise",
    "poor_fit": "there is a signal, but no channel explains it with this modulation",
    "low_snr": "there is too much noise to be sure of the channel, or one transmitter is too weak",
    "ambiguous": "more than one answer explains the samples equally well",
    "too_short": "the block has too few vectors",
}
STATUS_NAMES = np.array(list(STATUSES))
STATUS_CODES = {name: code for code, name in enumerate(STATUSES)}
_TESTS = {name: column for column, name in enumerate(kernels.THRESHOLDS)}


@dataclass(frozen=True, repr=False)
class Result:
    """Decoded blocks, with the input's leading axes (...).

    Attributes:
        symbols: (..., n_tx, k) constellation points, up to the order and rotation of the streams.
            A failed block holds the best guess.
        channel: (..., n_rx, n_tx), such that ``y ~ channel @ symbols``; zero if nothing was fitted.
            With drift, a channel that fades within the block is given as its mean.
        ok: (...) whether the channel was found.
        status: (...) "ok", or the reason why not.
        noise_var: (...) estimated noise power at each antenna; NaN if nothing was fitted.
        snr_db: (...) this block's mean signal power at an antenna over `noise_var`.
        phase: with drift, (..., n_tx, k) radians, such that
            ``y ~ channel @ (symbols * exp(1j * phase))``; otherwise None.
        offset: with drift, (..., n_tx) CFOs in cycles a symbol; otherwise None.
        soft_bits: if asked for, (..., n_tx, k * bits) float32 LLRs, ln(P1 / P0), high bit first,
            and zero for a stream that is not ok; otherwise None. `bits` is that of the largest
            constellation, and each symbol of a smaller one is padded with zeros.
        stream_ok: (..., n_tx) whether each stream is right. A block that is not `ok` may have
            some that are, such as a sender beside a signal of another kind.
    """

    symbols: np.ndarray
    channel: np.ndarray
    ok: np.ndarray
    status: np.ndarray
    noise_var: np.ndarray
    snr_db: np.ndarray
    phase: np.ndarray | None = None
    offset: np.ndarray | None = None
    soft_bits: np.ndarray | None = None
    stream_ok: np.ndarray = None  # type: ignore[assignment]  # a default keeps old callers working

    def __repr__(self) -> str:
        (n_rx, n_tx), ok = self.channel.shape[-2:], np.ravel(self.ok)
        names, counts = np.unique(self.status, return_counts=True)
        shares = ", ".join(f"{count:,} {name}" for name, count in zip(names, counts, strict=True))
        snr = f"; {np.median(np.ravel(self.snr_db)[ok]):.1f} dB" if ok.any() else ""
        shape = f"{n_tx} streams of {self.symbols.shape[-1]:,} from {n_rx} antennas"
        return f"<Result: {shape}; blocks: {shares or 'none'}{snr}>"

    def plot(self, y: ArrayLike | None = None) -> "Figure":
        """Each block's SNR and status; or given the samples, each stream before it is rounded."""
        from .. import figures

        n_rx, n_tx = self.channel.shape[-2:]
        channel, ok = self.channel.reshape(-1, n_rx, n_tx), np.ravel(self.ok)
        if y is not None:
            streams, points = self._unrounded(np.asarray(y), SHOWN_VECTORS)
            titles = [f"stream {index}" + ", not ok" * (not ok.any()) for index in range(n_tx)]
            return figures.constellations(streams, titles, points)
        snr_db, condition = np.full((2, len(ok)), np.nan)
        offsets = np.full((len(ok), n_tx), np.nan)
        snr_db[ok] = np.minimum(np.ravel(self.snr_db)[ok], 200)
        if n_tx > 1 and ok.any():
            condition[ok] = np.linalg.cond(channel[ok])
        if self.offset is not None:
            offsets[ok] = self.offset.reshape(-1, n_tx)[ok]
        statuses = {name: np.ravel(self.status) == name for name in STATUSES}
        time = np.arange(len(ok))
        return figures.over_time(time, len(ok), "block", statuses, snr_db, offsets, condition)

    def _unrounded(self, y: np.ndarray, count: int) -> tuple[np.ndarray, list[np.ndarray]]:
        """About `count` of each stream, from the first blocks that are ok; and its points."""
        ok, length = np.ravel(self.ok), self.symbols.shape[-1]
        if y.shape != (shape := (*self.channel.shape[:-1], length)):
            raise ValueError(f"y must be the samples that were decoded, {shape}; got {y.shape}")
        shown = np.flatnonzero(ok | ~ok.any())[: -(-count // length)]
        phase = np.zeros((*ok.shape, 1, 1)) if self.phase is None else self.phase
        y, channel, symbols, phase = (
            each.reshape(-1, *each.shape[-2:])[shown]
            for each in (y, self.channel, self.symbols, phase)
        )
        turns = 1 if self.phase is None else np.exp(1j * phase)
        errors = np.nan_to_num(y, posinf=0, neginf=0) - channel @ (symbols * turns)
        streams = symbols + np.linalg.pinv(channel) @ errors / turns
        return as_streams(streams), [np.unique(row) for row in as_streams(symbols)]


@dataclass
class Decisions:
    """A batch of decoded blocks, in the kernels' real form."""

    model: Model
    indices: np.ndarray  # (blocks, n_tx, k), of constellation points
    real_channel: np.ndarray  # (blocks, rows, sources)
    real_noise_var: np.ndarray  # (blocks,)
    codes: np.ndarray  # (blocks,) of STATUS_CODES
    combiner: np.ndarray | None = None  # whitens the noise; see include/blindmimo/decode.h
    phase: np.ndarray | None = None  # with drift: (blocks, n_tx, k)
    rate: np.ndarray | None = None  # with drift: (blocks, n_tx) CFOs, in radians a symbol
    fading: np.ndarray | None = None  # with drift: (blocks, order, rows, sources) Legendre terms
    statistics: np.ndarray | None = None  # (blocks, tests), in the order of kernels.THRESHOLDS
    real_signal_power: np.ndarray | None = None  # (blocks,), if a margin has scaled the channel
    sound: np.ndarray | None = None  # (blocks, n_tx): streams that are ok though the block is not
    llr_scale: np.ndarray | None = None  # (blocks,), where the noise is not as the model has it

    @classmethod
    def failed(cls, model: Model, blocks: int, length: int, status: str) -> "Decisions":
        return cls(
            model,
            np.zeros((blocks, model.n_tx, length), np.uint8),
            np.zeros((blocks, model.n_rx * model.parts, model.sources)),
            np.full(blocks, np.nan),
            np.full(blocks, STATUS_CODES[status], np.uint8),
            phase=np.zeros((blocks, model.n_tx, length)) if model.drift else None,
            rate=np.zeros((blocks, model.n_tx)) if model.drift else None,
        )

    @classmethod
    def join(cls, batches: list["Decisions"]) -> "Decisions":
        """Batches of one block length as one."""
        columns = zip(*(batch.arrays() for batch in batches), strict=True)
        joined: list[Any] = [
            None if any(a is None for a in column) else np.concatenate(column) for column in columns
        ]
        return cls(batches[0].model, *joined)

    def arrays(self) -> tuple[Any, ...]:
        return _ARRAYS(self)

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, blocks: Any) -> "Decisions":
        """Those of the blocks that a slice or an index array picks."""
        if isinstance(blocks, list):  # or each array would convert it again
            blocks = np.array(blocks, None if blocks else int)
        picked: list[Any] = [a if a is None else a[blocks] for a in self.arrays()]
        return Decisions(self.model, *picked)

    def __setitem__(self, blocks: Any, other: "Decisions") -> None:
        for mine, theirs in zip(self.arrays(), other.arrays(), strict=True):
            if mine is not None:
                mine[blocks] = 0 if theirs is None else theirs

    def statistic(self, test: str) -> np.ndarray:
        """Each block's, for a goodness-of-fit test; NaN where that was not run."""
        if self.statistics is None:
            return np.full(len(self), np.nan)
        return self.statistics[:, _TESTS[test]]

    def relabelled(self, order: np.ndarray, rotations: np.ndarray) -> "Decisions":
        """Stream i becomes stream order[:, i], rotated by rotations[:, i] steps of its symmetry."""
        model, blocks = self.model, np.arange(len(self))[:, None]
        indices, phasors = self.indices[blocks, order], []
        for i, c in enumerate(model.constellations):
            indices[:, i] = c.rotated[rotations[:, i, None], indices[:, i]]
            phasors.append(c.rotations[rotations[:, i]])

        def moved(real_channel: np.ndarray) -> np.ndarray:
            shape = (len(self), *[1] * (real_channel.ndim - 2), model.n_tx)
            columns = np.take_along_axis(model.user_channel(real_channel), order.reshape(shape), -1)
            return model.real_channel(columns / np.stack(phasors, axis=1).reshape(shape))

        result = replace(self[blocks[:, 0]], indices=indices, real_channel=moved(self.real_channel))
        if self.phase is not None and self.rate is not None:
            result.phase, result.rate = self.phase[blocks, order], self.rate[blocks, order]
        if self.sound is not None:
            result.sound = self.sound[blocks, order]
        if self.fading is not None:
            result.fading = moved(self.fading)
        return result

    @property
    def length(self) -> int:
        return self.indices.shape[2]

    @property
    def symbols(self) -> np.ndarray:
        return self._look_up(np.empty(self.indices.shape, self.model.point_tables.dtype))

    @property
    def rotated_symbols(self) -> np.ndarray:
        """With their carriers' phases."""
        return self.symbols if self.phase is None else self.symbols * np.exp(1j * self.phase)

    def single_symbols(self) -> np.ndarray:
        """In single precision, laid out stream by stream, so that joining the blocks is free."""
        blocks, n_tx, length = self.indices.shape
        streams: np.ndarray = np.empty((n_tx, blocks, length), self.model.modulation.single_type)
        return self._look_up(streams.swapaxes(0, 1))

    def _look_up(self, out: np.ndarray, threads: int = 1) -> np.ndarray:
        tables = self.model.point_tables.astype(out.dtype, copy=False)
        kernels.look_up(np.ascontiguousarray(self.indices), tables, out, threads)
        return out

    def real_channel_at(self, places: np.ndarray) -> np.ndarray:
        """(blocks, places, rows, sources), less the phases."""
        if self.fading is None:
            return self.real_channel[:, None].repeat(len(places), axis=1)
        time = (2 * places + 1) / self.length - 1
        polynomials = np.polynomial.legendre.legvander(time, self.fading.shape[1])[:, 1:]
        return self.real_channel[:, None] + np.einsum("tk,bkrs->btrs", polynomials, self.fading)

    @property
    def offset(self) -> np.ndarray | None:
        return None if self.rate is None else self.rate / (2 * np.pi)

    @property
    def ok(self) -> np.ndarray:
        return self.codes == 0

    @property
    def stream_ok(self) -> np.ndarray:
        whole = np.repeat(self.ok[:, None], self.model.n_tx, axis=1)
        return whole if self.sound is None else whole | self.sound

    @property
    def statuses(self) -> np.ndarray:
        return STATUS_NAMES[self.codes]

    @property
    def plausible(self) -> np.ndarray:
        """Ok, or failed only as too short or noisy to be sure of. Most of those are right too."""
        unsure = np.isfinite(self.statistic("reliability"))
        return self.ok | (unsure & (self.codes == STATUS_CODES["low_snr"]))

    @property
    def fitted(self) -> np.ndarray:
        """Whether there is a channel at all, and it explains the samples better than noise does."""
        return np.isfinite(self.real_noise_var) & (self.codes != STATUS_CODES["no_signal"])

    @property
    def channel(self) -> np.ndarray:
        return self.model.user_channel(self.real_channel)

    @property
    def noise_var(self) -> np.ndarray:
        return self.real_noise_var * self.model.parts

    @property
    def snr_db(self) -> np.ndarray:
        with np.errstate(all="ignore"):
            if self.real_signal_power is not None:
                return 10 * np.log10(self.real_signal_power / self.real_noise_var)
            power = np.sum(np.abs(self.channel) ** 2, axis=(1, 2))
            if self.fading is not None and self.fading.any():
                terms = np.sum(np.abs(self.model.user_channel(self.fading)) ** 2, axis=(2, 3))
                power += terms @ (1 / (3 + 2 * np.arange(terms.shape[1])))
            return 10 * np.log10(power / self.model.n_rx / self.noise_var)

    def result(
        self, lead: tuple[int, ...], soft_bits: np.ndarray | None = None, threads: int = 1
    ) -> Result:
        def shaped(values: np.ndarray | None) -> Any:
            return None if values is None else values.reshape(lead + values.shape[1:])[()]

        symbols = np.empty(self.indices.shape, self.model.point_tables.dtype)
        return Result(
            symbols=shaped(self._look_up(symbols, threads)),
            channel=shaped(self.channel),
            ok=shaped(self.ok),
            status=shaped(self.statuses),
            noise_var=shaped(self.noise_var),
            snr_db=shaped(self.snr_db),
            phase=shaped(self.phase),
            offset=shaped(self.offset),
            soft_bits=shaped(soft_bits),
            stream_ok=shaped(self.stream_ok),
        )


_ARRAYS = attrgetter(*(field.name for field in fields(Decisions)[1:]))
