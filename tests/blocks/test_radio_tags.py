"""Which of a radio's tags end a block."""

import pmt
import pytest
from gnuradio import blindmimo, gr

from flowgraphs import Outputs, feed, tag


def times(*pairs):
    tags = [tag(at, "rx_time") for at, _ in pairs]
    for stamp, (_, seconds) in zip(tags, pairs, strict=True):
        stamp.value = pmt.make_tuple(pmt.from_uint64(9), pmt.from_double(seconds))
    return tags


def tuning(at, rate=1e4):
    return [tag(at, "rx_rate", rate), tag(at, "rx_freq", 915e6)]


@pytest.mark.parametrize(
    ("tags", "stated_rate", "starts"),
    [
        (tuning(0, 4e4) + times((0, 0), (300, 0.030075), (500, 0.06)), 1e4, [0, 400, 500, 900]),
        (tuning(0) + times((0, 0), (300, 0.03)), 32e3, [0, 400, 800]),
        (tuning(0) + tuning(500), 0, [0, 400, 500, 900]),
        (tuning(0) + tuning(500) + times((0, 0), (500, 0.05)), 0, [0, 400, 800]),
        (tuning(0) + times((0, 0), (300, 0), (500, 0.02), (700, 0.07)), 0, [0, 400, 800]),
    ],
    ids=["decimated", "wrongly stated", "soapy overflow", "retune", "file meta source"],
)
def test_only_a_loss_ends_a_block(tags, stated_rate, starts):
    samples = blindmimo.simulate("qpsk", 2, snr_db=30, block_len=1200).y[0]
    flowgraph, block = gr.top_block(), blindmimo.receiver(2, 2, "qpsk", sample_rate=stated_rate)
    feed(flowgraph, block, samples, tags)
    outputs = Outputs(flowgraph, block, 2, "c")
    flowgraph.run()
    assert outputs.values("mimo_block", "start") == starts
