"""Senders that come and go, through the library."""

import pickle
from copy import deepcopy

import numpy as np
import pytest

import blindmimo
from blindmimo.access import receiver as access_receiver
from blindmimo.access.bursts import BurstFormat
from blindmimo.access.order import Resequencer
from blindmimo.access.segments import find_segments, noise_power
from blindmimo.bits import coding
from blindmimo.bits.packets import with_crc
from blindmimo.factory import make_receiver
from blindmimo.frontend.pulse import Pulse
from blindmimo.native import kernels
from blindmimo.receiving.config import ReceiverConfig
from blindmimo.simulation.traffic import Traffic
from blindmimo.warning import warn


def receiver_for(link, n_rx, sps, warn=warn):
    config = ReceiverConfig(n_rx, link.n_tx, link.modulation, sps, uncoordinated=link)
    return make_receiver(config, warn)


def link_for(senders=2, modulation="qpsk", block_len=400, fec="conv"):
    return blindmimo.Link(modulation, senders, block_len, fec=fec, uncoordinated=True)


def messages_of(sent):
    return [(each.sender, each.message) for each in sent]


def by_sender(messages):
    """A stable sort, which keeps each sender's order."""
    return sorted(messages, key=lambda message: message[0])


def listen(link, samples, pulse=Traffic.pulse, **options):
    options |= {"sps": pulse.sps, "rolloff": pulse.rolloff, "pulse": pulse.shape}
    return by_sender(link.listen(samples, **options).messages)


@pytest.mark.parametrize(
    ("traffic", "options"),
    [
        ({"bursts": 6}, {}),
        ({"senders": 1, "n_rx": 1}, {}),
        ({"senders": 4, "duty": 1, "bursts": 2}, {}),
        ({"senders": 3, "n_rx": 2}, {}),
        ({"spread_db": 30, "snr_db": 45}, {}),
        ({"echo_db": -6}, {}),
        ({"echo_db": -3, "n_rx": 2, "duty": 1, "bursts": 2}, {}),
        ({"snr_db": 5}, {}),
        ({"snr_db": 200}, {}),
        ({"n_rx": 12}, {}),
        ({"cfo": 0.2, "clock_ppm": 500, "phase_noise": 0.02}, {}),
        ({"pulse": Pulse(1)}, {}),
        ({"pulse": Pulse(2.7, 0.2)}, {}),
        ({"pulse": Pulse(8, shape="rect")}, {}),
        ({}, {"fec": "none", "block_len": 100}),
        ({"bursts": 1, "clock_ppm": 200}, {"block_len": 12_000}),
        ({"cfo": 0}, {"modulation": "bpsk"}),
        ({"snr_db": 25}, {"modulation": "8pam"}),
        ({"snr_db": 25, "duty": 1, "bursts": 4}, {"modulation": "8pam"}),
        ({"cfo": 0.1}, {"modulation": "8psk"}),
        ({"duty": 1}, {"modulation": "16qam"}),
        ({"snr_db": 25, "bursts": 2}, {"modulation": "32apsk"}),
        ({"snr_db": 32, "bursts": 4}, {"modulation": "64qam", "fec": "none"}),
        ({}, {"modulation": [1, 1j, -1 - 0.5j, 0.2 - 1j]}),
    ],
    ids=str,
)
def test_every_message_arrives_once_and_in_order(traffic, options):
    traffic = Traffic(**{"bursts": 3, **traffic})
    link = link_for(max(traffic.senders, 2) if traffic.n_rx > 1 else 1, **options)
    samples, sent = traffic.simulate(link, seed=1)
    assert listen(link, samples, traffic.pulse) == messages_of(sent)


@pytest.fixture
def searches(monkeypatch):
    """A list that grows with each blind search."""
    calls, find = [], access_receiver.find_sources
    monkeypatch.setattr(access_receiver, "find_sources", lambda *a: calls.append(a) or find(*a))
    return calls


