"""The link as people use it: a message now and then, and nothing in between."""

import numpy as np
import pmt
import pytest
from gnuradio import blindmimo, blocks, gr, pdu
from gnuradio import filter as gr_filter

from blindmimo.bits.packets import Packetiser, parse
from blindmimo.blocks.packet_order import PacketOrder
from blindmimo.frontend.pulse import Pulse
from flowgraphs import Outputs, as_streams, feed, interrupt, messages, tag, wait_until
from signals import MIXING
from support import noise

DATA = np.random.default_rng(0).integers(0, 256, 3000, dtype=np.uint8)
TIME = pmt.make_tuple(pmt.from_uint64(7), pmt.from_double(0.25))


def post(block, vector, metadata=pmt.PMT_NIL):
    block.to_basic_block()._post(pmt.intern("pdus"), pmt.cons(metadata, vector))


def run(block, streams, tags, slice_size=100_000):
    flowgraph = gr.top_block()
    feed(flowgraph, block, streams, tags)
    outputs = Outputs(flowgraph, block, 2, "c")
    flowgraph.run(slice_size)
    return outputs


class Loopback:
    """PDUs through a link, with no samples but those of the bursts."""

    def __init__(self, **options):
        self.flowgraph, mix = gr.top_block(), blocks.multiply_matrix_cc(MIXING.tolist())
        self._source = pdu.pdu_filter(pmt.intern("none"), pmt.PMT_T, True)
        sender = blindmimo.link_transmitter(input="pdus", **options)
        self.receiver = blindmimo.link_receiver(**options)
        self.flowgraph.msg_connect(self._source, "pdus", sender, "pdus")
        for port in range(2):
            self.flowgraph.connect((sender, port), (mix, port))
            self.flowgraph.connect((mix, port), (self.receiver, port))
        self.sent = Outputs(self.flowgraph, sender, 2, "c")
        self._pdus = messages(self.flowgraph, self.receiver, "pdus")

    def exchange(self, data, metadata=None):
        count = len(self._pdus())
        post(self._source, pmt.init_u8vector(len(data), list(data)), metadata or pmt.make_dict())
        wait_until(lambda: len(self._pdus()) > count)
        assert [message.tobytes() for _, message in self._pdus()[count:]] == [bytes(data)]

    def __enter__(self):
        self.flowgraph.start()
        return self

    def __exit__(self, *_):
        self.flowgraph.stop()
        self.flowgraph.wait()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"fec": "conv", "block_len": 60},
        {"sps": 4, "fec": "conv"},
        {"sps": 2.5, "block_len": 3000},
        {"sps": 5, "pulse": "rect"},
    ],
    ids=str,
)
def test_each_pdu_arrives_with_no_further_traffic(options, caplog):
    with Loopback(**options) as link:
        for size in (4, 1, 1000, 4, 4):
            link.exchange(DATA[:size])
    assert not link.receiver.losses() and not caplog.text


@pytest.mark.parametrize("how", ["lock", "stop"])
def test_an_interruption_between_messages_is_no_loss(how, caplog):
    with Loopback() as link:
        for _ in range(3):
            link.exchange(DATA[:300])
            interrupt(link.flowgraph, how)
    assert not link.receiver.losses() and not caplog.text


@pytest.mark.parametrize("how", ["lock", "stop"])
def test_a_message_that_is_cut_never_passes_for_whole(how):
    flowgraph, sender = gr.top_block(), blindmimo.link_transmitter()
    receiver = blindmimo.link_receiver()
    source = pdu.pdu_to_tagged_stream(gr.types.byte_t, "part")
    flowgraph.connect(source, sender)
    for port in range(2):
        flowgraph.connect((sender, port), (receiver, port))
    outputs, pdus = Outputs(flowgraph, receiver, 1, "u"), messages(flowgraph, receiver, "pdus")
    flowgraph.start()
    post(source, pmt.init_u8vector(200, DATA[:200].tolist()), pmt.to_pmt({"packet_len": 300}))
    wait_until(outputs.size)
    interrupt(flowgraph, how)
    post(source, pmt.init_u8vector(100, DATA[900:1000].tolist()))
    post(source, pmt.init_u8vector(4, list(b"next")), pmt.to_pmt({"packet_len": 4}))
    wait_until(pdus)
    flowgraph.stop()
    flowgraph.wait()
    assert [message.tobytes() for _, message in pdus()] == [b"next"] and receiver.losses()


def test_a_pdu_may_be_longer_than_any_stream_buffer():
    with Loopback() as link:
        link.exchange(np.tile(DATA, 25))


def test_a_continuous_transmitter_sends_text_between_zeros():
    flowgraph, strobe = gr.top_block(), blocks.message_strobe(pmt.intern("grüß"), 60)
    sender = blindmimo.link_transmitter(1, input="pdus", continuous=True)
    throttle = blocks.throttle(8, 1e5)
    flowgraph.msg_connect(strobe, "strobe", sender, "pdus")
    flowgraph.connect(sender, throttle)
    outputs = Outputs(flowgraph, throttle, 1, "c")
    flowgraph.start()
    wait_until(lambda: len(outputs.tags("tx_eob")) > 1)
    flowgraph.stop()
    flowgraph.wait()
    start = outputs.tags("tx_sob")[0][0]
    burst = blindmimo.Link("qpsk", 1).send("grüß".encode())[0]
    assert start > 0
    np.testing.assert_allclose(
        outputs.streams[:, : start + 400], np.pad(burst, ((0, 0), (start, 0))), atol=1e-6
    )


