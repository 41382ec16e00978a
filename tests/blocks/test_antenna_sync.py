"""Antenna Sync, behind receivers that start apart."""

import numpy as np
import pmt
import pytest
from gnuradio import blindmimo, blocks, gr, pdu

from dongles import on_air, with_own_clock
from flowgraphs import Outputs, feed, interrupt, tag, wait_until
from support import noise

Y = on_air(700_000)


def synced(rows, slice_size=100_000, tags=(), **options):
    flowgraph, block = gr.top_block(), blindmimo.antenna_sync(len(rows), **options)
    feed(flowgraph, block, rows, tags)
    outputs = Outputs(flowgraph, block, len(rows), rows[0].dtype.kind)
    flowgraph.run(slice_size)
    assert block.error is None
    return outputs


@pytest.mark.parametrize(
    ("count", "options"), [(60_000, {}), (300_000, {}), (400_000, {"max_lag": 20_000})]
)
def test_it_undoes_each_lag_to_the_last_sample(count, options, caplog):
    rows = [Y[0, 700:count], Y[1, 12_345:count], Y[2, :count]]
    outputs = synced(rows, 1001, [tag(0, "rx_rate", 1e6), tag(20_000, "note")], **options)
    np.testing.assert_array_equal(outputs.streams, Y[:, 12_345:count])
    assert outputs.tags("rx_rate", 2) == [(0, 1e6)] and outputs.tags("note") == [(8355, True)]
    assert "antenna 1 starts 11,645 samples after antenna 0" in caplog.text
    assert "antenna 2 starts 700 samples before antenna 0" in caplog.text
    assert outputs.tags("capture_gap") == []


@pytest.mark.parametrize("count", [0, 5, 400_000])
def test_noise_passes_as_it_is(count, caplog):
    rows = noise((2, count)).real.astype(np.float32)
    np.testing.assert_array_equal(synced(rows, max_lag=1000, dtype="float").streams, rows)
    assert caplog.text == ""


def test_it_lines_up_again_after_a_loss(caplog):
    outputs = synced([Y[0], np.delete(Y[1], np.s_[200_000:216_384])], max_lag=50_000)
    ((gap, _),) = outputs.tags("capture_gap")
    np.testing.assert_array_equal(outputs.streams[:, gap:], Y[:2, gap + 16_384 :])
    assert gap < 400_000 and "fallen 16,384 samples out of step" in caplog.text


def test_it_says_once_that_clocks_are_not_shared(caplog):
    synced([Y[0], with_own_clock(Y[1, 999:], 60)], max_lag=50_000)
    assert caplog.text.count("the clocks are not shared") == 1 and "fallen" not in caplog.text


def test_live_it_reads_an_early_radio_and_then_adds_no_delay():
    flowgraph, block = gr.top_block(), blindmimo.antenna_sync(2, 100_000)
    radios = [pdu.pdu_to_tagged_stream(gr.types.complex_t) for _ in range(2)]
    taken = blocks.vector_sink_c()
    for port, radio in enumerate(radios):
        flowgraph.connect(radio, (block, port))
    flowgraph.connect(radios[0], taken)
    outputs = Outputs(flowgraph, block, 2, "c")

    def send(port, start, end):
        for part in np.split(Y[port, start:end], range(1000, end - start, 1000)):
            vector = pmt.init_c32vector(len(part), part.tolist())
            radios[port]._post(pmt.intern("pdus"), pmt.cons(pmt.PMT_NIL, vector))

    flowgraph.start()
    send(0, 0, 90_000)  # far more than a stream buffer holds
    wait_until(lambda: taken.nitems_read(0) == 90_000)
    send(0, 90_000, 300_007)
    send(1, 90_000, 300_007)
    wait_until(lambda: all(sink.nitems_read(0) == 210_007 for sink in outputs._sinks))
    flowgraph.stop()
    flowgraph.wait()
    np.testing.assert_array_equal(outputs.streams, Y[:2, 90_000:300_007])


@pytest.mark.parametrize("how", ["lock", "stop"])
def test_it_is_in_step_again_after_an_interruption(how):
    flowgraph, block = gr.top_block(), blindmimo.antenna_sync(2, 60_000)
    for port, row in enumerate((Y[0], np.roll(Y[0], 5000))):
        source = blocks.vector_source_c(row.tolist(), True)
        flowgraph.connect(source, blocks.throttle(8, 1e6), (block, port))
    outputs = Outputs(flowgraph, block, 2, "c")
    flowgraph.start()
    wait_until(outputs.size)
    interrupt(flowgraph, how)
    goal = outputs.size() + 200_000
    wait_until(lambda: outputs.size() > goal)
    flowgraph.stop()
    flowgraph.wait()
    first, second = (np.array(sink.data()) for sink in outputs._sinks)
    assert block.error is None and np.isin(first[-50_000:-20_000], second[-70_000:]).all()
