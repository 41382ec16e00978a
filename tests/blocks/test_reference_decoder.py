"""The Reference Decoder on samples that no simulator has tagged."""

import numpy as np
import pmt
import pytest
from gnuradio import blindmimo, blocks, digital, gr

from flowgraphs import Outputs, as_blocks, as_streams, run, tag, wait_until
from support import noise

PILOTS = np.array([[1, 1, 1, 1, 1, 1], [1, -1, 1, -1, 1, -1]]) * (1 + 1j) / 2**0.5


def decoder(**options):
    return blindmimo.reference_decoder(3, 2, "qpsk", **options)


@pytest.mark.parametrize("method", ["ml", "zf", "mmse"])
def test_a_given_matrix_goes_before_tags(method):
    trials = blindmimo.simulate("qpsk", 2, 3, snr_db=5, block_len=500)
    block = decoder(method=method, channel=trials.channel[0], noise_var=trials.noise_var)
    wrong = {"channel": np.ones(6), "n_rx": 3, "n_tx": 2, "noise_var": 1.0}
    outputs = run(block, trials.y[0], [tag(9, "true_channel", wrong)], 77)
    expected = blindmimo.detect(
        trials.y, trials.channel, "qpsk", method, noise_var=trials.noise_var
    )
    np.testing.assert_allclose(outputs.streams, expected[0], atol=1e-6)


