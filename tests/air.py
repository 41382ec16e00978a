"""Signals with echoes, skew and interference, made without our simulator, and their baselines."""

import numpy as np
import scipy.fft
from gnuradio import blocks, channels, digital, gr
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial.polynomial import polyval
from scipy.interpolate import CubicSpline
from scipy.optimize import linear_sum_assignment

import blindmimo

SPS = 4
PAD = 32  # symbols of silence at each end

# Arguments of `on_air`, by name.
ROWS = {
    "2x2 QPSK, half a symbol apart": {"skews": [0, 0.5]},
    "2x2 16QAM, 3.4 symbols apart": {"modulation": "16qam", "snr_db": 28, "skews": [0, 3.4]},
    "2x2 QPSK, rms 0.25": {"rms": 0.25},
    "2x2 QPSK, rms 1": {"rms": 1},
    "4x4 QPSK, rms 0.25": {"n_tx": 4, "n_rx": 4, "rms": 0.25},
    "4x4 QPSK, rms 1": {"n_tx": 4, "n_rx": 4, "rms": 1},
    "2 on 4 16QAM, rms 1": {"modulation": "16qam", "snr_db": 28, "n_rx": 4, "rms": 1},
    "1x1 QPSK, rms 0.5": {"n_tx": 1, "n_rx": 1, "rms": 0.5},
    "2 on 4 QPSK, tone at +8 dB": {"n_rx": 4, "jammer": "tone"},
    "2 on 4 QPSK, noise at +8 dB": {"n_rx": 4, "jammer": "noise"},
}
OWN_CLOCKS = {
    "n_rx": 3,
    "snr_db": 24,
    "count": 40_000,
    "rms": 0.3,
    "skews": [0, 2.37],
    "ppm": [25, -25],
    "cfos": [0.004, -0.0015],
}


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)).view(complex)[..., 0] * 0.5**0.5


def root_raised_cosine(frequencies, rolloff):
    edge = np.clip((np.abs(frequencies) - 0.5) / rolloff, -0.5, 0.5)
    return np.sqrt((1 - np.sin(np.pi * edge)) / 2)


def on_air(
    seed,
    modulation="qpsk",
    n_tx=2,
    n_rx=2,
    *,
    snr_db=22,
    count=10_000,
    rms=0,
    skews=None,
    ppm=None,
    cfos=None,
    jammer=None,
    rolloff=0.35,
    mixing=None,
):
    """Samples and what was sent. Times are in symbols, and the SNR is that of this very draw."""
    rng = np.random.default_rng(seed)
    names = [modulation] * n_tx if isinstance(modulation, str) else modulation
    sent = np.array([rng.choice(blindmimo.constellation(name), count) + 0j for name in names])
    size = SPS * scipy.fft.next_fast_len(count + 2 * PAD)
    frequencies, time = scipy.fft.fftfreq(size, 1 / SPS), np.arange(size) / SPS
    spacing = min(rms, 0.25) or 1
    delays = np.arange(0, 8 * rms + 1e-9, spacing)
    profile = np.exp(-delays / (rms or 1))
    samples = np.zeros((n_rx, size), complex)
    for k, stream in enumerate(sent):
        wave = np.zeros(size, complex)
        wave[SPS * PAD : SPS * (PAD + count) : SPS] = stream
        delay = np.exp(-2j * np.pi * frequencies * (skews[k] if skews else 0))
        wave = scipy.fft.ifft(
            scipy.fft.fft(wave) * root_raised_cosine(frequencies, rolloff) * delay
        )
        if ppm:
            wave = CubicSpline(time, wave)(np.minimum(time * (1 + ppm[k] * 1e-6), time[-1]))
        if cfos:
            wave *= np.exp(2j * np.pi * cfos[k] * time)
        gains = gaussian(rng, n_rx, len(delays)) if mixing is None else np.array(mixing)[:, [k]]
        taps, step = gains * np.sqrt(profile), np.exp(-2j * np.pi * spacing * frequencies)
        # A table of every path at every frequency would not fit in memory for a long signal.
        response = scipy.fft.fft(taps, size) if spacing == 1 / SPS else polyval(step, taps.T)
        samples += scipy.fft.ifft(scipy.fft.fft(wave) * response)
    samples /= samples.std()
    if jammer:
        tone = np.exp(2j * np.pi * rng.uniform(-0.4, 0.4) * time)
        wave = tone if jammer == "tone" else SPS**0.5 * gaussian(rng, size)
        samples += np.outer(np.exp(2j * np.pi * rng.random(n_rx)), wave) * 10 ** (8 / 20)
    return samples + gaussian(rng, n_rx, size) * (SPS * 10 ** (-snr_db / 10)) ** 0.5, sent


def fading_paths(seed, doppler, modulation="qpsk", snr_db=24, count=10_000):
    """Two senders on three antennas, by paths at 0, 0.5 and 1.25 symbols with Jakes fading."""
    rng = np.random.default_rng(seed)
    sent = rng.choice(blindmimo.constellation(modulation), (2, count)) + 0j
    size = SPS * scipy.fft.next_fast_len(count + 2 * PAD)
    frequencies, time = scipy.fft.fftfreq(size, 1 / SPS), np.arange(size) / SPS
    waves = np.zeros((2, size), complex)
    waves[:, SPS * PAD : SPS * (PAD + count) : SPS] = sent
    spectra = scipy.fft.fft(waves) * root_raised_cosine(frequencies, 0.35)
    samples, knots = np.zeros((3, size), complex), np.arange(0, time[-1] + 16, 16)
    for delay, gain in ((0, 1), (0.5, 0.7), (1.25, 0.5)):
        shifts = doppler * np.cos(2 * np.pi * rng.random((3, 2, 16, 1)))
        rays = np.exp(2j * np.pi * (shifts * knots + rng.random(shifts.shape)))
        fading = CubicSpline(knots, rays.sum(axis=2), axis=2)(time)
        late = scipy.fft.ifft(spectra * np.exp(-2j * np.pi * frequencies * delay))
        samples += gain * np.sum(fading * late, axis=1)
    samples /= samples.std()
    return samples + gaussian(rng, 3, size) * (SPS * 10 ** (-snr_db / 10)) ** 0.5, sent


