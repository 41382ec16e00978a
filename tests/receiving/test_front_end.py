import numpy as np
import pytest
import scipy.io.wavfile
import scipy.signal
from gnuradio import filter as gr_filter

import blindmimo
from blindmimo.frontend.conditioning import Mixer
from blindmimo.frontend.history import History, matched_filter
from blindmimo.frontend.pulse import Pulse
from blindmimo.native import kernels
from signals import MIXING, ideal_error_rate, modulated_by_gnuradio
from support import aligned_error_rate, noise, ok_share, receive, symbols_of


def test_the_pulse_is_gnuradios():
    theirs = np.array(gr_filter.firdes.root_raised_cosine(5, 5, 1, 0.25, 81))
    np.testing.assert_allclose(Pulse(5, 0.25).at(np.arange(-40, 41)), theirs, atol=3e-3)


def test_the_filter_kernel_matches_a_plain_sum():
    pulse, samples, instants = (
        Pulse(3.3),
        noise((2, 400)).astype(np.complex64),
        np.linspace(50, 350, 37),
    )
    dc, apart = np.array([0.5, 1j], np.complex64), np.arange(400)[:, None] - instants
    expected = (
        (samples - dc[:, None]) @ (pulse.at(apart) * np.exp(-2j * np.pi * 0.03 * apart)) / 3.3
    )
    np.testing.assert_allclose(
        matched_filter(samples - dc[:, None], 0.03).read(pulse.filter_bank(), instants),
        expected,
        atol=5e-3,
    )


@pytest.mark.parametrize(("antennas", "sps"), [(1, 1.5), (2, 4), (3, 5.7), (4, 20)])
def test_the_filter_reads_across_pieces_and_gaps_and_mixes(antennas, sps):
    pulse, mixer, history = Pulse(sps), Mixer(0.02, 1e6, 0.3), History(antennas)
    samples, first = noise((antennas, 900)).astype(np.complex64), 1_000_003
    samples[:, 410:430] = 0
    for start, end in ((0, 333), (333, 410), (430, 900)):
        history.add(first + start, samples[:, start:end])
    instants = first + np.linspace(-20, 950, 301)
    apart = first + np.arange(900)[:, None] - instants
    plain = samples @ (pulse.at(apart) * np.exp(-2j * np.pi * 0.03 * apart)) / sps
    matched = history.matched(first - 300, first + 1300, 0.03)
    found = matched.read(pulse.bank, instants, *mixer)
    np.testing.assert_allclose(found, mixer(plain, instants), atol=1e-2)
    np.testing.assert_array_equal(history.window(first - 5, first + 900)[:, 5:], samples)


def test_the_cells_sums_match_plain_ones_and_show_a_step():
    pulse, samples, ripples = Pulse(3.3), noise((3, 2400)).astype(np.complex64), kernels.Ripples(0)
    samples[:, round(50 + 12 * 32 * 3.3) :] *= 3
    matched = matched_filter(samples, 0.03)
    ripples.measure(matched, pulse.bank, 50, 3.3, 3, 20)
    looks = matched.read(pulse.bank, 50 + 1.1 * np.arange(20 * 96)).reshape(3, 20, 96) / 4
    powers = (np.abs(looks) ** 2).sum(axis=0)
    beats = powers @ np.exp(-2j * np.pi * np.arange(96) / 3)
    turn = np.vdot(looks[..., :-1], looks[..., 1:]) * np.exp(-2j * np.pi * 0.03 * 1.1)
    plain = [powers.sum(axis=1).max(), powers.sum(), beats.sum(), turn, np.vdot(beats, beats)]
    clarity = abs(np.vdot(beats[:-1], beats[1:]))
    np.testing.assert_allclose(ripples.look(0, 20), [*plain, clarity], rtol=2e-3)
    assert ripples.next_step(0, falls=False) == 12
    ripples.keep(2, 12)
    assert ripples.next_step(0, falls=True) > ripples.end == 12


@pytest.mark.parametrize(("ppm", "common"), [(0, 0), (100, 0.1), (-100, -0.1), (2000, 0)])
def test_the_front_end_loses_under_half_a_decibel(ppm, common):
    samples, sent = modulated_by_gnuradio(
        40_000, (common + 0.004, common - 0.0015), snr_db=13, ppm=ppm
    )
    _, stretches = receive(samples, 2, "qpsk", sps=5)
    assert aligned_error_rate(symbols_of(stretches), sent, "qpsk") < ideal_error_rate(400_000, 12.5)


def test_slicing_scale_and_antenna_order_change_nothing():
    samples, _ = modulated_by_gnuradio(20_000, snr_db=14)
    whole = symbols_of(receive(samples, 2, "qpsk", sps=5)[1])
    np.testing.assert_array_equal(
        symbols_of(receive(samples, 2, "qpsk", sps=5, pieces=777, threads=3)[1]), whole
    )
    for other in (samples * 1e-12, samples * 1e12, samples[::-1]):
        assert (
            blindmimo.symbol_error_rate(
                symbols_of(receive(other, 2, "qpsk", sps=5)[1]), whole, "qpsk"
            )
            < 5e-4
        )


