"""The fit by itself, and the validation that every method shares."""

import numpy as np
import pytest

import blindmimo
from blindmimo.modulation import get_modulation
from blindmimo.simulation.error_rate import relabelled
from blindmimo.sweeps.paper import TABLE_ONE
from support import (
    PAM,
    QAM,
    aligned_error_rate,
    blind_errors,
    decode_quietly,
    drifting,
    known_errors,
    noise,
    receive,
    symbols_of,
)

FIT = {"method": "parallelepiped"}
ROUNDING = ["parallelepiped", "paper", "paper-vertex"]


@pytest.mark.parametrize("modulation", PAM + QAM)
@pytest.mark.parametrize(("n_tx", "n_rx"), [(1, 1), (2, 2), (3, 5)])
def test_without_noise_it_is_exact(modulation, n_tx, n_rx):
    trials = blindmimo.simulate(modulation, n_tx, n_rx, block_len=1000, blocks=10)
    result, errors = blind_errors(trials, modulation, **FIT)
    assert result.ok.all() and not errors.any()
    np.testing.assert_allclose(result.channel @ result.symbols, trials.y, atol=1e-3)


@pytest.mark.parametrize(("modulation", "n"), [("bpsk", 4), ("16qam", 2), ("4pam", 3)])
def test_the_symbols_are_the_rounded_samples_and_nothing_more(modulation, n):
    trials = blindmimo.simulate(modulation, n, snr_db=22, blocks=100)
    result, errors = blind_errors(trials, modulation, **FIT)
    rounded = blindmimo.detect(trials.y, result.channel, modulation, "zf")
    assert np.mean(rounded != result.symbols) < 1e-4
    assert errors.mean() > 2 * known_errors(trials, modulation).mean()


def test_its_faces_are_those_of_the_papers_program():
    trials = blindmimo.simulate("4pam", 3, snr_db=45, blocks=10)
    for y, channel in zip(
        trials.y, decode_quietly(trials.y, "4pam", 3, **FIT).channel, strict=True
    ):
        unmixer = np.linalg.inv(channel)
        unmixer /= np.abs(unmixer @ y).max(axis=1, keepdims=True)
        literal = blindmimo.paper.fit_parallelepiped(y)
        assert abs(np.linalg.det(unmixer) / np.linalg.det(literal)) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("modulation", "n", "snr_db"),
    [("bpsk", 4, 12), ("qpsk", 2, 12), ("16qam", 2, 20), ("32pam", 3, 45)],
)
def test_its_own_margin_does_as_well_as_knowing_the_noise(modulation, n, snr_db):
    trials = blindmimo.simulate(modulation, n, snr_db=snr_db, blocks=100)
    told = blind_errors(trials, modulation, method="paper", noise_var=trials.noise_var)[1]
    assert blind_errors(trials, modulation, **FIT)[1].mean() < 1.1 * told.mean()


@pytest.mark.parametrize("modulation", ["4pam", "8pam", "16pam"])
def test_it_meets_table_one(modulation):
    for n, length in enumerate(TABLE_ONE[modulation], 2):
        trials = blindmimo.simulate(modulation, n, block_len=length, blocks=300)
        result, errors = blind_errors(trials, modulation, **FIT)
        assert np.mean(errors == 0) > 0.9
        assert np.count_nonzero(errors[result.ok]) <= 2


@pytest.mark.parametrize(("modulation", "snr_db"), [("bpsk", 20), ("qpsk", 20), ("16qam", 30)])
def test_with_drift_it_follows_each_cfo(modulation, snr_db):
    trials = blindmimo.simulate(modulation, 2, 4, snr_db=snr_db, blocks=30, dtype="complex")
    result = decode_quietly(drifting(trials, [0.01, -0.003]), modulation, 2, drift=True, **FIT)
    assert blindmimo.symbol_error_rate(result.symbols, trials.symbols, modulation).mean() < 0.003
    assert result.ok.mean() > 0.9
    np.testing.assert_allclose(np.sort(result.offset[result.ok]) - [-0.003, 0.01], 0, atol=1e-4)


@pytest.mark.parametrize("cfo", [0, 0.01])
@pytest.mark.parametrize(("modulation", "n"), [("bpsk", 2), ("bpsk", 4), ("4pam", 2), ("qpsk", 2)])
def test_with_drift_the_transmitters_may_share_their_cfo(modulation, n, cfo):
    trials = blindmimo.simulate(modulation, n, n + 1, snr_db=28, blocks=30, dtype="complex")
    result = decode_quietly(drifting(trials, [cfo] * n), modulation, n, drift=True, **FIT)
    assert blindmimo.symbol_error_rate(result.symbols, trials.symbols, modulation).mean() < 0.003
    assert result.ok.mean() > 0.9


def test_the_over_the_air_capture_tone_by_tone(data):
    capture = np.load(data / "renew_qpsk.npz")
    result = decode_quietly(capture["Y"], "qpsk", 2, drift=True, **FIT)
    assert blindmimo.symbol_error_rate(result.symbols, capture["X"], "qpsk").mean() < 0.01


def test_a_stream_keeps_its_order_whatever_the_threads():
    slow = blindmimo.Fading(memory=0.9995)
    trials = blindmimo.simulate("qpsk", 2, 4, snr_db=20, blocks=70, fading=slow)
    one, two = (
        decode_quietly(trials.y, "qpsk", 2, continuous=True, threads=n, **FIT) for n in (1, 2)
    )
    np.testing.assert_array_equal(one.channel, two.channel)
    assert (
        blindmimo.symbol_error_rate(np.hstack(one.symbols), np.hstack(trials.symbols), "qpsk")
        < 1e-3
    )


