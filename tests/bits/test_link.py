import hashlib
import itertools

import numpy as np
import pytest

import blindmimo
from blindmimo.bits import coding
from blindmimo.bits.boundary import BoundaryFinder
from blindmimo.bits.coding import POLYNOMIALS
from blindmimo.decoding.decoder import Decoder
from blindmimo.model import Model
from blindmimo.modulation import get_modulation
from blindmimo.native import kernels
from support import decode_quietly, drifting, noise, receive

MESSAGE = np.random.default_rng(0).bytes(5001)


def through_channel(blocks, n_rx, snr_db, memory=0.0, offsets=None):
    count, n_tx, length = blocks.shape
    t = blindmimo.simulate(
        "bpsk",
        n_tx,
        n_rx,
        snr_db=snr_db,
        blocks=count,
        block_len=length,
        dtype="complex",
        fading=blindmimo.Fading(memory=memory),
    )
    t = type(t)(t.y + t.channel @ (blocks - t.symbols), blocks, t.channel, t.noise_var)
    return drifting(t, offsets) if offsets else t.y


def soft_bits(y, modulation, n_tx):
    return decode_quietly(y, modulation, n_tx, soft=True).soft_bits


@pytest.mark.parametrize("fec", ["none", "conv"])
@pytest.mark.parametrize(
    ("modulation", "n_tx", "block_len"),
    [("qpsk", 2, 400), ("qpsk", 4, 32), ("bpsk", 1, 100), ("64qam", 2, 3000)],
)
def test_messages_arrive(modulation, n_tx, block_len, fec):
    link, messages = (
        blindmimo.Link(modulation, n_tx, block_len, fec=fec),
        [MESSAGE, b"", bytes(3000), b"x"],
    )
    y = through_channel(link.send(messages, sender=7), n_tx + 2, 35)
    delivery = link.receive(soft_bits(y, modulation, n_tx))
    assert delivery.messages == [(7, message) for message in messages]
    assert delivery.losses == []


def test_error_correction_mends_what_would_be_lost():
    for fec, arrives in [("none", False), ("conv", True)]:
        link = blindmimo.Link("qpsk", 2, fec=fec)
        y = through_channel(link.send(MESSAGE), 8, 5)
        assert (link.receive(soft_bits(y, "qpsk", 2)).messages == [(0, MESSAGE)]) == arrives


def test_losses_have_their_place_and_nothing_damaged_is_delivered():
    link = blindmimo.Link("qpsk", 2)
    y = through_channel(link.send(MESSAGE), 4, 30)
    y[[0, 5, 6]] = noise(y[:3].shape)
    y[9, :, 200] *= -1
    delivery = link.receive(soft_bits(y[:-1], "qpsk", 2))
    size = len(delivery.packets[0].data)
    assert [(loss.offset, loss.length) for loss in delivery.losses] == [
        (0, size),
        (5 * size, 2 * size),
        (9 * size, size),
        ((len(y) - 1) * size, None),
    ]
    assert delivery.messages == []
    assert all(packet.data == MESSAGE[packet.offset :][:size] for packet in delivery.packets)


def test_uncoordinated_senders_are_told_apart():
    link = blindmimo.Link("qpsk", 3, uncoordinated=True)
    blocks = np.concatenate([link.send(MESSAGE, sender) for sender in (9, 4, 200)], axis=1)
    delivery = link.receive(soft_bits(through_channel(blocks, 5, 25), "qpsk", 3))
    assert sorted(delivery.messages) == [(sender, MESSAGE) for sender in (4, 9, 200)]


@pytest.mark.parametrize(
    ("modulation", "n_tx", "block_len"),
    [("qpsk", 2, 400), ("qpsk", 4, 40), ("bpsk", 1, 150), ("16qam", 2, 400)],
)
@pytest.mark.parametrize(("memory", "offset"), [(0, 0), (1, 0.02)])
def test_the_boundary_is_found_from_any_start_and_after_a_slip(
    modulation, n_tx, block_len, memory, offset
):
    link = blindmimo.Link(modulation, n_tx, block_len)
    y = through_channel(link.send(bytes(60_000))[:120], n_tx + 2, 28, memory, [offset] * n_tx)
    cut, slip = block_len // 3, 50 * block_len
    stream = np.delete(
        np.concatenate(list(y), axis=1), [*range(cut), slip, slip + 1, slip + 2], axis=1
    )
    _, stretches = receive(
        stream,
        n_tx,
        modulation,
        block_len=block_len,
        marker=link.marker,
        drift=bool(offset),
        warn=print,
    )
    starts = np.concatenate([stretch.start for stretch in stretches]) + cut
    assert starts[:49].tolist() == list(range(block_len, slip, block_len))
    assert (starts[-20:] + 3).tolist() == list(range(100 * block_len, 120 * block_len, block_len))


@pytest.mark.parametrize(
    ("arguments", "options", "digest"),
    [
        (("qpsk", 2, 400), {}, "b581149b22b5f192"),
        (("16qam", 3, 1000), {"fec": "conv"}, "aa08d82d04cd310f"),
        (("bpsk", 4, 32), {"fec": "conv"}, "4a4a94e814f6fcf2"),
    ],
)
def test_the_format_on_the_air_never_changes(arguments, options, digest):
    """Recordings made with one release must decode with every later one."""
    symbols = blindmimo.Link(*arguments, **options).send(bytes(range(256)) * 4, sender=3)
    points = np.round(symbols.astype(complex).view(float) * 100).astype("<i2")
    assert hashlib.sha256(points.tobytes()).hexdigest()[:16] == digest


