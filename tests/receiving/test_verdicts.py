"""A verdict for each stream, and wrong results that must not be called ok."""

import json

import numpy as np
import pmt
import pytest
from gnuradio import blindmimo as mimo_blocks
from gnuradio import blocks, gr

import blindmimo
from air import gaussian, on_air, stream_error_rate
from burst_scenes import (
    FOREIGN,
    beside_foreign,
    bit_errors,
    ok_symbols,
    receive,
    stream_verdicts,
)
from support import run_command


def qpsk_beside_noise(count=4):
    """Blocks at three antennas, and the QPSK."""
    rng = np.random.default_rng(0)
    sent = rng.choice(blindmimo.constellation("qpsk"), (count, 1, 400))
    channel = np.array([[1, 0.5j], [0.4, -0.9], [0.7j, 0.6]])
    y = channel @ np.hstack([sent, gaussian(rng, count, 1, 400)])
    return y + 0.1 * gaussian(rng, *y.shape), sent


@pytest.mark.parametrize("other", FOREIGN)
def test_a_sender_is_ok_beside_a_foreign_one_that_is_not(other):
    samples, sent = beside_foreign(other, seed=0)
    own, errors, others = stream_verdicts(receive(samples)[0], sent)
    assert own > 0.9 and errors < 0.002 and others < 0.05


@pytest.mark.filterwarnings("ignore::blindmimo.MismatchWarning")
def test_the_stream_that_is_ok_keeps_its_llrs():
    y, sent = qpsk_beside_noise()
    result = blindmimo.decode(y, "qpsk", 2, soft=True)
    assert not result.ok.any() and np.all(result.stream_ok.sum(axis=1) == 1)
    own = result.symbols[result.stream_ok]
    assert not blindmimo.symbol_error_rate(own[:, None], sent, "qpsk").any()
    labels = np.abs(own[..., None] - blindmimo.constellation("qpsk")).argmin(axis=2)
    bits = np.stack([labels >> 1, labels & 1], axis=2).reshape(len(own), -1)
    assert np.array_equal(np.sign(result.soft_bits[result.stream_ok]), 2 * bits - 1)
    assert not result.soft_bits[~result.stream_ok].any()


def test_the_tag_has_each_streams_verdict():
    flowgraph, decoder = gr.top_block(), mimo_blocks.blind_decoder(3, 2, "qpsk")
    sinks = [blocks.vector_sink_c() for _ in range(2)]
    for port, row in enumerate(np.hstack(list(qpsk_beside_noise()[0]))):
        flowgraph.connect(blocks.vector_source_c(row), (decoder, port))
    for port, sink in enumerate(sinks):
        flowgraph.connect((decoder, port), sink)
    flowgraph.run()
    reports = [pmt.to_python(tag.value) for tag in sinks[0].tags()]
    assert len(reports) == 4 and not any(report["ok"] for report in reports)
    assert {report["stream_ok"] for report in reports} in ({(True, False)}, {(False, True)})


def test_the_command_keeps_the_good_stream_and_says_that_the_other_failed(tmp_path):
    np.save(tmp_path / "in.npy", beside_foreign("fm", seed=1)[0])
    options = f"--modulation qpsk --tx 2 --sps 4 --json --symbols {tmp_path}/out.npy"
    report = tmp_path / "report.html"
    done = run_command(
        "decode", tmp_path / "in.npy", *options.split(), "--report", report, status=3
    )
    low, high = sorted(json.loads(done.stdout)["stream_ok_share"])
    assert low < 0.05 and high > 0.9 and (tmp_path / "out.npy").exists()
    assert "not every stream decodes" in done.stderr
    assert "Not every stream decodes" in report.read_text()


def test_llrs_predict_the_errors_behind_the_equaliser():
    """Over many channels. On one that is ill conditioned, they are too sure."""
    airs = {"rms": 0.5, "snr_db": 8}, {"rms": 1, "snr_db": 10}, {"skews": [0, 0.5], "snr_db": 10}
    draws = (on_air([20, draw], count=4000, **air) for draw in range(5) for air in airs)
    predicted, counted = np.sum([bit_errors(receive(y)[0], x, "qpsk") for y, x in draws], axis=0)
    assert counted > 100 and 1 / 1.5 < predicted / counted < 1.5