@pytest.mark.parametrize("method", ["parallelepiped", "paper"])
def test_the_receiver_takes_each_method(method):
    still = blindmimo.Fading(memory=1)
    trials = blindmimo.simulate("qpsk", 2, 3, snr_db=25, block_len=2420, fading=still)
    _, stretches = receive(trials.y[0], 2, "qpsk", method=method)
    assert np.concatenate([stretch.result.ok for stretch in stretches])[:6].all()
    assert aligned_error_rate(symbols_of(stretches), trials.symbols[0], "qpsk") == 0
    first = stretches[0]
    alone = decode_quietly(first.vectors[0], "qpsk", 2, method=method, drift=method != "paper")
    np.testing.assert_allclose(first.result.channel[0], alone.channel)


@pytest.mark.parametrize(
    ("method", "modulation", "n", "block_len", "snr_db"),
    [
        *((method, "bpsk", 4, 10, np.inf) for method in ROUNDING),
        ("paper", "16qam", 2, 100, 22),
        ("parallelepiped", "bpsk", 4, 100, 12),
        ("parallelepiped", "32pam", 3, 100, 55),
    ],
)
def test_few_ok_blocks_are_wrong(method, modulation, n, block_len, snr_db):
    trials = blindmimo.simulate(modulation, n, snr_db=snr_db, block_len=block_len, blocks=100)
    result, errors = blind_errors(trials, modulation, method=method)
    is_wrong = errors > known_errors(trials, modulation) + 0.1
    assert is_wrong.sum() > 10 and result.ok.sum() > 30
    assert (is_wrong & result.ok).sum() <= 2


@pytest.mark.parametrize("method", ROUNDING)
def test_the_snr_and_the_llrs_mean_what_the_defaults_do(method):
    trials = blindmimo.simulate("qpsk", 2, snr_db=10, blocks=40)
    default, result = (
        decode_quietly(trials.y, "qpsk", 2, method=m, soft=True) for m in ("blind", method)
    )
    ok, qpsk = result.ok, get_modulation("qpsk")
    np.testing.assert_allclose(result.snr_db[ok], default.snr_db[ok], atol=0.2)
    assert ok.sum() > 15 and not result.soft_bits[~ok].any()
    sent = relabelled(qpsk.nearest(trials.symbols), qpsk.nearest(result.symbols), qpsk)
    llrs = result.soft_bits[ok]
    errors = np.count_nonzero((llrs > 0) != qpsk.bits_of(sent)[ok])
    assert 0.5 < np.sum(np.exp(-np.logaddexp(0, np.abs(llrs)))) / errors < 2.5


@pytest.mark.parametrize("method", ROUNDING)
def test_bad_blocks_get_the_defaults_statuses(method):
    y = blindmimo.simulate("qpsk", 2, snr_db=30, blocks=5).y
    y[0, 0, 7], y[1], y[2, 1], y[3] = np.nan, 0, y[2, 0], noise((2, 400))
    statuses = decode_quietly(y, "qpsk", 2, method=method).status.tolist()
    assert statuses == ["not_finite", "silent", "rank_deficient", "no_signal", "ok"]


def test_the_papers_margin_is_c_deviations_of_the_given_or_estimated_noise():
    trials = blindmimo.simulate("4pam", 2, 3, snr_db=30, blocks=4)

    def faces(**options):
        """How far beyond the outer level they lie."""
        channel = decode_quietly(trials.y, "4pam", 2, method="paper", **options).channel
        return np.abs(np.linalg.pinv(channel) @ trials.y).max(axis=2) * 5**0.5 - 3

    told = faces(noise_var=trials.noise_var)
    sigma = np.sqrt(trials.noise_var * 10 / np.mean(trials.y**2, axis=(1, 2)))
    np.testing.assert_allclose(told, 3 * sigma[:, None] * [1, 1], rtol=0.01)
    np.testing.assert_allclose(faces(noise_var=trials.noise_var, margin=6), 2 * told, rtol=0.01)
    np.testing.assert_allclose(faces(), told, rtol=0.1)
    np.testing.assert_allclose(faces(margin=0), 0, atol=1e-3)


def test_the_paper_takes_as_many_vectors_as_transmitters():
    y = np.array([[1, 0.4], [-0.2, 0.9]]) @ [[1, 1], [1, -1]]
    result = blindmimo.decode(y, "bpsk", 2, method="paper")
    np.testing.assert_allclose(result.channel @ result.symbols, y, atol=1e-3)
    assert result.status == "too_short"


def test_the_warning_names_the_method_only_where_it_is_the_cause():
    hard = blindmimo.simulate("qpsk", 4, snr_db=10, blocks=30).y
    with pytest.warns(blindmimo.MismatchWarning, match='"blind" decodes them'):
        blindmimo.decode(hard, "qpsk", 4, **FIT)
    other = blindmimo.simulate("8psk", 2, 4, snr_db=25, blocks=30).y
    with pytest.warns(blindmimo.MismatchWarning, match="They do fit 8psk"):
        blindmimo.decode(other, "qpsk", 2, **FIT)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y: blindmimo.decode(y, "8psk", 2, **FIT), "PAM or square QAM"),
        (lambda y: blindmimo.decode(y, "qpsk", 3, **FIT), "as many antennas"),
        (lambda y: blindmimo.decode(y, "qpsk", 2, margin=2, **FIT), "takes no margin"),
        (lambda y: blindmimo.decode(y, "qpsk", 2, method="paper", margin=-1), "margin must"),
        (lambda y: blindmimo.decode(y[:, :2], "qpsk", 2, **FIT), "too short"),
        (lambda y: blindmimo.Receiver(2, 2, "qpsk", equalizer=9, **FIT), "equaliser"),
    ],
)
def test_what_a_method_cannot_do_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(noise((2, 50)))
