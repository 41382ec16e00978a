"""The Blind Decoder block."""

from operator import attrgetter
from typing import Any

import numpy as np
import pmt

from .. import checks
from ..decoding.decoder import EFFORTS, Decoder
from ..decoding.known_channel import equalise
from ..decoding.mismatch import MismatchWatch
from .base import log
from .buffered import BlockwiseBlock
from .ports import Output, as_streams, make_model, sample_type
from .tags import BLOCK_LEN, MIMO_BLOCK, Tag, describe_blocks

REPORT = pmt.intern("report")


class blind_decoder(BlockwiseBlock):
    """Decodes n_rx antenna streams into n_tx symbol streams, with no knowledge of the channel.

    Every input vector gives one output vector, so a failed block keeps its place. Each block's
    first item has a "mimo_block" tag, and the same dictionary leaves the "report" port.

    Args:
        block_len: vectors over which the channel holds still, up to 4,194,304.
        dtype: "float" or "complex"; by default, "float" for PAM.
        output: "symbols", "labels" (one byte a symbol) or "equalised" (zero forcing, unrounded).
        effort, method, threads, seed: as for `blindmimo.decode`.
        len_tag_key: a tag with this key starts a block; a whole-number value is its length.
    """

    def __init__(
        self,
        n_rx: int = 4,
        n_tx: int = 4,
        modulation: Any = "bpsk",
        block_len: int = 400,
        dtype: str | None = None,
        output: str = "symbols",
        *,
        effort: str = "balanced",
        method: str = "blind",
        len_tag_key: str = BLOCK_LEN,
        threads: int = 1,
        seed: int = 0,
    ) -> None:
        model = make_model(n_rx, n_tx, modulation, dtype)
        form = Output(output, model)
        super().__init__(
            "blind_decoder",
            [sample_type(model.complex_samples)] * model.n_rx,
            [form.type] * model.n_tx,
            model.check_block_len(block_len),
            len_tag_key,
        )
        self.message_port_register_out(REPORT)
        self._model, self._output = model, form
        self._decoder = Decoder(
            model, effort=effort, method=method, continuous=True, threads=threads, seed=seed
        )
        self._watch = MismatchWatch(model) if method == "blind" else None
        self._blocks = 0

    def set_effort(self, effort: str) -> None:
        self._decoder.effort = checks.choice("effort", effort, EFFORTS)

    def process(self, blocks: np.ndarray, start: int, tags: list[Tag]) -> None:
        found = self._decoder(blocks)
        if self._watch and (message := self._watch.check(blocks, found.codes)):
            self.warn_once("mismatch", message)
        if self._output.kind == "equalised":
            finite = np.nan_to_num(blocks, posinf=0, neginf=0)
            items = as_streams(equalise(finite, found.channel, self._model))
        else:
            items = self._output.from_indices(found.indices)

        length = blocks.shape[2]
        for index, report in enumerate(describe_blocks(found, self._blocks)):
            tags.append(Tag(start + index * length, MIMO_BLOCK, report))
            self.message_port_pub(REPORT, report)
        self._blocks += len(blocks)
        self.put(items, sorted(tags, key=attrgetter("offset")))

    def stop(self) -> bool:
        # A Python block cannot see its input end, and by now it can no longer put anything out.
        if self.pending():
            log.warning(
                "%s: the last %d vectors do not fill a block and were not decoded; "
                "a %s tag that gives their number would have them decoded",
                self.alias(),
                self.pending(),
                self.boundaries.key,
            )
        return True
