"""The blocks that take a radio's samples."""

import threading

import numpy as np
import pmt
import pytest
from gnuradio import blindmimo, blocks, fft, gr
from gnuradio import filter as gr_filter
from scipy.special import erfc

from blindmimo.blocks.dictionaries import dictionaries, shared
from blindmimo.receiving.receiver import CarrierReceiver
from dongles import on_air
from flowgraphs import Outputs, feed, interrupt, messages, run, tag
from recordings import SAMPLES, write_sigmf
from signals import MIXING, modulated_by_gnuradio
from support import aligned_error_rate, noise, receive, symbols_of


def rx_time(offset, seconds):
    stamp = tag(offset, "rx_time")
    stamp.value = pmt.make_tuple(
        pmt.from_uint64(1_700_000_000 + int(seconds)), pmt.from_double(seconds % 1)
    )
    return stamp


def run_receiver(samples, tags=(), slice_size=100_000, kind="c", **options):
    flowgraph, block = gr.top_block(), blindmimo.receiver(2, 2, "qpsk", **options)
    feed(flowgraph, block, samples, tags)
    outputs, reports = Outputs(flowgraph, block, 2, kind), messages(flowgraph, block, "report")
    flowgraph.run(slice_size)
    return outputs, reports()


@pytest.mark.parametrize("slice_size", [333, 100_000])
def test_the_receiver_is_the_librarys_to_the_last_symbol(slice_size):
    samples, sent = modulated_by_gnuradio(10_100)
    outputs, reports = run_receiver(samples, [tag(25_000, "note")], slice_size, sps=5)
    np.testing.assert_array_equal(
        outputs.streams, symbols_of(receive(samples, 2, "qpsk", sps=5)[1])
    )
    assert aligned_error_rate(outputs.streams, sent, "qpsk") < 1e-3
    starts = outputs.values("mimo_block", "start")
    assert [report["start"] for report in reports] == starts
    assert outputs.tags("note") == [(round((25_000 - starts[0]) / 5), True)]
    np.testing.assert_allclose(sorted(reports[3]["offset"]), [-0.0015, 0.004], atol=1e-4)


def test_a_second_thread_changes_nothing():
    samples, _ = modulated_by_gnuradio(60_000)
    tags = [tag(70_000, "note"), tag(150_000, "capture_gap"), tag(250_000, "note")]
    one, two = (run_receiver(samples, tags, sps=5, threads=n)[0] for n in (1, 2))
    np.testing.assert_array_equal(one.streams, two.streams)
    assert one.values("mimo_block", "start") == two.values("mimo_block", "start")
    assert one.tags("note") == two.tags("note") and len(one.tags("note")) == 2


def test_an_exception_on_the_second_thread_is_kept(monkeypatch):
    def decode(self, chunks, final, usual=CarrierReceiver._decode):
        if threading.current_thread().name == "blindmimo decoding":
            raise MemoryError("full")
        return usual(self, chunks, final)

    monkeypatch.setattr(CarrierReceiver, "_decode", decode)
    flowgraph, block = gr.top_block(), blindmimo.receiver(2, 2, "qpsk", sps=5, threads=2)
    feed(flowgraph, block, modulated_by_gnuradio(60_000)[0])
    Outputs(flowgraph, block, 2, "c")
    flowgraph.run()
    assert isinstance(block.error, MemoryError)


def test_no_block_straddles_an_overflow_but_a_retune_is_none():
    samples = blindmimo.simulate("qpsk", 2, snr_db=30, block_len=3000).y[0]
    samples[:, 1500:] *= np.exp(0.7j)
    tags = [rx_time(0, 0), tag(0, "rx_rate", 1000.0), rx_time(500, 0.5), rx_time(1500, 1.502)]
    outputs, _ = run_receiver(samples, tags, output="soft", kind="f")
    assert outputs.values("mimo_block", "start") == [0, 400, 800, 1200, 1500, 1900, 2300, 2700]
    assert all(outputs.values("mimo_block", "ok"))
    assert [offset for offset, _ in outputs.tags("rx_time")] == [0, 1000, 3000]
    assert outputs.streams.shape == (2, 6000)


@pytest.mark.parametrize("pause", ["lock", "stop"])
def test_the_receiver_survives_a_pause_and_ends_with_its_sink(pause):
    samples = blindmimo.simulate("qpsk", 2, snr_db=30, block_len=4000).y[0]
    flowgraph, block = gr.top_block(), blindmimo.receiver(2, 2, "qpsk")
    # Two sources would fall out of step when they are interrupted.
    split = blocks.vector_to_streams(8, 2)
    flowgraph.connect(blocks.vector_source_c(samples.T.ravel().tolist(), True, 2), split, block)
    flowgraph.connect((split, 1), (block, 1))
    head, sink = blocks.head(8, 1_500_000), blocks.null_sink(8)
    flowgraph.connect(block, head, sink)
    flowgraph.connect((block, 1), blocks.head(8, 1_500_000), (sink, 1))
    reports = messages(flowgraph, block, "report")
    flowgraph.start()
    for effort in ("fast", "balanced"):
        block.set_effort(effort)
        interrupt(flowgraph, pause)
    flowgraph.wait()
    assert len(reports()) >= 1_500_000 / 400
    assert sum(not report["ok"] for report in reports()) <= 4


