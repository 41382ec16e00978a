"""What a user learns and can change while a flowgraph runs, and when it stops or fails."""

import numpy as np
import pytest
from gnuradio import blindmimo, blocks, gr

from blindmimo.frontend.pulse import Pulse
from blindmimo.receiving.receiver import CarrierReceiver
from blindmimo.simulation.shaping import PulseShaper
from flowgraphs import Live, Outputs, as_streams, feed, messages, wait_until
from ofdm_signals import BINS, Air, random_symbols, with_noise
from signals import MIXING
from support import noise

DATA = np.random.default_rng(0).bytes(3000)


def on_air(data=DATA, block_len=400, **options):
    sent = as_streams(blindmimo.Link("qpsk", 2, block_len, **options).send(data))
    return (MIXING @ sent + 0.02 * noise(sent.shape)).astype(np.complex64)


@pytest.mark.parametrize("block", [blindmimo.receiver, blindmimo.marker_sync])
@pytest.mark.parametrize("in_time", [True, False])
def test_stop_delivers_what_is_held_or_else_says_how_much(block, in_time, caplog):
    live = Live(block())
    # Ctrl-C in run() stops a flowgraph this way, with no notice to its blocks.
    with live.running(None if in_time else gr.top_block.stop):
        live.send(on_air()[:, :1000])
        live.settle()
    missing = 1000 - live.outputs.streams.shape[1]
    assert (missing == 0 and not caplog.text) if in_time else f"lost {missing:,} " in caplog.text


def test_marker_sync_puts_each_block_out_at_once_when_it_has_locked():
    trials = blindmimo.simulate("qpsk", 2, block_len=400 - blindmimo.Marker("qpsk", 2).length)
    block = MIXING @ blindmimo.Marker("qpsk", 2).insert(trials.symbols)[0]
    live = Live(blindmimo.marker_sync())
    with live.running():
        for count in range(1, 6):
            live.send(block + 0.05 * noise(block.shape, count))
            wait_until(lambda count=count: count < 3 or live.outputs.size() == 400 * count)


def test_a_part_of_a_block_or_of_a_message_is_not_lost_silently(caplog):
    live = Live(blindmimo.blind_decoder(2, 2, "qpsk"))
    with live.running():
        live.send(on_air()[:, :1000])
    assert "lost 200 vectors" in caplog.text
    live = Live(receiver := blindmimo.link_receiver(), 1, "u")
    messages(live.flowgraph, receiver, "pdus")
    with live.running():
        live.send(on_air()[:, :1000])
    assert live.outputs.streams.size == 372 and "lost 372 bytes of messages" in caplog.text


def test_lock_reports_no_loss(caplog):
    live = Live(blindmimo.receiver())
    with live.running():
        live.send(on_air()[:, :1000])
        live.settle()
        live.flowgraph.lock()
        live.flowgraph.unlock()
        live.send(on_air()[:, 1000:2000])
    assert live.outputs.streams.shape == (2, 2000) and not caplog.text


@pytest.mark.parametrize(
    ("sent", "size", "hint"),
    [
        ({"fec": "conv"}, 20, 'pass with the FEC "conv"'),
        ({"block_len": 500}, 3000, "the block length"),
        ({"marker_len": 30}, 400, "the marker length"),
    ],
)
def test_good_blocks_with_no_packets_are_reported(sent, size, hint, caplog):
    flowgraph, receiver = gr.top_block(), blindmimo.link_receiver()
    feed(flowgraph, receiver, on_air(DATA[:size], **sent))
    flowgraph.run()
    assert caplog.text.count("no packet in them") == 1 and hint in caplog.text


@pytest.mark.parametrize(("fec", "hint"), [("none", 'FEC "conv"'), ("conv", "swapped")])
def test_a_links_hints_come_while_its_input_pauses(fec, hint, caplog):
    live, samples = Live(blindmimo.link_receiver(fec=fec), 1, "u"), on_air(b"hello", fec="conv")
    with live.running():
        live.send(samples.conj() if fec == "conv" else samples)
        wait_until(lambda: hint in caplog.text)


