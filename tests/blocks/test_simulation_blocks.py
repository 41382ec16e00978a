"""Channel Source, Fading Channel, Reference Decoder and Error Rate."""

import numpy as np
import pytest
from gnuradio import blindmimo, gr

from flowgraphs import Outputs, as_blocks, as_streams, feed, run, tag

FADINGS = [None, blindmimo.Fading(k_factor=2, rx_correlation=0.5, memory=0.9)]


@pytest.mark.parametrize("fading", FADINGS)
@pytest.mark.parametrize("modulation", ["4pam", "qpsk"])
@pytest.mark.parametrize("slice_size", [7, 10_000])
def test_the_source_is_the_librarys_simulation(fading, modulation, slice_size):
    options = {"snr_db": 9, "block_len": 50, "blocks": 8, "fading": fading, "seed": 5}
    trials = blindmimo.simulate(modulation, 2, 3, **options)
    outputs = run(blindmimo.channel_source(3, 2, modulation, **options), slice_size=slice_size)
    np.testing.assert_allclose(outputs.streams[:3], as_streams(trials.y), atol=1e-5)
    np.testing.assert_allclose(outputs.streams[3:], as_streams(trials.symbols), atol=1e-6)
    channels = np.reshape(outputs.values("true_channel", "channel"), (8, 3, 2))
    np.testing.assert_allclose(channels, trials.channel, atol=1e-6)
    assert outputs.tags("block_len", port=4) == [(50 * i, 50) for i in range(8)]


@pytest.mark.parametrize("slice_size", [3, 10_000])
def test_the_fading_channel_follows_and_keeps_tags(slice_size):
    sent = blindmimo.simulate("qpsk", 2, block_len=200).symbols[0]
    channel = blindmimo.fading_channel(3, 2, block_len=80, snr_db=np.inf)
    outputs = run(channel, sent, [tag(30, "block_len", 100), tag(31, "note", 1)], slice_size)
    assert outputs.tags("block_len") == [(0, 80), (30, 100), (130, 80)]
    assert outputs.tags("note", port=2) == [(31, 1)]
    ends = [30, 130, 200]
    for (start, value), end in zip(outputs.tags("true_channel"), ends, strict=True):
        expected = np.reshape(value["channel"], (3, 2)) @ sent[:, start:end]
        np.testing.assert_allclose(outputs.streams[:, start:end], expected, atol=1e-5)


def through_reference(**options):
    source = blindmimo.channel_source(3, 2, "16qam", 100, snr_db=15, blocks=30)
    decoder, flowgraph = blindmimo.reference_decoder(3, 2, "16qam", **options), gr.top_block()
    for port in range(3):
        flowgraph.connect((source, port), (decoder, port))
    outputs = Outputs(flowgraph, decoder, 2, "c")
    flowgraph.run(77)
    return as_blocks(outputs.streams, 100)


@pytest.mark.parametrize("method", ["ml", "zf", "mmse"])
def test_the_reference_decoder_is_the_librarys_detector(method):
    trials = blindmimo.simulate("16qam", 2, 3, snr_db=15, block_len=100, blocks=30)
    expected = blindmimo.detect(
        trials.y, trials.channel, "16qam", method, noise_var=trials.noise_var
    )
    np.testing.assert_allclose(through_reference(method=method), expected, atol=1e-6)
    rough = through_reference(method=method, channel_error=0.1)
    assert np.mean(np.abs(rough - trials.symbols) > 0.1) > 2 * np.mean(expected != trials.symbols)


def test_the_reference_decoder_says_when_it_has_no_channel(caplog):
    outputs = run(blindmimo.reference_decoder(2, 2, "bpsk"), np.ones((2, 50)))
    np.testing.assert_array_equal(outputs.streams, np.zeros((2, 50)))
    assert "true_channel" in caplog.text


def count(decoded, sent, slice_size=1000, **options):
    counter, flowgraph = blindmimo.error_rate(2, "bpsk", 100, **options), gr.top_block()
    feed(flowgraph, counter, [*decoded, *sent])
    outputs = Outputs(flowgraph, counter, 1, "f")
    flowgraph.run(slice_size)
    return counter, outputs.streams[0]


@pytest.mark.parametrize("slice_size", [13, 1000])
def test_errors_are_counted_block_by_block(slice_size):
    sent = blindmimo.simulate("bpsk", 2, block_len=330).symbols[0]
    decoded = sent.copy()
    decoded[:, 100:200] = -sent[::-1, 100:200]
    decoded[0, [5, 6, 250, 329]] *= -1
    counter, rates = count(decoded, sent, slice_size)
    assert counter.counts() == (4, 660)
    np.testing.assert_allclose(rates, [2 / 200, 2 / 400, 3 / 600])
    np.testing.assert_allclose(count(decoded, sent, window=1)[1], [2 / 200, 0, 1 / 200])
    assert count(decoded, sent, forgive=False)[0].counts()[0] == np.sum(decoded != sent)


@pytest.mark.parametrize(("decoded", "sent"), [(150, 90_000), (90_000, 150)])
def test_counting_ends_with_the_shorter_side(decoded, sent):
    assert count(np.ones((2, decoded)), np.ones((2, sent)))[0].counts() == (0, 300)
