import numpy as np
import pytest
from gnuradio import blindmimo, gr

from flowgraphs import Outputs, feed, tag
from signals import modulated_by_gnuradio
from support import aligned_error_rate


@pytest.mark.parametrize(("sps", "dtype"), [("auto", "complex"), (5, "float")])
def test_the_block_finds_the_rate_and_the_carrier(sps, dtype, caplog):
    samples, sent = modulated_by_gnuradio(8000, snr_db=26)
    samples = samples - samples.mean(axis=1, keepdims=True)
    samples *= np.exp(2j * np.pi * 0.21 * np.arange(samples.shape[1]))
    block = blindmimo.receiver(2, 2, "qpsk", dtype=dtype, sps=sps, carrier="auto", sample_rate=1e6)
    flowgraph = gr.top_block()
    feed(flowgraph, block, samples.real if dtype == "float" else samples, [tag(20_000, "note")])
    outputs = Outputs(flowgraph, block, 2, "c")
    flowgraph.run()
    assert aligned_error_rate(outputs.streams, sent, "qpsk") < 1e-3
    _, first = outputs.tags("mimo_block")[0]
    assert (first["sps"], first["carrier"]) == pytest.approx((5, 210_250), rel=1e-3)
    assert outputs.tags("note") == [(round((20_000 - first["start"]) / 5), True)]
    assert "found sps=" in caplog.text
