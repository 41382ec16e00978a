import numpy as np
import pytest
from gnuradio import blindmimo, gr

from flowgraphs import Outputs, as_blocks, as_streams, feed, messages, run, tag


def trials_for(modulation="qpsk", block_len=100, blocks=6, **options):
    options = {"snr_db": 35, **options}
    return blindmimo.simulate(modulation, 2, 3, block_len=block_len, blocks=blocks, **options)


def decoder_for(modulation="qpsk", block_len=100, **options):
    return blindmimo.blind_decoder(3, 2, modulation, block_len, **options)


def errors(streams, trials, modulation="qpsk"):
    decoded = as_blocks(streams, trials.y.shape[2])
    return blindmimo.symbol_error_rate(decoded, trials.symbols, modulation)


@pytest.mark.parametrize(
    ("modulation", "dtype"), [("4pam", "float"), ("4pam", "complex"), ("16qam", "complex")]
)
def test_the_three_outputs_agree(modulation, dtype):
    trials = trials_for(modulation, dtype=dtype, snr_db=45)
    symbols, labels, equalised = (
        run(decoder_for(modulation, dtype=dtype, output=kind), as_streams(trials.y)).streams
        for kind in ("symbols", "labels", "equalised")
    )
    assert not errors(symbols, trials, modulation).any()
    np.testing.assert_allclose(blindmimo.constellation(modulation)[labels], symbols, atol=1e-6)
    assert 1e-4 < np.abs(equalised - symbols).mean() < 0.05


def test_each_block_is_tagged_and_reported():
    trials, decoder, flowgraph = trials_for(), decoder_for(), gr.top_block()
    feed(flowgraph, decoder, as_streams(trials.y))
    outputs, reports = Outputs(flowgraph, decoder, 2, "c"), messages(flowgraph, decoder, "report")
    flowgraph.run()
    tags = outputs.tags("mimo_block", port=1)
    assert [offset for offset, _ in tags] == list(range(0, 600, 100))
    np.testing.assert_equal(reports(), [value for _, value in tags])
    for index, ((_, block), symbols) in enumerate(
        zip(tags, as_blocks(outputs.streams, 100), strict=True)
    ):
        assert [block[k] for k in ("index", "length", "ok", "status")] == [index, 100, True, "ok"]
        assert block["noise_var"] == pytest.approx(trials.noise_var, rel=0.3)
        assert 25 < block["snr_db"] < 45
        channel = np.reshape(block["channel"], (block["n_rx"], block["n_tx"]))
        np.testing.assert_allclose(channel @ symbols, trials.y[index], atol=0.1)


@pytest.mark.parametrize("slice_size", [1, 37, 100, 4096])
def test_slicing_changes_nothing(slice_size):
    streams = as_streams(trials_for(snr_db=8, blocks=40, fading=blindmimo.Fading(memory=0.99)).y)
    tags = [tag(1000, "block_len", 150), tag(1100, "block_len"), tag(1234, "note", 5)]
    whole, sliced = run(decoder_for(), streams, tags), run(decoder_for(), streams, tags, slice_size)
    np.testing.assert_array_equal(sliced.streams, whole.streams)
    np.testing.assert_equal(sliced.tags("mimo_block"), whole.tags("mimo_block"))


def test_upstream_tags_come_through_once_at_their_offsets():
    tags = [tag(0, "note", 1), tag(99, "note", 2), tag(99, "note", 3), tag(599, "note", 4)]
    outputs = run(decoder_for(), as_streams(trials_for().y), tags, slice_size=64)
    for port in (0, 1):
        assert sorted(outputs.tags("note", port)) == [(0, 1), (99, 2), (99, 3), (599, 4)]


def test_boundaries_follow_tags():
    trials = trials_for(block_len=130, blocks=3)
    streams = np.hstack([np.ones((3, 2)), as_streams(trials.y)])
    outputs = run(decoder_for(), streams, [tag(2 + 130 * i, "block_len", 130) for i in range(3)])
    assert outputs.values("mimo_block", "status") == ["too_short", "ok", "ok", "ok"]
    assert not errors(outputs.streams[:, 2:], trials).any()


def test_a_tag_with_no_length_only_starts_a_block():
    outputs = run(
        decoder_for(len_tag_key="sof"), as_streams(trials_for().y)[:, 60:], [tag(40, "sof")]
    )
    assert outputs.values("mimo_block", "length") == [40, 100, 100, 100, 100, 100]


