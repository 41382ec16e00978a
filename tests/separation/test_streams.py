"""Long streams, sources that come and go, and what the separator says."""

import itertools
import tracemalloc

import numpy as np
import pytest
import scipy.signal

import blindmimo
from blindmimo.separation.separator import HOP, OVERLAP
from mixtures import gaussian, mixed, sources

pytestmark = pytest.mark.filterwarnings("error::blindmimo.CaptureWarning")


def gated(rng, name, count, *spans):
    is_on = np.zeros(count)
    for start, end in spans:
        is_on[start:end] = 1
    return sources(rng, [name], count)[0] * is_on


def at_array(rng, sent, n_rx=4, snr_db=20):
    channels = np.exp(2j * np.pi * rng.uniform(size=(n_rx, len(sent))))
    heard = 10 ** (snr_db / 20) * channels @ sent + gaussian(rng, n_rx, sent.shape[1])
    return heard.astype(np.complex64)


def sinr_db(stream, source):
    """With one gain throughout, so a jump in phase or gain counts."""
    shared = abs(np.vdot(source, stream)) ** 2 / np.vdot(source, source).real + 1e-99
    return 10 * np.log10(shared / (np.vdot(stream, stream).real - shared))


def busy_scene(seed, count=3 * HOP + 999):
    """A steady source, another that starts and stops, and bursts, one across a window's edge."""
    rng = np.random.default_rng(seed)
    starts = [3000, 3200, 40_000, HOP - 150, 100_000, 2 * HOP + 500, count - 400]
    spans = [(0, count), (50_000, 170_000), *((start, start + 300) for start in starts)]
    names = ["gmsk", "qam", *["psk"] * len(starts)]
    sent = np.array(
        [gated(rng, name, count, span) for name, span in zip(names, spans, strict=True)]
    )
    return at_array(rng, sent, 5), sent, spans


@pytest.mark.parametrize("seed", range(4))
def test_steady_sources_and_bursts_at_once(seed):
    heard, sent, spans = busy_scene(seed)
    found = blindmimo.separate(heard)
    assert len(found.emissions) == len(spans)
    is_on = np.zeros(found.streams.shape, bool)
    for source, (start, end) in zip(sent, spans, strict=True):
        (emission,) = (e for e in found.emissions if abs(e.start - start) + abs(e.end - end) < 150)
        assert sinr_db(found.streams[emission.stream, start:end], source[start:end]) > 13
        is_on[emission.stream, emission.start : emission.end] = True
    assert not found.streams[~is_on].any()


def test_neither_slicing_nor_threads_change_anything():
    heard, *_ = busy_scene(0)
    whole = blindmimo.separate(heard, threads=3)
    separator, parts, fed = blindmimo.Separator(len(heard), threads=1), [], 0
    for size in itertools.islice(itertools.cycle([1, 0, 70_001, 4095, 17]), 15):
        parts += separator.feed(heard[:, fed : fed + size])
        fed = min(fed + size, heard.shape[1])
        assert fed - sum(part.streams.shape[1] for part in parts) < HOP + OVERLAP
    parts += separator.finish()
    rows = [np.pad(p.streams, ((0, len(whole.streams) - len(p.streams)), (0, 0))) for p in parts]
    np.testing.assert_array_equal(np.hstack(rows), whole.streams)
    emissions = [emission for part in parts for emission in part.emissions]
    assert sorted(map(repr, emissions)) == sorted(map(repr, whole.emissions))


@pytest.mark.parametrize(
    ("channel", "visitors"), [({}, 1), ({"delay_spread": 1}, 1), ({"doppler": 1e-6}, 0)]
)
def test_a_steady_source_keeps_its_stream_its_phase_and_its_gain(channel, visitors):
    rng = np.random.default_rng(1)
    count = 3 * HOP
    sent = sources(rng, ["gmsk", "psk"], count)
    heard = mixed(rng, sent, 4, 20, **channel)
    heard += 10 * visitors * gaussian(rng, 4, 1) * gated(rng, "qam", count, (100_000, 150_000))
    found = blindmimo.separate(heard)
    steady = [e for e in found.emissions if (e.start, e.end) == (0, count)]
    assert len(steady) == 2 and len(found.streams) == 2 + visitors
    for emission, join in itertools.product(steady, range(HOP, count, HOP)):
        before, after = (
            sent[:, at : at + 2000].conj() @ found.streams[emission.stream, at : at + 2000]
            for at in (join - 2000, join)
        )
        own = np.abs(before).argmax()
        assert abs(after[own] / before[own] - 1) < 0.15


