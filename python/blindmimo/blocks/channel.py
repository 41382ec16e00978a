"""The Channel Source and Fading Channel blocks."""

import math
from operator import attrgetter
from typing import Any

import numpy as np
import pmt

from .. import checks
from ..modulation import get_modulation, needs_complex
from ..simulation.fading import Channel, Fading
from ..simulation.propagation import Propagation
from .base import WORK_DONE, Block, Ports
from .boundaries import Boundaries
from .internals import optional_ports
from .ports import sample_type, stack
from .recordings import LevelCheck, array_tags, is_from_radio
from .tags import BLOCK_LEN, TRUE_CHANNEL, Tag, describe_channel


class _FadingBlock(Block):
    """Passes streams through a block-fading channel, and tags the start of each block."""

    def __init__(
        self, name: str, inputs: Any, outputs: Any, channel: Channel, block_len: int, key: str
    ) -> None:
        super().__init__(name, inputs, outputs)
        self._channel, self._air = channel, Propagation(channel)
        self._boundaries = Boundaries(block_len, key, self.warn_once)
        self.begin_stream()

    def set_snr_db(self, snr_db: float) -> None:
        """Takes effect at the next block."""
        self._channel.set_snr_db(snr_db)

    def snr_db(self) -> float:
        return self._channel.snr_db

    def begin_stream(self) -> None:
        self._boundaries.clear()
        self._position = self._block_end = 0

    def resume(self) -> None:
        self._boundaries.clear()
        self._block_end = self._position

    def _fade(self, sent: np.ndarray, tags: list[Tag], outputs: Ports) -> int:
        """Fills the antennas' outputs from (n_tx, count) `sent`, which carries `tags`."""
        origin, count = self._position, sent.shape[1]
        key = self._boundaries.key
        marked = {tag.offset for tag in tags if pmt.eq(tag.key, key)}
        self._boundaries.note(tags)
        if self._block_end > origin:  # a new tag may cut the running block short
            self._block_end = min([self._block_end, *marked])
        received = self._channel.next_noise(count)
        while self._position < origin + count:
            if self._position == self._block_end:
                tags += self._begin_block(tagged=self._position in marked)
            part = slice(self._position - origin, min(self._block_end - origin, count))
            received[:, part] *= self._noise_rms
            received[:, part] += self._air(sent[:, part])
            self._position = origin + part.stop
        for output, stream in zip(outputs, received, strict=False):
            output[:count] = stream
        self.write_tags(sorted(tags, key=attrgetter("offset")), len(outputs), origin)
        return count

    def _begin_block(self, tagged: bool) -> list[Tag]:
        start, noise_var = self._position, self._channel.noise_var
        self._block_end = start + self._boundaries.length_at(start)
        matrix = self._air.next_block(self._block_end - start)
        self._noise_rms = math.sqrt(noise_var)
        tags = [Tag(start, TRUE_CHANNEL, describe_channel(matrix, noise_var))]
        if not tagged and str(self._boundaries.key):
            tags.append(Tag(start, self._boundaries.key, pmt.from_long(self._boundaries.block_len)))
        return tags


class fading_channel(_FadingBlock):
    """Mixes n_tx streams of unit power onto n_rx antennas, and adds noise.

    Each block starts with a "true_channel" tag and a length tag. With echoes or Doppler, the
    first holds the first path at the block's middle. Skews and clock errors delay every stream by
    8 samples more.

    The inputs may be any waveforms, such as recordings. For an array that stands still, give it
    `Fading(memory=1)`.

    Args:
        block_len: vectors for which each channel matrix holds.
        dtype: "float" or "complex".
        snr_db: mean signal power over noise power at each antenna.
        fading: a `blindmimo.Fading`; by default, independent Rayleigh fading.
        len_tag_key: an input tag with this key starts a new block, as in `blind_decoder`.
    """

    def __init__(
        self,
        n_rx: int = 4,
        n_tx: int = 4,
        block_len: int = 400,
        dtype: str = "complex",
        snr_db: float = 20.0,
        *,
        fading: Fading | None = None,
        len_tag_key: str = BLOCK_LEN,
        seed: int = 0,
    ) -> None:
        channel = Channel(n_rx, n_tx, checks.is_complex_type(dtype), snr_db, fading, seed)
        inputs, outputs = (
            [sample_type(channel.is_complex)] * n for n in (channel.n_tx, channel.n_rx)
        )
        super().__init__("fading_channel", inputs, outputs, channel, block_len, len_tag_key)

    def begin_stream(self) -> None:
        super().begin_stream()
        self._levels = LevelCheck(self._channel.n_tx, self.warn_once)

    def end_stream(self) -> None:
        self._levels.finish()

    def step(self, inputs: Ports, outputs: Ports) -> int:
        count = min(map(len, [*inputs, *outputs]))
        sent = stack(inputs, count)
        self._levels.add(sent)
        self._fade(sent, self._input_tags(len(inputs), count), outputs)
        self.consume_each(count)
        return count

    def _input_tags(self, ports: int, count: int) -> list[Tag]:
        tags = self.read_tags(ports, count, self._position)
        others = [tag for tag in tags if not is_from_radio(tag)]
        if len(others) == len(tags):
            return tags
        each = [self.read_tags(range(p, p + 1), count, self._position) for p in range(ports)]
        return others + array_tags(each, self.warn_once)


class channel_source(_FadingBlock):
    """Random symbols through a `fading_channel`.

    The first n_rx outputs are the antennas, and the next n_tx are the symbols that were sent;
    those may stay unconnected.

    Args:
        dtype: "float" or "complex"; by default, "float" for PAM.
        blocks: stop after this many; 0 never stops.
    """

    def __init__(
        self,
        n_rx: int = 4,
        n_tx: int = 4,
        modulation: Any = "bpsk",
        block_len: int = 400,
        dtype: str | None = None,
        snr_db: float = 20.0,
        *,
        fading: Fading | None = None,
        blocks: int = 0,
        seed: int = 0,
    ) -> None:
        grid = get_modulation(modulation)
        channel = Channel(n_rx, n_tx, needs_complex(grid, dtype), snr_db, fading, seed)
        ports = [sample_type(channel.is_complex)] * (channel.n_rx + channel.n_tx)
        outputs = optional_ports(channel.n_rx, ports)
        super().__init__("channel_source", None, outputs, channel, block_len, BLOCK_LEN)
        self._modulation = grid
        grid.transmitter_count(n_tx)
        blocks = checks.whole_number("blocks", blocks, 0)
        self._last = blocks * self._boundaries.block_len or math.inf

    def step(self, inputs: Ports, outputs: Ports) -> int:
        count = int(min(self._last - self._position, *map(len, outputs)))
        if not count:
            return WORK_DONE
        sent = self._channel.next_symbols(count, self._modulation)
        for output, stream in zip(outputs[self._channel.n_rx :], sent, strict=False):
            output[:count] = stream
        return self._fade(sent, [], outputs)
