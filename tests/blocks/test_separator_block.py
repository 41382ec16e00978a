"""The Separator block, under the real scheduler."""

import tracemalloc
from functools import cache

import numpy as np
import pmt
import pytest
from gnuradio import blindmimo, blocks, gr

from blindmimo.separation.result import Emission, Separation
from blindmimo.separation.separator import HOP, Separator
from flowgraphs import Live, Outputs, feed, interrupt, messages, tag, wait_until
from support import noise

DIRECTIONS = np.exp(2j * np.pi * np.outer(range(3), [0.05, 0.35, 0.7]))
COUNT = 2 * HOP + 9000
# (source, start, end): steady, colliding, across two stretches, and on the air at the end
SCENE = (
    (0, 0, COUNT),
    (1, 20_000, 23_000),
    (2, 21_500, 25_000),
    (1, HOP - 1000, HOP + 2000),
    (2, COUNT - 2000, COUNT),
)


@cache
def on_air(spans=SCENE, count=COUNT, n_rx=3):
    rng, sent = np.random.default_rng(0), np.zeros((3, count), complex)
    for source, start, end in spans:
        sent[source, start:end] = np.exp(1j * np.cumsum(rng.uniform(-1.5, 1.5, end - start)))
    return (DIRECTIONS[:n_rx] @ sent + 0.05 * noise((n_rx, count))).astype(np.complex64)


def from_library(*runs, **options):
    """The streams, with rows to spare, and the emissions."""
    separator = Separator(len(runs[0]), **options, warn=lambda _: None)
    stretches = [each for run in runs for each in (*separator.feed(run), *separator.finish())]
    rows = [np.pad(each.streams, ((0, 9), (0, 0)))[:9] for each in stretches]
    return np.concatenate(rows, axis=1), [e for each in stretches for e in each.emissions]


def through_block(samples, tags=(), slice_size=100_000, n_streams=3, **options):
    """The outputs and the PDUs."""
    flowgraph, block = gr.top_block(), blindmimo.separator(len(samples), n_streams, **options)
    feed(flowgraph, block, samples, tags)
    outputs, pdus = Outputs(flowgraph, block, n_streams, "c"), messages(flowgraph, block, "pdus")
    flowgraph.run(slice_size)
    assert block.error is None
    return outputs, pdus()


def check_edges(outputs, emissions):
    for port in range(len(outputs.streams)):
        own = [each for each in emissions if each.stream == port]
        starts, ends = (outputs.tags(f"emission_{edge}", port) for edge in ("start", "end"))
        assert [(at, about["start"]) for at, about in starts] == [(e.start,) * 2 for e in own]
        assert [(at + 1, about["end"]) for at, about in ends] == [(e.end,) * 2 for e in own]


def check_pdus(pdus, streams, emissions):
    for (about, samples), each in zip(pdus, emissions, strict=True):
        np.testing.assert_array_equal(samples, streams[each.stream, each.start : each.end])
        np.testing.assert_allclose(about.pop("channel"), each.channel, atol=1e-6)
        fields = ("stream", "start", "end", "center", "width", "sinr_db")
        assert about == {name: getattr(each, name) for name in fields}


@pytest.mark.parametrize("slice_size", [97, 5000, 1_000_000])
def test_it_is_the_library_for_any_slicing(slice_size, caplog):
    streams, emissions = from_library(on_air(), sample_rate=48e3)
    outputs, pdus = through_block(on_air(), (), slice_size, n_streams=4, sample_rate=48e3)
    assert len(emissions) == len(SCENE) and not caplog.text
    np.testing.assert_array_equal(outputs.streams, streams[:4])
    check_edges(outputs, emissions)
    check_pdus(pdus, streams, emissions)


@pytest.mark.parametrize("n_streams", [0, 1])
def test_a_source_with_no_output_still_gives_a_pdu(n_streams, caplog):
    streams, emissions = from_library(on_air())
    outputs, pdus = through_block(on_air(), n_streams=n_streams)
    np.testing.assert_array_equal(outputs.streams.ravel(), streams[:n_streams].ravel())
    check_edges(outputs, emissions)
    check_pdus(pdus, streams, emissions)
    assert caplog.text.count("which has no output") == n_streams


def test_the_number_of_sources_is_passed_on():
    samples = on_air(((0, 0, 20_000), (1, 0, 20_000)), 20_000)
    outputs, _ = through_block(samples, n_sources=1)
    np.testing.assert_array_equal(outputs.streams, from_library(samples, n_sources=1)[0][:3])
    assert outputs.streams.any(axis=1).tolist() == [True, False, False]


def test_one_burst_in_a_long_silence_is_all_that_comes_out():
    outputs, pdus = through_block(on_air(((1, 200_000, 200_400),), 6 * HOP))
    ((about, samples),) = pdus
    assert outputs.streams.shape == (3, 6 * HOP)
    assert (about["start"], about["end"]) == pytest.approx((200_000, 200_400), abs=100)
    np.testing.assert_array_equal(np.trim_zeros(outputs.streams.sum(axis=0)), samples)


@pytest.mark.parametrize("count", [0, 1, 50, HOP])
def test_noise_of_any_length_gives_as_many_zeros(count):
    outputs, pdus = through_block(on_air((), count))
    np.testing.assert_array_equal(outputs.streams, np.zeros((3, count)))
    assert not pdus


