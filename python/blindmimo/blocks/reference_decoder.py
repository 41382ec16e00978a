"""The Reference Decoder block."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
import pmt

from .. import checks
from ..decoding.known_channel import DETECTORS, detect_indices, equalise
from ..decoding.soft import known_soft_bits
from ..simulation.fading import gaussian
from .base import Ports
from .buffered import BufferedBlock
from .ports import Output, make_model, sample_type
from .tags import BLOCK_LEN, TRUE_CHANNEL, Tag, moved, read_channel


class reference_decoder(BufferedBlock):
    """Decodes with the channel that "true_channel" tags give: the yardstick for blind decoding.

    Args:
        dtype, output: as for `blind_decoder`. "equalised" is the MMSE estimate for "mmse", and
            the zero-forcing one otherwise.
        method: "ml", "zf" or "mmse".
        channel_error: the variance of a Gaussian error added to each channel entry. Entries have
            unit variance, so 0.01 is a 1% error.
        seed: for that error.
    """

    def __init__(
        self,
        n_rx: int = 4,
        n_tx: int = 4,
        modulation: Any = "bpsk",
        dtype: str | None = None,
        output: str = "symbols",
        *,
        method: str = "ml",
        channel_error: float = 0.0,
        seed: int = 0,
    ) -> None:
        model = make_model(n_rx, n_tx, modulation, dtype)
        form = Output(output, model)
        inputs = [sample_type(model.complex_samples)] * model.n_rx
        super().__init__("reference_decoder", inputs, [form.type] * model.n_tx)
        self._model, self._output = model, form
        self._method = checks.choice("method", method, DETECTORS)
        if form.kind == "soft" and method != "ml":
            raise ValueError('soft bits come from the joint detector: set method="ml"')
        self.set_channel_error(channel_error)
        self._rng = np.random.default_rng(checks.whole_number("seed", seed, 0))
        self._channel: np.ndarray | None = None
        self._noise_var = np.zeros(1)

    def set_channel_error(self, channel_error: float) -> None:
        """Takes effect at the next block."""
        self._error_rms = math.sqrt(checks.number("channel_error", channel_error, 0, 1e6))

    def take(self, items: Ports, tags: list[Tag]) -> None:
        news = {tag.offset - self.taken: tag.value for tag in tags if pmt.eq(tag.key, TRUE_CHANNEL)}
        samples, rate, decided = (
            np.nan_to_num(np.array(items), posinf=0, neginf=0),
            self._output.rate,
            [],
        )
        for start, end in pairwise(sorted({0, len(items[0]), *news})):
            if start in news:
                self._learn(news[start])
            decided.append(self._decide(samples[None, :, start:end]))
        tags = moved(tags, lambda offset: offset * rate, pmt.intern(BLOCK_LEN), lambda k: k * rate)
        self.put(np.concatenate(decided, axis=1), tags)

    def _learn(self, description: Any) -> None:
        matrix, noise_var = read_channel(description)
        shape, is_complex = (self._model.n_rx, self._model.n_tx), self._model.complex_samples
        if matrix.shape != shape:
            raise ValueError(f"the tagged channel is {matrix.shape}, but (n_rx, n_tx) is {shape}")
        error = self._error_rms * gaussian(self._rng, shape, is_complex)
        self._channel = ((matrix if is_complex else matrix.real) + error)[None]
        self._noise_var = np.array([noise_var])

    def _decide(self, samples: np.ndarray) -> np.ndarray:
        if self._channel is None:
            self.warn_once(
                "untagged",
                "putting out zeros until a true_channel tag arrives; "
                "feed this block from Channel Source or Fading Channel",
            )
            return np.zeros((self._model.n_tx, samples.shape[2] * self._output.rate))
        if self._output.kind == "soft":
            return known_soft_bits(samples, self._channel, self._model, self._noise_var)[0][0]
        noise_var = self._noise_var if self._method == "mmse" else None
        if self._output.kind == "equalised":
            return equalise(samples, self._channel, self._model, noise_var)[0]
        indices = detect_indices(samples, self._channel, self._model, self._method, noise_var)
        return self._output.from_indices(indices[0])