@pytest.mark.parametrize(
    ("traffic", "modulation"),
    [({}, "qpsk"), ({"cfo": 0.2, "pulse": Pulse(2.7)}, "qpsk"), ({"pulse": Pulse(1)}, "16qam")],
    ids=str,
)
def test_only_a_sender_s_first_burst_needs_a_blind_search(traffic, modulation, searches):
    link, traffic = link_for(modulation=modulation), Traffic(bursts=15, **traffic)
    samples, sent = traffic.simulate(link, seed=11)
    assert listen(link, samples, traffic.pulse) == messages_of(sent)
    assert 2 <= len(searches) <= 6


def test_noise_is_not_searched_even_at_the_stream_s_ends(searches):
    noise = np.random.default_rng(12).standard_normal((4, 8000, 2)) @ [1, 1j]
    assert listen(link_for(), noise) == searches == []


@pytest.mark.parametrize("count", [1, 7, 70, 200])
def test_the_stump_of_a_burst_gives_nothing(count):
    samples, sent = Traffic(1, bursts=1).simulate(link_for(), seed=12)
    assert listen(link_for(), samples[:, round(sent[0].start) :][:, :count]) == []


def test_senders_that_move_or_are_retuned_are_found_afresh():
    link = link_for()
    (first, sent), (second, more) = (Traffic(bursts=3).simulate(link, n) for n in (13, 14))
    retuned = first * np.exp(0.05j * np.arange(first.shape[1]))
    heard = listen(link, np.hstack([first, retuned, 0.1 * second]))
    assert heard == by_sender(messages_of(sent + sent + more))


def test_slicing_changes_nothing_and_packets_come_within_two_blocks():
    link = link_for(3)
    samples, sent = Traffic(3, n_rx=2, bursts=5, duty=0.7, snr_db=6).simulate(link, seed=2)
    receiver = receiver_for(link, 2, sps=4)
    whole = [each.raw for each in receiver.feed(samples) + receiver.finish()]
    assert 5 < len(whole) < len(sent)  # so that some wait for others that never come

    receiver, ends, sliced = receiver_for(link, 2, sps=4), {s.message: s.end for s in sent}, []
    buffer = np.empty((2, 37), np.complex64)
    for at in range(0, samples.shape[1], 37):
        piece = buffer[:, : samples.shape[1] - at]
        piece[:] = samples[:, at : at + 37]
        for arrival in receiver.feed(piece):
            assert at < ends[arrival.packet.data] + 2 * 400 * 4
            sliced.append(arrival.raw)
        if at == 37 * 200:
            deepcopy(receiver).finish()
    assert sliced + [each.raw for each in receiver.finish()] == whole


def test_a_later_packet_waits_for_an_earlier_one_that_may_yet_come():
    packetiser = link_for().packetiser(0)
    first, second, _, fourth = (next(packetiser.feed(b"x", last=True)) for _ in range(4))
    order = Resequencer(400)
    order.add(400, [second])
    assert order.release(before=300) == []
    order.add(0, [first])
    order.add(0.2, [first])
    order.add(1200, [fourth])
    assert [each.raw for each in order.release(before=300)] == [first, second]
    assert [each.raw for each in order.release(before=1300)] == [fourth]


def test_a_burst_that_fills_the_stream_is_heard_and_so_is_its_repeat():
    link = link_for()
    burst = np.array([[1], [1j]]) * link.send(b"again", sender=9)[0]
    assert link.listen(burst).messages == [(9, b"again")]
    assert link.listen(np.tile(burst, 2)).messages == [(9, b"again")] * 2


