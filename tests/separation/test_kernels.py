"""The kernels of the spectra and of the steady sources' model, against plain NumPy."""

from importlib import import_module

import numpy as np
import pytest
from numpy.testing import assert_allclose

from blindmimo import native
from mixtures import gaussian

BINS, STEP = 512, 256
WINDOW = np.sin(np.pi * np.arange(BINS) / BINS)


@pytest.fixture(params=native.SUPPORTED)
def kernels(request):
    return import_module(f"blindmimo.native.{request.param}.kernels")


def values(*shape):
    return gaussian(np.random.default_rng(shape), *shape).astype(np.complex64)


@pytest.mark.parametrize("count", [1, 255, 256, 257, 3000])
def test_spectra_are_windowed_ffts_and_give_the_samples_back(kernels, count):
    samples = values(2, count)
    spectra = kernels.analyse(samples)
    padded = np.pad(samples, ((0, 0), (STEP, BINS)))
    frames = np.stack([padded[:, at : at + BINS] for at in range(0, count + STEP, STEP)], axis=1)
    assert_allclose(spectra, np.fft.fft(frames * WINDOW) / STEP**0.5, atol=1e-5)
    back = kernels.synthesise(spectra, np.ones(BINS, np.float32), 1)
    assert_allclose(back[:, :count], samples, atol=1e-5)


@pytest.mark.parametrize("step", [1, 2, 4, 8])
def test_synthesis_filters_and_decimates(kernels, step):
    spectra, gains = values(2, 5, BINS), values(BINS).real.copy()
    frames = np.fft.ifft(spectra * gains) * WINDOW * STEP**0.5
    expected = (frames[:, :-1, STEP:] + frames[:, 1:, :STEP]).reshape(2, -1)
    assert_allclose(kernels.synthesise(spectra, gains, step), expected[:, ::step], atol=1e-5)


@pytest.mark.parametrize(("slices", "bands"), [(1, 1), (1, 128), (3, 16), (2, 512), (19, 1)])
@pytest.mark.parametrize("is_hermitian", [True, False])
def test_cross_spectra(kernels, slices, bands, is_hermitian):
    a = values(3, 22, BINS)[:, 1:-2]
    b = a if is_hermitian else values(2, 19, BINS)
    products = (a[:, None] * b.conj()).reshape(len(a), len(b), 19, bands, -1).mean(axis=-1)
    parts = np.split(products, np.arange(1, slices) * 19 // slices, axis=2)
    expected = np.array([part.mean(axis=2) for part in parts]).transpose(0, 3, 1, 2)
    assert_allclose(kernels.cross_spectra(a, b, slices, bands), expected, atol=1e-5)


@pytest.mark.parametrize(("bins", "bands"), [(512, 128), (512, 64), (512, 1), (16, 1), (8, 2)])
def test_band_powers(kernels, bins, bands):
    spectra = values(3, 7, bins)
    expected = np.mean(np.abs(spectra.reshape(3, 7, bands, -1)) ** 2, axis=-1).sum(axis=0)
    assert_allclose(kernels.band_powers(spectra, bands), expected, rtol=1e-5)


@pytest.mark.parametrize("frames", [1, 6])
def test_beams_are_weighted_sums(kernels, frames):
    weights, spectra = values(2, 3, frames, BINS), values(3, 6, BINS)
    outputs = kernels.synthesise_beams(weights.reshape(6, frames, BINS), spectra)
    expected = kernels.synthesise(np.sum(weights * spectra, axis=1), np.ones(BINS, np.float32), 1)
    assert_allclose(outputs, expected, atol=1e-5)


def cell(antennas, sources):
    channels, powers = values(antennas, sources).astype(complex), np.arange(1.0, sources + 1)
    return channels, powers, np.eye(antennas) + channels * powers @ channels.conj().T


@pytest.mark.parametrize(("antennas", "sources"), [(1, 1), (2, 3), (3, 2), (8, 8)])
def test_a_cells_beams_are_mvdr_and_true_powers_stay(kernels, antennas, sources):
    channels, powers, model = cell(antennas, sources)
    found = kernels.cell_beams(channels[None, None], powers[None, None], model[None, None])
    inverse, beams, totals, likelier = (each[0, 0] for each in found)
    matched = np.linalg.solve(model, channels)
    assert_allclose(inverse, np.linalg.inv(model), atol=1e-9)
    assert_allclose(1 / totals, np.sum(channels.conj() * matched, axis=0).real)
    assert_allclose(beams, matched * totals, atol=1e-9)
    assert_allclose(likelier, powers)


def test_a_channels_score_is_the_gradient_of_the_likelihood(kernels):
    channels, powers, model = cell(4, 2)
    beams = np.linalg.solve(model, channels)
    # A misfit that leaves the power out of each beam as it is, so that no power would explain it.
    across = np.linalg.svd(beams)[0][:, 2:] @ values(2, 2)
    measured = model + 0.1 * (across @ channels.conj().T + channels @ across.conj().T)

    def likelihood(a):
        covariance = np.eye(4) + a * powers @ a.conj().T
        return -np.linalg.slogdet(covariance)[1] - np.trace(np.linalg.solve(covariance, measured))

    scores, levels = kernels.channel_scores(*(x[None, None] for x in (channels, powers, measured)))
    change = 1e-6 * values(4, 2, 1)[..., 0]
    slope = (likelihood(channels + change) - likelihood(channels - change)).real / 2
    assert_allclose(levels, 1)
    assert slope == pytest.approx(2 * np.vdot(scores[0, 0].T, change).real, rel=1e-4)