@pytest.mark.parametrize(
    "message",
    [
        lambda h: pmt.init_c32vector(6, h.ravel().tolist()),
        lambda h: pmt.cons(pmt.make_dict(), pmt.init_c32vector(6, h.ravel().tolist())),
        lambda h: pmt.to_pmt(h.tolist()),
        lambda h: pmt.to_pmt({"channel": h.ravel()}),
        lambda h: pmt.to_pmt({"ok": True, "channel": h.ravel(), "n_rx": 3, "n_tx": 2}),
    ],
)
def test_a_message_changes_the_channel_of_a_running_block(message):
    trials, block = blindmimo.simulate("qpsk", 2, 3, block_len=100), decoder(channel=np.eye(3, 2))
    flowgraph = gr.top_block()
    for port, row in enumerate(trials.y[0]):
        source = blocks.vector_source_c(row.tolist(), True)
        flowgraph.connect(source, blocks.throttle(8, 50e3), (block, port))
    outputs = Outputs(flowgraph, block, 2, "c")
    flowgraph.start()
    wait_until(lambda: outputs.size() > 100)
    for each in (message(trials.channel[0]), pmt.to_pmt({"ok": False, "channel": np.zeros(6)})):
        block.to_basic_block()._post(pmt.intern("channel"), each)
    goal = outputs.size() + 30_000
    wait_until(lambda: outputs.size() > goal)
    flowgraph.stop()
    flowgraph.wait()
    decoded = as_blocks(outputs.streams[:, : goal // 100 * 100], 100)
    errors = blindmimo.symbol_error_rate(
        decoded[[0, -1]], [trials.symbols[0]] * 2, "qpsk", forgive=False
    )
    assert block.error is None and errors[0] > 0.2 and errors[1] == 0


def with_pilots(snr_db, blocks=8):
    trials = blindmimo.simulate("qpsk", 2, 3, block_len=50, blocks=blocks)
    sent = trials.symbols.copy()
    sent[:, :, :6] = PILOTS
    return trials.channel @ sent + noise(trials.y.shape) * (2 / 10 ** (snr_db / 10)) ** 0.5, sent


@pytest.mark.parametrize("slice_size", [1, 4, 53, 10_000])
def test_pilots_give_the_least_squares_channel(slice_size):
    y, _ = with_pilots(6)
    estimate = y[:, :, :6] @ np.linalg.pinv(PILOTS)
    noise_var = np.sum(np.abs(y[:, :, :6] - estimate @ PILOTS) ** 2, axis=(1, 2)) / 12
    outputs = run(
        decoder(output="soft", pilots=PILOTS, block_len=50), as_streams(y), [], slice_size
    )
    expected = blindmimo.soft_bits(y, estimate, "qpsk", noise_var)
    np.testing.assert_allclose(outputs.streams, as_streams(expected), rtol=1e-3, atol=1e-2)


@pytest.mark.parametrize("slice_size", [3, 10_000])
def test_tags_say_where_the_pilots_are(slice_size, caplog):
    y, sent = with_pilots(40, 3)
    samples = np.hstack([noise((3, 17)), y[0, :, :30], y[1], y[2, :, :4], y[2], y[0, :, :2]])
    starts = [17, 47, 97, 101, 151]
    block = decoder(pilots=PILOTS, len_tag_key="corr_start")
    outputs = run(block, samples, [tag(at, "corr_start", 0.9) for at in starts], slice_size)
    np.testing.assert_allclose(
        outputs.streams[:, 17:97], np.hstack([sent[0, :, :30], sent[1]]), atol=1e-6
    )
    np.testing.assert_allclose(outputs.streams[:, 101:], sent[2], atol=1e-6)
    assert [at for at, _ in outputs.tags("corr_start")] == starts[:-1]
    assert "the first 2 pilots of a block" in caplog.text


def test_an_error_relative_to_the_noise_is_in_the_papers_units():
    """Its 4-PAM has the power 5, so its noise is five times ours."""
    description = {"channel": np.ones(1), "n_rx": 1, "n_tx": 1, "noise_var": 1e-3}
    block = blindmimo.reference_decoder(
        1, 1, "4pam", output="equalised", channel_error=0.1, error_relative_to="noise"
    )
    tags = [tag(at, "true_channel", description) for at in range(1000)]
    assert np.var(1 / run(block, np.ones((1, 1000)), tags).streams) == pytest.approx(5e-4, rel=0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"channel": np.ones((2, 3))}, r"shape \(n_rx, n_tx\) = \(3, 2\)"),
        ({"channel": np.full((3, 2), np.nan)}, "NaN"),
        ({"channel": np.ones((3, 2)), "method": "mmse"}, "give noise_var"),
        ({"channel": np.ones((3, 2)), "pilots": PILOTS}, "not both"),
        ({"pilots": np.ones((2, 4))}, "cannot tell the transmitters apart"),
        ({"pilots": PILOTS.T}, "a row for each of 2"),
        ({"pilots": PILOTS[:, :2], "output": "soft"}, "more pilots than transmitters"),
        ({"pilots": PILOTS, "block_len": 5}, "block_len"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        decoder(**options)


def test_a_bad_message_is_named_and_a_pdu_can_give_the_noise(caplog):
    trials, block = blindmimo.simulate("qpsk", 2, 3, snr_db=5), decoder(method="mmse")
    entries = pmt.init_c32vector(6, trials.channel.ravel().tolist())
    for message in (
        pmt.cons(pmt.to_pmt({"noise_var": 2.0}), entries),
        pmt.init_c32vector(5, [1] * 5),
    ):
        block.to_basic_block()._post(pmt.intern("channel"), message)
    expected = blindmimo.detect(trials.y, trials.channel, "qpsk", "mmse", noise_var=2)
    np.testing.assert_allclose(run(block, trials.y[0]).streams, expected[0], atol=1e-6)
    assert "ignoring a channel message" in caplog.text and "(3, 2)" in caplog.text


def test_a_stock_correlation_estimator_can_mark_the_pilots():
    trials = blindmimo.simulate("qpsk", 2, 3, block_len=1000)
    sent, channel = trials.symbols[0].copy(), np.array([[1, 0.2j], [0.3, 1], [0.5j, -0.7]])
    pilots = blindmimo.simulate("qpsk", 2, block_len=64, seed=1).symbols[0]
    sent[:, 100:164] = pilots
    flowgraph, block = (
        gr.top_block(),
        decoder(pilots=pilots, len_tag_key="corr_est", block_len=2000),
    )
    finder = digital.corr_est_cc(pilots[0].tolist(), 1, 1, 0.7)
    for port, row in enumerate(channel @ sent):
        between = blocks.delay(8, 64) if port else finder
        flowgraph.connect(blocks.vector_source_c(row.tolist()), between, (block, port))
    outputs = Outputs(flowgraph, block, 2, "c")
    flowgraph.run()
    np.testing.assert_allclose(outputs.streams[:, 164:864], sent[:, 100:800], atol=1e-6)
