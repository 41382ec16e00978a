"""Soft bits, markers and the link, in flowgraphs."""

import re
import time
from pathlib import Path

import numpy as np
import pmt
import pytest
from gnuradio import blindmimo, blocks, digital, fec, gr

from flowgraphs import Outputs, as_streams, feed, messages, run, tag
from support import noise, run_command

PAYLOAD = np.random.default_rng(0).integers(0, 256, 5001, dtype=np.uint8)


def chain(flowgraph, *stages):
    """Connects blocks in a row; between each two stands the number of streams."""
    for source, count, sink in zip(stages[::2], stages[1::2], stages[2::2], strict=False):
        for port in range(count):
            flowgraph.connect((source, port), (sink, port))


@pytest.mark.parametrize(
    ("scheme", "n_tx"), [("marker", 2), ("soft-marker", 2), ("reference", 2), ("differential", 1)]
)
def test_the_resolver_gives_back_what_the_encoder_took(scheme, n_tx):
    options, soft = {"n_tx": n_tx, "modulation": "16qam", "block_len": 200}, scheme == "soft-marker"
    encoder, flowgraph = blindmimo.ambiguity_encoder(**options, scheme=scheme), gr.top_block()
    labels = np.random.default_rng(0).integers(
        0, 16, (n_tx, 20 * (200 - encoder.overhead)), dtype=np.uint8
    )
    sent = blindmimo.constellation("16qam")[labels]
    feed(flowgraph, encoder, sent, [tag(1234, "note")])
    decoder = blindmimo.blind_decoder(4, **options, output="soft" if soft else "symbols")
    resolver = blindmimo.ambiguity_resolver(**options, scheme=scheme)
    chain(
        flowgraph,
        encoder,
        n_tx,
        blindmimo.fading_channel(4, n_tx, snr_db=35),
        4,
        decoder,
        n_tx,
        resolver,
    )
    outputs = Outputs(flowgraph, resolver, n_tx, "f" if soft else "c")
    flowgraph.run(333)
    if soft:
        np.testing.assert_array_equal(
            outputs.streams > 0, np.unpackbits(labels[..., None], axis=2)[..., 4:].reshape(n_tx, -1)
        )
    else:
        np.testing.assert_allclose(outputs.streams, sent, atol=1e-6)
    assert outputs.tags("note") == [(1234 * (4 if soft else 1), True)]


def test_marker_sync_tags_the_boundaries_of_a_stream_that_starts_anywhere():
    trials = blindmimo.simulate("qpsk", 2, 3, block_len=292, blocks=12)
    samples = as_streams(trials.channel @ blindmimo.Marker("qpsk", 2).insert(trials.symbols))[
        :, 111:-20
    ]
    samples = (samples + 0.1 * noise(samples.shape)).astype(np.complex64)
    flowgraph, sync = gr.top_block(), blindmimo.marker_sync(3, 2, "qpsk", 300)
    feed(flowgraph, sync, samples, [tag(2000, "note")])
    outputs = Outputs(flowgraph, sync, 3, "c")
    flowgraph.run(250)
    np.testing.assert_array_equal(outputs.streams, samples)
    assert outputs.tags("block_len") == [
        (0, 189),
        *((189 + 300 * i, 300) for i in range(10)),
        (3189, 280),
    ]
    assert outputs.tags("note") == [(2000, True)]


def coder(code):
    """An encoder, a decoder, and the bits in a frame."""
    if code == "conv":
        options = (400, 7, 2, [109, 79], 0)
        return (
            fec.cc_encoder_make(*options, fec.CC_TERMINATED),
            fec.cc_decoder.make(*options, -1, fec.CC_TERMINATED),
            400,
        )
    alist = str(Path(gr.prefix(), "share/gnuradio/fec/ldpc/n_0300_k_0152_gap_03.alist"))
    encoder = fec.ldpc_encoder_make(alist)
    # From GNU Radio 3.10.8 the input is ln(P1 / P0). Before, this sigma made it so.
    sigma = [0.5**0.5] if tuple(map(int, re.findall(r"\d+", gr.version())[:3])) < (3, 10, 8) else []
    return encoder, fec.ldpc_decoder.make(alist, *sigma, 50), encoder.get_input_size()


