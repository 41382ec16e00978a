"""The shared estimators against their bounds. Each variance is from DRAWS draws, so good to 10%."""

import numpy as np
import pytest

from blindmimo.dsp.carrier import viterbi_viterbi
from blindmimo.dsp.phasors import phasors_of_cycles
from blindmimo.dsp.sums import window_sums
from blindmimo.dsp.timing import oerder_meyr
from blindmimo.modulation import get_modulation
from blindmimo.native import kernels

DRAWS = 200


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def noise(rng, snr_db, *shape):
    return rng.standard_normal((*shape, 2)) @ [1, 1j] * (10 ** (-snr_db / 10) / 2) ** 0.5


def constellation(name):
    return get_modulation(name).constellations[0]


def frequency_bound(count, snr_db):
    """Cramer and Rao's, for a tone, in squared cycles a sample (Rife and Boorstyn)."""
    return 6 / ((2 * np.pi) ** 2 * 10 ** (snr_db / 10) * count * (count**2 - 1))


def timing_bound(count, snr_db, rolloff):
    """The modified Cramer-Rao bound, in squared symbols (D'Andrea, Mengali and Reggiannini)."""
    bandwidth = 1 / 12 + rolloff**2 * (1 / 4 - 2 / np.pi**2)
    return 1 / (8 * np.pi**2 * bandwidth * count * 10 ** (snr_db / 10))


