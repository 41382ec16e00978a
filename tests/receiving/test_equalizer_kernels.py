"""The equaliser's kernels against plain NumPy, its latency, and its use of BLAS."""

import copy

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import blindmimo
from air import gaussian, on_air
from blindmimo.blas import one_blas_thread
from blindmimo.dsp.decisions import as_points
from blindmimo.equalizing.fir import around, delayed, fit_channel, gram, least_squares
from blindmimo.modulation import get_modulation
from blindmimo.native import kernels


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def through(taps, x):
    return taps.reshape(len(taps), -1) @ around(x, taps.shape[2] // 2)


def test_filtering_and_least_squares(rng):
    taps, x, y = gaussian(rng, 7, 3, 5), gaussian(rng, 3, 203), gaussian(rng, 7, 203)
    np.testing.assert_allclose(kernels.convolve(taps, x), through(taps, x), atol=1e-4)
    by_delay = delayed(x, 4).reshape(3, 4, -1).swapaxes(0, 1).reshape(12, -1)
    np.testing.assert_allclose(kernels.delayed_gram(x, 4)[..., 0], gram(by_delay), atol=1e-3)
    fitted, residual = fit_channel(y, x, 2, 9, 0.1)
    plain = least_squares(y[:, 9:-9], around(x, 2)[:, 9:-9], 0.1001 * 203)
    np.testing.assert_allclose(fitted.reshape(7, -1), plain, atol=1e-5)
    np.testing.assert_allclose(residual[:, 9:-9], (y - through(fitted, x))[:, 9:-9], atol=1e-4)


@pytest.mark.parametrize("name", ["bpsk", "4pam", "qpsk", "8psk", "16qam", "32apsk"])
def test_soft_decisions(rng, name):
    constellation = get_modulation(name).constellations[0]
    points, phase = constellation.points, 0.3 * np.arange(101)
    upright = rng.choice(points, 101) + 0.3 * gaussian(rng, 101)
    distances = np.abs(upright[:, None] - points) ** 2
    likelihoods = np.exp(-distances / 0.1)
    weights = likelihoods / likelihoods.sum(axis=1, keepdims=True)
    mean = weights @ points
    found, *figures = kernels.soft_decisions(
        upright * np.exp(1j * phase), phase, 0.1, as_points(constellation)
    )
    np.testing.assert_allclose(found, mean * np.exp(1j * phase), atol=1e-3)
    var = np.mean(weights @ np.abs(points) ** 2 - np.abs(mean) ** 2)
    noise = np.mean(np.sum(weights * distances, axis=1))
    evidence = np.mean(np.log(likelihoods.mean(axis=1) * np.mean(np.abs(upright) ** 2) / 0.1)) + 1
    np.testing.assert_allclose(figures, [var, noise, evidence], atol=1e-3)


def test_the_noise_model_whitens_a_jammer_and_a_tone(rng):
    noise = 0.1 * gaussian(rng, 3, 4000) + gaussian(rng, 3, 1) * gaussian(rng, 4000)
    noise += gaussian(rng, 3, 1) * np.exp(0.7j * np.arange(4000))
    white = kernels.NoiseModel(noise, 1).whiten_taps(noise[:, None])[:, 0, 20:-20]
    np.testing.assert_allclose(gram(delayed(white, 3)) / 3958, np.eye(9), atol=0.15)


@pytest.mark.parametrize("streams", [1, 2, 3, 4])
def test_the_canceller_is_the_mmse_equaliser_given_its_priors(rng, streams):
    taps, y = 0.4 * gaussian(rng, 4, streams, 5), gaussian(rng, 4, 250)
    noise = kernels.NoiseModel(0.5 * gaussian(rng, 4, 500) + 0.4 * gaussian(rng, 500), 1)
    whitening = np.fft.fft(noise.whiten_taps(np.eye(4)[..., None]), 256).transpose(2, 0, 1)
    response = np.fft.fft(np.roll(np.pad(taps, ((0, 0), (0, 0), (0, 251))), -2, axis=2))
    h, spectra = (
        whitening @ response.transpose(2, 0, 1),
        whitening @ np.fft.fft(y, 256).T[..., None],
    )
    canceller = kernels.Canceller(y, taps, noise)
    prior, prior_var = np.zeros((streams, 256)), np.ones(streams)
    for _ in range(2):
        adjoint = h.conj().swapaxes(1, 2)
        mmse = np.linalg.solve(adjoint @ h + np.diag(1 / prior_var), adjoint)
        step = np.fft.ifft((mmse @ (spectra - h @ np.fft.fft(prior).T[..., None]))[..., 0].T)
        gain = (mmse @ h).mean(axis=0).diagonal().real
        z, z_var = prior + step / gain[:, None], prior_var * (1 / gain - 1)
        found, found_var = canceller.solve()
        np.testing.assert_allclose(found, z[:, :250], atol=1e-3)
        np.testing.assert_allclose(found_var, z_var, rtol=1e-3)
        means = gaussian(rng, streams, 250)
        canceller.learn(means, (z_var / 4).tolist())
        prior, prior_var = (np.pad(means, ((0, 0), (0, 6))) - z / 4) / 0.75, z_var / 3


def test_it_adds_little_latency_and_can_be_copied():
    samples, _ = on_air(120, count=7000, rms=0.5)
    receiver = blindmimo.Receiver(2, 2, "qpsk", sps=4, threads=1, effort="fast")
    receiver.feed(samples[:, :20_000])
    twin, stretches, waits = copy.deepcopy(receiver), [], []
    for end in range(20_100, 28_000, 100):
        for stretch in receiver.feed(samples[:, end - 100 : end]):
            stretches.append(stretch)
            waits.append((end - stretch.start[0]) / 4 - 400)
    assert len(waits) >= 4 and max(waits) <= 800
    assert all(stretch.present is not None for stretch in stretches)
    at_once = twin.feed(samples[:, 20_000:end])
    np.testing.assert_array_equal(
        *(np.concatenate([s.vectors for s in run]) for run in (stretches, at_once))
    )


def test_blas_gets_its_threads_back_when_the_last_caller_leaves():
    def threads():
        return max(each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas")

    if not any(each["user_api"] == "blas" for each in threadpool_info()):
        pytest.skip("this BLAS has no threads")
    first, second = one_blas_thread(), one_blas_thread()
    with threadpool_limits(2, "blas"):
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert threads() == 1
        second.__exit__(None, None, None)
        assert threads() == 2
