"""Error Rate behind receivers whose streams lag, slip and fail."""

import numpy as np
import pytest
from gnuradio import blindmimo, gr

from flowgraphs import Outputs, feed, tag
from support import noise

SENT = blindmimo.simulate("qpsk", 2, block_len=6000).symbols[0]


def count(decoded, sent=SENT, slice_size=100_000, tags=(), modulation="qpsk", **options):
    counter, flowgraph = blindmimo.error_rate(2, modulation, 200, **options), gr.top_block()
    feed(flowgraph, counter, decoded, tags)
    feed(flowgraph, counter, sent, first_port=2)
    outputs = Outputs(flowgraph, counter, 1, "f")
    flowgraph.run(slice_size)
    assert counter.error is None
    return counter, outputs.streams[0]


@pytest.mark.parametrize("slice_size", [37, 100_000])
@pytest.mark.parametrize("lags", [(8, 10), (-3, 5), (-650, -650), (0, 100)])
def test_each_stream_is_lined_up(lags, slice_size):
    decoded = np.array([np.roll(row, lag)[:5000] for row, lag in zip(SENT, lags, strict=True)])
    decoded[0, [2000, 4999]] *= -1
    counter, rates = count(1j * decoded[::-1], slice_size=slice_size)
    assert counter.counts()[0] == 2
    assert len(rates) == 25 and rates[-1] == pytest.approx(counter.rate())
    assert count(decoded, max_lag=0)[0].rate() > 0.3


@pytest.mark.parametrize("slice_size", [37, 100_000])
def test_symbols_that_a_receiver_drops_are_errors_but_silence_is_not(slice_size):
    decoded = np.delete(SENT, np.s_[2000:2300], axis=1)
    assert count(decoded, slice_size=slice_size)[0].counts() == (600, 12_000)
    with_silence = SENT.copy()
    with_silence[:, 2000:2300] = 0
    assert count(decoded, with_silence, slice_size)[0].counts() == (0, 11_400)


@pytest.mark.parametrize("skip_silence", [True, False])
def test_bursts_far_apart_read_as_perfect_behind_a_receiver(skip_silence):
    sent = np.insert(SENT, [2000, 4000] * 10_000, 0, axis=1)
    y = np.array([[1, 0.3j], [-0.4, 1], [0.5j, 0.6]]) @ sent + 0.02 * noise((3, sent.shape[1]))
    receiver = blindmimo.receiver(3, 2, "qpsk", skip_silence=skip_silence)
    decoded = run_receiver(receiver, y)
    assert count(decoded, sent)[0].counts() == (0, 12_000)


def run_receiver(receiver, y):
    flowgraph = gr.top_block()
    feed(flowgraph, receiver, y)
    outputs = Outputs(flowgraph, receiver, 2, "c")
    flowgraph.run()
    return outputs.streams


def test_no_lag_is_found_in_symbols_that_are_wrong():
    other = blindmimo.simulate("qpsk", 2, block_len=6000, seed=1).symbols[0]
    assert count(other)[0].counts() == count(other, max_lag=0)[0].counts()


def test_data_that_repeat_keep_the_nearest_lag():
    sent = np.tile(SENT[:, :300], 20)
    assert count(sent[:, 5:], sent)[0].counts() == (0, 2 * 5995)


def test_each_unit():
    points = blindmimo.constellation("16qam")
    labels = np.random.default_rng(0).integers(0, 16, (2, 1100))
    wrong = labels.copy()
    wrong[0, 10] ^= 0b0111
    wrong[1, 450:452] ^= 0b1000
    reports = [tag(200 * b, "mimo_block", {"ok": b not in (0, 1, 5)}) for b in range(6)]
    expected = {"symbols": (3, 2200), "bits": (5, 8800), "blocks": (2, 6), "failed": (3, 6)}
    for unit, first_rate in zip(expected, (1 / 400, 3 / 1600, 1, 1), strict=True):
        counter, rates = count(
            -points[wrong[::-1]], points[labels], tags=reports, modulation="16qam", unit=unit
        )
        assert counter.counts() == expected[unit] and rates[0] == pytest.approx(first_rate)
        assert {other: counter.counts(other) for other in expected} == expected


@pytest.mark.parametrize("air", [{"skews": [0, 2]}, {"interferers": [("tone", 8, 0.1)]}])
def test_a_perfect_receiver_reads_as_one(air):
    fading = blindmimo.Fading(memory=1, **air)
    source = blindmimo.channel_source(3, 2, "qpsk", snr_db=30, blocks=20, fading=fading)
    receiver, counter = blindmimo.receiver(3, 2, "qpsk"), blindmimo.error_rate(2, "qpsk")
    flowgraph = gr.top_block()
    for port in range(3):
        flowgraph.connect((source, port), (receiver, port))
    for port in range(2):
        flowgraph.connect((receiver, port), (counter, port))
        flowgraph.connect((source, 3 + port), (counter, 2 + port))
    flowgraph.run()
    assert counter.rate() < 0.002 and counter.counts()[1] > 15_900