@pytest.mark.parametrize("code", ["conv", "ldpc"])
@pytest.mark.parametrize("blind", [False, True])
def test_soft_bits_feed_gnuradios_decoders(code, blind):
    encoder, decoder, size = coder(code)
    data = np.random.default_rng(0).integers(0, 2, 30 * size, dtype=np.uint8)
    flowgraph, coded, soft, decoded = (
        gr.top_block(),
        blocks.vector_sink_b(),
        blocks.vector_sink_f(),
        blocks.vector_sink_b(),
    )
    link = {"n_tx": 1, "modulation": "qpsk", "block_len": encoder.get_output_size() // 2 + 12}
    encoding = fec.extended_encoder(encoder, None, "11")
    flowgraph.connect(blocks.vector_source_b(data.tolist()), encoding, coded)
    stages = [
        blocks.repack_bits_bb(1, 2, "", False, gr.GR_MSB_FIRST),
        digital.chunks_to_symbols_bc(blindmimo.constellation("qpsk").tolist()),
        blindmimo.ambiguity_encoder(**link, scheme="soft-marker"),
        blindmimo.fading_channel(1, 1, snr_db=6, fading=blindmimo.Fading(matrices=[[0.6 + 0.8j]])),
        blindmimo.blind_decoder(1, **link, output="soft")
        if blind
        else blindmimo.reference_decoder(1, 1, "qpsk", output="soft"),
        blindmimo.ambiguity_resolver(**link, scheme="soft-marker"),
    ]
    flowgraph.connect(encoding, *stages, soft)
    flowgraph.connect(stages[-1], fec.extended_decoder(decoder, None, puncpat="11"), decoded)
    flowgraph.run()
    wrong = (np.array(soft.data()) > 0) != np.array(coded.data())
    # The scale is right if each bit is wrong as often as its size says.
    assert wrong.mean() == pytest.approx(np.mean(1 / (1 + np.exp(np.abs(soft.data())))), rel=0.2)
    assert wrong.mean() > 0.01
    assert np.mean(np.array(decoded.data()) != data) < 1e-3


def transmit(payload, tags=(), slice_size=100_000, **options):
    flowgraph, transmitter = gr.top_block(), blindmimo.link_transmitter(**options)
    feed(flowgraph, transmitter, payload[None], tags)
    outputs = Outputs(flowgraph, transmitter, options.get("n_tx", 2), "c")
    flowgraph.run(slice_size)
    return outputs.streams


def run_link_receiver(samples, **options):
    flowgraph, receiver = gr.top_block(), blindmimo.link_receiver(len(samples), **options)
    feed(flowgraph, receiver, samples)
    outputs = Outputs(flowgraph, receiver, 1, "u")
    pdus = messages(flowgraph, receiver, "pdus")
    flowgraph.run()
    return bytes(outputs.streams[0].tolist()), pdus(), receiver.losses()


@pytest.mark.parametrize("code", ["none", "conv"])
@pytest.mark.parametrize(("n_tx", "block_len"), [(2, 400), (4, 40), (2, 3000)])
def test_the_link_blocks_are_the_librarys_link(code, n_tx, block_len):
    options = {"n_tx": n_tx, "block_len": block_len, "fec": code}
    sent = transmit(PAYLOAD, [tag(0, "packet_len", 1000)], sender=5, **options)
    parts = [PAYLOAD[:1000].tobytes(), PAYLOAD[1000:].tobytes()]
    expected = blindmimo.Link("qpsk", n_tx, block_len, fec=code).send(parts, sender=5)
    np.testing.assert_allclose(sent, as_streams(expected), atol=1e-6)
    samples = run(blindmimo.fading_channel(6, n_tx, block_len, snr_db=25), sent).streams
    data, pdus, losses = run_link_receiver(samples, **options)
    assert (data, losses) == (PAYLOAD.tobytes(), [])
    assert [(about, message.tobytes()) for about, message in pdus] == [
        ({"sender": 5}, part) for part in parts
    ]


def test_losses_are_reported_and_no_damaged_message_is_delivered(caplog):
    samples = run(blindmimo.fading_channel(4, 2, snr_db=25), transmit(PAYLOAD)).streams
    samples[:, 2100] *= -1
    data, pdus, losses = run_link_receiver(samples[:, :-400])
    assert [(loss.offset, loss.length) for loss in losses] == [(930, 186), (4836, None)]
    assert (data, pdus) == (np.delete(PAYLOAD[:4836], np.s_[930:1116]).tobytes(), [])
    assert "lost bytes 930 to 1,115" in caplog.text


def test_pdus_go_in_and_come_out():
    flowgraph = gr.top_block()
    transmitter, receiver = blindmimo.link_transmitter(input="pdus"), blindmimo.link_receiver(4)
    strobe = blocks.message_strobe(
        pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(5001, PAYLOAD.tolist())), 20
    )
    flowgraph.msg_connect(strobe, "strobe", transmitter, "pdus")
    chain(flowgraph, transmitter, 2, blindmimo.fading_channel(4, 2, snr_db=30), 4, receiver)
    pdus, deadline = messages(flowgraph, receiver, "pdus"), time.monotonic() + 60
    flowgraph.start()
    while len(pdus()) < 3 and time.monotonic() < deadline:
        time.sleep(0.05)
    flowgraph.stop()
    flowgraph.wait()
    assert [message.tobytes() for _, message in pdus()[:3]] == [PAYLOAD.tobytes()] * 3


@pytest.mark.parametrize("code", ["none", "conv"])
@pytest.mark.parametrize("size", [0, 5001])
def test_the_command_line_and_the_blocks_interoperate(tmp_path, code, size):
    PAYLOAD[:size].tofile(tmp_path / "sent")
    run_command(
        "simulate",
        "--rx",
        4,
        "--sps",
        3,
        "--payload",
        "sent",
        "--fec",
        code,
        "-o",
        "x",
        cwd=tmp_path,
    )
    _, pdus, _ = run_link_receiver(
        run(blindmimo.capture_source(tmp_path / "x")).streams, sps=3, fec=code
    )
    assert [bytes(message) for _, message in pdus] == [PAYLOAD[:size].tobytes()]

    sent = transmit(PAYLOAD[:size], fec=code)
    np.save(tmp_path / "y.npy", run(blindmimo.fading_channel(4, 2, snr_db=25), sent).streams)
    run_command(
        "decode",
        "y.npy",
        "--modulation",
        "qpsk",
        "--tx",
        2,
        "--fec",
        code,
        "--payload",
        "got",
        cwd=tmp_path,
    )
    assert (tmp_path / "got").read_bytes() == PAYLOAD[:size].tobytes()
