"""Bursts are found by their covariance, whatever is steady beside them."""

import numpy as np
import pytest

import blindmimo
from air import SPS, gaussian, on_air
from blindmimo.native import kernels
from burst_scenes import NOISE, ok_symbols, receive
from mixtures import WAVEFORMS


def steps_in(vectors, size):
    finder, rows = kernels.StepFinder(0), vectors.astype(np.complex64)
    parts = [rows[:, at : at + size].copy() for at in range(0, rows.shape[1], size)]
    return [step for part in parts for step in finder.feed(part, part is parts[-1])]


@pytest.mark.parametrize("steady", [0, 100])
def test_a_step_is_placed_beside_a_far_stronger_source_however_it_is_sliced(steady):
    rng = np.random.default_rng(steady)
    burst = np.pad(10 * np.exp(2j * np.pi * rng.random(700)), (1003, 500))
    sources = [burst, steady * np.exp(2j * np.pi * rng.random(len(burst)))]
    vectors = [[1, 1], [-1, 1j], [1j, 1]] @ np.array(sources) + gaussian(rng, 3, len(burst))
    assert steps_in(vectors, 5000) == steps_in(vectors, 37) == [(1003, True), (1703, False)]


def test_noise_has_no_steps():
    for antennas in (1, 2, 8):
        assert steps_in(gaussian(np.random.default_rng(antennas), antennas, 50_000), 9999) == []


def test_a_background_explains_more_of_itself_and_no_signal_of_its_power():
    rng = np.random.default_rng(0)
    mixing = gaussian(rng, 3, 3)

    def noise(count):
        return (mixing @ gaussian(rng, 3, count)).astype(np.complex64)

    background = kernels.Background(noise(2000), True)
    assert all(background.explains(noise(count)) for count in (100, 500, 4000))
    assert not background.explains(1.2 * noise(2000))
    assert not background.explains((mixing @ 1j ** rng.integers(4, size=(3, 2000))).astype("c8"))
    assert not kernels.Background(noise(50), True).explains(noise(500))


@pytest.mark.parametrize("kind", ["fm", "noise", "tone"])
def test_bursts_under_a_stronger_steady_signal_are_decoded(kind):
    rng = np.random.default_rng(1)
    own = [on_air([1, k], n_tx=1, n_rx=1, count=1000, snr_db=99, mixing=[[1]])[0] for k in range(3)]
    bursts = np.hstack([np.pad(each[0] / each.std(), 2000 * SPS) for each in own])
    count = len(bursts)
    steady = {
        "fm": WAVEFORMS["fm"](rng, count),
        "noise": gaussian(rng, count),
        "tone": np.exp(0.1j * np.arange(count)),
    }[kind]
    samples = gaussian(rng, 4, 2) @ [bursts, 6 * steady / steady.std()]
    outputs, _ = receive(samples + NOISE * gaussian(rng, 4, count), 1)
    assert np.all(ok_symbols(outputs, np.linspace(0, count, 4)) >= 800)


def test_a_signal_that_fades_in_is_not_taken_for_the_background():
    rng, time = np.random.default_rng(3), np.arange(24_000)
    gain = 10 ** ((np.clip((time - 8700) / 1500, 0, 1) - 1) * 35 / 20) * (time >= 8700)
    sent = rng.choice(blindmimo.constellation("16qam"), (2, len(time)))
    samples = gaussian(rng, 8, 2) @ sent * gain + 0.1 * gaussian(rng, 8, len(time))
    assert ok_symbols(receive(samples, 2, "16qam", sps=1)[0], [10_400, np.inf]) >= 13_000


def test_a_burst_is_found_on_the_last_of_many_antennas():
    rng = np.random.default_rng(4)
    burst = np.pad(
        [[1, 0.5j], [0.4, -1]] @ 1j ** rng.integers(4, size=(2, 300)), ((8, 0), (5000, 900))
    )
    outputs, _ = receive(burst + 0.05 * gaussian(rng, *burst.shape), sps=1)
    assert ok_symbols(outputs, [0, np.inf]) == 300


def test_the_last_of_many_bursts_is_tuned_to_as_the_first_is():
    rng = np.random.default_rng(2)
    bursts = [
        np.pad(
            on_air([2, k], n_rx=3, count=400, snr_db=99, cfos=[0.15 * (-1) ** k] * 2)[0],
            ((0, 0), (800, 0)),
        )
        for k in range(16)
    ]
    samples = np.hstack([each / each.std() for each in bursts])
    outputs, _ = receive(samples + NOISE * gaussian(rng, *samples.shape), effort="fast")
    assert np.all(ok_symbols(outputs, np.linspace(0, samples.shape[1], 17)) >= 380)
