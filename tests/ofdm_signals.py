"""OFDM signals in time, for the tests and the benchmark."""

import numpy as np

import blindmimo
from blindmimo.model import Model
from blindmimo.modulation import get_modulation
from blindmimo.ofdm.frame import OfdmDecoder
from blindmimo.ofdm.tones import Tones
from blindmimo.receiving.ofdm_receiver import OfdmReceiver
from blindmimo.simulation.ofdm import modulate_ofdm

# The data subcarriers of 802.11a, which the RENEW recordings and GNU Radio's ofdm_tx share.
BINS = np.setdiff1d(np.arange(-26, 27), [-21, -7, 0, 7, 21])
PERIOD = 80


def gaussian(shape, rng):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / 2**0.5


def random_symbols(modulation, n_tx, count, rng):
    """(n_tx, count * subcarriers) symbols, and their samples."""
    each = modulation if isinstance(modulation, list) else [modulation] * n_tx
    sent = np.array([rng.choice(blindmimo.constellation(m), count * len(BINS)) for m in each])
    return sent, modulate_ofdm(sent, Tones(BINS, 64), 16)


def through_the_air(waves, n_rx, rng, *, taps=4, cfo=0.0, cfo_spread=0.01):
    """Rayleigh taps that fade with delay. CFOs are in subcarriers. The mean gain is 1."""
    profile = np.exp(-3 * np.arange(taps) / taps)
    channel = gaussian((n_rx, len(waves), taps), rng) * np.sqrt(
        profile / profile.sum() / len(waves)
    )
    cfos = cfo + rng.uniform(-cfo_spread, cfo_spread, (len(waves), 1))
    shifted = waves * np.exp(2j * np.pi * cfos * np.arange(waves.shape[1]) / 64)
    return np.array([sum(map(np.convolve, shifted, row)) for row in channel])


def with_noise(samples, snr_db, rng):
    """For a signal with unit power on each subcarrier."""
    return samples + gaussian(samples.shape, rng) * 10 ** (-snr_db / 20)


def gnuradio_packets(payloads, bits):
    """The samples of each payload from GNU Radio's ofdm_tx, and the symbols that it carries."""
    from gnuradio import blocks, digital, gr

    waves, symbols = [], []
    for payload in payloads:
        flowgraph, sink = gr.top_block(), blocks.vector_sink_c()
        source = blocks.vector_source_b(list(payload))
        tagger = blocks.stream_to_tagged_stream(1, 1, len(payload), "length")
        sender = digital.ofdm_tx(packet_length_tag_key="length", bps_payload=bits)
        flowgraph.connect(source, tagger, sender, sink)
        flowgraph.run()
        waves.append(np.array(sink.data()) / 8)
        # Two sync words and a header come first, and the last symbol is padded with zeros.
        grid = np.fft.fft(waves[-1].reshape(-1, PERIOD)[3:, 16:], norm="ortho")[:, BINS].ravel()
        tilt = np.exp(1j * np.pi / 8) if bits == 3 else 1  # of its 8PSK
        symbols.append(grid[np.abs(grid) > 0.1] / tilt)
    return waves, symbols


def receive(samples, modulation, n_tx, *, start=None, block_len=None, bins=BINS, slice_len=1 << 20):
    """The receiver, its stretches and its warnings."""
    model = Model(get_modulation(modulation), len(samples), n_tx, True, drift=True)
    decoder, warnings = OfdmDecoder(model, Tones(bins, 64), continuous=True), []
    receiver = OfdmReceiver(decoder, 16, start, block_len, warnings.append)
    stretches = []
    for at in range(0, samples.shape[1], slice_len):
        stretches += receiver.feed(samples[:, at : at + slice_len])
    return receiver, stretches + receiver.finish(), warnings