@pytest.mark.parametrize(
    ("senders", "n_rx", "snr_db", "fec"),
    [(2, 2, 18, "none"), (2, 1, 25, "conv")],
)
def test_aligned_senders_do_as_well_as_with_their_timing_known(senders, n_rx, snr_db, fec):
    link, rng = link_for(senders, fec=fec), np.random.default_rng(1)
    blocks = np.hstack([link.send([b"%d" % n for n in range(6)], s) for s in range(senders)])
    channel = rng.standard_normal((n_rx, senders, 2)) @ [1, 1j] / 2**0.5
    channel[:, 1] = 0.8 * channel[:, 0] * np.exp(0.4j) + 0.3 * channel[:, 1]
    y = channel @ blocks
    y += rng.standard_normal((*y.shape, 2)) @ [1, 1j] * (10 ** (-snr_db / 10) / 2) ** 0.5
    known = len(link.decode(y, drift=True, threads=1).messages)
    assert len(link.listen(np.hstack(list(y))).messages) >= known > 3 * senders


def test_aligned_senders_are_found_when_neither_is_heard_alone():
    link, rng = link_for(fec="none"), np.random.default_rng(1)
    first, second = (link.send([b"%d" % n for n in range(6)], s).ravel() for s in range(2))
    y = first + 0.9 * np.exp(0.6j) * second + rng.standard_normal((len(first), 2)) @ [0.02, 0.02j]
    assert len(link.listen(y[None]).messages) == 12


def test_a_weaker_sender_on_one_antenna_does_not_pull_the_carrier():
    """The two differ by about 3 dB, so the combiner passes the other where this one is off."""
    link = link_for()
    samples, sent = Traffic(n_rx=1, bursts=8).simulate(link, seed=127)
    assert listen(link, samples) == messages_of(sent)


def test_the_crc_tells_a_swap_of_i_and_q_that_the_marker_hides():
    link = link_for(modulation="16qam")
    samples, sent = Traffic(bursts=2).simulate(link, seed=3)
    with pytest.warns(UserWarning, match="I and Q are swapped"):
        assert listen(link, samples.conj()) == messages_of(sent)


def test_senders_are_followed_through_slow_fading():
    link, rng = link_for(), np.random.default_rng(0)
    (first, sent), (second, more) = (Traffic(1, 3, 3, snr_db=22).simulate(link, n) for n in (1, 2))
    doppler = 3e-4 / 4 * np.cos(rng.uniform(0, 2 * np.pi, (6, 2, 3, 1)))
    cycles = doppler * np.arange(first.shape[1]) + rng.uniform(size=doppler.shape)
    samples = (np.exp(2j * np.pi * cycles).sum(axis=0) * [first, second]).sum(axis=0)
    assert sorted(listen(link, samples)) == sorted(messages_of(sent + more))


def test_a_radio_s_faults_are_undone():
    link = link_for()
    samples, sent = Traffic(bursts=4).simulate(link, seed=3)
    time = np.arange(samples.shape[1])
    tone = np.array([[1], [-1], [1j], [1]]) * np.exp(0.1j * time)
    samples = (samples.conj() + tone) * np.exp(2j * np.pi * 0.2 * time) + 3
    samples[2, 5000] = np.nan
    with pytest.warns(UserWarning) as said:
        assert listen(link, 1e-6 * samples, carrier=0.2) == messages_of(sent)
    assert sum("I and Q are swapped" in str(each.message) for each in said) == 1


def test_real_samples_with_a_carrier():
    link, traffic = link_for(), Traffic(bursts=3, pulse=Pulse(8))
    samples, sent = traffic.simulate(link, seed=4)
    audio = (samples * np.exp(2j * np.pi * 0.21 * np.arange(samples.shape[1]))).real
    assert listen(link, audio, traffic.pulse, carrier=0.21) == messages_of(sent)


def warnings_of(link, samples):
    said = []
    receiver = receiver_for(link, len(samples), sps=4, warn=said.append)
    assert receiver.feed(samples) + receiver.finish() == []
    return said


@pytest.mark.parametrize(
    ("options", "hint"),
    [
        ({"fec": "none"}, "clean; check that fec"),
        ({"block_len": 500}, "clean; check that fec, block_len"),
        ({"modulation": "16qam"}, "noisy"),
        ({"modulation": "bpsk"}, "no bpsk carrier"),
    ],
)
def test_a_signal_with_no_packets_is_reported_once(options, hint):
    samples, _ = Traffic(1, bursts=6).simulate(link_for(), seed=5)
    (message,) = warnings_of(link_for(**options), samples)
    assert "no packet passes its CRC" in message and hint in message


