import numpy as np
import pytest

import blindmimo
from blindmimo.decoding.decoder import Decoder
from blindmimo.frontend.iq_swap import swap_warning
from blindmimo.model import Model
from blindmimo.modulation import get_modulation
from support import noise, receive

MESSAGE = np.random.default_rng(0).bytes(1200)
LOPSIDED = [1, 0.5 + 1j, -1.2 + 0.2j, -0.1 - 0.6j]  # no rotation makes it its own mirror image


def heard(blocks, snr_db=30, cfo=0.0):
    count, n_tx, length = blocks.shape
    channel = noise((n_tx + 2, n_tx), seed=1)
    y = (
        channel
        @ blocks
        * np.exp(2j * np.pi * cfo * np.arange(count * length)).reshape(count, 1, -1)
    )
    hiss = noise(y.shape)
    return y / y.std() + 10 ** (-snr_db / 20) * hiss / hiss.std()


def swapped(y):
    return y.imag + 1j * y.real


def said_once(record):
    return ["I and Q are swapped" in str(warning.message) for warning in record] == [True]


@pytest.mark.parametrize(
    ("modulation", "n_tx", "block_len", "marker_len"),
    [
        ("qpsk", 1, 400, None),
        ("qpsk", 3, 40, None),
        ("qpsk", 3, 200, 9),
        ("8psk", 2, 400, None),
        ("32qam", 2, 400, None),
        (["16qam", "bpsk"], 2, 400, None),
        (LOPSIDED, 1, 400, None),
    ],
    ids=str,
)
def test_a_link_undoes_the_swap(modulation, n_tx, block_len, marker_len):
    link = blindmimo.Link(modulation, n_tx, block_len, fec="conv", marker_len=marker_len)
    y = swapped(heard(link.send(MESSAGE), cfo=0.002))
    stream = np.hstack([y[-1, :, -17:], *y])
    _, stretches = receive(
        stream, n_tx, modulation, block_len=block_len, marker=link.marker, warn=print
    )
    blocks = np.concatenate([stretch.vectors for stretch in stretches])
    with pytest.warns(blindmimo.CaptureWarning) as record:
        assert link.decode(blocks, drift=True).messages == [(0, MESSAGE)]
    assert said_once(record)


@pytest.mark.parametrize("modulation", ["qpsk", "16apsk"])
def test_llrs_are_enough(modulation):
    link = blindmimo.Link(modulation, 2)
    llrs = blindmimo.decode(swapped(heard(link.send(MESSAGE))), modulation, 2, soft=True).soft_bits
    with pytest.warns(blindmimo.CaptureWarning) as record:
        assert len(link.packet_decoder("fast", 1).packets_of_llrs(llrs)) == len(llrs)
    assert said_once(record)


def test_a_swap_that_comes_and_goes_costs_four_frames_however_the_stream_is_cut():
    link = blindmimo.Link("qpsk", 2, 300)
    y = heard(link.send(MESSAGE * 4))
    y[10:20] = swapped(y[10:20])
    found = Decoder(Model(get_modulation("qpsk"), 4, 2, True))(y)
    results = []
    for cuts in [[], [1, 9, 12, 13, 15, 26], range(1, len(y))]:
        decoder, said = link.packet_decoder("balanced", 1), []
        decoder.warn = said.append
        parts = np.split(np.arange(len(y)), cuts)
        results.append([p for part in parts for p in decoder.packets(y[part], found[part])])
        assert (len(results[-1]), len(said)) == (len(y) - 8, 1)
    assert results[0] == results[1] == results[2]


@pytest.mark.parametrize(("modulation", "n_tx"), [("qpsk", 3), ("16qam", 5)])
def test_a_marker_that_differs_from_its_image_undoes_the_swap(modulation, n_tx):
    marker = blindmimo.Marker(modulation, n_tx)
    data = blindmimo.simulate(modulation, n_tx, blocks=6).symbols
    result = blindmimo.decode(swapped(heard(marker.insert(data), 40)), modulation, n_tx, soft=True)
    with pytest.warns(blindmimo.CaptureWarning) as record:
        assert np.allclose(marker.resolve(result.symbols), data)
    assert said_once(record)
    sent = get_modulation(modulation)
    with pytest.warns(blindmimo.CaptureWarning):
        llrs = marker.resolve_soft(result.soft_bits)
    assert np.array_equal(llrs > 0, sent.bits_of(sent.nearest(data)))


@pytest.mark.parametrize("modulation", ["qpsk", "bpsk"])
def test_a_swap_on_one_antenna_is_named(modulation):
    y = np.hstack(heard(blindmimo.simulate(modulation, 2, blocks=10).symbols, 10, cfo=0.01))
    assert swap_warning(y) is swap_warning(swapped(y)) is swap_warning(noise(y.shape)) is None
    y[2] = swapped(y[2])
    assert "on antenna 2" in swap_warning(y)