def test_a_pdus_time_goes_to_its_bursts_first_sample():
    with Loopback(sps=2) as link:
        link.exchange(b"now")
        link.exchange(b"later", pmt.dict_add(pmt.make_dict(), pmt.intern("tx_time"), TIME))
        wait_until(lambda: len(link.sent.tags("tx_eob", 1)) == 2)
    assert link.sent.tags("tx_time", 1) == [(928, (7, 0.25))]


@pytest.mark.parametrize(("sps", "slice_size"), [(1, 9999), (4, 50), (2.7, 50), (2.7, 9999)])
def test_a_burst_is_tagged_and_holds_its_whole_pulses(sps, slice_size):
    stamp = tag(200, "tx_time")
    stamp.value = TIME
    tags = [tag(0, "packet_len", 200), stamp]
    outputs = run(blindmimo.link_transmitter(sps=sps), DATA[None], tags, slice_size)
    symbols = as_streams(blindmimo.Link("qpsk", 2).send([bytes(DATA[:200]), bytes(DATA[200:])]))
    bursts = np.split(symbols, [2 * 400], axis=1)
    if sps > 1:
        first = bursts[0].shape[1]
        apart = np.arange(np.ceil((first + 64) * sps)) - (np.arange(first)[:, None] + 8) * sps
        bursts[0] = bursts[0] @ Pulse(sps).at(apart)
    second, end = bursts[0].shape[1], outputs.streams.shape[1]
    np.testing.assert_allclose(outputs.streams[:, :second], bursts[0], atol=5e-3)
    assert np.sum(np.abs(outputs.streams) ** 2) / sps == pytest.approx(symbols.size, rel=0.01)
    assert outputs.tags("tx_sob", 1) == [(0, True), (second, True)]
    assert outputs.tags("tx_eob", 1) == [(second - 1, True), (end - 1, True)]
    assert outputs.tags("tx_time", 1) == [(second, (7, 0.25))]
    starts, lengths = np.transpose(outputs.tags("block_len", 1))
    assert [*starts, end] == [0, *np.cumsum(lengths)] and len(starts) == symbols.shape[1] / 400


def test_shaped_bursts_in_a_row_need_no_tags():
    tags = [tag(at, "packet_len", 100) for at in range(0, 1000, 100)]
    sent = run(blindmimo.link_transmitter(sps=3), DATA[None, :1000], tags).streams
    flowgraph, receiver = gr.top_block(), blindmimo.link_receiver(sps=3)
    feed(flowgraph, receiver, MIXING @ sent + 0.1 * noise(sent.shape))
    outputs = Outputs(flowgraph, receiver, 1, "u")
    flowgraph.run()
    assert bytes(outputs.streams[0].tolist()) == bytes(DATA[:1000])


def test_a_filter_behind_the_transmitter_does_not_cut_bursts_short():
    flowgraph, sender = gr.top_block(), blindmimo.link_transmitter()
    receiver, mix = blindmimo.link_receiver(sps=4), blocks.multiply_matrix_cc(MIXING.tolist())
    feed(flowgraph, sender, DATA[None], [tag(at, "packet_len", 100) for at in range(0, 3000, 100)])
    for port in range(2):
        taps = gr_filter.firdes.root_raised_cosine(4, 4, 1, 0.35, 45)
        flowgraph.connect((sender, port), gr_filter.interp_fir_filter_ccf(4, taps), (mix, port))
        flowgraph.connect((mix, port), (receiver, port))
    outputs = Outputs(flowgraph, receiver, 1, "u")
    flowgraph.run()
    assert bytes(outputs.streams[0].tolist())[:2900] == bytes(DATA[:2900])


def test_a_receiver_ends_a_burst_at_its_tag():
    samples = blindmimo.simulate("qpsk", 2, snr_db=30, block_len=1200).y[0]
    outputs = run(blindmimo.receiver(), samples, [tag(499, "tx_eob")])
    assert outputs.values("mimo_block", "start") == [0, 400, 500, 900]
    assert outputs.tags("tx_eob") == [(499, True)]


def test_an_untagged_source_may_pause_anywhere():
    sent = as_streams(blindmimo.Link("qpsk", 2).send(bytes(DATA)))
    samples = MIXING @ sent + 0.02 * noise(sent.shape)
    flowgraph, receiver = gr.top_block(), blindmimo.link_receiver()
    sources = [pdu.pdu_to_tagged_stream(gr.types.complex_t, "part") for _ in samples]
    for port, source in enumerate(sources):
        flowgraph.connect(source, (receiver, port))
    outputs = Outputs(flowgraph, receiver, 1, "u")
    flowgraph.start()
    try:
        for start in range(0, samples.shape[1], 1700):
            for source, row in zip(sources, samples[:, start : start + 1700], strict=True):
                post(source, pmt.init_c32vector(len(row), row.tolist()))
            due = min((start + 1700) // 400 * 186, len(DATA))
            wait_until(lambda due=due: outputs.streams.size >= due)
    finally:
        flowgraph.stop()
        flowgraph.wait()
    assert bytes(outputs.streams[0].tolist()) == bytes(DATA) and not receiver.losses()


def test_packets_that_come_early_come_once_and_in_order():
    a, b, c, d, e = map(parse, Packetiser(22, 1, 0).feed(bytes(50), last=True))
    order = PacketOrder()
    assert order.early([a, c], past_gaps=False) == [a]
    assert order.regular([a, b]) == [b]
    assert order.early([d], past_gaps=True) == [d]
    assert order.early([c, d, e, a], past_gaps=True) == [e, a]  # the sender has started again
    assert order.regular([c, d, e, a, b, a]) == [b, a]
