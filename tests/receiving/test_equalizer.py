"""The Receiver on echoes, skewed transmitters and interference."""

from itertools import accumulate

import numpy as np
import pytest
import scipy.signal
from gnuradio import channels

import blindmimo
from air import (
    OWN_CLOCKS,
    ROWS,
    fading_paths,
    gaussian,
    on_air,
    stream_error_rate,
    through_gnuradio,
    trained_error_rate,
    wrongly_ok,
)
from support import ok_share, receive, symbols_of


def decode(samples, n_tx=2, modulation="qpsk", **options):
    """The symbols and the stretches. Nothing may be said."""
    said = []
    options = {"sps": 4, "threads": 1, "warn": said.append} | options
    _, stretches = receive(samples, n_tx, modulation, **options)
    assert said == []
    return symbols_of(stretches), stretches


def holds_on(least, draws, check):
    """Whether `check(draw)` is true for at least so many draws. It stops once that is so."""
    return any(passed >= least for passed in accumulate(map(check, range(draws)), initial=0))


@pytest.mark.parametrize("row", ROWS)
def test_it_matches_a_trained_equaliser(row):
    samples, sent = on_air(100, count=4000, **ROWS[row])
    modulation = ROWS[row].get("modulation", "qpsk")
    symbols, _ = decode(samples, len(sent), modulation)
    trained = trained_error_rate(samples, sent, modulation)
    assert stream_error_rate(symbols, sent) <= 1.5 * trained + 0.001


def test_cancellation_beats_the_linear_equaliser():
    draws = (on_air([101, draw], snr_db=13, rms=0.5, count=4000) for draw in range(30))
    rated = ((samples, sent, trained_error_rate(samples, sent, "qpsk")) for samples, sent in draws)
    # On a quarter of the channels, it makes too few errors to compare.
    hard = (each for each in rated if each[2] > 0.005)

    def halves_the_errors(_):
        samples, sent, trained = next(hard)
        return stream_error_rate(decode(samples)[0], sent) < trained / 2

    assert holds_on(4, 6, halves_the_errors)


def test_each_stream_holds_its_symbols_once_and_the_slower_is_padded():
    samples, sent = on_air(102, **OWN_CLOCKS | {"count": 20_000, "ppm": [100, -100]})
    symbols, stretches = decode(samples[:, : 4 * 19_000])
    lengths = np.count_nonzero(symbols, axis=1)
    assert lengths.max() == symbols.shape[1] and 4 <= np.ptp(lengths) <= 9
    assert not symbols[lengths.argmin(), lengths.min() :].any()
    assert not stretches[-1].soft_bits()[-1, lengths.argmin(), -2:].any()
    assert blindmimo.symbol_error_rate(symbols[:, :18_900], sent[:, :18_900], "qpsk") == 0
    np.testing.assert_allclose(sorted(stretches[1].result.offset[0]), [-0.0015, 0.004], atol=1e-4)


def test_the_labelling_holds_when_a_flat_channel_drifts_apart():
    samples, sent = on_air(103, count=12_000, ppm=[60, 0], mixing=[[1, 0.5j], [0.4, -0.9]])
    symbols, stretches = decode(samples)
    assert stretches[0].present is None and stretches[-1].present is not None
    assert stream_error_rate(symbols, sent) < 1e-3


def test_a_flat_channel_stays_with_joint_detection():
    samples, _ = on_air(104, count=4000, snr_db=14)
    np.testing.assert_array_equal(decode(samples)[0], decode(samples, equalizer="off")[0])


def two_bursts(draw):
    first, second = (on_air([105, draw, n], count=n, rms=0.5)[0] for n in (9000, 1500))
    return np.hstack([first, 0.16 * gaussian(np.random.default_rng(draw), 2, 3000), second])


def test_slicing_threads_and_scale_change_nothing():
    samples = two_bursts(0)
    whole, stretches = decode(samples)
    assert ok_share(stretches) == 1
    np.testing.assert_array_equal(decode(samples, pieces=97, threads=3)[0], whole)
    np.testing.assert_array_equal(decode(samples * 2.0**-40)[0], whole)


def test_most_bursts_end_on_their_last_symbol():
    assert holds_on(4, 6, lambda draw: decode(two_bursts(draw))[0].shape[1] == 10_500)


def test_soft_bits_and_snr_hold_behind_it():
    def predicts_its_errors(draw):
        samples, sent = on_air([107, draw], n_rx=3, snr_db=9, rms=0.5, count=6000)
        symbols, stretches = decode(samples)
        assert ok_share(stretches) > 0.9
        assert stretches[0].result.channel.shape[1:] == (3, 2)
        assert np.median(stretches[0].result.snr_db) == pytest.approx(9, abs=1.5)
        llrs = np.concatenate([s.soft_bits().ravel() for s in stretches])
        expected = np.mean(1 / (1 + np.exp(np.minimum(np.abs(llrs[llrs != 0]), 50))))
        return 1 / 3 < expected / (stream_error_rate(symbols, sent) / 2) < 2

    assert holds_on(4, 6, predicts_its_errors)


