"""The OFDM Decoder block."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pmt

from .. import checks
from ..decoding.decoder import EFFORTS
from ..decoding.known_channel import unmix
from ..decoding.result import Decisions
from ..ofdm.frame import OfdmDecoder
from ..ofdm.tones import Tones
from .buffered import BlockwiseBlock
from .dictionaries import dictionaries, shared
from .monitor import STATUS, Glimpse, Monitor, glimpse, if_watched
from .ports import Output, make_model
from .tags import BLOCK_LEN, REPORT, Tag

MIMO_FRAME = pmt.intern("mimo_frame")


def describe_frames(frames: list[Decisions], first: int, **more: np.ndarray) -> list[Any]:
    """A dictionary for each, numbered from `first`."""
    # Without their symbols, frames of any lengths join.
    tones = Decisions.join(
        [replace(each, indices=each.indices[..., :0], phase=None, combiner=None) for each in frames]
    )
    assert tones.offset is not None
    shape = len(frames), len(frames[0]), -1
    ok, stream_ok = tones.ok.reshape(shape[:2]), tones.stream_ok.reshape(shape).all(axis=1)
    counts = np.isfinite(tones.noise_var).reshape(shape) | ~ok.any(axis=1)[:, None, None]
    return dictionaries(
        [
            shared(length=frame.length, stream_ok=tuple(own))
            for frame, own in zip(frames, stream_ok.tolist(), strict=True)
        ],
        index=first + np.arange(len(frames)),
        **more,
        ok=ok.all(axis=1),
        ok_share=ok.mean(axis=1),
        snr_db=tones.snr_db.reshape(shape[:2]),
        offset=tones.offset.reshape(shape).mean(axis=1, where=counts),
    )


class ofdm_decoder(BlockwiseBlock):
    """Decodes frames of FFT vectors, an input for each antenna, into vectors of data subcarriers.

    Each frame's first item has a "mimo_frame" tag, which also leaves the "report" port.

    Args:
        bins: the data subcarriers, in the order in which they come out; -1 is ``fft_len - 1``.
        block_len: OFDM symbols in a frame.
        shifted: the FFT has put the carrier in the middle of each vector.
        The others: as for `blind_decoder`.
    """

    def __init__(
        self,
        n_rx: int,
        n_tx: int,
        modulation: Any,
        fft_len: int,
        bins: Any,
        block_len: int = 64,
        output: str = "symbols",
        *,
        shifted: bool = False,
        effort: str = "balanced",
        len_tag_key: str = BLOCK_LEN,
        threads: int = 1,
        seed: int = 0,
    ) -> None:
        model, tones = (
            make_model(n_rx, n_tx, modulation, "complex", drift=True),
            Tones(bins, fft_len),
        )
        form = Output(output, model)
        self._width = len(tones.bins) * form.rate

        def vectors(kind: type, width: int) -> Any:
            return kind if width == 1 else (kind, width)

        inputs, outputs = (
            [vectors(np.complex64, tones.fft_len)] * model.n_rx,
            [vectors(form.type, self._width)] * model.n_tx,
        )
        super().__init__(
            "ofdm_decoder", inputs, outputs, model.check_block_len(block_len), len_tag_key
        )
        self.message_port_register_out(REPORT)
        self.message_port_register_out(STATUS)
        self._columns = (tones.bins + bool(shifted) * (tones.fft_len // 2)) % tones.fft_len
        self._decoder = OfdmDecoder(
            model, tones, effort=effort, continuous=True, threads=threads, seed=seed
        )
        self._output, self._frames = form, 0

    def set_effort(self, effort: str) -> None:
        self._decoder.effort = checks.choice("effort", effort, EFFORTS)

    def begin_stream(self) -> None:
        super().begin_stream()
        self._monitor = Monitor()

    def _send_status(self, frame: np.ndarray, decisions: Decisions) -> None:
        def latest(index: int) -> Glimpse:
            points, decided = unmix(frame, decisions)[:, index], decisions.symbols[:, index]
            return glimpse(points.T.ravel(), decided.T.ravel())

        for index, share in enumerate(decisions.stream_ok.mean(axis=0).tolist()):
            self._monitor.note(f"stream {index}", partial(latest, index), [share])
        if self._monitor.is_due:
            self.publish(STATUS, [self._monitor.message(self.warning)])

    def process(self, blocks: np.ndarray, start: int, tags: list[Tag]) -> None:
        count, n_rx, length = blocks.shape[:3]
        frames = blocks.reshape(count, n_rx, length, -1)[..., self._columns].transpose(0, 3, 1, 2)
        decided = []
        for index, frame in enumerate(frames):
            decisions = self._decoder(frame)
            items = self._output.from_blind(frame, decisions).reshape(*decisions.indices.shape, -1)
            decided.append(items.transpose(1, 2, 0, 3).reshape(-1, length, self._width))
            (report,) = describe_frames([decisions], self._frames)
            tags.append(Tag(start + index * length, MIMO_FRAME, report))
            self.message_port_pub(REPORT, report)
            if_watched(self, self, self._send_status, frame, decisions)
            self._frames += 1
        streams = np.concatenate(decided, axis=1)
        self.put(streams[..., 0] if self._width == 1 else streams, tags)
