"""The kernels of lib/ofdm against plain NumPy."""

from itertools import product

import numpy as np
import pytest
from scipy.fft import dct, idct

from blindmimo.decoding.result import STATUS_NAMES
from blindmimo.model import Model
from blindmimo.modulation import get_modulation
from blindmimo.native import kernels
from ofdm_signals import BINS, in_order, random_symbols
from support import noise


@pytest.mark.parametrize("count", [1, 13, 52])
def test_the_channels_smoother_is_the_wiener_filter(count):
    rng = np.random.default_rng(count)
    bins = np.sort(rng.permutation(60)[:count]) - 30
    model, tones = Model(get_modulation("qpsk"), 3, 2, True, True), np.arange(count)
    units, symbols = np.array([c.unit for c in model.constellations]), np.arange(12)
    y = noise((count, 3, 12)) * 10 ** rng.uniform(-1, 0, (count, 1, 1))
    frame = kernels.OfdmFrame(model.for_kernels, units, y, bins)
    fit = frame.start(tones, symbols, y[..., :2], np.zeros((2, 12)), np.zeros(2))
    fit.run(tones, 1)
    estimates = noise((count, 3, 2), 1)
    smooth = fit.restarted(tones, estimates).channel
    fit.channel = estimates
    for tx, delay in enumerate(fit.delays):
        bell = (1 + (((np.arange(256) / 256 - delay + 0.5) % 1 - 0.5) / 0.03) ** 2) ** -2
        profile = bell / bell.sum() * np.mean(np.abs(estimates[..., tx]) ** 2)
        prior = np.fft.fft(profile)[bins[:, None] - bins]
        weights = np.linalg.solve(prior + np.diag(fit.variance[:, tx]), estimates[..., tx])
        np.testing.assert_allclose(smooth[..., tx], prior @ weights, atol=1e-5)


def test_the_phases_smoother_is_the_wiener_filter_for_the_likeliest_walk():
    rng, time, variance = np.random.default_rng(0), np.arange(50), 0.003
    measured = 0.1 * time + np.cumsum(rng.normal(0, 0.03, 50)) + rng.normal(0, variance**0.5, 50)
    line = np.polyval(np.polyfit(time, measured, 1), time)
    # The cosine transform makes a random walk's terms independent.
    terms, shape = dct(measured - line, norm="ortho")[1:], 2 * np.sin(np.pi * time[1:] / 100)
    snr = 1e-7 * 2.512 ** np.arange(16)[:, None] / shape**2 / variance
    snr = snr[np.sum(np.log1p(snr) + terms**2 / variance / (1 + snr), axis=1).argmin()]
    expected = line + idct(np.append(0, terms * snr / (1 + snr)), norm="ortho")
    np.testing.assert_allclose(kernels.smooth_common_phase(measured, variance), expected, atol=1e-9)


@pytest.mark.parametrize(("modulation", "n_rx"), [("16qam", 3), ("8psk,4pam", 2), ("qpsk", 1)])
def test_the_decisions_are_those_of_an_exhaustive_search(modulation, n_rx):
    rng, tones, symbols = np.random.default_rng(0), np.arange(21), np.arange(30)
    model = Model(get_modulation(modulation), n_rx, 2, True, True)
    vectors = np.array(list(product(*(c.points for c in model.constellations)))).T
    channel, phase = noise((21, n_rx, 2), 1), rng.uniform(-3, 3, (2, 30))
    y = channel @ (vectors[:, rng.integers(vectors.shape[1], size=30)] * np.exp(1j * phase))
    y += 0.2 * noise(y.shape, 2)
    units = np.array([c.unit for c in model.constellations])
    frame = kernels.OfdmFrame(model.for_kernels, units, y, tones)
    decided = frame.start(tones, symbols, channel, phase, np.zeros(2)).decide(np.arange(2))
    tried = np.einsum("kri,it,iv->vkrt", channel, np.exp(1j * phase), vectors)
    combiner = decided.combiner[:, ::2, ::2] + 1j * decided.combiner[:, 1::2, ::2]
    distances = np.sum(np.abs(combiner @ (y - tried)) ** 2, axis=2)
    best = vectors[:, distances.argmin(axis=0)].swapaxes(0, 1)
    np.testing.assert_array_equal(model.modulation.symbols(decided.indices), best)