@pytest.mark.parametrize(("align", "lag"), [(True, 0), (False, 500)])
def test_the_capture_source_lines_files_up_unless_told_not_to(tmp_path, align, lag):
    y = on_air(20_000)
    y[0, :-500].tofile(tmp_path / "a.cf32")
    y[1, 500:].tofile(tmp_path / "b.cf32")
    source = blindmimo.capture_source([tmp_path / "a.cf32", tmp_path / "b.cf32"], align=align)
    assert run(source).streams[0][0] == y[0, 500 - lag]


def test_the_capture_source_marks_gaps(tmp_path):
    write_sigmf(tmp_path / "x", captures=[{}, {"core:sample_start": 600, "core:global_index": 900}])
    outputs = run(blindmimo.capture_source(tmp_path / "x"), slice_size=77)
    np.testing.assert_array_equal(outputs.streams, SAMPLES)
    assert (outputs.tags("rx_rate", 1), outputs.tags("capture_gap", 1)) == (
        [(0, 1000)],
        [(600, True)],
    )
    with pytest.raises(ValueError, match='set dtype="complex"'):
        blindmimo.capture_source(tmp_path / "x", dtype="float")


@pytest.mark.parametrize("shifted", [False, True])
def test_the_ofdm_decoder_keeps_one_labelling_behind_an_fft(shifted):
    bins = [*range(1, 9), *range(-8, 0)]
    sent = blindmimo.simulate("qpsk", 2, block_len=90 * 16).symbols[0]
    spectra = np.zeros((2, 90, 32), complex)
    spectra[..., bins] = (
        sent.reshape(2, 90, 16) * np.exp(1j * np.outer([0.04, -0.02], np.arange(90)))[..., None]
    )
    samples = MIXING @ np.fft.ifft(spectra, norm="ortho").reshape(2, -1) + 0.03 * noise(
        (2, 90 * 32)
    )
    flowgraph, decoder = (
        gr.top_block(),
        blindmimo.ofdm_decoder(2, 2, "qpsk", 32, bins, 30, shifted=shifted),
    )
    sinks = [blocks.vector_sink_c(16) for _ in range(2)]
    for port, sink in enumerate(sinks):
        source = blocks.vector_source_c(samples[port].tolist(), False, 32)
        flowgraph.connect(source, fft.fft_vcc(32, True, [], shifted), (decoder, port), sink)
    reports = messages(flowgraph, decoder, "report")
    flowgraph.run()
    assert blindmimo.symbol_error_rate([sink.data() for sink in sinks], sent, "qpsk") == 0
    assert [(report["index"], report["ok"]) for report in reports()] == [
        (0, True),
        (1, True),
        (2, True),
    ]


def test_dictionaries_built_in_bulk_are_ordinary_ones():
    fields = {
        "ok": np.array([True, False]),
        "index": np.array([3, 2**40]),
        "h": np.array([[1j, 2], [3, 4]]),
    }
    made = dictionaries([shared(status=name, snr=1.5) for name in ("ok", "silent")], **fields)
    assert pmt.is_dict(made[0]) and pmt.is_c32vector(
        pmt.dict_ref(made[0], pmt.intern("h"), pmt.PMT_NIL)
    )
    first, second = map(pmt.to_python, made)
    assert first.pop("h").tolist() == [1j, 2] and second.pop("h").tolist() == [3, 4]
    assert first == {"ok": True, "index": 3, "snr": 1.5, "status": "ok"}
    assert second == {"ok": False, "index": 2**40, "snr": 1.5, "status": "silent"}


def test_a_link_crosses_echoes_and_skew_in_a_flowgraph():
    data, flowgraph = list(range(250)) * 3, gr.top_block()
    sender = blindmimo.link_transmitter(2, "qpsk", fec="conv")
    fading = blindmimo.Fading(
        delay_spread=3, memory=1, skews=[0, 9.5], interferers=[("tone", 0, 0.05)]
    )
    channel = blindmimo.fading_channel(3, 2, snr_db=18, fading=fading)
    receiver, sink = (
        blindmimo.link_receiver(3, 2, "qpsk", fec="conv", sps=4),
        blocks.vector_sink_b(),
    )
    silence = [0] * 200  # carries the last pulses and their echoes through
    flowgraph.connect(
        blocks.vector_source_b(data),
        blocks.stream_to_tagged_stream(1, 1, 750, "packet_len"),
        sender,
    )
    sinks = [blocks.vector_sink_c() for _ in range(2)]
    for port, part in enumerate(sinks):
        flowgraph.connect((sender, port), part)
    flowgraph.run()
    flowgraph = gr.top_block()
    for port, part in enumerate(sinks):
        shaper = gr_filter.interp_fir_filter_ccf(
            4, gr_filter.firdes.root_raised_cosine(4, 4, 1, 0.35, 45)
        )
        flowgraph.connect(blocks.vector_source_c([*part.data(), *silence]), shaper, (channel, port))
    for port in range(3):
        flowgraph.connect((channel, port), (receiver, port))
    flowgraph.connect(receiver, sink)
    flowgraph.run()
    assert list(sink.data()) == data


def test_the_fit_alone_decodes_stock_modulators():
    samples, sent = modulated_by_gnuradio(10_000)
    outputs, reports = run_receiver(samples, sps=5, method="parallelepiped")
    # The fit rounds, so its bound is zero forcing on the true channel: 1.1e-3 here.
    noise_vars = 0.02 * np.sum(np.abs(np.linalg.inv(MIXING)) ** 2, axis=1)
    zero_forcing = np.mean(erfc((2 * noise_vars) ** -0.5))
    assert aligned_error_rate(outputs.streams, sent, "qpsk") < 2.5 * zero_forcing  # 0.7 dB
    assert np.mean([report["ok"] for report in reports]) > 0.9
