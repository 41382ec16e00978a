"""GNU Radio's own modulator, back to bytes."""

import numpy as np
import pytest
from gnuradio import blindmimo, blocks, digital, gr

from blindmimo import Fading
from blindmimo.bits.demapper import PATIENCE, Demapper
from blindmimo.bits.stock import STOCK
from blindmimo.modulation import get_modulation
from flowgraphs import Outputs, feed

WORD = bytes.fromhex("acdda4e2f28c20fc")
AROUND_THE_CIRCLE = {
    "bpsk": digital.constellation_bpsk(),
    "dqpsk": digital.constellation_dqpsk(),
    "8psk_natural": digital.constellation_8psk_natural(),
    "psk8": digital.psk_constellation(8),
    "qam16": digital.qam_constellation(16),
    "qam64": digital.qam_constellation(64, True, "gray"),
    "variable": digital.constellation_calcdist(
        [-1 - 1j, -1 + 1j, 1 + 1j, 1 - 1j], [0, 1, 3, 2], 4, 1
    ),
}
OTHERS = {name: getattr(digital, f"constellation_{name}")() for name in ("qpsk", "8psk", "16qam")}
ALL = AROUND_THE_CIRCLE | OTHERS


def frames(count, seed=0):
    rng = np.random.default_rng(seed)
    return b"".join(WORD + rng.bytes(92) for _ in range(count))


def modulated(constellation, data, differential=True):
    """The stock modulator's symbols, before its filter."""
    flowgraph = gr.top_block()
    modulator = digital.generic_mod(constellation, differential)
    source, sink = blocks.vector_source_b(list(data)), blocks.vector_sink_c()
    chain = modulator._blocks[1 : modulator._blocks.index(modulator.chunks2symbols) + 1]
    modulator.disconnect_all()
    flowgraph.connect(source, *chain, sink)
    flowgraph.run()
    return np.array(sink.data()) / np.sqrt(np.mean(np.abs(constellation.points()) ** 2))


def rotations(constellation):
    return get_modulation(constellation).constellations[0].rotations


@pytest.mark.parametrize("name", AROUND_THE_CIRCLE)
def test_differential_coding_undoes_every_rotation(name):
    data = frames(3)
    symbols = modulated(ALL[name], data)
    for rotation in rotations(ALL[name]):
        assert Demapper(ALL[name], True, b"").feed(symbols * rotation).tobytes()[1:] == data[1:]


@pytest.mark.parametrize("differential", [True, False])
@pytest.mark.parametrize("name", ALL)
def test_a_sync_word_shows_the_bytes_the_rotation_and_a_swap(name, differential):
    data = frames(3)
    symbols = modulated(ALL[name], data, differential)[3:]
    for rotation in rotations(ALL[name]):
        for swap in (False, name != "bpsk"):
            said = []
            demapper = Demapper(ALL[name], differential, WORD, said.append)
            pieces = np.array_split((symbols.conj() if swap else symbols) * rotation, 23)
            assert np.concatenate([demapper.feed(p) for p in pieces]).tobytes() == data[100:]
            assert len(said) == (
                swap and (name, differential) != ("qpsk", True)
            )  # as a rotation there