def test_the_prefixes_fold_as_their_products_do():
    samples, starts = noise((2, 500)).astype(np.complex64), np.array([3, 90, 300])
    product, energy = kernels.fold_prefixes(samples, 64, starts, 20)
    early, late = (samples[:, starts[:, None] + np.arange(20) + lag] for lag in (0, 64))
    expected = (
        2 * np.sum(early.conj() * late, (0, 1)) / np.sum(abs(early) ** 2 + abs(late) ** 2, (0, 1))
    )
    np.testing.assert_allclose(product / energy, expected, atol=1e-5)


def test_the_periods_are_cut_out_and_mixed():
    samples, starts = noise((2, 500)).astype(np.complex64), np.array([3, 90, 300])
    places = starts[:, None] + np.arange(77)
    expected = samples[:, places] * np.exp(-2j * np.pi * (0.3 + 0.0123 * places))
    cut = kernels.cut_periods(samples, starts, 77, 0.3, 0.0123)
    np.testing.assert_allclose(cut, expected, atol=1e-5)


@pytest.mark.parametrize("shift", [0, 1, -1, 7, -32, 31])
def test_whole_subcarriers_of_cfo_are_found_from_the_band(shift):
    spectra = 0.1 * noise((2, 20, 64))
    spectra[..., (BINS + shift) % 64] += noise((2, 20, len(BINS)), 1)
    assert kernels.whole_cfo(spectra, BINS) == shift


@pytest.mark.parametrize(("kind", "level"), [(np.complex64, 1e30), (complex, 1e-140)])
def test_the_screen_keeps_the_subcarriers_that_can_be_fitted(kind, level):
    samples = (level * noise((9, 3, 7))).astype(kind)
    samples[0], samples[1, 0, 0], samples[2, -1, -1] = 0, np.nan, np.inf
    samples[3] *= 1e5
    screened = kernels.screen_tones(samples)
    statuses = ["silent", "not_finite", "not_finite", "poor_fit"]
    assert STATUS_NAMES[screened.codes[:4]].tolist() == statuses
    assert screened.live.tolist() == [4, 5, 6, 7, 8]
    live = samples[4:].astype(complex) / level
    expected = live / np.median(np.mean(np.abs(live) ** 2, axis=(1, 2))) ** 0.5
    np.testing.assert_allclose(screened.samples, expected, rtol=1e-5)


@pytest.mark.parametrize("prefix", [4, 9, 16])
def test_the_prefixes_metric_follows_their_coherence(prefix):
    samples = noise((2, 64 + prefix + 40)).astype(np.complex64)
    metric = kernels.prefix_runs(samples, 64, prefix, [64 + prefix], 3, -1).metric
    early, late, window = samples[:, :-64], samples[:, 64:], np.ones(prefix)
    product = np.convolve(np.sum(early.conj() * late, axis=0), window, "valid")
    energy = np.convolve(np.sum(abs(early) ** 2 + abs(late) ** 2, axis=0) / 2, window, "valid")
    expected = 0.001 - np.log(1.001 - np.abs(product / energy) ** 2)
    np.testing.assert_allclose(metric / metric.max(), expected / expected.max(), atol=1e-3)


def test_an_answer_takes_the_last_labelling_and_shows_where_its_symbols_change():
    rng, tones, symbols = np.random.default_rng(0), np.arange(len(BINS)), np.arange(12)
    model, delays = Model(get_modulation("qpsk"), 3, 2, True, True), np.array([3, 9])
    sent, waves = random_symbols("qpsk", 2, 12, rng)
    gains = noise((3, 2))
    heard = gains @ [np.roll(wave, delay) for wave, delay in zip(waves, delays, strict=True)]
    periods = heard.reshape(3, 12, 80)
    y = np.fft.fft(periods[..., 16:], norm="ortho")[..., BINS].transpose(2, 0, 1)
    channel = gains * np.exp(-2j * np.pi * np.outer(BINS, delays) / 64)[:, None]
    units = np.array([c.unit for c in model.constellations])
    frame = kernels.OfdmFrame(model.for_kernels, units, y, BINS)
    fit = frame.start(tones, symbols, channel[..., ::-1] * [1j, -1], np.zeros((2, 12)), np.zeros(2))
    answer = fit.answer(fit.decide(np.arange(2)).indices)
    order, change = answer.follow(channel)
    described = answer.describe(1)
    assert order.tolist() == [1, 0] and change < 1e-4
    np.testing.assert_allclose(described.channel, channel, atol=1e-5)
    np.testing.assert_allclose(in_order(model.modulation.symbols(described.indices)), sent)
    found = answer.edge_delays(periods, 16, symbols[1:], BINS, 1)
    np.testing.assert_allclose(found, delays, atol=0.01)
