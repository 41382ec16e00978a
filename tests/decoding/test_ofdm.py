import numpy as np
import pytest

import blindmimo
from support import noise

BINS = np.r_[1:27, 38:64]


def frame_errors(decoded, sent, modulation):
    """With one labelling for all subcarriers."""
    return blindmimo.symbol_error_rate(
        *(np.concatenate(list(x), axis=1) for x in (decoded, sent)), modulation
    )


def make_frame(modulation, n_rx, snr_db, seed, clock=0.0):
    rng, time = np.random.default_rng(seed), np.arange(40)
    channel = np.fft.fft(
        np.pad(noise((4, n_rx, 2), seed) / 2, ((2, 0), (0, 0), (0, 0))), 64, axis=0
    )[BINS]
    sent = rng.choice(blindmimo.constellation(modulation), (len(BINS), 2, 40))
    phase = 2 * np.pi * np.outer([0.01, -0.006], time) + np.cumsum(
        0.02 * rng.normal(size=(2, 40)), axis=1
    )
    phase = phase + 2 * np.pi * clock * 80 * np.fft.fftfreq(64)[BINS, None, None] * time
    y = channel @ (sent * np.exp(1j * phase))
    return y + noise(y.shape, seed + 100) * (2 * 10 ** (-snr_db / 10)) ** 0.5, sent


@pytest.mark.parametrize(
    ("modulation", "n_rx", "snr_db"), [("bpsk", 2, 16), ("qpsk", 2, 22), ("16qam", 4, 22)]
)
@pytest.mark.parametrize("seed", range(3))
def test_a_selective_channel_gets_one_labelling(modulation, n_rx, snr_db, seed):
    y, sent = make_frame(modulation, n_rx, snr_db, seed, clock=2e-5)
    order = np.random.default_rng(0).permutation(len(BINS))
    r = blindmimo.decode_ofdm(y[order], modulation, n_tx=2, bins=BINS[order], fft_len=64)
    assert frame_errors(r.symbols, sent[order], modulation) < 0.005
    np.testing.assert_allclose(np.sort(r.offset.mean(axis=0)), [-0.006, 0.01], atol=2e-3)


def test_bad_subcarriers_fail_alone():
    y, sent = make_frame("qpsk", 4, 20, 0)
    y[5], y[9, 0, 0], y[30] = 0, np.nan, noise(y[0].shape)
    y[40] *= 1e30
    r = blindmimo.decode_ofdm(y, "qpsk", 2, bins=BINS, fft_len=64, soft=True)
    assert np.flatnonzero(~r.ok).tolist() == [5, 9, 30, 40]
    assert r.status[[5, 9]].tolist() == ["silent", "not_finite"]
    assert frame_errors(r.symbols[r.ok], sent[r.ok], "qpsk") == 0
    assert not r.soft_bits[~r.ok].any()


def test_noise_is_not_ok():
    assert not blindmimo.decode_ofdm(noise((2, 20, 2, 40)), "qpsk", 2).ok.any()


@pytest.mark.parametrize(("modulation", "limit"), [("qpsk", 0), ("16qam", 0.016)])
def test_over_the_air(data, modulation, limit):
    capture = np.load(data / f"renew_{modulation}.npz")
    r = blindmimo.decode_ofdm(
        capture["Y"], modulation, n_tx=2, bins=capture["fft_bins"], fft_len=64
    )
    assert frame_errors(r.symbols, capture["X"], modulation) <= limit


def test_a_noisy_recording_keeps_one_labelling(data):
    """At an EVM of -11 dB, where the training symbols and pilots give 19% errors."""
    capture = np.load(data / "renew_16qam.npz")
    y = capture["Y"] + 0.265 * noise(capture["Y"].shape)
    r = blindmimo.decode_ofdm(y, "16qam", 2, bins=capture["fft_bins"], fft_len=64, threads=1)
    assert 0.1 < frame_errors(r.symbols, capture["X"], "16qam") < 0.16
    assert r.ok.mean() > 0.9


@pytest.mark.parametrize(("sent", "told"), [("16qam", "qpsk"), ("qpsk", "8psk")])
def test_a_wrong_constellation_is_not_ok(sent, told):
    y, _ = make_frame(sent, 3, 25, 0)
    assert not blindmimo.decode_ofdm(y[:20], told, 2, effort="fast", threads=1).ok.any()


@pytest.mark.parametrize(
    ("bins", "fft_len", "message"),
    [
        ([1, 2], 64, "names 2 tones"),
        ([1, 2, 64], 64, "-32 to 63"),
        ([1, -1, 63], 64, "twice"),
        ([1, 2, 3], None, "fft_len"),
    ],
)
def test_bad_bins_are_refused(bins, fft_len, message):
    with pytest.raises(ValueError, match=message):
        blindmimo.decode_ofdm(noise((3, 2, 40)), "qpsk", 2, bins=bins, fft_len=fft_len)


def test_no_subcarrier_is_ok_and_turned_across_a_wide_gap():
    bins = np.r_[-26:-10, 11:27]
    for seed in range(6):
        rng = np.random.default_rng(seed)
        sent = rng.choice(blindmimo.constellation("qpsk"), (len(bins), 1, 40))
        response = np.exp(-2j * np.pi * np.outer(bins, np.arange(8)) / 64) @ noise((8, 2), seed)
        samples = response[:, :, None] / 8**0.5 * sent + 0.03 * noise((len(bins), 2, 40), seed)
        result = blindmimo.decode_ofdm(samples, "qpsk", 1, bins=bins, fft_len=64)
        turns = np.round(result.symbols[result.ok] / sent[result.ok])
        assert result.ok.sum() >= 16 and np.all(turns == turns.flat[0])
