import hashlib

import numpy as np
import pytest

import blindmimo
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
