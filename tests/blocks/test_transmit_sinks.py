"""What UHD, Soapy and gr-iio sinks need of the Link Transmitter, and its queue of PDUs."""

import weakref

import numpy as np
import pmt
import pytest
from gnuradio import blindmimo, blocks, gr, pdu

from blindmimo.blocks import burst_maker, pdu_queue
from flowgraphs import Outputs, feed, interrupt, messages, tag, wait_until
from signals import MIXING
from support import noise

DATA = np.random.default_rng(0).integers(0, 256, 30_000, dtype=np.uint8)
KEY, OUT = "burst_len", pmt.intern("out")
SECONDS, FRACTION = pmt.from_uint64(1_800_000_000), pmt.from_double(0.123456789012)


def as_pdu(data, time=None):
    metadata = pmt.make_dict()
    if time is not None:
        metadata = pmt.dict_add(metadata, pmt.intern("tx_time"), time)
    return pmt.cons(metadata, pmt.init_u8vector(len(data), list(data)))


class Live:
    """A running flowgraph, in which PDUs reach `block`."""

    def __init__(self, block):
        self.flowgraph, self._source = gr.top_block(), gr.basic_block("source", None, None)
        self._source.message_port_register_out(OUT)
        self.flowgraph.msg_connect(self._source, "out", block, "pdus")

    def post(self, message):
        self._source.message_port_pub(OUT, message)

    def __enter__(self):
        self.flowgraph.start()
        return self

    def __exit__(self, *_):
        self.flowgraph.stop()
        self.flowgraph.wait()


class BufferSink(gr.sync_block):
    """Takes only whole buffers, as gr-iio does, and notes the length tags at each one's start."""

    def __init__(self, size):
        super().__init__("buffer_sink", [np.complex64] * 2, None)
        self.set_output_multiple(size)
        self._size, self.buffers, self.lengths = size, [], []

    def work(self, inputs, _):
        for port in range(2):
            tags = self.get_tags_in_window(port, 0, 1, pmt.intern(KEY))
            self.lengths.append([pmt.to_python(t.value) for t in tags])
        self.buffers.append(np.array([row[: self._size] for row in inputs]))
        return self._size


class Gate(gr.sync_block):
    """Passes nothing until it is opened."""

    def __init__(self):
        super().__init__("gate", [np.complex64], [np.complex64])
        self.is_open = False

    def work(self, inputs, outputs):
        count = len(outputs[0]) * self.is_open
        outputs[0][:count] = inputs[0][:count]
        return count


def send(sizes, count=None, **options):
    """The first `count` bytes, with a length tag for each of `sizes`."""
    starts = np.cumsum([0, *sizes]).tolist()
    tags = [tag(at, "packet_len", size) for at, size in zip(starts, sizes, strict=False)]
    flowgraph, sender = gr.top_block(), blindmimo.link_transmitter(**options)
    feed(flowgraph, sender, DATA[None, : count or starts[-1]], tags)
    outputs = Outputs(flowgraph, sender, 2, "c")
    flowgraph.run()
    return outputs


def receive(sent, **options):
    """With no tags, as from a radio."""
    flowgraph, receiver = gr.top_block(), blindmimo.link_receiver(**options)
    feed(flowgraph, receiver, MIXING @ sent + 0.02 * noise(sent.shape))
    pdus = messages(flowgraph, receiver, "pdus")
    flowgraph.run()
    assert not receiver.losses()
    return [message.tobytes() for _, message in pdus()]


def cut(sizes):
    return [bytes(part) for part in np.split(DATA, np.cumsum(sizes))[:-1]]


def bursts(outputs, port=0):
    ends = zip(outputs.tags("tx_sob", port), outputs.tags("tx_eob", port), strict=True)
    return [(first, last + 1 - first) for (first, _), (last, _) in ends]


def assert_tiled(outputs):
    """A Soapy sink drops the samples that no length covers, and throws on a uint64."""
    for port, sink in enumerate(outputs._sinks):
        starts, lengths = np.transpose(outputs.tags(KEY, port))
        assert [*starts, outputs.size()] == [0, *np.cumsum(lengths)]
        assert all(pmt.is_integer(t.value) for t in sink.tags() if str(t.key) == KEY)


@pytest.mark.parametrize("sps", [1, 4, 2.7])
@pytest.mark.parametrize(
    ("sizes", "count"),
    [([700, 1, 20_000], None), ([700, 900], 1000), ([], 20_000)],
    ids=["tagged", "cut short", "untagged"],
)
def test_a_length_tag_gives_each_bursts_length_and_changes_no_sample(sizes, count, sps):
    plain, tagged = (send(sizes, count, sps=sps, burst_tag_key=key) for key in ("", KEY))
    assert_tiled(tagged)
    assert tagged.tags(KEY) == bursts(plain) and not plain.tags(KEY)
    assert tagged.tags("block_len") == plain.tags("block_len")
    np.testing.assert_allclose(tagged.streams, plain.streams, atol=5e-3)


