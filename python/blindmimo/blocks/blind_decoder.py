"""The Blind Decoder block."""

from typing import Any

import numpy as np

from .. import checks
from ..decoding.decoded_blocks import DecodedBlocks
from ..decoding.decoder import EFFORTS, LITERAL_METHODS, Decoder, check_block_len
from ..decoding.known_channel import unmix
from ..decoding.mismatch import MismatchWatch
from ..decoding.result import Decisions
from ..model import as_streams
from .buffered import BlockwiseBlock
from .monitor import STATUS, Monitor, if_watched
from .ports import OUTPUTS, Output, make_model, sample_type
from .tags import BLOCK_LEN, MIMO_BLOCK, REPORT, Tag, TagRun, describe_blocks, moved


class blind_decoder(BlockwiseBlock):
    """Decodes n_rx antenna streams into n_tx symbol streams, with no knowledge of the channel.

    Every input vector gives one output vector, so a failed block keeps its place. Each block's
    first item has a "mimo_block" tag, and the same dictionary leaves the "report" port.

    Args:
        block_len: vectors over which the channel holds still, up to 4,194,304.
        dtype: "float" or "complex"; by default, "float" for PAM.
        output: "symbols", "labels" (one byte a symbol), "equalised" (zero forcing, unrounded)
            or "soft" (one float for each bit: ln(P1 / P0), and zero in a failed stream). With
            "both", n_tx outputs of symbols are followed by n_tx of equalised samples.
        drift, effort, method, margin, noise_var, threads, seed: as for `blindmimo.decode`.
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
        drift: bool = False,
        effort: str = "balanced",
        method: str = "blind",
        margin: float | None = None,
        noise_var: float | None = None,
        len_tag_key: str = BLOCK_LEN,
        threads: int = 1,
        seed: int = 0,
    ) -> None:
        model = make_model(n_rx, n_tx, modulation, dtype, drift)
        if output != "equalized":
            checks.choice("output", output, (*OUTPUTS, "both"))
        self._gives_both = output == "both"
        form = Output("symbols" if self._gives_both else output, model)
        super().__init__(
            "blind_decoder",
            [sample_type(model.complex_samples)] * model.n_rx,
            [form.type] * model.n_tx * (1 + self._gives_both),
            check_block_len(model, method, block_len),
            len_tag_key,
        )
        self.message_port_register_out(REPORT)
        self.message_port_register_out(STATUS)
        self.widen_buffers()
        self._output = form
        self._decoder = Decoder(
            model,
            effort=effort,
            method=method,
            margin=margin,
            continuous=True,
            threads=threads,
            seed=seed,
        )
        self.set_noise_var(noise_var)
        self._watch = None if method in LITERAL_METHODS else MismatchWatch(model, method)
        self._blocks = 0

    def set_effort(self, effort: str) -> None:
        self._decoder.effort = checks.choice("effort", effort, EFFORTS)

    def set_margin(self, margin: float | None) -> None:
        self._decoder.set_margin(margin)

    def set_noise_var(self, noise_var: float | None) -> None:
        """None estimates it."""
        self._noise_var = None if noise_var is None else checks.noise_variances(noise_var, ())

    def begin_stream(self) -> None:
        super().begin_stream()
        self._monitor = Monitor()

    def _send_status(self, start: int, blocks: np.ndarray, decisions: Decisions) -> None:
        starts = start + blocks.shape[2] * np.arange(len(blocks))
        self._monitor.note_blocks(DecodedBlocks(starts, blocks, decisions))
        if self._monitor.is_due:
            self.publish(STATUS, [self._monitor.message(self.warning)])

    def process(self, blocks: np.ndarray, start: int, tags: list[Tag]) -> None:
        known = None if self._noise_var is None else self._noise_var.repeat(len(blocks))
        decisions = self._decoder.by_stream(blocks, known)
        if self._watch and (message := self._watch.check(blocks, decisions.codes)):
            self.warn_once("mismatch", message)
        rate, length = self._output.rate, blocks.shape[2]
        if rate > 1:
            tags = moved(
                tags, lambda offset: offset * rate, self.boundaries.key, lambda k: k * rate
            )
        reports = describe_blocks(decisions, self._blocks)
        self.publish(REPORT, reports)
        self._blocks += len(blocks)
        if_watched(self, self, self._send_status, start, blocks, decisions)
        items = self._output.from_blind(blocks, decisions, self._decoder.threads)
        if self._gives_both:
            items = np.concatenate([items, unmix(blocks, decisions)], axis=1)
        self.put(as_streams(items), tags)
        self.put_run(TagRun(start * rate, length * rate, MIMO_BLOCK, reports))
