"""Runs blocks under the real scheduler."""

import time
from contextlib import contextmanager

import numpy as np
import pmt
from gnuradio import blocks, gr, pdu

from blindmimo.blocks.flowgraph import blocks_in

SOURCES = {"f": blocks.vector_source_f, "c": blocks.vector_source_c, "u": blocks.vector_source_b}
SINKS = {"f": blocks.vector_sink_f, "c": blocks.vector_sink_c, "u": blocks.vector_sink_b}


def tag(offset, key, value=True):
    return gr.tag_utils.python_to_tag((offset, pmt.intern(key), pmt.to_pmt(value), pmt.PMT_F))


def as_streams(batch):
    """(blocks, ports, k) as (ports, blocks * k)."""
    return np.concatenate(list(batch), axis=1)


def as_blocks(streams, length):
    return streams.reshape(len(streams), -1, length).swapaxes(0, 1)


def feed(flowgraph, block, streams, tags=(), first_port=0, repeat=False):
    for port, stream in enumerate(streams, first_port):
        source = SOURCES[stream.dtype.kind](stream.tolist(), repeat, 1, list(tags))
        flowgraph.connect(source, (block, port))


class Outputs:
    """Sinks on a block's first `count` outputs."""

    def __init__(self, flowgraph, block, count, kind):
        self._sinks = [SINKS[kind]() for _ in range(count)]
        for port, sink in enumerate(self._sinks):
            flowgraph.connect((block, port), sink)

    @property
    def streams(self):
        return np.array([sink.data() for sink in self._sinks])

    def size(self):
        """Of the shortest stream so far."""
        return min(len(sink.data()) for sink in self._sinks)

    def tags(self, key, port=0):
        """(offset, value) for each tag with that key."""
        found = [t for t in self._sinks[port].tags() if str(t.key) == key]
        return [(t.offset, pmt.to_python(t.value)) for t in found]

    def values(self, key, field):
        return [value[field] for _, value in self.tags(key)]


def run(block, streams=(), tags=(), slice_size=100_000_000):
    """Feeds `streams` to a block, and collects all of its outputs."""
    flowgraph = gr.top_block()
    feed(flowgraph, block, streams, tags)
    types = list(block.out_sig())
    outputs = Outputs(flowgraph, block, len(types), types[0].kind)
    flowgraph.run(slice_size)
    return outputs


def messages(flowgraph, block, port):
    """A function that gives what the port has published."""
    store = blocks.message_debug()
    flowgraph.msg_connect(block, port, store, "store")
    return lambda: [pmt.to_python(store.get_message(i)) for i in range(store.num_messages())]


def wait_until(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def interrupt(flowgraph, how):
    """Pauses a running flowgraph, by "lock" or "stop", and lets it go on."""
    if how == "lock":
        flowgraph.lock()
        flowgraph.unlock()
    else:
        flowgraph.stop()
        flowgraph.wait()
        flowgraph.start()


class Live:
    """A block behind sources that never end."""

    def __init__(self, block, ports=2, kind="c"):
        self.flowgraph = gr.top_block()
        self._sources = [pdu.pdu_to_tagged_stream(gr.types.complex_t, "part") for _ in range(2)]
        for port, source in enumerate(self._sources):
            self.flowgraph.connect(source, (block, port))
        self.outputs = Outputs(self.flowgraph, block, ports, kind)
        self._taker, self._sent = next(b for b in blocks_in(self.flowgraph) if list(b.in_sig())), 0

    def send(self, samples):
        for start in range(0, samples.shape[1], 4000):
            for source, row in zip(self._sources, samples[:, start : start + 4000], strict=True):
                part = pmt.cons(pmt.PMT_NIL, pmt.init_c32vector(len(row), row.tolist()))
                source.to_basic_block()._post(pmt.intern("pdus"), part)
        self._sent += samples.shape[1]
        wait_until(lambda: self._taker.taken == self._sent)

    def settle(self):
        """GNU Radio drops what is on its way to the sinks when it stops or locks."""
        outlet = self._taker.outlet
        wait_until(lambda: not outlet.unsent() and self.outputs.size() == outlet.queued)

    @contextmanager
    def running(self, stop=None):
        self.flowgraph.start()
        try:
            yield
        finally:
            stop(self.flowgraph) if stop else self.flowgraph.stop()
            self.flowgraph.wait()