@pytest.mark.parametrize("options", [{"sps": 3}, {"block_len": 60}], ids=str)
def test_a_message_too_long_to_hold_arrives_whole_in_several_bursts(options, monkeypatch):
    monkeypatch.setattr(burst_maker, "LONGEST_HELD", 10_000)
    outputs = send([len(DATA)], burst_tag_key=KEY, **options)
    assert_tiled(outputs)
    assert outputs.tags(KEY) == bursts(outputs) and len(bursts(outputs)) > 2
    assert receive(outputs.streams, **options) == [bytes(DATA)]


def test_an_untagged_stream_that_pauses_is_not_held_for_its_length():
    source = pdu.pdu_to_tagged_stream(gr.types.byte_t, "part")
    live, sender = Live(source), blindmimo.link_transmitter(sps=2, burst_tag_key=KEY)
    live.flowgraph.connect(source, sender)
    outputs = Outputs(live.flowgraph, sender, 2, "c")
    with live:
        live.post(as_pdu(DATA[:1000].tolist()))
        wait_until(lambda: outputs.tags("tx_eob", 1))
    assert outputs.tags(KEY) == [(0, (5 * 400 + 64) * 2)]


@pytest.mark.parametrize(
    ("options", "pad_to"),
    [({}, 401), ({}, 400), ({}, 4096), ({"sps": 4}, 1860), ({"sps": 2.5, "fec": "conv"}, 8192)],
    ids=str,
)
def test_padded_bursts_fill_whole_buffers_and_still_decode(options, pad_to):
    sizes = [5, 100, 9000, 1, 700]
    plain, padded = send(sizes, **options), send(sizes, pad_to=pad_to, burst_tag_key=KEY, **options)
    assert_tiled(padded)
    assert {length for _, length in padded.tags(KEY)} == {pad_to}
    before, after = plain.streams, padded.streams
    for (start, length), (at, whole) in zip(bursts(plain), bursts(padded), strict=True):
        least = length + 64 * options.get("sps", 1) * bool(length % pad_to)
        assert whole % pad_to == 0 and least <= whole < least + pad_to
        burst = np.pad(before[:, start : start + length], ((0, 0), (0, whole - length)))
        np.testing.assert_allclose(after[:, at : at + whole], burst, atol=5e-3)
    assert receive(after, **options) == cut(sizes)


@pytest.mark.parametrize("continuous", [False, True])
def test_a_sink_of_whole_buffers_gets_each_pdu_with_no_further_traffic(continuous):
    size, sink = 32_768, BufferSink(32_768)
    sender = blindmimo.link_transmitter(
        input="pdus", sps=4, continuous=continuous, pad_to=size, burst_tag_key=KEY
    )
    live = Live(sender)
    for port in range(2):
        live.flowgraph.connect((sender, port), blocks.throttle(8, 1e6), (sink, port))
    with live:
        for message in cut([10, 5000]):
            live.post(as_pdu(message))
        wait_until(lambda: sum(buffer.any() for buffer in sink.buffers) == 3)
    assert sink.lengths == [[size]] * 2 * len(sink.buffers)
    assert receive(np.hstack([b for b in sink.buffers if b.any()]), sps=4) == cut([10, 5000])


def test_buffers_stay_in_step_across_a_lock_and_their_zeros_are_no_loss(caplog):
    sender = blindmimo.link_transmitter(
        input="pdus", continuous=True, pad_to=5000, burst_tag_key=KEY
    )
    live, sink = Live(sender), BufferSink(5000)
    for port in range(2):
        live.flowgraph.connect((sender, port), blocks.throttle(8, 2e5), (sink, port))
    with live:
        for _ in range(3):
            interrupt(live.flowgraph, "lock")
            due = len(sink.buffers) + 3
            wait_until(lambda due=due: len(sink.buffers) >= due)
    assert sink.lengths == [[5000]] * 2 * len(sink.buffers) and not caplog.text


def test_the_zeros_between_pdus_have_length_tags_too():
    sender = blindmimo.link_transmitter(1, input="pdus", continuous=True, burst_tag_key=KEY)
    live, throttle = Live(sender), blocks.throttle(8, 1e5)
    live.flowgraph.connect(sender, throttle)
    outputs = Outputs(live.flowgraph, throttle, 1, "c")
    with live:
        wait_until(outputs.size)
        live.post(as_pdu(b"hello"))
        wait_until(lambda: any(at + 1 < outputs.size() for at, _ in outputs.tags("tx_eob")))
    starts, lengths = np.transpose(outputs.tags(KEY))
    assert list(starts) == [0, *np.cumsum(lengths)[:-1]] and sum(lengths) >= outputs.size()
    assert bursts(outputs)[0] in outputs.tags(KEY)[1:-1]