def test_rectangular_pulses_and_real_samples():
    sent = blindmimo.simulate("4pam", 2, block_len=5000).symbols[0]
    samples = (
        [[1, 0.4], [-0.5, 1]] @ np.repeat(sent, 4, axis=1)[:, 1:]
        + 0.1 * noise((2, 19999)).real
        + 0.7
    )
    _, stretches = receive(samples, 2, "4pam", sps=4, pulse="rect", dtype="float")
    assert aligned_error_rate(symbols_of(stretches), sent, "4pam") == 0


@pytest.mark.parametrize("rest", [1, 3, 40, 399])
def test_the_last_partial_block_keeps_the_labelling(rest):
    trials = blindmimo.simulate("qpsk", 2, 4, snr_db=20, block_len=800 + rest)
    _, stretches = receive(trials.y[0], 2, "qpsk")
    assert blindmimo.symbol_error_rate(symbols_of(stretches), trials.symbols[0], "qpsk") == 0
    assert ok_share(stretches) == 1


def test_fading_is_not_taken_for_silence():
    trials = blindmimo.simulate("16qam", 2, snr_db=25, blocks=200)
    receiver, stretches = receive(np.concatenate(list(trials.y), axis=1), 2, "16qam", drift=False)
    assert receiver.silences == []
    assert np.concatenate([stretch.start for stretch in stretches]).tolist() == list(
        range(0, 80_000, 400)
    )


@pytest.mark.parametrize("floor", [0, 0.3])
def test_bursts_with_their_own_timing_are_found(floor):
    bursts = [
        modulated_by_gnuradio(count, snr_db=60, delay=0.3 * seed, seed=seed)
        for seed, count in enumerate([2400, 10_000, 1000])
    ]
    quiet = [np.zeros((2, length)) for length in (70_001, 1502, 9003, 4000)]
    parts = [
        part
        for pair in zip(
            quiet, [b[0] - b[0].mean(axis=1, keepdims=True) for b in bursts], strict=False
        )
        for part in pair
    ]
    samples = np.concatenate([*parts, quiet[-1]], axis=1)
    receiver, stretches = receive(samples + floor * noise(samples.shape), 2, "qpsk", sps=5)
    edges = np.cumsum([0, *(part.shape[1] for part in parts), 4000]).reshape(-1, 2)
    np.testing.assert_allclose(receiver.silences, edges, atol=200)
    assert ok_share(stretches) == 1
    for (_, sent), start, end in zip(bursts, edges[:-1, 1], edges[1:, 0], strict=True):
        own = [
            s.result.symbols[b]
            for s in stretches
            for b in np.flatnonzero((start <= s.start) & (s.start < end))
        ]
        assert aligned_error_rate(np.concatenate(own, axis=1), sent[:, :-40], "qpsk") < 1e-3


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda y: y.real.clip(-2, 2) + 1j * y.imag.clip(-2, 2), "is clipping"),
        (lambda y: np.concatenate([y, 0.01 * noise((1, y.shape[1]))]), "antenna 2 may be dead"),
        (
            lambda y: np.array([y[0, 3:], y[0, :-3] + y[1, :-3]]),
            "antenna 1 seems to lag antenna 0 by 3 samples",
        ),
        (
            lambda y: np.array([y[0, :-900] + y[1, :-900], y[1, 900:]]),
            "antenna 0 seems to lag antenna 1 by 900",
        ),
        (lambda y: y * np.exp(0.2j * np.arange(y.shape[1])), "off centre"),
        (lambda y: np.where(np.arange(y.shape[1]) == 9, np.nan, y), "NaN"),
    ],
)
def test_faults_are_named(spoil, message):
    samples, _ = modulated_by_gnuradio(8000)
    said = []
    receive(samples, 2, "qpsk", sps=5, warn=said.append)
    assert said == []
    receive(spoil(samples), 2, "qpsk", sps=5, warn=said.append, effort="fast")
    assert any(message in text for text in said), said


@pytest.mark.parametrize(
    ("name", "sps", "carrier", "start", "count"),
    [("lilacsat1", 5, 12360, 840_000, 4000), ("ao73", 40, 1100, 70_000, 1600)],
)
def test_two_stretches_of_a_satellite_separate(data, name, sps, carrier, start, count):
    rate, audio = scipy.io.wavfile.read(data / f"{name}.wav")
    analytic = scipy.signal.hilbert(audio) * np.exp(
        -2j * np.pi * carrier / rate * np.arange(len(audio))
    )

    def alone(first):
        return receive(analytic[None, first : first + count * sps], 1, "bpsk", sps=sps)[1]

    # The model needs one symbol timing, so each stretch starts the same way before a symbol.
    firsts = [first + round(alone(first)[0].start[0]) for first in (start, start + count * sps)]
    sources = np.array([analytic[first : first + count * sps] for first in firsts])
    bits = [symbols_of(alone(first))[0, : count - 10] for first in firsts]
    mixed = symbols_of(receive(MIXING @ sources, 2, "bpsk", sps=sps)[1])
    assert aligned_error_rate(mixed, np.array(bits), "bpsk") < 0.005


def test_coloured_noise_does_not_pull_the_filter_off_the_signal(data):
    audio, said = blindmimo.open_capture(data / "lilacsat1.wav").read(), []
    _, stretches = receive(
        audio, 1, "bpsk", sps=5, carrier=12360 / 48000, dtype="float", warn=said.append
    )
    assert said == []
    assert ok_share(stretches) > 0.99
