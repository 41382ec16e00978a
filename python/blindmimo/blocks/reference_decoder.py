"""The Reference Decoder block."""

import math
from collections import deque
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pmt

from .. import checks
from ..decoding.known_channel import DETECTORS, detect_indices, equalise, needs_noise
from ..decoding.pilots import PilotEstimator
from ..decoding.soft import known_soft_bits
from ..simulation.fading import gaussian
from .base import Ports
from .boundaries import Boundaries
from .buffered import BufferedBlock, pop_before
from .ports import Output, make_model, sample_type
from .tags import BLOCK_LEN, OK, TRUE_CHANNEL, Tag, moved, read_channel

CHANNEL = pmt.intern("channel")  # the message port


class _Known(NamedTuple):
    matrix: np.ndarray
    noise_var: float | None


class reference_decoder(BufferedBlock):
    """Decodes with a channel that it is told or trains on: the yardstick for blind decoding.

    The channel is the `channel` argument, or the last that `set_channel` or a message gave. Or it
    is estimated from `pilots`. Without any of those, it comes from "true_channel" tags.

    The "channel" port takes a vector of the entries, row by row; a PDU of one; or a dictionary
    like those of the "true_channel" and "mimo_block" tags.

    Args:
        dtype, output: as for `blind_decoder`. "equalised" is the MMSE estimate for the MMSE
            methods, and the zero-forcing one otherwise.
        method: as for `blindmimo.detect`. For real symbols on a complex channel, "zf" and "mmse"
            are widely linear, and "zf-textbook" and "mmse-textbook" are not.
        channel: (n_rx, n_tx), for symbols of unit power.
        pilots: (n_tx, length) symbols with which each block begins. They are decoded too.
        noise_var: the noise power at each antenna, which MMSE and soft bits need. By default it
            comes with the channel, or from pilots that outnumber the transmitters.
        block_len, len_tag_key: where the blocks with pilots begin, as for `blind_decoder`.
        channel_error: the variance of a Gaussian error added to each entry of each new channel.
        error_relative_to: with "channel", whose simulated entries have unit variance, 0.01 is 1%
            of their power. With "noise" it is 1% of the noise, in the units of the paper.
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
        channel: Any = None,
        pilots: Any = None,
        noise_var: float | None = None,
        block_len: int = 400,
        len_tag_key: str = BLOCK_LEN,
        channel_error: float = 0.0,
        error_relative_to: str = "channel",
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
        scale = checks.choice("error_relative_to", error_relative_to, ("channel", "noise"))
        self._error_follows_noise = scale == "noise"
        self._noise_var = None if noise_var is None else checks.number("noise_var", noise_var, 0)
        self._rng = np.random.default_rng(checks.whole_number("seed", seed, 0))
        self._boundaries = Boundaries(block_len, len_tag_key, self.warn_once)
        self._pilots = None if pilots is None else PilotEstimator(pilots, model)
        if self._pilots:
            checks.whole_number("block_len", block_len, self._pilots.length)
            self._noise_for(0.0 if self._pilots.measures_noise else None)
        self._given: _Known | None = None  # by the user, from any thread
        self._learnt: _Known | None = None  # the last of those that was put to use
        self._in_use: _Known | None = None
        self.set_channel_error(channel_error)
        self.set_channel(channel)
        self.message_port_register_in(CHANNEL)
        self.set_msg_handler(CHANNEL, self.take_message)
        self.begin_stream()

    def set_channel_error(self, channel_error: float) -> None:
        """Takes effect at the next block, or at once for a channel that was given."""
        self._channel_error = checks.number("channel_error", channel_error, 0, 1e6)
        self._learnt = None

    def set_channel(self, channel: Any, noise_var: float | None = None) -> None:
        """From the next samples on. Tags no longer count, unless `channel` is None."""
        if channel is None:
            self._given = None
            return
        if self._pilots:
            raise ValueError("the channel comes from the pilots: give either, but not both")
        if noise_var is not None:
            noise_var = checks.number("noise_var", noise_var, 0)
        self._given = _Known(self._as_matrix(channel), self._noise_for(noise_var))

    def take_message(self, message: Any) -> None:
        try:
            self._read_message(message)
        except (ValueError, TypeError) as error:
            self.warn_once(str(error), f"ignoring a channel message: {error}")

    def _read_message(self, message: Any) -> None:
        if pmt.is_pair(message) and pmt.is_uniform_vector(pmt.cdr(message)):
            metadata = pmt.car(message) if pmt.is_dict(pmt.car(message)) else pmt.make_dict()
            message = pmt.dict_add(metadata, CHANNEL, pmt.cdr(message))
        if not pmt.is_dict(message):
            self.set_channel(np.array(pmt.to_python(message)))
        elif not pmt.is_false(pmt.dict_ref(message, OK, pmt.PMT_T)):  # a failed block knows none
            self.set_channel(*read_channel(message))

    def _as_matrix(self, channel: Any) -> np.ndarray:
        shape, matrix = (self._model.n_rx, self._model.n_tx), np.array(channel)
        if matrix.dtype.kind not in "iufc" or matrix.shape not in (shape, (math.prod(shape),)):
            raise ValueError(
                f"the channel must be numbers of the shape (n_rx, n_tx) = {shape}, or those row "
                f"by row; got {matrix.dtype} of the shape {matrix.shape}"
            )
        if not np.isfinite(matrix).all():
            raise ValueError("the channel holds NaN or infinity")
        if self._model.complex_samples:
            return matrix.astype(complex).reshape(shape)
        if matrix.imag.any():
            raise ValueError('the channel is complex, but the samples are not: set dtype="complex"')
        return matrix.real.astype(float).reshape(shape)

    def _noise_for(self, with_channel: float | None) -> float | None:
        noise_var = with_channel if self._noise_var is None else self._noise_var
        is_needed = needs_noise(self._method) or self._output.kind == "soft"
        if noise_var is None and (is_needed or self._error_follows_noise):
            raise ValueError(
                "MMSE, soft bits and an error relative to the noise need the noise's power: "
                "give noise_var, or more pilots than transmitters"
            )
        return noise_var

    def _learn(self, matrix: np.ndarray, noise_var: float | None) -> None:
        noise_var, variance = self._noise_for(noise_var) or 0.0, self._channel_error
        if self._error_follows_noise:
            variance *= self._model.papers_noise_var(noise_var)
        error = gaussian(self._rng, matrix.shape, self._model.complex_samples)
        self._in_use = _Known(matrix + math.sqrt(variance) * error, noise_var)

    def begin_stream(self) -> None:
        super().begin_stream()
        self._boundaries.clear()
        self._tags: deque[Tag] = deque()
        self._held = np.zeros((self._model.n_rx, 0), np.float32)  # the first of a block's pilots
        self._block_start = 0

    def held(self) -> str | None:
        pilots = self._held.shape[1]
        return super().held() or (f"the first {pilots} pilots of a block" if pilots else None)

    def end_stream(self) -> None:
        self.log_held()

    def take(self, items: Ports, tags: list[Tag]) -> None:
        samples = np.hstack([self._held, np.nan_to_num(np.array(items), posinf=0, neginf=0)])
        origin, end = self.taken - self._held.shape[1], self.taken + len(items[0])
        news: dict[int, _Known] = {}
        if self._pilots:
            self._boundaries.note(tags)
            news, end = self._train(self._pilots, samples, origin)
        elif (given := self._given) is None:
            for tag in (tag for tag in tags if pmt.eq(tag.key, TRUE_CHANNEL)):
                matrix, noise_var = read_channel(tag.value)
                news[tag.offset] = _Known(self._as_matrix(matrix), noise_var)
        elif given is not self._learnt:
            news[origin] = self._learnt = given
        self._held, rate = samples[:, end - origin :], self._output.rate
        self._tags.extend(tags)
        decided: list[np.ndarray] = [np.zeros((self._model.n_tx, 0), self._output.type)]
        for start, stop in pairwise(sorted({origin, end, *news})):
            if start in news:
                self._learn(*news[start])
            decided.append(self._decide(samples[None, :, start - origin : stop - origin]))
        due = pop_before(self._tags, end)
        due = moved(due, lambda offset: offset * rate, self._boundaries.key, lambda k: k * rate)
        self.put(np.concatenate(decided, axis=1), due)

    def _train(
        self, pilots: PilotEstimator, samples: np.ndarray, origin: int
    ) -> tuple[dict[int, _Known], int]:
        """The channel at each block's start, and how far the samples can be decoded.

        A block that a tag cuts short within its pilots keeps the last channel.
        """
        news: dict[int, _Known] = {}
        end = origin + samples.shape[1]
        while (start := self._block_start) < end:
            length = self._boundaries.length_at(start)
            if start >= origin and length >= pilots.length:
                if start + pilots.length > end:
                    return news, start
                first = start - origin
                news[start] = _Known(*pilots.estimate(samples[:, first : first + pilots.length]))
            if start + length > end:  # a tag may yet cut it short
                break
            self._block_start += length
        return news, end

    def _decide(self, samples: np.ndarray) -> np.ndarray:
        if self._in_use is None:
            self.warn_once(
                "untagged",
                "putting out zeros until it has a channel: give a matrix or pilots, or the "
                "true_channel tags of Channel Source or Fading Channel",
            )
            return np.zeros((self._model.n_tx, samples.shape[2] * self._output.rate))
        model, method = self._model, self._method
        channel, noise_var = self._in_use.matrix[None], np.array([self._in_use.noise_var])
        if self._output.kind == "soft":
            return known_soft_bits(samples, channel, model, noise_var)[0][0]
        if self._output.kind == "equalised":
            return equalise(samples, channel, model, method, noise_var)[0]
        return self._output.from_indices(
            detect_indices(samples, channel, model, method, noise_var)[0]
        )