@pytest.mark.parametrize("word", [WORD, bytes.fromhex("1acffc1d")])
@pytest.mark.parametrize("name", ALL)
def test_a_sync_word_may_begin_each_burst(name, word):
    """No symbol comes before it to count from, and the modulator may be in any state."""
    rng, bursts, messages = np.random.default_rng(0), [], []
    for rotation in np.tile(rotations(ALL[name]), 4):
        messages.append(word + rng.bytes(36 - len(word)))
        earlier = rng.bytes(3 * bool(bursts))
        symbols = modulated(ALL[name], earlier + messages[-1])
        bursts.append(rotation * symbols[8 * len(earlier) // ALL[name].bits_per_symbol() :])
    for symbols in (np.hstack(bursts), np.hstack(bursts).conj()):
        got = set()
        for pieces in (1, 7, len(symbols)):
            demapper = Demapper(ALL[name], True, word, lambda _: None)
            got.add(b"".join(demapper.feed(p).tobytes() for p in np.array_split(symbols, pieces)))
        (data,) = got
        assert data.startswith(messages[0]) and all(message in data for message in messages)


def test_most_of_a_sync_word_counts_only_where_a_byte_can_begin():
    word = bytes.fromhex("1acffc1d")
    data = word + ((0xEACFFC1D << 10) | 0x155).to_bytes(6, "big") + bytes(range(20))
    symbols = modulated(ALL["16qam"], data)
    assert Demapper(ALL["16qam"], True, word).feed(symbols).tobytes() == data


def test_the_equalisers_padding_is_no_symbol():
    data = frames(2)
    symbols = np.insert(modulated(ALL["qpsk"], data), [100] * 3, 0)
    assert Demapper(ALL["qpsk"], True, WORD).feed(symbols).tobytes() == data


@pytest.mark.parametrize("name", STOCK)
def test_our_tables_of_the_stock_objects_are_theirs_up_to_a_rotation(name):
    ours, theirs = STOCK[name], ALL[name]
    ratios = np.array(theirs.points()) / ours.points()
    np.testing.assert_allclose(ratios, ratios[0], rtol=1e-3)
    code = theirs.pre_diff_code() if theirs.apply_pre_diff_code() else []
    assert list(ours.pre_diff_code()) == list(code)


def test_a_slip_costs_only_the_bytes_up_to_the_next_sync_word():
    data = frames(4)
    symbols = modulated(OTHERS["qpsk"], data)
    slipped = np.concatenate([symbols[:600], 1j * symbols[601:]])
    got = Demapper(OTHERS["qpsk"], True, WORD).feed(slipped).tobytes()
    assert data[100:150] in got and got.endswith(data[200:])


def test_a_missing_sync_word_is_reported():
    said = []
    assert not len(Demapper(OTHERS["qpsk"], True, WORD, said.append).feed(np.ones(PATIENCE)))
    assert "no sync word" in said[0]


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        *(((c,), "not numbered around the circle.*sync_word") for c in OTHERS.values()),
        ((ALL["dqpsk"], False), "without differential coding"),
        ((ALL["qpsk"], True, bytes(8)), "more varied"),
        ((ALL["qpsk"], True, b"abc"), "from 4 to 64 bytes"),
        ((ALL["qpsk"], True, 0x1ACFFC1D), "bytes or text"),
        (("qpsk",), "Constellation Object"),
    ],
)
def test_what_cannot_work_is_refused(arguments, complaint):
    with pytest.raises((TypeError, ValueError), match=complaint):
        blindmimo.constellation_demodulator(*arguments)


@pytest.mark.parametrize("name", ["bpsk", "qpsk", "8psk", "16qam"])
def test_two_stock_modulators_come_back_as_bytes(name):
    constellation, flowgraph = ALL[name], gr.top_block()
    sent = [frames(7 * constellation.bits_per_symbol(), seed) for seed in (1, 2)]
    air = blindmimo.fading_channel(n_rx=3, n_tx=2, snr_db=30, fading=Fading(memory=1))
    receiver, outputs = blindmimo.receiver(3, 2, constellation, sps=4), []
    for index, data in enumerate(sent):
        modulator = digital.generic_mod(constellation, samples_per_symbol=4, differential=True)
        demodulator = blindmimo.constellation_demodulator(constellation, sync_word=WORD)
        feed(flowgraph, modulator, [np.frombuffer(data, np.uint8)])
        flowgraph.connect(modulator, (air, index))
        flowgraph.connect((receiver, index), demodulator)
        outputs.append(Outputs(flowgraph, demodulator, 1, "u"))
    for antenna in range(3):
        flowgraph.connect((air, antenna), (receiver, antenna))
    flowgraph.run()
    got = [bytes(each.streams[0].tolist()) for each in outputs]
    assert all(any(each.startswith(data[:-100]) for each in got) for data in sent)
