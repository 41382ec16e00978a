import numpy as np
import pytest
from scipy import signal

from blindmimo.separation.bursts import Burst, beamform, find_bursts


def gaussian(rng, *shape):
    return rng.normal(scale=0.5**0.5, size=(*shape, 2)) @ [1, 1j]


def psk(rng, count):
    return 1j ** rng.integers(4, size=count)


def oversampled(rng, count):
    return signal.resample_poly(psk(rng, count), 2, 1)[:count]


def ofdm(rng, count):
    used = abs(np.fft.fftfreq(64)) < 0.4
    symbols = np.fft.ifft(psk(rng, (count // 80 + 1, 64)) * used)
    return np.hstack([symbols[:, -16:], symbols]).ravel()[:count]


def fsk(rng, count):
    return np.exp(0.25j * np.pi * np.cumsum(np.repeat(rng.choice([-1, 1], count), 2)))[:count]


def on_off(rng, count):
    return np.repeat(np.r_[1, rng.integers(2, size=count // 2 - 2), 1], 2)


def fast_on_off(rng, count):
    return np.r_[1, rng.integers(2, size=count - 2), 1]


def carrier(rng, count):
    return np.ones(count)


def ramped(rng, count):
    return psk(rng, count) * signal.windows.tukey(count + 2, 12 / count)[1:-1]


def detuned(rng, waveform):
    """Senders on one channel, whose carriers are within 1% of the sample rate."""
    return waveform * np.exp(2j * np.pi * rng.uniform(-0.01, 0.01) * np.arange(len(waveform)))


def scene(rng, n_rx, count, *bursts, noise=1.0):
    """Each burst is (start, waveform, dB). Returns the samples, true Bursts and their waveforms."""
    samples, truth, waveforms = noise * gaussian(rng, n_rx, count), [], []
    for start, waveform, level_db in bursts:
        channel = gaussian(rng, n_rx)
        channel *= 10 ** (level_db / 20) / np.linalg.norm(channel)
        waveforms.append(waveform / np.mean(abs(waveform) ** 2) ** 0.5)
        truth.append(Burst(start, start + len(waveform), channel))
        samples[:, start : truth[-1].end] += np.outer(channel, waveforms[-1])
    return samples.astype(np.complex64), truth, waveforms


def decibels(power):
    return 10 * np.log10(power)


def sinr_db(output, waveform):
    likeness = abs(np.vdot(waveform, output)) ** 2
    return decibels(likeness / (np.vdot(output, output).real * len(waveform) - likeness))


def losses_db(samples, truth, waveforms, enough_db=15):
    """For each true burst, how far the best one that is found falls short of the true channels."""
    count, found = samples.shape[1], find_bursts(samples)
    blind, ideal = (beamform(samples, bursts, count)[0] for bursts in (found, truth))
    losses = []
    for (start, end, _), waveform, best in zip(truth, waveforms, ideal, strict=True):
        covering = [
            output[start:end]
            for burst, output in zip(found, blind, strict=True)
            if burst.start <= start + 4 and burst.end >= end - 4
        ]
        reached = max((sinr_db(output, waveform) for output in covering), default=-np.inf)
        losses.append(min(sinr_db(best[start:end], waveform), enough_db) - reached)
    return losses


@pytest.mark.parametrize("n_rx", [1, 2, 4, 8])
def test_noise_alone_gives_no_burst(n_rx):
    rng = np.random.default_rng(n_rx)
    for _ in range(25):
        assert find_bursts(rng.standard_normal((n_rx, 200_000), "f4").view("c8") * 0.5**0.5) == []


def test_oversampled_noise_gives_no_burst():
    noise = signal.resample_poly(gaussian(np.random.default_rng(0), 4, 500_000), 2, 1, axis=1)
    assert find_bursts(noise) == []


@pytest.mark.parametrize("level_db", [15, 35, 60])
@pytest.mark.parametrize("kind", [psk, oversampled, ofdm, fsk, on_off, carrier, ramped])
def test_a_lone_burst_is_one_burst(kind, level_db):
    rng = np.random.default_rng(level_db)
    for n_rx in range(1, 9):
        for length in (24, 100, 1000, 10_000):
            start = int(rng.integers(100, 200))
            burst = (start, kind(rng, length), level_db)
            samples, (true,), _ = scene(rng, n_rx, length + 400, burst)
            (found,) = find_bursts(samples)
            assert abs(found.start - true.start) <= 6
            assert abs(found.end - true.end) <= 6
            size = np.linalg.norm(found.channel)
            assert 2 * decibels(size) == pytest.approx(level_db, abs=2)
            assert abs(np.vdot(found.channel, true.channel)) > 0.97 * size * 10 ** (level_db / 20)


@pytest.mark.parametrize("n_rx", [1, 2, 4, 8])
def test_short_bursts_at_3_db_are_found(n_rx):
    rng = np.random.default_rng(n_rx)
    bursts = [(300 + 701 * k, psk(rng, 100), 3) for k in range(100)]
    samples, truth, _ = scene(rng, n_rx, 71_000, *bursts)
    found = find_bursts(samples)
    errors = np.array(
        [min(abs(f.start - t.start) + abs(f.end - t.end) for f in found) for t in truth]
    )
    assert len(found) <= 100
    assert np.sum(errors < 50) >= 80


def test_a_burst_whose_power_changes_is_one_burst():
    rng = np.random.default_rng(0)
    samples, *_ = scene(rng, 3, 4000, (500, psk(rng, 3000) * np.geomspace(1, 30, 3000), 45))
    assert [burst[:2] for burst in find_bursts(samples)] == [(500, 3500)]


@pytest.mark.parametrize("count", [16, 33, 74_001])
def test_a_burst_may_fill_the_window(count):
    rng = np.random.default_rng(count)
    samples, *_ = scene(rng, 4, count, (0, psk(rng, count), 30))
    assert [burst[:2] for burst in find_bursts(samples)] == [(0, count)]


@pytest.mark.parametrize("noise", [0, 0.1])
def test_there_may_be_less_noise_than_promised(noise):
    rng = np.random.default_rng(0)
    bursts = (200, psk(rng, 300), 60), (350, ofdm(rng, 400), 20)
    samples, *_ = scene(rng, 4, 1000, *bursts, noise=noise)
    assert [burst[:2] for burst in find_bursts(samples)] == [(200, 500), (350, 750)]


COLLISIONS = {
    "staggered": (2, [(100, psk, 400, 25), (300, ofdm, 400, 30)]),
    "nested": (3, [(100, ofdm, 900, 25), (400, ofdm, 200, 35)]),
    "45 dB apart": (3, [(100, psk, 400, 60), (250, fsk, 400, 15)]),
    "Gaussian, 20 samples apart": (3, [(100, gaussian, 500, 30), (120, gaussian, 500, 30)]),
    "a chain": (2, [(100 + 200 * k, psk, 300, 30) for k in range(4)]),
    "four at once": (5, [(100 + 70 * k, oversampled, 500, 30) for k in range(4)]),
    "on and off": (4, [(100 + 90 * k, fast_on_off, 300, 30) for k in range(3)]),
    "together, of constant modulus": (4, [(100, fsk, 400, 28 + k) for k in range(3)]),
    "together, on and off": (2, [(100, fast_on_off, 600, 30)] * 2),
    "slot after slot": (4, [(100 + 215 * (k // 3), psk, 200, 30) for k in range(9)]),
}


@pytest.mark.parametrize("name", COLLISIONS)
def test_collisions_come_apart(name):
    n_rx, plan = COLLISIONS[name]
    worst = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        bursts = [
            (start, detuned(rng, kind(rng, length)), level) for start, kind, length, level in plan
        ]
        worst.append(max(losses_db(*scene(rng, n_rx, 1200, *bursts))))
    assert np.sum(np.array(worst) < 2) >= 17


def test_short_bursts_under_a_long_one():
    rng = np.random.default_rng(0)
    shorts = [(500 + 700 * k, ofdm(rng, 200), 25) for k in range(100)]
    samples, truth, _ = scene(rng, 4, 72_000, (100, fsk(rng, 71_000), 40), *shorts)
    found = find_bursts(samples)
    assert len(found) == len(truth)
    assert np.allclose([burst[:2] for burst in found], [burst[:2] for burst in truth], 0, 4)


def crowded(seed, n_rx):
    rng = np.random.default_rng(seed)
    starts = rng.integers(5000, size=40)
    return scene(rng, n_rx, 5300, *[(int(at), psk(rng, 300), rng.uniform(3, 60)) for at in starts])


@pytest.mark.parametrize("n_rx", range(1, 9))
def test_a_crowd_gives_the_same_sorted_bursts_each_time(n_rx):
    samples = crowded(n_rx, n_rx)[0]
    found, again = find_bursts(samples), find_bursts(np.asfortranarray(samples))
    assert found
    assert [burst.start for burst in found] == sorted(burst.start for burst in found)
    for one, other in zip(found, again, strict=True):
        assert 0 <= one.start < one.end <= 5300
        assert one[:2] == other[:2]
        assert np.isfinite(one.channel).all()
        assert np.array_equal(one.channel, other.channel)


@pytest.mark.parametrize("count", [0, 1, 2, 3, 15])
def test_too_few_samples_give_nothing(count):
    samples = np.full((2, count), 100, np.complex64)
    assert find_bursts(samples) == []
    waveforms, sinrs = beamform(samples, [], 4)
    assert (waveforms, sinrs.shape) == ([], (0,))


def test_beams_have_unit_gain_and_their_stated_sinr():
    rng = np.random.default_rng(0)
    bursts = (5, psk(rng, 3000), 20), (1500, ofdm(rng, 3000), 50), (2000, fsk(rng, 2990), 30)
    samples, truth, sent = scene(rng, 4, 5000, *bursts)
    waveforms, sinrs = beamform(samples, truth, 20)
    assert [len(waveform) for waveform in waveforms] == [3025, 3040, 3020]
    rest = samples.copy()
    for (start, end, channel), waveform, sinr, true in zip(
        truth, waveforms, sinrs, sent, strict=True
    ):
        first = max(start - 20, 0)
        error = waveform[start - first : end - first] - true
        assert decibels(sinr * np.mean(abs(error) ** 2)) == pytest.approx(0, abs=0.3)
        rest[:, first : first + len(waveform)] -= np.outer(channel, waveform)
    assert np.mean(abs(rest) ** 2) < 1


def test_an_interferer_is_nulled_only_near_its_span():
    rng = np.random.default_rng(0)
    samples, (own, other), _ = scene(rng, 2, 900, (0, psk(rng, 900), 20), (300, psk(rng, 300), 60))
    too_short = other._replace(start=304, end=596)
    waveform = beamform(samples, [own, too_short], 16)[0][0]
    alone = beamform(samples, [own], 16)[0][0]
    assert abs(waveform).max() < 3
    assert np.array_equal(waveform[:290], alone[:290])
    assert np.array_equal(waveform[610:], alone[610:])


@pytest.mark.parametrize("shape", [(100,), (0, 100), (9, 100), (2, 2, 100)])
def test_a_wrong_shape_is_refused(shape):
    with pytest.raises(ValueError, match="1 to 8 antennas"):
        find_bursts(np.zeros(shape, np.complex64))


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_bad_values_are_refused(value):
    samples = crowded(0, 3)[0]
    samples[1, 2000] = value
    with pytest.raises(ValueError, match="NaN or infinity"):
        find_bursts(samples)


@pytest.mark.parametrize(
    ("burst", "margin", "message"),
    [
        (Burst(-1, 50, np.ones(2)), 0, "start < end"),
        (Burst(50, 50, np.ones(2)), 0, "start < end"),
        (Burst(50, 101, np.ones(2)), 0, "start < end"),
        (Burst(0, 50, np.ones(3)), 0, "a gain for each antenna"),
        (Burst(0, 50, np.zeros(2)), 0, "not all zero"),
        (Burst(0, 50, np.array([1, np.nan])), 0, "finite"),
        (Burst(0, 50, np.ones(2)), -1, "margin"),
    ],
)
def test_a_bad_burst_is_refused(burst, margin, message):
    with pytest.raises(ValueError, match=message):
        beamform(np.zeros((2, 100), np.complex64), [burst], margin)