def matched_twice(samples, rolloff=0.35):
    """The matched filter's output, at two samples a symbol."""
    shape = root_raised_cosine(scipy.fft.fftfreq(samples.shape[1], 1 / SPS), rolloff)
    return scipy.fft.ifft(scipy.fft.fft(samples) * shape)[:, :: SPS // 2]


def trained_error_rate(samples, sent, modulation, rolloff=0.35):
    """Of the best linear equaliser of 21 symbols, trained on all that was sent."""
    values = np.pad(matched_twice(samples, rolloff), ((0, 0), (20, 20))).astype(np.complex64)
    windows = sliding_window_view(values, 42, axis=1)[:, ::2].swapaxes(0, 1)
    windows = windows.reshape(len(windows), -1)
    normal = (windows.conj().T @ windows).astype(complex)
    inverse = np.linalg.inv(normal + 1e-6 * normal[0, 0] * np.eye(len(normal)))
    points, errors = blindmimo.constellation(modulation), []
    for stream in sent:
        parts = [windows[PAD + delay :][: len(stream)] for delay in range(-4, 11)]
        cross = np.array([stream.conj().astype(np.complex64) @ part for part in parts]).conj()
        best = np.sum(cross.conj() * (cross @ inverse.T), axis=1).real.argmax()
        z = parts[best] @ (inverse @ cross[best])
        z *= np.vdot(stream, stream) / np.vdot(stream, z)
        errors.append(
            np.mean(np.abs(points[np.abs(z[:, None] - points).argmin(1)] - stream) > 0.01)
        )
    return float(np.mean(errors))


def stream_error_rate(decoded, sent):
    """Each stream is forgiven one delay and one rotation. A missing symbol is an error."""
    size = scipy.fft.next_fast_len(sent.shape[1] + decoded.shape[1])
    decoded = np.pad(decoded + 0j, ((0, 0), (0, size - decoded.shape[1])))
    errors = np.ones((len(sent), len(decoded)))
    for i, j in np.ndindex(errors.shape):
        match = scipy.fft.ifft(scipy.fft.fft(decoded[j]) * scipy.fft.fft(sent[i], size).conj())
        delay = np.abs(match).argmax()
        rotation = np.exp(1j * np.pi / 8 * np.round(np.angle(match[delay]) * 8 / np.pi))
        aligned = np.roll(decoded[j], -delay)[: sent.shape[1]] / rotation
        errors[i, j] = np.mean(np.abs(aligned - sent[i]) > 0.01)
    return float(errors[linear_sum_assignment(errors)].mean())


def wrongly_ok(stretches, sent):
    """How many blocks are ok with over 5% of errors, in the labelling of an ok one just before.

    A burst's last few symbols are too few to place.
    """
    count, before = 0, sent[:, :0]
    for stretch in stretches:
        for block, ok in zip(stretch.result.symbols, stretch.result.ok, strict=True):
            both = np.hstack([before, block])
            is_wrong = ok and block.shape[1] >= 20 and stream_error_rate(sent, both) > 0.05
            count += is_wrong
            before = block if ok and not is_wrong else sent[:, :0]
    return count


def through_gnuradio(count, n_rx, make_path, seed=0):
    """Two stock QPSK transmitters with their own clocks and CFOs. `make_path(seed)` is a block."""
    rng, points = np.random.default_rng(seed), digital.constellation_qpsk().base()
    flowgraph, sent = gr.top_block(), []
    adders, sinks = (
        [make() for _ in range(n_rx)] for make in (blocks.add_cc, blocks.vector_sink_c)
    )
    for tx, (cfo, clock) in enumerate([(0.001, 1.00002), (-0.0004, 0.99997)]):
        data = rng.integers(0, 256, count // 4, dtype=np.uint8)
        labels = np.unpackbits(data).reshape(-1, 2) @ [2, 1]
        if points.apply_pre_diff_code():
            labels = np.array(points.pre_diff_code())[labels]
        sent.append(np.array(points.points())[labels] / abs(points.points()[0]))
        radio = channels.channel_model(0, cfo, clock, [0] * (1 + 5 * tx) + [1])
        modulator = digital.generic_mod(points, differential=False, samples_per_symbol=SPS)
        flowgraph.connect(blocks.vector_source_b(data.tolist()), modulator, radio)
        for rx, adder in enumerate(adders):
            flowgraph.connect(radio, make_path(1 + 100 * seed + 10 * tx + rx), (adder, tx))
    for adder, sink in zip(adders, sinks, strict=True):
        flowgraph.connect(adder, sink)
    flowgraph.run()
    length = min(len(sink.data()) for sink in sinks)
    samples = np.array([sink.data()[:length] for sink in sinks])
    return samples / samples.std() + 0.12 * gaussian(rng, *samples.shape), np.array(sent)
