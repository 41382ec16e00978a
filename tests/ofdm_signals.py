"""OFDM signals in time, for the tests and the benchmark."""

import numpy as np

import blindmimo
from blindmimo.factory import make_receiver
from blindmimo.ofdm.tones import Tones
from blindmimo.receiving.config import ReceiverConfig
from blindmimo.simulation.ofdm import modulate_ofdm
from mixtures import WAVEFORMS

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


class Air:
    """Rayleigh taps that fade with delay, with a mean gain of 1. `cfo` is in subcarriers, and each
    transmitter is up to 0.01 from it."""

    def __init__(self, n_rx, n_tx, rng, *, taps=4, cfo=0.0):
        profile = np.exp(-3 * np.arange(taps) / taps)
        self.taps = gaussian((n_rx, n_tx, taps), rng) * np.sqrt(profile / profile.sum() / n_tx)
        self.cfos = cfo + rng.uniform(-0.01, 0.01, n_tx)

    def __call__(self, waves):
        time = np.arange(waves.shape[1] + self.taps.shape[2] - 1)
        paths = np.array([list(map(np.convolve, waves, row)) for row in self.taps])
        return np.sum(paths * np.exp(2j * np.pi * np.outer(self.cfos, time) / 64), axis=1)


def with_noise(samples, snr_db, rng):
    """For a signal with unit power on each subcarrier."""
    return samples + gaussian(samples.shape, rng) * 10 ** (-snr_db / 20)


def gnuradio_packets(n_tx, count, size, bits, gap, rng):
    """Random packets from GNU Radio's ofdm_tx, all transmitters at once, `gap` samples apart.

    Returns the samples, and each payload's (n_tx, symbols) with the sample at which it starts.
    """
    from gnuradio import blocks, digital, gr

    flowgraph, sinks = gr.top_block(), [blocks.vector_sink_c() for _ in range(n_tx)]
    for sink in sinks:
        source = blocks.vector_source_b(list(rng.bytes(count * size)))
        tagger = blocks.stream_to_tagged_stream(1, 1, size, "length")
        sender = digital.ofdm_tx(packet_length_tag_key="length", bps_payload=bits)
        flowgraph.connect(source, tagger, sender, sink)
    flowgraph.run()
    waves = np.array([sink.data() for sink in sinks]).reshape(n_tx, count, -1) / 8
    # Two sync words and a header come first, a CRC of 4 bytes comes last, and then zeros.
    spectra = np.fft.fft(waves.reshape(n_tx, count, -1, PERIOD)[:, :, 3:, 16:], norm="ortho")
    payloads = spectra[..., BINS].reshape(n_tx, count, -1)[..., : -(-8 * (size + 4) // bits)]
    payloads /= np.exp(1j * np.pi / 8) if bits == 3 else 1  # its 8PSK is rotated
    starts = gap + 3 * PERIOD + (gap + waves.shape[2]) * np.arange(count)
    samples = np.pad(waves, ((0, 0), (0, 0), (gap, 0))).reshape(n_tx, -1)
    return samples, list(zip(payloads.swapaxes(0, 1), starts, strict=True))


def in_order(grid):
    """(subcarriers, n_tx, symbols) as a receiver's streams."""
    return grid.transpose(1, 2, 0).reshape(grid.shape[1], -1)


def error_rate(stretches, sent, start, modulation):
    """For symbols sent from the sample `start`, with one labelling. Missing symbols are errors."""
    decoded = np.full((len(sent), sent.shape[1]), np.nan, complex)
    for stretch in stretches:
        symbols = stretch.symbols
        places = round((stretch.start[0] - start) / PERIOD) * len(BINS) + np.arange(len(symbols.T))
        inside = (places >= 0) & (places < sent.shape[1])
        decoded[:, places[inside]] = symbols[:, inside]
    seen = np.flatnonzero(np.isfinite(decoded[0]))
    if not len(seen):
        return 1.0
    rate = blindmimo.symbol_error_rate(decoded[:, seen], sent[:, seen], modulation)
    return float(1 - (1 - rate) * len(seen) / sent.shape[1])


def receive(samples, modulation, n_tx, *, bins=BINS, slice_len=1 << 20, **options):
    """The receiver, its stretches and its warnings."""
    layout, warnings = {"tones": Tones(bins, 64), "prefix": 16}, []
    config = ReceiverConfig(len(samples), n_tx, modulation, threads=1, **layout, **options)
    receiver = make_receiver(config, warnings.append)
    stretches = []
    for at in range(0, samples.shape[1], slice_len):
        stretches += receiver.feed(samples[:, at : at + slice_len])
    return receiver, stretches + receiver.finish(), warnings


def beside(kind, seed, count=64, snr_db=18):
    """Three antennas' samples of a QPSK sender and another signal, and that sender's symbols."""
    rng = np.random.default_rng(seed)
    sent, own = random_symbols("qpsk", 1, count, rng)
    if kind == "nothing":
        other = 0 * own[0]
    elif kind == "16qam":
        other = random_symbols(kind, 1, count, rng)[1][0]
    else:
        other = WAVEFORMS[kind](rng, own.shape[1])
        other = other * own.std() / other.std()
    return with_noise(Air(3, 2, rng)(np.array([own[0], other])) * 2**0.5, snr_db, rng), sent