def test_packets_of_two_senders_keep_their_streams():
    rng = np.random.default_rng(2)
    spans = [[(at, at + 3000) for at in range(first, 140_000, 5200)] for first in (500, 2100)]
    sent = np.array([gated(rng, "gmsk", 150_000, *each) for each in spans])
    found = blindmimo.separate(at_array(rng, sent, 3))
    assert len(found.streams) == 2
    for row, stream in enumerate(found.streams):
        assert sinr_db(stream, sent[row]) > 20
        edges = [(e.start, e.end) for e in found.emissions if e.stream == row]
        np.testing.assert_allclose(edges, spans[row], atol=100)


def test_a_stated_source_gets_its_stream_back_after_a_long_pause():
    rng = np.random.default_rng(9)
    spans = [(0, 50_000), (280_000, 330_000)], [(200_000, 300_000)]
    sent = np.array([gated(rng, "gmsk", 330_000, *each) for each in spans])
    found = blindmimo.separate(at_array(rng, sent, 3), n_sources=2)
    assert [emission.stream for emission in found.emissions] == [0, 1, 0]


@pytest.mark.parametrize("seed", range(10))
def test_one_sender_hands_over_to_another(seed):
    rng = np.random.default_rng(seed)
    spans = (0, 98_304), (98_304, 200_000)  # in the middle of a window
    sent = np.array([gated(rng, "gmsk", 200_000, span) for span in spans])
    channels = np.exp(1j * np.array([[0, 0], [seed, seed + 2]]))
    found = blindmimo.separate(10 * channels @ sent + gaussian(rng, 2, 200_000))
    np.testing.assert_allclose([(e.start, e.end) for e in found.emissions], spans, atol=100)
    assert len(found.streams) == 2


