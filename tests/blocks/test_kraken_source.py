"""The Capture Source on a live KrakenSDR."""

import numpy as np
import pytest
from gnuradio import blindmimo, gr

from blindmimo.capture import heimdall_feeds
from flowgraphs import Outputs, interrupt, run, wait_until
from kraken import RATE, SIZE, TUNED, Server, frame, packet, part


@pytest.mark.filterwarnings("ignore:.*retuned")
def test_gaps_and_retunes_are_tagged_and_a_closed_connection_is_the_error():
    with Server(1, [frame(0), frame(2), frame(3, tuned=868_000_000)]) as server:
        source = blindmimo.capture_source([server.url], n_rx=3, repeat=True)
        outputs = run(source, slice_size=77)
    np.testing.assert_array_equal(outputs.streams, part(0, 2, 3))
    assert outputs.tags("rx_rate") == [(0, RATE)]
    assert outputs.tags("rx_freq") == [(0, TUNED), (2 * SIZE, 868e6)]
    assert outputs.tags("capture_gap", 2) == [(SIZE, True), (2 * SIZE, True)]
    assert isinstance(source.error, ConnectionError)


@pytest.mark.parametrize(("version", "make"), [(1, frame), (2, packet)])
def test_it_stops_on_a_stalled_server_and_connects_again_when_started(monkeypatch, version, make):
    monkeypatch.setattr(heimdall_feeds, "STALL_SECONDS", 60.0)
    with Server(version, [make(0)], stall=True) as server:
        flowgraph, source = gr.top_block(), blindmimo.capture_source(server.url)
        outputs = Outputs(flowgraph, source, 3, "c")
        flowgraph.start()
        wait_until(lambda: outputs.size() == SIZE)
        interrupt(flowgraph, "lock")
        assert not server.finished.is_set()
        interrupt(flowgraph, "stop")
        wait_until(lambda: outputs.size() == 2 * SIZE)
        flowgraph.stop()
        flowgraph.wait()
    np.testing.assert_array_equal(outputs.streams, part(0, 0))
    assert source.error is None
