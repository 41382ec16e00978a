"""Channels that change within a block."""

import numpy as np
import pytest

import blindmimo
from air import PAD, fading_paths, matched_twice
from blindmimo.decoding.decoder import Decoder
from blindmimo.model import Model
from blindmimo.modulation import get_modulation
from support import blind_errors, noise, receive

LENGTH = 10_000


def through_jakes(modulation, n_tx, n_rx, snr_db, doppler, seed):
    """Each entry is a sum of 16 waves from random directions (Clarke's model)."""
    directions, phases = np.random.default_rng(seed).uniform(0, 2 * np.pi, (2, n_rx, n_tx, 16, 1))
    waves = np.exp(1j * (2 * np.pi * doppler * np.cos(directions) * np.arange(LENGTH) + phases))
    sent = blindmimo.simulate(modulation, n_tx, block_len=LENGTH, seed=seed).symbols[0]
    y = np.einsum("rnt,nt->rt", waves.sum(axis=2) / 4, sent)
    return y + noise(y.shape, seed) * (n_tx * 10 ** (-snr_db / 10)) ** 0.5, sent


def in_blocks(streams, length):
    return streams.reshape(len(streams), -1, length).swapaxes(0, 1)


@pytest.mark.parametrize(
    ("modulation", "n_rx", "snr_db", "doppler", "most"),
    [("qpsk", 2, 22, 3e-4, 0.002), ("qpsk", 2, 22, 1e-3, 0.004), ("16qam", 4, 25, 1e-3, 0.002)],
)
def test_the_receiver_follows_doppler(modulation, n_rx, snr_db, doppler, most):
    rates, snrs = [], []
    for seed in range(100, 108):
        y, sent = through_jakes(modulation, 2, n_rx, snr_db, doppler, seed)
        _, stretches = receive(y, 2, modulation)
        found = np.hstack([stretch.symbols for stretch in stretches])
        rates.append(
            blindmimo.symbol_error_rate(in_blocks(found, 1000), in_blocks(sent, 1000), modulation)
        )
        snrs += [stretch.result.snr_db for stretch in stretches]
    assert np.mean(rates) < most
    assert np.median(np.hstack(snrs)) == pytest.approx(snr_db, abs=1)


def test_few_fits_that_stray_between_labellings_are_ok():
    """In this much noise, the residual's power alone lets one block in seven pass wrong."""
    fading = blindmimo.Fading(doppler=3e-3)
    trials = blindmimo.simulate("qpsk", 2, 3, snr_db=7, blocks=80, fading=fading)
    result, errors = blind_errors(trials, "qpsk", drift=True)
    assert np.sum(result.ok & (errors > 0.2)) <= 8
    assert np.mean(result.ok[errors < 0.05]) > 0.75


def test_no_flat_fit_of_echoes_that_move_fast_is_wrong_and_ok():
    decoder = Decoder(Model(get_modulation("qpsk"), 3, 2, True, drift=True))
    for seed in range(3):
        samples, sent = fading_paths(seed, 3e-3, count=4000)
        vectors = matched_twice(samples)[:, 2 * PAD :: 2][:, :4000]
        result = decoder(in_blocks(vectors, 400))
        errors = blindmimo.symbol_error_rate(result.symbols, in_blocks(sent, 400), "qpsk")
        assert not np.any(result.ok & (errors > 0.2))


def test_llrs_and_equalised_samples_follow_the_channel_too():
    y, _ = through_jakes("qpsk", 2, 4, 25, 1e-3, seed=1)
    for stretch in receive(y, 2, "qpsk")[1]:
        assert stretch.result.ok.all()
        signs = np.sign(stretch.result.symbols.view(float))
        assert np.mean(np.sign(stretch.soft_bits()) != signs) < 1e-3
        assert np.mean(np.abs(stretch.equalised() - stretch.symbols) ** 2) < 0.01
