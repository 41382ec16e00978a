"""Test signals that owe nothing to our own simulator."""

import numpy as np
from gnuradio import blocks, channels, digital, gr

import blindmimo
from support import noise

MIXING = np.array([[1, 0.5 - 0.4j], [-0.3 + 0.6j, 0.9j]]) / 0.82**0.5


def ideal_error_rate(count, snr_db):
    """Of ML with the true channel and phases. The transmitters' phases meet at all angles."""
    channels = (
        MIXING * np.exp(1j * np.outer(np.linspace(0, 2 * np.pi, count // 100), [0, 1]))[:, None]
    )
    sent = blindmimo.simulate("qpsk", 2, blocks=len(channels), block_len=100).symbols
    y = channels @ sent + noise(sent.shape) * (2 * 10 ** (-snr_db / 10)) ** 0.5
    return np.mean(blindmimo.detect(y, channels, "qpsk") != sent)


def modulated_by_gnuradio(count, offsets=(0.004, -0.0015), snr_db=20, delay=0.37, ppm=0, seed=0):
    """2x2 QPSK at 5 samples a symbol, roll-off 0.35, with DC. Also returns what was sent."""
    rng, points = np.random.default_rng(seed), digital.constellation_qpsk().base()
    sent, waves = [], []
    for offset in offsets:
        data = rng.integers(0, 256, count // 4, dtype=np.uint8)
        flowgraph, sink = gr.top_block(), blocks.vector_sink_c()
        flowgraph.connect(
            blocks.vector_source_b(data.tolist()),
            digital.generic_mod(points, differential=False, samples_per_symbol=5, excess_bw=0.35),
            channels.channel_model(
                0,
                offset / 5,
                1 + ppm * 1e-6,
                np.sinc(np.arange(-8, 9) - delay) * np.hanning(19)[1:-1],
            ),
            sink,
        )
        flowgraph.run()
        waves.append(np.array(sink.data()) / np.std(sink.data()))
        labels = np.unpackbits(data).reshape(-1, 2) @ [2, 1]
        if points.apply_pre_diff_code():
            labels = np.array(points.pre_diff_code())[labels]
        sent.append(np.array(points.points())[labels] / abs(points.points()[0]))
    length = min(map(len, waves))
    signal = MIXING @ np.array([wave[:length] for wave in waves])
    noise_var = 5 * 2 * 10 ** (-snr_db / 10)  # the matched filter keeps a fifth
    return signal + noise_var**0.5 * noise(signal.shape, seed) + [[0.3 + 0.1j], [-0.2j]], np.array(
        sent
    )