def test_noise_and_silence_give_nothing_and_take_no_memory():
    rng = np.random.default_rng(6)
    noise = np.tril(np.ones((3, 3))) @ (rng.standard_normal((3, 30_000, 2)) @ [1, 1j])
    assert warnings_of(link_for(), noise) == warnings_of(link_for(), 0 * noise) == []
    assert warnings_of(link_for(), noise[:, :0]) == []

    receiver, sizes = receiver_for(link_for(), 4, sps=4), []
    samples, _ = Traffic(bursts=3).simulate(link_for(), seed=6)
    for _ in range(4):
        receiver.feed(samples)
        kept = (
            receiver._window.samples,
            receiver._window._waiting,
            receiver._order,
            receiver._starts,
        )
        sizes.append(len(pickle.dumps(kept)))
    assert sizes[-1] < 1.2 * sizes[0]


def mixture():
    """A sender throughout, and a stronger one from the symbol 320 to 640."""
    rng = np.random.default_rng(7)
    symbols = (1j ** rng.integers(4, size=(2, 960))) * [np.ones(960), np.repeat([0, 3, 0], 320)]
    channel = np.array([[1, 0.6], [0.5j, 1], [-0.4, 0.3j]])
    noise = rng.standard_normal((3, 960, 2)) @ [1, 1j] * 0.1
    return (channel @ symbols + noise).astype(np.complex64), symbols[0], channel


def test_segments_end_where_senders_come_and_go():
    samples, *_ = mixture()
    noise = np.random.default_rng(8).standard_normal((3, 320, 2)) @ [0.1, 0.1j]
    found = find_segments(np.hstack([samples, noise]).astype(np.complex64), 1, 16)
    assert found.edges.tolist() == [0, 20, 40, 60, 80]
    assert found.occupied.tolist() == [True, True, True, False]
    assert noise_power(found) == pytest.approx(0.02, rel=0.1)


def test_the_combiner_is_as_good_as_one_that_knows_the_channels():
    samples, symbols, channel = mixture()
    rows, edges = np.vstack([samples, symbols]).astype(np.complex64), [0, 320, 640, 960]
    z, noise_var = kernels.combine(rows, np.ones(960, np.float32), edges)
    for low, level in zip(edges, (0, 9, 0), strict=False):
        own, other = channel.T
        covariance = level * np.outer(other, other.conj()) + 0.02 * np.eye(3)
        best = 1 / np.vdot(own, np.linalg.solve(covariance, own)).real
        measured = np.mean(np.abs(z - symbols)[low : low + 320] ** 2)
        assert measured == pytest.approx(best, rel=0.2)
        assert noise_var[low] == pytest.approx(measured, rel=1e-3)


def test_the_window_is_read_between_its_samples_and_beyond_its_ends():
    tone = np.exp(0.5j * np.arange(400))[None].astype(np.complex64)
    times = np.array([-1e9, 10, 20.123, 70.9, 1e9, np.nan])
    expected = np.where(np.abs(times) < 100, np.exp(2j * np.nan_to_num(times)), 0)
    np.testing.assert_allclose(kernels.read_window(tone, 4, times)[0], expected, atol=2e-3)