def test_an_emission_may_prove_to_have_ended_with_the_stretch_before(monkeypatch):
    burst = Emission(1, 40, 100, 0.0, 1.0, 20.0, np.ones(3))
    streams = np.pad(np.ones((1, 60), np.complex64), ((1, 0), (40, 50)))
    stretches = [
        Separation(0, streams[:, :100], [], ongoing=[burst]),
        Separation(100, streams[:, 100:], [burst]),
    ]
    monkeypatch.setattr(Separator, "feed", lambda *_: [])
    monkeypatch.setattr(Separator, "finish", lambda _: stretches)
    outputs, pdus = through_block(on_air((), 150), n_streams=2)
    np.testing.assert_array_equal(outputs.streams, streams)
    check_edges(outputs, [burst])
    check_pdus(pdus, streams, [burst])


def stamp(at, seconds):
    made = tag(at, "rx_time")
    made.value = pmt.make_tuple(pmt.from_uint64(9), pmt.from_double(seconds))
    return made


CUT = 22_000  # within the collision


@pytest.mark.parametrize(
    ("later", "is_gap"),
    [
        ([tag(CUT, "capture_gap")], True),
        ([stamp(CUT, 0.5)], True),
        ([tag(CUT, "rx_rate", 1e6), tag(CUT, "rx_freq", 1e8)], True),
        ([stamp(CUT, CUT / 1e6), tag(CUT, "rx_freq", 2e8)], False),
        ([tag(CUT, "tx_eob"), tag(HOP - 1, "note"), tag(HOP, "note")], False),
    ],
    ids=["capture", "uhd overflow", "soapy overflow", "retune", "other tags"],
)
def test_only_a_loss_ends_the_run_and_tags_keep_their_samples(later, is_gap):
    samples = on_air()[:, : HOP + 5000]
    tags = [stamp(0, 0), tag(0, "rx_rate", 1e6), tag(0, "rx_freq", 1e8), *later]
    tags.append(tag(HOP + 4999, "note"))
    streams, emissions = from_library(*np.split(samples, [CUT] * is_gap, axis=1))
    outputs, pdus = through_block(samples, [*tags, tag(5, "emission_start")], 3000)
    np.testing.assert_array_equal(outputs.streams, streams[:3])
    check_edges(outputs, emissions)
    check_pdus(pdus, streams, emissions)
    for key in {str(each.key) for each in tags}:
        sent = [(each.offset, pmt.to_python(each.value)) for each in tags if str(each.key) == key]
        assert outputs.tags(key, 0) == outputs.tags(key, 2) == sent


PAIR = ((0, 1000, 5000), (1, 3000, 9000))


@pytest.mark.parametrize("in_time", [True, False])
def test_stop_delivers_what_is_held_or_else_says_how_much(in_time, caplog):
    samples, live = on_air(PAIR, 9000, 2), Live(block := blindmimo.separator())
    pdus = messages(live.flowgraph, block, "pdus")
    # Ctrl-C in run() stops a flowgraph with no notice to its blocks.
    with live.running(None if in_time else gr.top_block.stop):
        live.send(samples)
    if in_time:
        streams, emissions = from_library(samples)
        np.testing.assert_array_equal(live.outputs.streams, streams[:2])
        check_pdus(pdus(), streams, emissions)
    assert ("lost 9,000 samples of each stream" in caplog.text) != in_time


@pytest.mark.parametrize("how", ["lock", "stop"])
def test_an_interruption_ends_the_run_and_loses_nothing(how, caplog):
    samples, live = on_air(PAIR, 9000, 2), Live(blindmimo.separator())
    with live.running():
        live.send(samples)
        interrupt(live.flowgraph, how)
        live._sent *= how == "lock"  # a new run counts afresh
        live.send(samples[:, :6000])
    runs = samples, samples[:, :6000]
    groups = [runs] if how == "lock" else [runs[:1], runs[1:]]
    expected = np.hstack([from_library(*group)[0][:2] for group in groups])
    np.testing.assert_array_equal(live.outputs.streams, expected)
    assert "lost" not in caplog.text


def test_an_endless_source_gives_no_pdu_and_grows_no_memory(caplog):
    flowgraph, block = gr.top_block(), blindmimo.separator(3, 1, max_burst=100_000)
    feed(flowgraph, block, on_air(((0, 0, COUNT),)), repeat=True)
    flowgraph.connect(block, sink := blocks.null_sink(8))
    pdus, used = messages(flowgraph, block, "pdus"), []
    tracemalloc.start()
    flowgraph.start()
    try:
        for hops in (10, 30, 50):
            tracemalloc.reset_peak()
            wait_until(lambda hops=hops: sink.nitems_read(0) > hops * HOP)
            used.append(tracemalloc.get_traced_memory()[1])
    finally:
        flowgraph.stop()
        flowgraph.wait()
        tracemalloc.stop()  # CPython may crash if another thread allocates meanwhile
    assert used[2] - used[1] < 10 * HOP * 8  # half of what keeping the stream would take
    assert not pdus() and caplog.text.count("gives no PDU") == 1


def test_the_librarys_findings_go_to_the_log_once(caplog):
    findings = []
    separator = Separator(1, warn=findings.append)
    separator.feed(on_air()[:1])
    separator.finish()
    through_block(on_air()[:1], [tag(HOP, "capture_gap")])
    assert findings and [caplog.text.count(text) for text in findings] == [1] * len(findings)


@pytest.mark.parametrize(
    "name", ["n_rx", "n_streams", "n_sources", "max_burst", "sample_rate", "threads"]
)
def test_bad_options_are_refused_at_once(name):
    with pytest.raises(ValueError, match=f"{name} must be"):
        blindmimo.separator(**{name: -1})