@pytest.mark.parametrize("modulation", ["bpsk", "8psk", ["16apsk", "qpsk"]])
def test_other_constellations(modulation):
    def is_quiet(draw):
        said = []
        signal = {"n_rx": 3, "snr_db": 26, "count": 3000, "rms": 0.5, "cfos": [0.01, 0]}
        samples, sent = on_air([108, draw], modulation, **signal)
        _, stretches = receive(samples, 2, modulation, sps=4, threads=1, warn=said.append)
        assert stream_error_rate(symbols_of(stretches), sent) < 1e-3
        return not said

    # BPSK's conjugate is BPSK too, so now and then an antenna is said to have I and Q swapped.
    assert holds_on(2, 3, is_quiet) if modulation == "bpsk" else is_quiet(0)


@pytest.mark.parametrize(
    ("modulation", "snr_db", "draw"),
    [(["16apsk", "qpsk"], 26, 23), (["16apsk", "qpsk"], 26, 26), ("32apsk", 32, 5)],
    ids=["a slip", "a wrong CFO", "32apsk"],
)
def test_apsk_is_not_left_a_step_of_its_outer_ring_off(modulation, snr_db, draw):
    """On these draws, the linear filter's output is too noisy to show the inner ring."""
    signal = {"n_rx": 3, "snr_db": snr_db, "count": 3000, "rms": 0.5, "cfos": [0.01, 0]}
    samples, sent = on_air([900, draw], modulation, **signal)
    assert stream_error_rate(decode(samples, 2, modulation)[0], sent) < 1e-3


def test_more_transmitters_than_antennas_stay_flat():
    samples, sent = on_air(109, n_rx=1, snr_db=30, count=2000, mixing=[[1, 0.4 + 0.2j]])
    assert stream_error_rate(decode(samples)[0], sent) < 5e-3


def test_real_samples_at_one_sample_a_symbol():
    def decodes(draw):
        signal = {"snr_db": 28, "block_len": 4000, "seed": draw}
        fading = blindmimo.Fading(delay_spread=1, memory=1)
        trials = blindmimo.simulate("4pam", 2, 4, fading=fading, **signal)
        symbols, _ = decode(trials.y[0], 2, "4pam", sps=1, dtype="float")
        return stream_error_rate(symbols, trials.symbols[0]) < 2e-3

    assert holds_on(4, 6, decodes)


def test_it_acquires_again_when_the_channel_changes():
    def recovers_at_once(draw):
        (first, early), (second, late) = (
            on_air([seed, draw], count=5000, rms=0.5) for seed in (110, 111)
        )
        symbols, _ = decode(np.concatenate([first[:, :-160], second[:, 160:]], axis=1))
        before = stream_error_rate(symbols[:, :4500], early[:, :4500])
        return before == stream_error_rate(symbols[:, -4410:], late[:, -4400:]) == 0

    assert holds_on(7, 12, recovers_at_once)


def test_a_given_span_reaches_a_late_echo():
    samples, sent = on_air(112, n_tx=1, n_rx=1, count=4000, snr_db=25)
    samples += 0.45j * np.roll(samples, 4 * 30, axis=1)
    _, stretches = receive(samples, 1, "qpsk", sps=4, equalizer=81)
    assert stream_error_rate(symbols_of(stretches), sent) < 1e-3
    assert np.median(stretches[0].result.snr_db) > 18


@pytest.mark.parametrize("wrong", ["on", 1, 500, 2.5, None])
def test_a_wrong_setting_is_refused(wrong):
    with pytest.raises(ValueError, match="equalizer"):
        blindmimo.Receiver(2, 2, "qpsk", equalizer=wrong)


def still_echoes(seed):
    return channels.channel_model(
        0, 0, 1, gaussian(np.random.default_rng(seed), 9) * 0.7 ** np.arange(9)
    )


def moving_echoes(seed):
    delays, gains = [0.0, 1.7, 4.2], [1.0, 0.7, 0.4]
    return channels.selective_fading_model(8, 1e-5, False, 0, seed, delays, gains, 12)


@pytest.mark.parametrize("path", [still_echoes, moving_echoes])
def test_gnuradios_channel_models(path):
    samples, sent = through_gnuradio(12_000, 3, path)
    assert stream_error_rate(decode(samples)[0], sent[:, :-40]) < 1e-3


@pytest.mark.parametrize("doppler", [1e-3, 2e-3])
def test_it_follows_echoes_that_move(doppler):
    def is_followed(draw):
        samples, sent = fading_paths([115, draw], doppler, count=4000)
        symbols, stretches = decode(samples)
        return stream_error_rate(symbols, sent) < 0.001 and ok_share(stretches) > 0.99

    assert holds_on(2, 3, is_followed)