def test_a_link_finds_its_symbol_rate():
    shaper, flowgraph = PulseShaper(Pulse(4), 2), gr.top_block()
    receiver = blindmimo.link_receiver(sps="auto")
    feed(
        flowgraph,
        receiver,
        shaper.feed(np.pad(on_air(), ((0, 0), (300, 300))), True).astype(np.complex64),
    )
    outputs = Outputs(flowgraph, receiver, 1, "u")
    flowgraph.run()
    assert outputs.streams[0].astype(np.uint8).tobytes() == DATA


def test_an_exception_is_kept_and_is_no_end_of_stream(monkeypatch, caplog):
    def feed_once(self, samples, feed=CarrierReceiver.feed):
        if self.model.n_rx == 3 and vars(self).setdefault("first", samples) is not samples:
            raise MemoryError("full")
        return feed(self, samples)

    monkeypatch.setattr(CarrierReceiver, "feed", feed_once)
    flowgraph, samples = gr.top_block(), np.tile(on_air(), 30)
    failing, behind, beside = (blindmimo.receiver(n_rx) for n_rx in (3, 2, 2))
    feed(flowgraph, failing, samples[[0, 1, 1]])
    feed(flowgraph, beside, samples[:, :1000])
    for port in range(2):
        flowgraph.connect((failing, port), blocks.copy(8), (behind, port))
    Outputs(flowgraph, behind, 2, "c")
    outputs = Outputs(flowgraph, beside, 2, "c")
    flowgraph.run()
    assert isinstance(failing.error, MemoryError) and behind.error.__cause__ is failing.error
    assert "input ended early" in caplog.text
    assert beside.error is None and outputs.streams.shape == (2, 1000)


def shifted(samples, cycles):
    return (samples * np.exp(2j * np.pi * cycles * np.arange(samples.shape[1]))).astype("c8")


@pytest.mark.parametrize("uncoordinated", [False, True])
def test_the_link_receiver_is_tuned_while_it_runs(uncoordinated):
    link = blindmimo.Link("qpsk", 2, uncoordinated=uncoordinated)
    sent = PulseShaper(Pulse(8), 2 - uncoordinated).feed(as_streams(link.send(DATA[:300])), True)
    burst = np.pad(MIXING[:, : len(sent)] @ sent, ((0, 0), (4000, 12_000)))
    receiver = blindmimo.link_receiver(
        sps=8, sample_rate=1e3, carrier=300, uncoordinated=uncoordinated
    )
    live = Live(receiver, 1, "u")
    with live.running():
        for carrier in (300, -200):
            live.send(shifted(burst, carrier / 1e3) + 0.05 * noise(burst.shape))
            receiver.set_carrier(-200)
            receiver.set_effort("fast")
    assert bytes(live.outputs.streams[0].tolist()) == 2 * DATA[:300]


def test_the_ofdm_receiver_is_tuned_while_it_runs():
    rng = np.random.default_rng(0)
    bursts = [Air(2, 2, rng)(random_symbols("qpsk", 2, 30, rng)[1]) for _ in range(2)]
    receiver = blindmimo.ofdm_receiver(2, 2, "qpsk", 64, 16, BINS, sample_rate=1e3, carrier=300)
    live = Live(receiver)
    reports = messages(live.flowgraph, receiver, "report")
    with live.running():
        for burst, carrier in zip(bursts, (300, -123), strict=True):
            live.send(
                with_noise(shifted(np.pad(burst, ((0, 0), (3000, 0))), carrier / 1e3), 30, rng)
            )
            live.send(with_noise(np.zeros((2, 3000)), 30, rng))
            receiver.set_carrier(-123)
            receiver.set_effort("fast")
    assert [report["ok"] for report in reports()] == [True, True]
    assert np.abs([report["offset"] for report in reports()]).max() < 0.02
    assert receiver._intake.receiver._context.effort == "fast"


@pytest.mark.parametrize(
    ("options", "carrier", "cause"),
    [
        ({}, 5, "needs sample_rate"),
        ({"sample_rate": 100}, 51, "carrier must be"),
        ({"sample_rate": 100}, "auto", 'to "auto"'),
        ({"sample_rate": 100, "dtype": "float", "modulation": "bpsk"}, 5, "to or from 0"),
    ],
)
def test_a_carrier_that_cannot_be_set_is_refused_at_once(options, carrier, cause):
    with pytest.raises(ValueError, match=cause):
        blindmimo.receiver(**options).set_carrier(carrier)
