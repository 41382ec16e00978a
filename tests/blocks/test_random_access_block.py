"""The Link Receiver with uncoordinated senders that stock blocks shape, delay and detune."""

import numpy as np
from gnuradio import blindmimo, blocks, channels, gr
from gnuradio import filter as filters

from blindmimo import Link
from flowgraphs import messages

CHANNEL = np.array([[1, 0.4 + 0.5j, -0.3], [0.2 - 0.6j, 0.9j, 0.5], [0.5, -0.7, 0.4j]])


def test_senders_made_of_stock_blocks_come_and_go():
    link, rng = Link("qpsk", 1, fec="conv", uncoordinated=True), np.random.default_rng(0)
    flowgraph = gr.top_block()
    receiver = blindmimo.link_receiver(3, 3, fec="conv", uncoordinated=True, sps=4)
    sums = [blocks.add_cc() for _ in CHANNEL]
    lines = [b"line %d" % n for n in range(6)]
    for sender, (cfo, clock) in enumerate([(0.004, 1.0001), (-0.002, 0.9999), (0, 1)]):
        bursts = [np.pad(block, (rng.integers(500), 0)) for block in link.send(lines, sender)[:, 0]]
        symbols = np.concatenate([*bursts, np.zeros(6000)])[:6000]
        taps = filters.firdes.root_raised_cosine(4, 4, 1, 0.35, 45)
        delay = blocks.delay(gr.sizeof_gr_complex, sender)
        source = blocks.vector_source_c(symbols.tolist())
        flowgraph.connect(source, filters.interp_fir_filter_ccf(4, taps), delay)
        for antenna, total in enumerate(sums):
            gain, echo = CHANNEL[antenna, sender], 0.2 * CHANNEL[sender, antenna]
            path = channels.channel_model(
                0.08, cfo, clock, [gain, 0, 0, echo], 1 + antenna + 3 * sender
            )
            flowgraph.connect(delay, path, (total, sender))
    for antenna, total in enumerate(sums):
        flowgraph.connect(total, (receiver, antenna))
    pdus, symbols = (messages(flowgraph, receiver, port) for port in ("pdus", "symbols"))
    flowgraph.run()

    for sender in range(3):
        assert [bytes(data) for about, data in pdus() if about["sender"] == sender] == lines
    assert receiver.losses() == []
    assert [about for about, _ in symbols()] == [about for about, _ in pdus()]
    about, first = symbols()[0]
    assert np.mean(np.abs(first - link.send(lines, about["sender"])[0, 0]) ** 2) < 0.2