def matched_output(symbols, phases, delay, rolloff, rng, snr_db):
    """Raised-cosine pulses, `delay` symbols late, and noise that has passed the matched filter."""
    f = np.fft.fftfreq(4 * len(symbols), 1 / 4)
    shape = (1 - np.sin(np.pi * np.clip((np.abs(f) - 0.5) / rolloff, -0.5, 0.5))) / 2
    spectrum = np.tile(np.fft.fft(symbols), 4) * shape * np.exp(-2j * np.pi * f * delay)
    spectrum += noise(rng, snr_db, len(f)) * np.sqrt(len(symbols) * shape)
    return 4 * np.fft.ifft(spectrum)[:: 4 // phases]


@pytest.mark.parametrize(("count", "cell", "snr_db"), [(20, 1, 10), (400, 8, -3), (3001, 8, 40)])
def test_a_tone_s_frequency_and_phase_reach_their_bounds(rng, count, cell, snr_db):
    time, errors = np.arange(count) - (count - 1) / 2, []
    for frequency, phase in rng.uniform(-0.45, 0.45, (DRAWS, 2)):
        tone = phasors_of_cycles(frequency * time + phase) + noise(rng, snr_db, count)
        line = kernels.follow_line(tone, cell, 0.5)
        turned = np.mean(line.cycles - frequency * time - phase)
        errors.append([line.cycles_per_sample - frequency, 2 * np.pi * (turned - round(turned))])
    bounds = frequency_bound(count, snr_db), 1 / (2 * count * 10 ** (snr_db / 10))
    np.testing.assert_allclose(np.mean(np.square(errors), axis=0), bounds, rtol=0.3)
    assert line.clarity == pytest.approx(count / (1 + 10 ** (-snr_db / 10)), rel=0.2)


def test_a_tone_outside_the_range_is_ignored_and_silence_gives_zeros():
    time = np.arange(500)
    tones = phasors_of_cycles(-0.01 * time) + 3 * phasors_of_cycles(0.2 * time)
    assert kernels.follow_line(tones, 8, 0.1).cycles_per_sample == pytest.approx(-0.01, abs=1e-4)
    silent = kernels.follow_line(0 * tones, 8, 0.5)
    assert silent.clarity == 0 and np.isfinite(silent.cycles).all()


@pytest.mark.parametrize("step", [0.003, 0.01, 0.04])
def test_phase_noise_is_followed_nearly_as_well_as_by_wiener_s_smoother(rng, step):
    """`step` is the random walk's, in radians a sample."""
    walk = np.cumsum(step * rng.standard_normal(100_000)) + 0.3 * np.arange(100_000)
    line = kernels.follow_line(np.exp(1j * walk) + noise(rng, 5, len(walk)), 8, 0.5)
    least = step * (10**-0.5 / 2) ** 0.5 / 2
    error = np.angle(np.exp(2j * np.pi * line.cycles - 1j * walk))
    assert 0.8 * least < np.mean(error**2) < 1.6 * least


@pytest.mark.parametrize(
    ("name", "snr_db"), [("bpsk", 8), ("qpsk", 14), ("8psk", 20), ("16qam", 22), ("16apsk", 24)]
)
def test_the_m_th_power_reaches_the_bound_for_its_line(rng, name, snr_db):
    c, time, errors = constellation(name), np.arange(400), []
    for cfo, phase in rng.uniform(-0.45, 0.45, (DRAWS, 2)) / c.symmetry:
        z = rng.choice(c.points, 400) * phasors_of_cycles(cfo * time + phase)
        carrier = viterbi_viterbi(z + noise(rng, snr_db, 400), c)
        errors.append(carrier.cycles_per_sample - cfo)
        turns = (carrier.cycles - cfo * time - phase) * c.symmetry
        assert np.abs(turns - round(turns[200])).max() < 0.1
    line = c.line(rng.choice(c.points, 20_000) + noise(rng, snr_db, 20_000))
    line_snr_db = 10 * np.log10((c.harmonic * line.real.mean()) ** 2 / (2 * line.imag.var()))
    assert np.mean(np.square(errors)) == pytest.approx(frequency_bound(400, line_snr_db), rel=0.3)


def test_real_symbols_show_their_cfo_before_they_are_separated(rng):
    cfos = np.array([[0.11], [-0.2]])
    sent = rng.choice([-1, 1], (2, 500)) * phasors_of_cycles(cfos * np.arange(500))
    mixed = np.array([[1, 0.5j], [0.8j, -0.4]]) @ sent + noise(rng, 5, 2, 500)
    assert kernels.pam_cfo(mixed) == pytest.approx(0.11, abs=10 * frequency_bound(500, 0) ** 0.5)


def test_oerder_and_meyr_has_no_bias_and_little_jitter(rng):
    errors = []
    for delay in rng.uniform(-0.4, 0.4, DRAWS):
        samples = matched_output(1j ** rng.integers(4, size=400), 4, delay, 0.5, rng, 10)
        errors.append(oerder_meyr(np.abs(samples) ** 2, 4) - delay)
    assert abs(np.mean(errors)) < 3 * np.std(errors) / DRAWS**0.5
    assert 1 < np.var(errors) / timing_bound(400, 10, 0.5) < 3


def test_timing_from_decisions_reaches_its_bound(rng):
    errors = []
    for delay in rng.uniform(-0.03, 0.03, DRAWS):
        symbols = 1j ** rng.integers(4, size=400)
        z = matched_output(symbols, 1, delay, 0.35, rng, 10)
        errors.append(kernels.timing_errors(z, symbols, np.full(400, 0.1, "f")).mean() + delay)
    # One sample a symbol shows only the pulse's slopes at the other symbols' instants.
    lags = np.arange(1, 20)
    slopes = np.cos(0.35 * np.pi * lags) / (1 - (0.7 * lags) ** 2) / lags
    assert np.mean(np.square(errors)) == pytest.approx(0.1 / (4 * 400 * slopes @ slopes), rel=0.3)


def test_fast_ica_finds_each_source_and_its_kurtosis(rng):
    kurtosis, count = {"bpsk": -2, "qpsk": -1, "16qam": -0.68}, 4000
    sent = np.array([rng.choice(constellation(name).points, count) for name in kurtosis])
    mixing = np.linalg.qr(noise(rng, 0, 3, 3))[0]
    found = kernels.fast_ica(mixing @ sent, 10)
    order = found.kurtosis.argsort()
    np.testing.assert_allclose(found.kurtosis[order], list(kurtosis.values()), atol=0.03)
    # Whitening alone leaves crosstalk of about 1 / count, as the symbols correlate by chance.
    crosstalk = np.abs(found.weights[order] @ mixing) ** 2 * (1 - np.eye(3))
    assert crosstalk.sum() / 6 < 2 / count


def test_window_sums(rng):
    values = noise(rng, 0, 2, 50)
    for length in (1, 7, 50):
        expected = [np.convolve(row, np.ones(length), "valid") for row in values]
        np.testing.assert_allclose(window_sums(values, length), expected)
