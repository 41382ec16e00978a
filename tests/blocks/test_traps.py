"""The ways in which GNU Radio hangs, crashes or loses data."""

import gc
import time
import weakref

import numpy as np
import pytest
from gnuradio import blindmimo, blocks, gr

from flowgraphs import Outputs, interrupt, run, tag
from support import run_python


def link(block_len, count, **decoder_options):
    source = blindmimo.channel_source(2, 2, "qpsk", block_len, snr_db=40, blocks=count, seed=1)
    decoder = blindmimo.blind_decoder(2, 2, "qpsk", **decoder_options)
    counter, flowgraph = blindmimo.error_rate(2, "qpsk"), gr.top_block()
    for port in range(2):
        flowgraph.connect((source, port), (decoder, port), (counter, port))
        flowgraph.connect((source, 2 + port), (counter, 2 + port))
    return flowgraph, source, decoder, counter


def wait_for_more(counter, symbols=20_000):
    goal, deadline = counter.counts()[1] + symbols, time.monotonic() + 60
    while counter.counts()[1] < goal:
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.parametrize("block_len", [8192, 1_000_000])
def test_a_block_may_be_longer_than_any_stream_buffer(block_len):
    flowgraph, _, _, counter = link(block_len, 2)
    flowgraph.run()
    assert counter.counts() == (0, 4 * block_len)


def test_an_exception_ends_the_flowgraph_with_a_message(caplog):
    decoder = blindmimo.reference_decoder(2, 2, "bpsk")
    run(decoder, np.ones((2, 100_000)), [tag(0, "true_channel", 5)])
    assert isinstance(decoder.error, ValueError)
    assert "a true_channel tag must be" in caplog.text


UNREFERENCED = """
import gc
from gnuradio import blindmimo, blocks, gr

class Wrapper(gr.hier_block2):
    def __init__(self):
        super().__init__("wrapper", gr.io_signature(1, 1, 4), gr.io_signature(1, 1, 4))
        self.connect(self, blindmimo.blind_decoder(1, 1, "bpsk"), self)

def build(flowgraph, sink):
    source, counter = blindmimo.channel_source(1, 1, "bpsk", blocks=3), blindmimo.error_rate(1)
    flowgraph.connect(source, Wrapper(), blindmimo.blind_decoder(1, 1, "bpsk"), counter, sink)
    flowgraph.connect((source, 1), (counter, 1))

flowgraph, sink = gr.top_block(), blocks.vector_sink_f()
build(flowgraph, sink)
gc.collect()
flowgraph.run()
print(len(sink.data()))
"""


def test_blocks_that_nothing_references_survive():
    assert run_python("-c", UNREFERENCED).stdout == "3\n"


def test_blocks_are_freed_with_their_flowgraph():
    flowgraph, *parts = link(400, 2)
    flowgraph.run()
    watchers = [weakref.ref(part) for part in parts]
    del flowgraph, parts
    gc.collect()
    assert [watcher() for watcher in watchers] == [None] * 3


@pytest.mark.parametrize("in_init", [False, True])
def test_blocks_in_a_hierarchical_block_last_as_long_as_its_flowgraph(in_init):
    watchers = []

    class Wrapper(gr.hier_block2):
        def __init__(self, depth):
            super().__init__("wrapper", gr.io_signature(1, 1, 4), gr.io_signature(1, 1, 4))
            self.depth = depth
            if in_init:
                self.fill()

        def fill(self):
            inner = make(self.depth - 1) if self.depth else blindmimo.receiver(1, 1, "bpsk", **real)
            watchers.append(weakref.ref(inner))
            self.connect(self, inner, self)
            return self

    def make(depth):
        return Wrapper(depth) if in_init else Wrapper(depth).fill()

    real, flowgraph, sink = (
        {"dtype": "float", "skip_silence": False},
        gr.top_block(),
        blocks.vector_sink_f(),
    )
    flowgraph.connect(blindmimo.channel_source(1, 1, "bpsk", blocks=3), make(1), sink)
    gc.collect()
    flowgraph.run()
    assert len(sink.data()) == 1200
    del flowgraph
    gc.collect()
    assert [watcher() for watcher in watchers] == [None] * 2


def test_work_returns_plain_integers():
    flowgraph, source, decoder, _ = link(400, 50)
    kinds = set()
    for block in (source, decoder):

        def spy(inputs, outputs, work=block.general_work):
            kinds.add(type(answer := work(inputs, outputs)))
            return answer

        block.general_work = spy
    flowgraph.run()
    assert kinds == {int}


def test_the_snr_changes_while_running():
    source, flowgraph = blindmimo.channel_source(1, 1, "bpsk", snr_db=30), gr.top_block()
    throttle = blocks.throttle(4, 200_000)
    flowgraph.connect(source, throttle)
    outputs = Outputs(flowgraph, throttle, 1, "f")
    flowgraph.start()
    for snr_db in (30, 10):
        source.set_snr_db(snr_db)
        while 10 ** (-snr_db / 10) not in outputs.values("true_channel", "noise_var"):
            time.sleep(0.02)
    flowgraph.stop()
    flowgraph.wait()
    start = next(o for o, value in outputs.tags("true_channel") if value["noise_var"] == 0.1)
    assert np.std(np.abs(outputs.streams[0, :400])) == pytest.approx(0.001**0.5, rel=0.3)
    assert np.std(np.abs(outputs.streams[0, start:])) > 0.1


@pytest.mark.parametrize("pause", ["lock", "stop"])
def test_a_flowgraph_carries_on_after_a_pause(pause):
    flowgraph, source, decoder, counter = link(300, 0)
    flowgraph.start()
    for effort in ("fast", "balanced", "fast"):
        wait_for_more(counter)
        decoder.set_effort(effort)
        interrupt(flowgraph, pause)
    wait_for_more(counter, 200_000)
    flowgraph.stop()
    flowgraph.wait()
    assert source.error is decoder.error is None
    assert counter.rate() < 1e-4