@pytest.mark.parametrize(
    "options",
    [
        {"pad_to": -1},
        {"pad_to": 2.5},
        {"pad_to": 1 << 25},
        {"burst_tag_key": "block_len"},
        {"burst_tag_key": True},
    ],
    ids=str,
)
def test_a_wrong_setting_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        blindmimo.link_transmitter(**options)


@pytest.mark.parametrize("input", ["pdus", "bytes"])
@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (pmt.make_tuple(SECONDS, FRACTION), (1_800_000_000, 0.123456789012)),
        (pmt.cons(SECONDS, FRACTION), (1_800_000_000, 0.123456789012)),
        (pmt.make_tuple(SECONDS, FRACTION, pmt.PMT_T), (1_800_000_000, 0.123456789012)),
        (pmt.cons(pmt.from_long(3), pmt.from_double(1.5)), (4, 0.5)),
        (pmt.from_double(12.25), (12, 0.25)),
        (pmt.from_long(12), (12, 0.0)),
        (pmt.from_double(-1), None),
        (pmt.from_double(np.inf), None),
        (pmt.make_tuple(SECONDS), None),
        (pmt.intern("soon"), None),
    ],
    ids=str,
)
def test_a_time_becomes_the_tuple_that_uhd_reads(given, expected, input, caplog):
    sender = blindmimo.link_transmitter(1, input=input)
    source = sender if input == "pdus" else pdu.pdu_to_tagged_stream(gr.types.byte_t, "packet_len")
    live = Live(source)
    if source is not sender:
        live.flowgraph.connect(source, sender)
    outputs = Outputs(live.flowgraph, sender, 1, "c")
    with live:
        live.post(as_pdu(b"timed", given))
        live.post(as_pdu(b"not"))
        wait_until(lambda: len(outputs.tags("tx_eob")) == 2)
    assert outputs.tags("tx_time") == ([(0, expected)] if expected else [])
    assert ("is no time" in caplog.text) == (not expected)
    for value in (t.value for t in outputs._sinks[0].tags() if str(t.key) == "tx_time"):
        assert pmt.is_tuple(value) and pmt.is_uint64(pmt.tuple_ref(value, 0))


def test_more_pdus_than_the_scheduler_keeps_are_all_sent(caplog):
    count = gr.prefs().get_long("DEFAULT", "max_messages", 8192) + 1000
    sender = blindmimo.link_transmitter(1, "256qam", 80, input="pdus")
    live, ends = Live(sender), blocks.tag_debug(8, "", "tx_eob")
    ends.set_display(False)
    live.flowgraph.connect(sender, ends)
    message, size = as_pdu(b"x"), blindmimo.Link("256qam", 1, 80).send(b"x").size
    with live:
        for _ in range(count):
            live.post(message)
        wait_until(lambda: ends.nitems_read(0) == count * size, 120)
    assert sender.dropped() == 0 and not caplog.text


@pytest.mark.parametrize(("limit", "value"), [("MOST_PDUS", 10), ("MOST_BYTES", 80)])
def test_each_pdu_past_the_limit_is_counted_at_both_ends(limit, value, monkeypatch, caplog):
    monkeypatch.setattr(pdu_queue, limit, value)
    sender, receiver = blindmimo.link_transmitter(1, input="pdus"), blindmimo.link_receiver(1, 1)
    live, gate, sent = Live(sender), Gate(), [b"%08d" % n for n in range(300)]
    live.flowgraph.connect(sender, gate, receiver)
    pdus = messages(live.flowgraph, receiver, "pdus")
    with live:
        for message in sent:
            live.post(as_pdu(message))
        wait_until(sender.dropped)
        gate.is_open = True
        wait_until(lambda: len(pdus()) + sender.dropped() == len(sent))
    lost = {
        at for loss in receiver.losses() for at in range(loss.offset, loss.offset + loss.length)
    }
    assert [m.tobytes() for _, m in pdus()] == [m for m in sent if 8 * int(m) not in lost]
    assert len(lost) == 8 * sender.dropped() and 8 * 290 not in lost
    assert f"full queue: {sender.dropped()}" in caplog.text


def test_the_message_handler_does_not_keep_the_transmitter():
    sender = blindmimo.link_transmitter(input="pdus")
    queue = weakref.ref(sender._queue)
    del sender
    assert queue() is None