def test_a_burst_s_llrs_are_those_of_a_plain_max_log_detector():
    link, rng = link_for(modulation="16qam"), np.random.default_rng(9)
    c, sent = link.modulation.constellations[0], link.send(b"x", sender=0).ravel()
    y = np.pad(sent, 100) * 1j + rng.standard_normal((600, 2)) @ [0.05, 0.05j]
    y, marker = y[None].astype("F"), (link.marker.symbols[0] / c.unit).astype("F")
    source = 150, 256, np.ones(1, "F")
    found = kernels.acquire_burst(
        y, 1, [0, 100, 500, 600], *source, c.for_kernels, marker, 400, False, 2, 4
    )
    block = found.blocks[0]
    assert block.time == 100 and found.evm == pytest.approx(0.05 * 2**0.5, rel=0.15)
    assert np.abs(block.z * c.unit - sent).max() < c.half_step

    for _ in range(2):  # the first estimate of the noise errs on the safe side
        block.fit(np.zeros((400, 4), "f"), 0)

    def max_log(metrics):
        sides = [np.where(c.label_bits == bit, metrics[..., None], -np.inf) for bit in (1, 0)]
        return sides[0].max(axis=1) - sides[1].max(axis=1)

    distances = np.abs(block.z[:, None] - c.points / c.unit) ** 2
    precision = np.median(block.llrs(None) / max_log(-distances))
    assert precision == pytest.approx(c.half_step**2 / 0.005, rel=0.3)
    priors = rng.normal(0, 40, (400, 4)).astype("f")
    expected = max_log(priors @ c.label_bits.T - precision * distances) - priors
    np.testing.assert_allclose(block.llrs(priors), expected, atol=0.01)
    block.cancel(c.labels[c.nearest(sent)], np.eye(2, 16, 7, dtype="f"), y)
    assert np.mean(np.abs(y) ** 2) == pytest.approx(0.005, rel=0.1)


@pytest.mark.parametrize("fec", ["none", "conv"])
def test_a_known_sender_s_burst_is_found_and_coded_as_the_link_does(fec):
    link, rng = link_for(block_len=2200, fec=fec), np.random.default_rng(10)
    form, sent = BurstFormat(link), link.send(rng.bytes(link.packetiser(0).room + 1), 0).ravel()
    c, channel = form.constellation, np.array([1, 0.5j])
    y = channel[:, None] * np.pad(sent, 100) * np.exp(0.3j * np.arange(2400))
    y = (y + rng.standard_normal((2, 2400, 2)) @ [0.02, 0.02j]).astype("F")
    senders = [(h * c.unit, 0.3 / 2 / np.pi, False) for h in (channel.conj(), channel)]
    assert kernels.find_markers(y, 1, 1, 200, senders, form.marker, 0.1, 2) == [(100, 1)]

    block = kernels.recognise_burst(y, 1, 100, senders[1], c.for_kernels, form.marker, 2200)
    coded = link.framing.coded_llrs(block.llrs(None)[len(form.marker) :])
    packets = [with_crc(packet) for packet in coding.decode(coded, fec)]
    assert len(packets) == 2 and block.packets(form.code, None) == packets
    for intact in (dict(enumerate(packets)), {1: packets[1]}):
        assert np.array_equal(block.labels(form.code, None, intact), c.labels[c.nearest(sent)])


def test_the_fir_is_a_plain_correlation_wherever_it_begins():
    rng = np.random.default_rng(15)
    rows = (rng.standard_normal((2, 333, 2)) @ [1, 1j]).astype("F")
    taps = rng.standard_normal(48).astype("f")
    out = kernels.filter_rows(rows, taps)
    np.testing.assert_allclose(out, [np.correlate(row, taps) for row in rows], atol=1e-4)
    assert np.array_equal(kernels.filter_rows(rows[:, 7:200], taps), out[:, 7:153])


@pytest.mark.parametrize("level", [1e-12, 1e15])
def test_the_level_does_not_matter(level):
    samples, sent = Traffic(bursts=3).simulate(link_for(), seed=16)
    assert listen(link_for(), level * samples) == messages_of(sent)


def test_listening_needs_uncoordinated_senders_and_antenna_rows():
    with pytest.raises(ValueError, match="uncoordinated=True"):
        blindmimo.Link("qpsk", 2).listen(np.zeros((2, 9), complex))
    with pytest.raises(ValueError, match=r"shape \(2, count\)"):
        link_for().listen(np.zeros((3, 2, 9), complex))
    with pytest.raises(ValueError, match="needs complex samples"):
        link_for().listen(np.zeros((2, 9)))
