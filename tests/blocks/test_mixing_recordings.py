"""Recordings from one antenna each, mixed at a simulated array."""

import re

import numpy as np
import pytest
from gnuradio import blindmimo, blocks, gr

from flowgraphs import Outputs, tag
from support import noise

STILL = blindmimo.Fading(memory=1)


def mix(*sources, slice_size=10_000):
    flowgraph = gr.top_block()
    channel = blindmimo.fading_channel(3, len(sources), snr_db=np.inf, fading=STILL)
    for port, source in enumerate(sources):
        flowgraph.connect(source, (channel, port))
    outputs = Outputs(flowgraph, channel, 3, "c")
    flowgraph.run(slice_size)
    return outputs


def vector(samples, *tags):
    return blocks.vector_source_c(samples.tolist(), False, 1, list(tags))


def test_recordings_of_any_format_and_length_are_mixed_with_one_matrix(tmp_path, caplog):
    first = noise((1, 5000), 1)[0].astype(np.complex64)
    first.tofile(tmp_path / "first.cf32")
    np.random.default_rng(2).integers(0, 256, 2 * 1234, np.uint8).tofile(tmp_path / "second.cu8")
    second = blindmimo.open_capture(tmp_path / "second.cu8", n_rx=1).read()[0]
    outputs = mix(
        blocks.file_source(8, str(tmp_path / "first.cf32")),
        blindmimo.capture_source(tmp_path / "second.cu8", n_rx=1, repeat=True),
    )
    matrix = np.reshape(outputs.values("true_channel", "channel")[0], (3, 2))
    np.testing.assert_allclose(
        outputs.streams, matrix @ [first, np.resize(second, 5000)], atol=1e-5
    )
    assert not outputs.tags("capture_gap") and not caplog.text


@pytest.mark.parametrize("slice_size", [7, 10_000])
def test_the_array_has_one_tuning_and_only_the_gaps_that_all_share(slice_size, caplog):
    first = [tag(0, "rx_freq", 1e8), tag(0, "rx_rate", 48e3), tag(100, "capture_gap")]
    second = [tag(0, "rx_freq", 2e8), tag(0, "rx_rate", 96e3), tag(150, "rx_freq", 3e8)]
    second += [tag(0, "rx_time", (5, 0.5)), tag(160, "rx_time", (9, 0.5)), tag(170, "note")]
    sources = (vector(np.ones(300), *own, tag(200, "capture_gap")) for own in (first, second))
    outputs = mix(*sources, slice_size=slice_size)
    assert outputs.tags("rx_freq") == [(0, 1e8)] and outputs.tags("rx_rate") == [(0, 48e3)]
    assert outputs.tags("rx_time") == [(0, (5, 0.5))]
    assert outputs.tags("capture_gap", port=2) == [(200, True)]
    assert outputs.tags("note") == [(170, True)]
    assert caplog.text.count("at 48000 and 96000 samples a second") == 1


@pytest.mark.parametrize("count", [3000, 80_000])
@pytest.mark.parametrize("level", [1e-3, 2e3])
def test_the_log_gives_the_gains_that_make_the_snr_true(count, level, caplog):
    recordings = level * noise((2, count)) * [[1], [0.2]]
    mix(*map(vector, recordings))
    gains = np.array(re.findall(r"input \d by ([\d.e+-]+)", caplog.text), float)
    caplog.clear()
    scaled = recordings * gains[:, None]
    np.testing.assert_allclose(np.mean(np.abs(scaled) ** 2, axis=1), 1, rtol=0.03)
    mix(*map(vector, scaled))
    assert not caplog.text


def test_silences_and_a_weak_second_sender_are_no_wrong_level(caplog):
    sparse = np.pad(np.ones(100), (5000, 0))
    mix(vector(sparse), vector(0.01 * sparse), vector(0 * sparse))
    assert not caplog.text