@pytest.mark.parametrize("length", [0, -4, 10**12])
def test_an_absurd_length_tag_is_reported_and_survived(length, caplog):
    outputs = run(decoder_for(), as_streams(trials_for().y), [tag(0, "block_len", length)])
    assert outputs.values("mimo_block", "ok") == [True] * 6
    assert f"gives the length {length}" in caplog.text


def test_a_last_partial_block_is_decoded_if_tagged_and_else_reported(caplog):
    streams = as_streams(trials_for().y)[:, :560]
    tagged = run(decoder_for(), streams, [tag(500, "block_len", 60)])
    assert tagged.streams.shape == (2, 560)
    assert tagged.values("mimo_block", "ok") == [True] * 6
    assert not caplog.text
    assert run(decoder_for(), streams).streams.shape == (2, 500)
    assert "the last 60 vectors" in caplog.text


@pytest.mark.parametrize("output", ["symbols", "equalised"])
def test_failed_blocks_keep_their_place(output):
    trials = trials_for()
    trials.y[1, 0, 5], trials.y[3] = np.nan, 0
    outputs = run(decoder_for(output=output), as_streams(trials.y))
    assert outputs.values("mimo_block", "status") == [
        "ok",
        "not_finite",
        "ok",
        "silent",
        "ok",
        "ok",
    ]
    assert list(errors(outputs.streams, trials) == 0) == outputs.values("mimo_block", "ok")


def test_the_papers_algorithm_can_be_chosen():
    trials = trials_for(snr_db=60)
    assert not errors(run(decoder_for(method="paper"), as_streams(trials.y)).streams, trials).any()


def test_the_wrong_modulation_is_reported(caplog):
    run(decoder_for(block_len=200), as_streams(trials_for("16qam", 200, blocks=20).y))
    assert "They do fit 16qam with n_tx=2" in caplog.text


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"n_rx": 2, "n_tx": 9}, "more transmitters"),
        ({"block_len": 4}, "too short"),
        ({"block_len": 10**9}, "4,194,304"),
        ({"modulation": "psk"}, "unknown modulation"),
        ({"modulation": "qpsk", "dtype": "float"}, "needs complex samples"),
        ({"dtype": "int"}, "unknown dtype"),
        ({"output": "bytes"}, "unknown output"),
    ],
)
def test_bad_parameters_raise_at_once(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        blindmimo.blind_decoder(**arguments)


@pytest.mark.parametrize("name", ["intel5300_2x2_home", "intel5300_3x2_ap", "nexmon_4x4"])
def test_measured_channels(data, name):
    path = data / f"{name}.npy"
    _, n_rx, n_tx = np.load(path).shape
    sent = blindmimo.simulate("qpsk", n_tx, blocks=100).symbols
    channel = blindmimo.fading_channel(
        n_rx, n_tx, snr_db=25, fading=blindmimo.Fading(matrices=path)
    )
    decoder, flowgraph = blindmimo.blind_decoder(n_rx, n_tx, "qpsk"), gr.top_block()
    feed(flowgraph, channel, as_streams(sent))
    for port in range(n_rx):
        flowgraph.connect((channel, port), (decoder, port))
    outputs = Outputs(flowgraph, decoder, n_tx, "c")
    flowgraph.run()
    assert blindmimo.symbol_error_rate(as_blocks(outputs.streams, 400), sent, "qpsk").mean() < 0.005


@pytest.mark.parametrize("method", ["blind", "parallelepiped"])
def test_one_decoder_gives_symbols_and_equalised_samples(method):
    y = as_streams(trials_for(snr_db=12).y)
    symbols, equalised, both = (
        run(decoder_for(output=kind, method=method), y) for kind in ("symbols", "equalised", "both")
    )
    np.testing.assert_array_equal(both.streams, np.vstack([symbols.streams, equalised.streams]))
    assert len(both.tags("mimo_block", port=3)) == 6


@pytest.mark.parametrize("options", [{}, {"margin": 1}, {"noise_var": 0.05}])
def test_the_papers_margin_and_noise_are_the_librarys(options):
    trials = trials_for("16qam", snr_db=20, blocks=3)
    outputs = run(decoder_for("16qam", method="paper", **options), as_streams(trials.y))
    y = trials.y.astype(np.complex64)
    result = blindmimo.decode(y, "16qam", 2, method="paper", continuous=True, **options)
    channels = np.reshape(outputs.values("mimo_block", "channel"), (3, 3, 2))
    np.testing.assert_allclose(channels, result.channel, atol=1e-5)