@pytest.mark.parametrize("steady", ["tone", "fm", "qam"])
def test_a_narrow_steady_source_does_not_cut_wide_bursts_in_two(steady):
    rng = np.random.default_rng(10)
    count, starts = 60_000, range(1000, 59_000, 3000)
    own = np.ones(count // 16) if steady == "tone" else sources(rng, [steady], count // 16)[0]
    own = 0.3 * scipy.signal.resample(own, count) * np.exp(0.9j * np.arange(count))
    chips = np.repeat(rng.integers(2, size=count // 2), 2) * rng.uniform(1, 3, 20).repeat(3000)
    bursts = [chips * (abs(np.arange(count) - at - 150) < 150) for at in starts]
    found = blindmimo.separate(at_array(rng, np.array([own, *bursts])))
    assert len(found.emissions) == 1 + len(bursts)
    sinrs = [
        max(sinr_db(stream[at : at + 300], burst[at : at + 300]) for stream in found.streams)
        for burst, at in zip(bursts, starts, strict=True)
    ]
    assert np.quantile(sinrs, 0.1) > 20  # one may come from the steady source's direction


def test_bursts_side_by_side_use_up_no_antennas():
    rng = np.random.default_rng(3)
    count, starts = 60_000, [20_000, 20_500, 20_200, 20_900]
    narrow = [gated(rng, "gmsk", count // 4, (at // 4, at // 4 + 500)) for at in starts]
    turns = np.exp(2j * np.pi * np.outer([-0.2, -0.2, 0.2, 0.2], np.arange(count)))
    sent = scipy.signal.resample_poly(narrow, 4, 1, axis=1) * turns
    heard = 10 * np.array([[1, 1, 1, 1], [1, -1, 1j, -1j]]) @ sent + gaussian(rng, 2, count)
    found = blindmimo.separate(heard)
    assert len(found.emissions) == 4
    for source in sent:
        assert max(sinr_db(stream, source) for stream in found.streams) > 15


def test_counting_goes_on_after_a_gap_and_memory_stays_bounded():
    rng = np.random.default_rng(4)
    heard = at_array(rng, sources(rng, ["gmsk", "psk"], HOP), 3)
    separator = blindmimo.Separator(3, threads=1)
    for first in (0, 5000):
        (part,) = separator.feed(heard[:, :5000]) + separator.finish()
        assert [(e.start, e.end) for e in part.emissions] == [(first, first + 5000)] * 2
        assert len(part.streams) == 2
    assert separator.finish() == []
    tracemalloc.start()
    held = []
    for _ in range(12):
        separator.feed(heard)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[-1] < held[3] + 100_000


def filtered(rng, n_rx, count, share=0.7):
    return scipy.signal.lfilter(scipy.signal.firwin(41, share), 1, gaussian(rng, n_rx, count))


NOTHING = {
    "noise": gaussian,
    "unequal noise": lambda rng, *shape: gaussian(rng, *shape) * 3.0 ** np.c_[: shape[0]],
    "filtered noise": filtered,
    "a narrow filter": lambda rng, *shape: filtered(rng, *shape, 0.25),
    "half the band": lambda rng, *shape: scipy.signal.hilbert(rng.normal(size=shape)),
    "DC": lambda rng, *shape: gaussian(rng, *shape) + 3 * gaussian(rng, shape[0], 1),
    "8 bits": lambda rng, *shape: np.round(gaussian(rng, *shape)) / 128,
    "zeros": lambda _, *shape: np.zeros(shape, complex),
}


@pytest.mark.parametrize("kind", NOTHING)
@pytest.mark.parametrize("n_rx", [2, 5, 8])
def test_noise_alone_gives_no_emission(kind, n_rx):
    for count in (0, 2048, 5000, 150_000):
        heard = NOTHING[kind](np.random.default_rng(count), n_rx, count + 50)[:, 50:]
        found = blindmimo.separate(heard)
        assert found.emissions == [] and found.streams.shape == (0, count)


@pytest.mark.parametrize("scale", [1e-15, 1e12])
@pytest.mark.parametrize("noise", [0, 1])
def test_the_scale_does_not_matter_and_noise_is_not_needed(scale, noise):
    rng = np.random.default_rng(5)
    sent = sources(rng, ["gmsk", "qam"], 20_000)
    heard = 30 * gaussian(rng, 3, 2) @ sent + noise * gaussian(rng, 3, 20_000)
    streams = blindmimo.separate(scale * heard).streams.astype(complex)
    assert len(streams) == 2
    assert all(max(sinr_db(stream, source) for stream in streams) > 25 for source in sent)


@pytest.mark.parametrize("seed", range(3))
def test_nor_is_it_under_bursts(seed):
    rng = np.random.default_rng(seed)
    bursts = [gated(rng, "psk", 20_000, (at, at + 300)) for at in range(1000, 19_000, 2500)]
    sent = np.array([sources(rng, ["gmsk"], 20_000)[0], *bursts])
    streams = blindmimo.separate(gaussian(rng, 4, len(sent)) @ sent).streams
    assert max(sinr_db(stream, sent[0]) for stream in streams) > 20


def said(heard, **options):
    with pytest.warns(blindmimo.CaptureWarning) as caught:
        found = blindmimo.separate(heard, **options)
    return found, " ".join(str(each.message) for each in caught)


def test_it_says_what_it_could_not_do():
    rng = np.random.default_rng(6)
    sent = 10 * sources(rng, ["gmsk", "psk", "4fsk"])
    noise = gaussian(rng, 2, sent.shape[1])
    assert "more sources" in said(np.array([[1, 1, 1], [1, -0.5j, -1]]) @ sent + noise)[1]
    assert "one direction" in said(np.array([[1, 1], [1, 1 + 0.15j]]) @ sent[:2] + noise)[1]
    assert "direction of another" in said(sent[:2].sum(axis=0) + noise, n_sources=2)[1]
    clocks = np.exp(2j * np.pi * np.outer([0, 3e-3], np.arange(sent.shape[1])))
    assert "share no clock" in said(sent[0] * clocks + noise)[1]
    two_radios = sent[0] * clocks[[0, 0, 1, 1]] + gaussian(rng, 4, sent.shape[1])
    assert "share no clock" in said(two_radios)[1]
    assert "too few" in said(noise[:, :1000])[1]
    found, text = said(sent[:1] + noise[:1])
    assert "one antenna" in text and len(found.emissions) == 1


def test_a_stated_number_of_sources_keeps_the_strongest():
    rng = np.random.default_rng(7)
    sent = sources(rng, ["gmsk", "psk"])
    found, text = said(mixed(rng, sent, 3, [10, 25]), n_sources=1)
    assert "more sources than the 1 stated" in text
    assert len(found.streams) == 1 and sinr_db(found.streams[0], sent[1]) > 25


def test_bad_values_are_named_and_do_little_harm():
    rng = np.random.default_rng(8)
    sent = sources(rng, ["gmsk"])
    heard = mixed(rng, sent, 2, 10)
    heard[0, 777], heard[1, 20_000] = np.nan, np.inf
    found, text = said(heard)
    assert "NaN" in text and sinr_db(found.streams[0], sent[0]) > 12


@pytest.mark.parametrize(
    ("samples", "options", "message"),
    [
        (np.ones((2, 100)), {}, "I/Q"),
        (np.ones(100, complex), {}, "shape"),
        (np.ones((1000, 2), complex), {}, "antenna count"),
        (np.ones((2, 100), complex), {"n_sources": 0}, "n_sources"),
        (np.ones((2, 100), complex), {"sample_rate": -1}, "sample_rate"),
    ],
)
def test_bad_input_is_refused(samples, options, message):
    with pytest.raises(ValueError, match=message):
        blindmimo.separate(samples, **options)
