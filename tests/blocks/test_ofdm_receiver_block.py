import numpy as np
from gnuradio import blindmimo, blocks, gr

from flowgraphs import feed, messages, tag
from ofdm_signals import BINS, Air, gnuradio_packets, with_noise


def test_packets_come_out_with_their_tags():
    rng = np.random.default_rng(0)
    waves, packets = gnuradio_packets(2, 2, 116, 2, 500, rng)
    samples = with_noise(Air(3, 2, rng, cfo=3.2)(waves), 25, rng)
    flowgraph, receiver = gr.top_block(), blindmimo.ofdm_receiver(3, 2, "qpsk", 64, 16, BINS)
    feed(flowgraph, receiver, samples, [tag(int(packets[1][1]) + 100, "mark")])
    sinks = [blocks.vector_sink_c() for _ in range(2)]
    for port, sink in enumerate(sinks):
        flowgraph.connect((receiver, port), sink)
    reports = messages(flowgraph, receiver, "report")
    flowgraph.run()

    decoded = np.split(np.array([sink.data() for sink in sinks]), 2, axis=1)
    for symbols, report, (sent, start) in zip(decoded, reports(), packets, strict=True):
        assert blindmimo.symbol_error_rate(symbols, sent, "qpsk") == 0
        assert report["ok"] and abs(report["start"] - start) <= 2
    assert sorted((each.offset, str(each.key)) for each in sinks[1].tags()) == [
        (0, "block_len"),
        (0, "mimo_frame"),
        (480, "block_len"),
        (480, "mimo_frame"),
        (528, "mark"),
    ]
