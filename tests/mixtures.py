"""Steady sources of many waveforms, mixed at an array, and how well they are separated."""

import numpy as np
import scipy.io.wavfile
import scipy.linalg
import scipy.signal

COUNT = 40_000
CAP_DB = 30


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / 2**0.5


def lowpass(values, width):
    return scipy.signal.oaconvolve(values, scipy.signal.firwin(129, width), "same")


def speech(rng, count, width):
    """Noise that swells and fades, as syllables do."""
    swell = scipy.signal.resample_poly(rng.normal(size=count // 1500 + 2), 1500, 1)[:count]
    audio = lowpass(rng.normal(size=count), width) * (0.3 + np.abs(swell))
    return audio / audio.std()


def shaped(rng, count, points):
    sps = rng.integers(3, 9)
    t = np.arange(-8 * sps, 8 * sps + 1) / sps + 1e-6
    pulse = np.sin(np.pi * t * 0.65) + 1.4 * t * np.cos(np.pi * t * 1.35)
    pulse /= t * (1 - (1.4 * t) ** 2)
    return scipy.signal.upfirdn(pulse, rng.choice(points, count // sps + 20), sps)[8 * sps :][
        :count
    ]


def shift_keyed(rng, count, levels, index):
    sps = rng.integers(4, 11)
    steps = np.repeat(rng.choice(levels, count // sps + 1), sps)[:count].astype(float)
    return np.exp(1j * np.pi * index / sps * np.cumsum(lowpass(steps, 1 / sps)))


def ofdm(rng, count):
    size = rng.choice([64, 128, 256])
    used = np.abs(np.fft.fftfreq(size)) < rng.uniform(0.1, 0.2)
    symbols = np.fft.ifft(used * 1j ** rng.integers(4, size=(count // size + 2, size)))
    return np.hstack([symbols[:, -size // 4 :], symbols]).ravel()[rng.integers(size) :][:count]


LEVELS = np.array([-3, -1, 1, 3])
WAVEFORMS = {
    "fm": lambda rng, n: np.exp(0.25j * np.cumsum(speech(rng, n, 0.08))),
    "am": lambda rng, n: 1 + 0.3 * speech(rng, n, 0.2) + 0j,
    "ssb": lambda rng, n: scipy.signal.hilbert(speech(rng, n, 0.3)) * np.exp(-0.4j * np.arange(n)),
    "gmsk": lambda rng, n: shift_keyed(rng, n, [-1, 1], 0.5),
    "4fsk": lambda rng, n: shift_keyed(rng, n, LEVELS, 0.27),
    "psk": lambda rng, n: shaped(rng, n, np.exp(2j * np.pi * np.arange(8) / rng.choice([2, 4, 8]))),
    "qam": lambda rng, n: shaped(rng, n, (LEVELS[:, None] + 1j * LEVELS).ravel()),
    "ofdm": ofdm,
    "noise": lambda rng, n: lowpass(gaussian(rng, n), rng.uniform(0.15, 0.4)),
}
GAUSSIAN = ["ofdm", "noise"]


def sources(rng, names, count=COUNT, centers=None):
    """At unit power, and on one frequency but for their CFOs."""
    rows = np.array([WAVEFORMS[name](rng, count) for name in names])
    centers = rng.uniform(-0.02, 0.02, len(names)) if centers is None else centers
    rows = rows * np.exp(2j * np.pi * np.outer(centers, np.arange(count)))
    return rows / np.sqrt(np.mean(np.abs(rows) ** 2, axis=1, keepdims=True))


def any_names(rng, count):
    """With at most one that is Gaussian."""
    names = rng.choice(list(WAVEFORMS), count).tolist()
    return names if sum(name in GAUSSIAN for name in names) < 2 else any_names(rng, count)


def mixed(rng, sent, n_rx, snrs_db, delay_spread=0, doppler=0):
    """Through Rayleigh channels, with unit noise."""
    count = sent.shape[1]
    heard = gaussian(rng, n_rx, count)
    for row, snr_db in zip(sent, np.broadcast_to(snrs_db, len(sent)), strict=True):
        if delay_spread:
            profile = np.exp(-np.arange(5 * delay_spread) / delay_spread / 2)
            taps = gaussian(rng, n_rx, len(profile)) * profile
            own = np.array([scipy.signal.lfilter(each, 1, row) for each in taps])
        elif doppler:
            shifts = doppler * np.cos(rng.uniform(0, np.pi, 16))
            own = (
                gaussian(rng, n_rx, 16) @ np.exp(2j * np.pi * np.outer(shifts, range(count))) * row
            )
        else:
            own = gaussian(rng, n_rx, 1) * row
        heard += own * 10 ** (snr_db / 20) / np.sqrt(np.mean(np.abs(own) ** 2))
    return heard.astype(np.complex64)


def best_sinrs_db(rows, sent, reach=12, block=None):
    """Of each source, behind the best linear filter of the rows, fitted anew in each block."""
    rows, count = np.atleast_2d(rows), sent.shape[1]
    errors = np.zeros(len(sent))
    for start in range(reach, count - reach, block or count):
        end = min(start + (block or count), count - reach)
        lagged = np.vstack([rows[:, start + d : end + d] for d in range(-reach, reach + 1)])
        lagged = lagged.astype(complex)
        products = lagged @ lagged.conj().T
        products += (1e-10 * np.trace(products).real / len(lagged) + 1e-30) * np.eye(len(lagged))
        filters = scipy.linalg.solve(products, lagged @ sent[:, start:end].conj().T, assume_a="pos")
        left = np.sum(np.abs(sent[:, start:end] - filters.conj().T @ lagged) ** 2, axis=1)
        errors += left * (end - start) / max(end - start - len(lagged), 1)  # as on fresh samples
    powers = np.sum(np.abs(sent[:, reach:-reach]) ** 2, axis=1)
    return 10 * np.log10(np.maximum(powers / errors - 1, 1e-3))


def worst_loss_db(streams, heard, sent, **fitting):
    """Against the best space-time filter. A stream may have any filter of its own."""
    best = best_sinrs_db(heard, sent, **fitting).clip(None, CAP_DB)
    each = [best_sinrs_db(stream, sent, **fitting) for stream in streams]
    return float(np.max(best - np.max([*each, np.full(len(sent), -30)], axis=0).clip(None, CAP_DB)))


def _scene(n_rx, snrs_db, names=2, **channel):
    def draw(rng):
        sent = sources(rng, any_names(rng, names) if isinstance(names, int) else names)
        return mixed(rng, sent, n_rx, snrs_db, **channel), sent

    return draw


# Each with the most loss that is wanted, in dB, and the options of `worst_loss_db`.
SCENES = {
    "pairs on 2 antennas": (_scene(2, 20), 1, {}),
    "pairs on 3 antennas": (_scene(3, 20), 1, {}),
    "30 dB apart": (_scene(3, [40, 10]), 1, {}),
    "-3 dB on 4 antennas": (_scene(4, -3), 1, {}),
    "four on 5 antennas": (_scene(5, 20, 4), 1, {}),
    "two OFDM signals": (_scene(2, 20, ["ofdm", "ofdm"]), 2, {}),
    "echoes": (_scene(3, 20, delay_spread=2), 2, {}),
    "Doppler": (_scene(3, 20, doppler=2e-5), 2, {"block": 500, "reach": 4}),
}


def of_recordings(folder):
    """A scene of two of the real recordings, each with its own noise, on one frequency."""
    recordings = [np.load(folder / f"{name}.npz")["iq"][0] for name in ("dmr_call", "usrp_qpsk")]
    for name, carrier, first in (("lilacsat1", 12_360, 800_000), ("ao73", 1100, 50_000)):
        rate, audio = scipy.io.wavfile.read(folder / f"{name}.wav")
        audio = audio[first : first + 4 * COUNT].astype(float)
        turn = np.exp(-2j * np.pi * carrier / rate * np.arange(len(audio)))
        recordings.append(scipy.signal.hilbert(audio) * turn)

    def draw(rng):
        sent = []
        for which in rng.choice(len(recordings), 2, replace=False):
            whole = recordings[which]
            starts = rng.integers(len(whole) - COUNT + 1, size=4)
            row = max((whole[start : start + COUNT] for start in starts), key=np.std)
            turn = np.exp(2j * np.pi * rng.uniform(-0.02, 0.02) * np.arange(COUNT))
            sent.append((row - row.mean()) * turn / row.std())
        return mixed(rng, np.array(sent), 3, 20), np.array(sent)

    return draw, 2, {}
