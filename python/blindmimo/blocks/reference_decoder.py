"""The Reference Decoder block."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
import pmt

from .. import checks
from ..decoding.known_channel import DETECTORS, detect_indices, equalise
from ..simulation.fading import gaussian
from .base import Block, Ports
from .ports import Output, as_streams, make_model, sample_type, stack
from .tags import TRUE_CHANNEL, read_channel


class reference_decoder(Block):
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
        self.set_channel_error(channel_error)
        self._rng = np.random.default_rng(checks.whole_number("seed", seed, 0))
        self._channel: np.ndarray | None = None
        self._noise_var = np.zeros(1)

    def set_channel_error(self, channel_error: float) -> None:
        """Takes effect at the next block."""
        self._error_rms = math.sqrt(checks.number("channel_error", channel_error, 0, 1e6))

    def step(self, inputs: Ports, outputs: Ports) -> int:
        count = min(map(len, [*inputs, *outputs]))
        tags = self.read_tags(len(inputs), count)
        news = {tag.offset: tag.value for tag in tags if pmt.eq(tag.key, TRUE_CHANNEL)}
        samples = np.nan_to_num(stack(inputs, count), posinf=0, neginf=0)
        for start, end in pairwise(sorted({0, count, *news})):
            if start in news:
                self._learn(news[start])
            for output, items in zip(outputs, self._decide(samples[:, start:end]), strict=True):
                output[start:end] = items
        self.write_tags(tags, len(outputs))
        self.consume_each(count)
        return count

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
            return np.zeros((self._model.n_tx, 1), self._output.type)
        noise_var = self._noise_var if self._method == "mmse" else None
        if self._output.kind == "equalised":
            return as_streams(equalise(samples[None], self._channel, self._model, noise_var))
        indices = detect_indices(samples[None], self._channel, self._model, self._method, noise_var)
        return self._output.from_indices(indices)