def test_slicing_changes_nothing_where_the_hops_vary():
    samples, _ = fading_paths(116, 4e-4, count=5000)
    whole, cut = (decode(samples, pieces=pieces)[1] for pieces in (1, 61))
    np.testing.assert_array_equal(
        *(np.hstack([np.hstack(s.vectors) for s in run]) for run in (whole, cut))
    )


@pytest.mark.parametrize("draw", range(3))
def test_a_block_in_which_the_streams_swap_is_not_ok(draw):
    """The tracker follows the antennas' mixture as it jumps, and may come out relabelled."""
    samples, sent = fading_paths([117, draw], 1e-3, count=5200)
    samples[:, 4 * 4200 :] = np.roll(samples[:, 4 * 4200 :], 1, axis=0)
    _, stretches = receive(samples, 2, "qpsk", sps=4, warn=len)
    equalised = [stretch for stretch in stretches if stretch.is_equalised]
    assert 0.7 < ok_share(equalised) < 1 and wrongly_ok(equalised, sent) == 0


def test_two_parts_of_a_usrp_recording_mixed_as_they_fall(data):
    recording = np.load(data / "usrp_qpsk.npz")
    iq, sent = recording["iq"][0], recording["sent"][0] / abs(recording["sent"][0, 0])
    late = scipy.signal.resample(iq[50_007:], 50_016)  # another timing, and another clock
    sources = np.array([iq[:49_000], late[:49_000] * np.exp(0.002j * np.arange(49_000))])
    echoes = np.array([[0.3j, 0], [0.1, -0.3]]) @ np.roll(sources, 27, axis=1)
    samples = np.array([[1, 0.5 - 0.4j], [-0.3 + 0.6j, 0.9j]]) @ sources + echoes
    symbols, _ = decode(samples, sps=20, pulse="rect")
    assert stream_error_rate(symbols, np.array([sent[5:2440], sent[2505:4940]])) < 1e-3


def test_a_noisy_flat_channel_keeps_all_its_streams():
    trials = blindmimo.simulate("qpsk", 4, snr_db=5, blocks=12)
    _, stretches = receive(
        np.concatenate(list(trials.y), axis=1), 4, "qpsk", effort="fast", warn=len
    )
    assert all(stretch.present is None for stretch in stretches)


def test_a_satellite_whose_carrier_sweeps_is_no_worse_for_it(data):
    audio = blindmimo.open_capture(data / "ao73.wav").read()
    radio = {"sps": 39.93, "carrier": 1100 / 48000, "rolloff": 0.7, "dtype": "float"}
    auto, off = (
        np.median(
            np.concatenate(
                [s.result.snr_db for s in decode(audio, 1, "bpsk", equalizer=e, **radio)[1]]
            )
        )
        for e in ("auto", "off")
    )
    assert auto > off - 0.1


def test_a_block_is_not_ok_once_a_transmitter_has_left_it():
    def is_named_at_once(draw):
        staying = on_air([113, draw], n_tx=1, count=6000, rms=0.5, snr_db=25)[0]
        leaving = on_air([114, draw], n_tx=1, count=4060, rms=0.5, snr_db=60)[0]
        staying[:, : leaving.shape[1]] += leaving
        _, stretches = receive(staying, 2, "qpsk", sps=4, warn=len)
        statuses = np.concatenate([stretch.result.status for stretch in stretches])
        assert (statuses[:11] == "ok").tolist() == [True] * 10 + [False]
        return statuses[10] == "rank_deficient"

    assert all(map(is_named_at_once, range(4)))


def test_a_fade_on_a_flat_channel_is_left_to_joint_detection():
    slow = blindmimo.Fading(memory=0.999)
    y = np.hstack(blindmimo.simulate("qpsk", 2, snr_db=20, blocks=2000, seed=2026, fading=slow).y)
    fade, said = y[:, 1940 * 400 : 1970 * 400], []
    auto, off = (
        symbols_of(receive(fade, 2, "qpsk", equalizer=each, warn=said.append)[1])
        for each in ("auto", "off")
    )
    assert np.array_equal(auto, off)
    assert not any("equaliser" in message for message in said)


def test_echoes_that_pass_for_noise_in_the_first_block_are_equalised_from_the_start():
    samples, sent = on_air([1224, 3], count=1000, rms=1)
    assert stream_error_rate(decode(samples)[0], sent) == 0


def test_a_fade_at_the_edge_of_the_band_is_not_taken_for_a_cfo():
    """The seed picks a channel that has such a fade."""
    samples, sent = on_air([55, 6], count=2000, rms=0.25)
    assert stream_error_rate(decode(samples)[0], sent) < 0.001
