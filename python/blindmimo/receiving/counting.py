"""How many transmitters a capture holds."""

import numpy as np

from ..decoding.decoded_blocks import DecodedBlocks
from ..decoding.decoder import Decoder
from ..decoding.mismatch import count_transmitters
from ..demod.equalised import can_equalise
from ..demod.locking import ACQUISITION, SHORTEST_ACQUISITION, find_lock
from ..frontend.front_end import FrontEnd
from ..frontend.health import Health
from ..frontend.history import History
from ..frontend.pulse import Pulse
from ..frontend.vectors import Vectors, in_blocks, power_of
from ..model import Model
from ..validate.audit import audit_flat

MOST_EQUALISED = 8
CLEAR_EVIDENCE = 0.25  # nats a symbol; a search in noise finds a little too


def count_in_samples(
    samples: np.ndarray, model: Model, pulse: Pulse, carrier: float, block_len: int, equalise: bool
) -> int:
    """From the loudest blocks. If no flat channel fits them, the equaliser counts."""
    front_end, history = (
        FrontEnd(model, pulse, carrier, Health(lambda _: None), ACQUISITION),
        History(model.n_rx),
    )
    chunks = [*front_end.feed(samples), *front_end.finish()]
    vectors = Vectors.join([history.add_chunk(chunk) for chunk in chunks])
    length = min(model.check_block_len(block_len), vectors.size)
    if length < model.shortest_block:
        return 1
    blocks = in_blocks(vectors.values[:, : vectors.size // length * length], length)
    levels = power_of(blocks.swapaxes(0, 1)).sum(axis=1)
    loudest = np.argsort(-levels)[:16]
    counted = count_transmitters(blocks[loudest], model)
    decisions, first = Decoder(counted)(blocks[loudest]), loudest[0] * length
    fits = decisions.plausible[0] and decisions.plausible.mean() > 0.75
    instants = vectors.instants[None, first : first + length]
    block = DecodedBlocks(instants[:, 0], blocks[loudest[:1]], decisions[:1], instants)
    if fits and not audit_flat(history, block).is_suspect:
        return counted.n_tx
    count = min(ACQUISITION, vectors.size)
    if not (equalise and can_equalise(model) and count >= SHORTEST_ACQUISITION):
        return counted.n_tx
    first = np.convolve(levels, np.ones(max(count // length, 1)), "valid").argmax() * length
    wanted = model.constellations[:1] * min(model.most_transmitters, model.n_rx, MOST_EQUALISED)
    locked = find_lock(history, vectors.instants[first], count, wanted, model.drift)
    clear = [s for s in locked[1].streams if s.evidence > CLEAR_EVIDENCE] if locked else []
    return len(clear) or counted.n_tx