def test_a_block_too_short_for_a_packet_is_refused():
    with pytest.raises(ValueError, match="lengthen the block"):
        blindmimo.Link("bpsk", 2, 64, uncoordinated=True)


def at_low_snr(link, snr_db, n_rx=4, size=4000):
    """What was sent, and its samples with a new channel for each block."""
    message = np.random.default_rng(3).bytes(size)
    blocks = link.send(message)
    t = blindmimo.simulate(
        "qpsk", 4, n_rx, snr_db=snr_db, block_len=link.block_len, blocks=len(blocks)
    )
    return message, t.y + t.channel @ (blocks - t.symbols)


def delivered(packets, message):
    assert all(message[p.offset : p.offset + len(p.data)] == p.data for p in packets)
    return sum(len(packet.data) for packet in packets) / len(message)


@pytest.mark.parametrize(("block_len", "marker_len", "snr_db"), [(32, 6, 7), (400, 10, 5.5)])
def test_going_back_to_the_samples_saves_packets(block_len, marker_len, snr_db):
    link = blindmimo.Link("qpsk", 4, block_len, fec="conv", marker_len=marker_len)
    message, y = at_low_snr(link, snr_db, size=2000 if block_len == 32 else 4000)
    only_ok, every = (
        delivered(link.receive(decode_quietly(y, "qpsk", 4, soft=soft).soft_bits).packets, message)
        for soft in (True, "all")
    )
    iterated = delivered(link.decode(y).packets, message)
    assert only_ok <= every < iterated - 0.2
    assert iterated > 0.7


def test_iteration_does_not_depend_on_the_batches():
    link = blindmimo.Link("qpsk", 4, 32, fec="conv", marker_len=6)
    _, y = at_low_snr(link, 7, size=600)
    found = Decoder(Model(get_modulation("qpsk"), 4, 4, True, drift=True), effort="fast")(y)
    whole, in_parts = (
        link.packet_decoder("balanced", 1).packets(y, found),
        link.packet_decoder("balanced", 2),
    )
    parts = np.split(np.arange(len(y)), [1, 5, 6, 23])
    assert whole and whole == [p for part in parts for p in in_parts.packets(y[part], found[part])]


def test_a_long_marker_shows_the_boundary_where_nothing_decodes():
    link = blindmimo.Link("qpsk", 4, 50, marker_len=12)
    finder = BoundaryFinder(link.marker, Model(get_modulation("qpsk"), 4, 4, True), 50)
    _, y = at_low_snr(link, 0, size=600)
    assert finder.find(np.hstack(y)[:, 17 : 17 + finder.span]) == 33
    assert finder._find_by_subspace(noise((4, finder.span))) is None


def test_bcjr_is_the_max_log_over_all_codewords():
    bits = np.array(list(itertools.product([0, 1], repeat=7)))
    taps = [[polynomial >> delay & 1 for delay in range(7)] for polynomial in POLYNOMIALS]
    words = np.array([np.transpose([np.convolve(b, t) % 2 for t in taps]).ravel() for b in bits])
    soft = np.random.default_rng(0).normal(0, 3, (1, words.shape[1])).astype(np.float32)
    ones, zeros = (np.where(words == bit, words @ soft.T, -1e9).max(axis=0) for bit in (1, 0))
    np.testing.assert_allclose(kernels.bcjr(soft, POLYNOMIALS, 1), ones - zeros - soft, atol=1e-4)


@pytest.mark.parametrize("marker_len", [2, 257, 3.5])
def test_a_bad_marker_length_is_refused(marker_len):
    with pytest.raises(ValueError, match="marker's length must be a whole number, from 3 to 256"):
        blindmimo.Link("qpsk", 4, marker_len=marker_len)


@pytest.mark.parametrize("memory", [0, 1])
@pytest.mark.parametrize("block_len", [32, 400])
def test_the_shortest_marker_shows_the_boundary_wherever_it_can_carry_packets(block_len, memory):
    link, fading = blindmimo.Link("qpsk", 4, block_len), blindmimo.Fading(memory=memory)
    finder = BoundaryFinder(link.marker, Model(get_modulation("qpsk"), 4, 4, True), block_len)
    sent = link.send(MESSAGE)[:13]
    t = blindmimo.simulate("qpsk", 4, snr_db=9, block_len=block_len, blocks=13, fading=fading)
    y = np.hstack(t.y + t.channel @ (sent - t.symbols))
    assert finder.find(y[:, 17 : 17 + finder.span]) == block_len - 17
    assert not finder.holds(y[:, 17:])
    assert finder.find(noise((4, finder.span))) is None


def test_fitting_cfos_to_short_blocks_costs_no_packets():
    link = blindmimo.Link("qpsk", 4, 32, fec="conv")
    message, y = at_low_snr(link, 9, size=1700)
    assert delivered(link.decode(y, drift=True).packets, message) > 0.9


@pytest.mark.parametrize("noise_level", [0.1, 0.7, 2])
def test_viterbi_finds_the_likeliest_codeword(noise_level):
    rng = np.random.default_rng(0)
    words = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1)
    taps = [[polynomial >> delay & 1 for delay in range(7)] for polynomial in coding.POLYNOMIALS]
    coded = np.array(
        [np.ravel([np.convolve(word, each) % 2 for each in taps], "F") for word in words]
    )
    soft = (2 * coded - 1 + noise_level * rng.normal(size=coded.shape)).astype(np.float32)
    likeliest = words[(soft @ coded.T).argmax(axis=1)]
    np.testing.assert_array_equal(kernels.viterbi(soft, coding.POLYNOMIALS), likeliest)