@pytest.mark.parametrize("senders", [1, 2])
def test_a_16qam_sender_is_not_two_of_qpsk(senders):
    draws = [on_air([21, draw], "16qam", senders, count=8000, snr_db=25)[0] for draw in range(4)]
    counts = [ok_symbols(receive(samples)[0], [-np.inf, np.inf]) for samples in draws]
    assert np.mean(counts) < 0.05 * 8000


def test_two_senders_from_nearly_one_direction_are_ok():
    samples = on_air(24, count=3200, snr_db=40, mixing=[[1, 1], [1, 0.85]])[0]
    stretches, _ = receive(samples + 0.4j * np.roll(samples, 6, axis=1))
    assert ok_symbols(stretches, [-np.inf, np.inf])[0] >= 3200


@pytest.mark.parametrize("jammer_db", [14, 20])
def test_a_strong_tone_is_not_taken_for_fsk(jammer_db):
    samples = on_air(2, n_tx=1, count=3200)[0]
    tone = 10 ** (jammer_db / 20) * np.exp(0.2j * np.arange(samples.shape[1]))
    stretches, said = receive(samples + np.outer([1, 1j], tone), n_tx=1)
    assert ok_symbols(stretches, [-np.inf, np.inf])[0] >= 2800 and not said


def test_a_sender_with_two_echoes_is_one_stream():
    wave = on_air(25, n_tx=1, n_rx=1, count=2000, snr_db=99)[0][0]
    rng = np.random.default_rng(25)
    samples = gaussian(rng, 4, 3) @ [np.roll(wave, 4 * delay) for delay in range(3)]
    stretches, _ = receive(samples + 0.05 * gaussian(rng, *samples.shape), 3, equalizer="off")
    assert np.all(stretches[0].result.stream_ok.sum(axis=1) == 1)


def test_a_good_stream_keeps_its_row_and_rotation_after_another_burst():
    samples, sent = beside_foreign("ofdm", seed=26, count=4000)
    first = np.pad(on_air(26, n_rx=3, count=2000, snr_db=99)[0], ((0, 0), (0, 4000)))
    first += 0.25 * gaussian(np.random.default_rng(26), *first.shape)
    stretches, _ = receive(np.hstack([first, samples]), equalizer="off")
    later = [each.symbols for each in stretches if each.start[0] > first.shape[1] - 400]
    assert stream_error_rate(np.hstack(later), sent[None]) < 0.01


def test_a_cycle_slip_in_a_deep_fade_is_repaired():
    fading = blindmimo.Fading(doppler=2e-3)
    trials = blindmimo.simulate("qpsk", 1, 1, snr_db=22, blocks=300, fading=fading, seed=22)
    result = blindmimo.decode(trials.y, "qpsk", 1, drift=True)
    errors = blindmimo.symbol_error_rate(result.symbols, trials.symbols, "qpsk")
    assert result.ok.mean() > 0.8 and np.mean(errors[result.ok] > 0.2) < 0.02


def test_an_antenna_that_dies_is_named_and_the_modulation_is_not_blamed():
    samples = on_air(23, count=40_000, snr_db=25)[0]
    samples[1, 80_000:] = 0
    stretches, said = receive(samples)
    assert ok_symbols(stretches, [-np.inf, 80_000])[0] >= 19_600
    named = [text for text in said if "skipped" not in text]
    assert named and all("ntenna 1 may be dead" in text for text in named)


def test_a_noisy_block_that_is_half_another_constellation_is_not_ok():
    rng = np.random.default_rng(3)
    qpsk, psk8 = (
        rng.choice(blindmimo.constellation(name), (60, 1, 400)) for name in ("qpsk", "8psk")
    )
    noise = 0.37 * gaussian(rng, 60, 1, 400)
    assert blindmimo.decode(qpsk + noise, "qpsk", n_tx=1, drift=True).ok.all()
    with pytest.warns(blindmimo.MismatchWarning):
        mixed = blindmimo.decode(
            np.where(np.arange(400) < 200, qpsk, psk8) + noise, "qpsk", n_tx=1, drift=True
        )
    assert mixed.ok.mean() < 0.1
