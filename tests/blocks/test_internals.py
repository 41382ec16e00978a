"""What `blocks/internals.py` takes GNU Radio to do. Run these first on a new release."""

import gc

import numpy as np
import pytest
from gnuradio import blindmimo, blocks, gr

from blindmimo.blocks.base import WORK_DONE, Block
from flowgraphs import Outputs, feed, messages, wait_until
from ofdm_signals import BINS
from support import noise


@pytest.fixture(autouse=True)
def no_block_detail(monkeypatch):
    """As from GNU Radio 3.11."""
    monkeypatch.delattr(gr.block, "detail", raising=False)


class Diary(Block):
    """Passes items on, and notes what it is told."""

    def __init__(self, inputs=1, outputs=1, most=np.inf):
        super().__init__("diary", [np.float32] * inputs, [np.float32] * outputs)
        self.told, self._left = [], most

    def step(self, inputs, outputs):
        count = int(min(self._left, *map(len, [*inputs, *outputs])))
        self._left -= count
        self.consume_each(count)
        return count if count else WORK_DONE

    def begin_stream(self):
        self.told.append("begin")

    def resume(self):
        self.told.append("resume")

    def end_stream(self):
        self.told.append("end")

    def close_input(self):
        self.told.append("close")

    def held(self):
        self.told.append("held")


class Wrapper(gr.hier_block2):
    def __init__(self, inner):
        super().__init__("wrapper", gr.io_signature(1, 1, 4), gr.io_signature(1, 1, 4))
        self.connect(self, inner, self)


def chain(flowgraph, **limits):
    """A source, a block inside a hierarchical one, and a sink."""
    diaries = [
        Diary(*ports, limits.get(name, np.inf))
        for name, ports in [("source", (0, 1)), ("middle", (1, 1)), ("sink", (1, 0))]
    ]
    wrapper = Wrapper(diaries[1])
    flowgraph.connect(diaries[0], blocks.throttle(4, 1e6), wrapper, diaries[2])
    return diaries, wrapper


def wait_for(diaries, *told):
    wait_until(lambda: all(len(diary.told) >= len(told) for diary in diaries))
    assert [diary.told for diary in diaries] == [list(told)] * len(diaries)


@pytest.mark.parametrize("first_to_end", ["source", "middle", "sink"])
def test_an_end_reaches_every_block_and_is_forgotten_by_the_next_run(first_to_end):
    flowgraph = gr.top_block()
    diaries, _ = chain(flowgraph, **{first_to_end: 1000})
    flowgraph.run()
    wait_for(diaries, "begin", "end")
    for diary in diaries:
        diary.told, diary._left = [], np.inf
    flowgraph.start()
    wait_for(diaries, "begin")
    flowgraph.stop()
    flowgraph.wait()
    wait_for(diaries, "begin", "close", "held")


@pytest.mark.parametrize("locked", ["flowgraph", "wrapper"])
def test_unlock_resumes_and_start_begins(locked):
    flowgraph = gr.top_block()
    diaries, wrapper = chain(flowgraph)
    parent = flowgraph if locked == "flowgraph" else wrapper
    flowgraph.start()
    try:
        wait_for(diaries, "begin")
        for count in (1, 2):
            parent.lock()
            flowgraph.unlock()  # a hierarchical block's own would keep the GIL
            wait_for(diaries, "begin", *["resume"] * count)
        gr.top_block.stop(flowgraph)  # with no notice, as for Ctrl-C
        flowgraph.wait()
        flowgraph.start()
        wait_for(diaries, "begin", "resume", "resume", "held", "begin")
    finally:
        flowgraph.stop()
        flowgraph.wait()


@pytest.mark.parametrize("where", ["class", "instance"])
def test_a_flowgraphs_own_stop_still_runs_after_the_notice(where):
    def stop(self):
        diaries[0].told.append("own")
        gr.top_block.stop(self)

    flowgraph = type("Own", (gr.top_block,), {"stop": stop} if where == "class" else {})()
    if where == "instance":
        flowgraph.stop = lambda: stop(flowgraph)
    diaries, _ = chain(flowgraph)
    flowgraph.start()
    wait_for(diaries, "begin")
    flowgraph.stop()
    flowgraph.wait()
    assert diaries[0].told == ["begin", "close", "own", "held"]


def receive(block, port, outputs=2, kind="c"):
    flowgraph = gr.top_block()
    feed(flowgraph, block, noise((2, 1000)).astype(np.complex64))
    Outputs(flowgraph, block, outputs, kind)
    if port:
        messages(flowgraph, block, port)
    flowgraph.run()


def transmit():
    flowgraph, block = gr.top_block(), blindmimo.link_transmitter(input="pdus")
    Outputs(flowgraph, block, 2, "c")
    flowgraph.start()
    flowgraph.stop()
    flowgraph.wait()


USES = {
    "receiver": lambda: receive(blindmimo.receiver(), "report"),
    "link_receiver": lambda: receive(blindmimo.link_receiver(), "pdus", 1, "u"),
    "uncoordinated": lambda: receive(blindmimo.link_receiver(uncoordinated=True), None, 1, "u"),
    "ofdm_receiver": lambda: receive(blindmimo.ofdm_receiver(2, 2, "qpsk", 64, 16, BINS), None),
    "marker_sync": lambda: receive(blindmimo.marker_sync(), None),
    "separator": lambda: receive(blindmimo.separator(), "pdus"),
    "link_transmitter": transmit,
    "never_connected": blindmimo.receiver,
}


def allocated():
    while gc.collect():
        pass
    return gr.basic_block_ncurrently_allocated(), gr.buffer_ncurrently_allocated()


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("name", USES)
def test_a_dropped_flowgraph_leaves_no_block_and_no_buffer(name):
    before = allocated()
    USES[name]()
    assert allocated() == before
