import json

import numpy as np
import pytest

import blindmimo
from blindmimo.analysis.overview import PROBED_SAMPLES
from ofdm_signals import Air, random_symbols
from support import noise
from unknown_signals import ofdm_signal, shaped, signal


def short(modulations, n_rx, sps=6.3, rolloff=0.3, carrier=0.1, **options):
    return signal(modulations, n_rx, sps, rolloff, carrier, **{"count": 2000} | options).samples


def in_noise(samples, before, after, level=0.05):
    padded = np.pad(samples, ((0, 0), (before, after)))
    return padded + level * noise(padded.shape)


@pytest.mark.parametrize(
    ("modulations", "n_rx", "sps", "rolloff", "carrier", "skew"),
    [
        (["16qam", "8psk", "bpsk"], 4, 4.37, 0.22, -0.21, 3),
        (["qpsk", "qpsk"], 2, 13.1, 0.5, 0.24, 0),
        (["bpsk", "bpsk"], 3, 7.7, 0.35, 0.0, 0),  # together they look like QPSK
        (["4pam"], 2, 5.5, 0.3, 0.48, 0),  # it looks like two of BPSK, and wraps around
    ],
)
def test_a_single_carrier_is_described(modulations, n_rx, sps, rolloff, carrier, skew):
    made = signal(modulations, n_rx, sps, rolloff, carrier, skew=skew, count=3000)
    found = blindmimo.analyze(made.samples, 1e6)
    assert (found.confirmed, found.kind, found.pulse) == (True, "single carrier", "rrc")
    assert list(found.modulations) == modulations
    assert found.symbol_rate == pytest.approx(1e6 / made.sps, rel=1e-4)
    assert found.center == pytest.approx(1e6 * carrier, abs=0.01 * found.symbol_rate)
    assert found.rolloff == pytest.approx(rolloff, abs=0.04)
    assert json.loads(json.dumps(found.as_dict()))["n_tx"] == len(modulations)


def test_each_band_can_be_chosen_and_a_tone_is_passed_over():
    samples = short(["qpsk"], 1, carrier=0.2) + 0.5 * short(["8psk"], 1, carrier=-0.2)
    samples += 4 * np.exp(2j * np.pi * 0.45 * np.arange(samples.shape[1]))
    found = blindmimo.analyze(samples)
    np.testing.assert_allclose([band.center for band in found.bands], [0.45, 0.2, -0.2], atol=0.01)
    assert (found.band, found.modulations) == (1, ("qpsk",))
    assert "tone" in found.uncertain[-1]
    assert blindmimo.analyze(samples, band=2).modulations == ("8psk",)
    with pytest.raises(ValueError, match="no band 3"):
        blindmimo.analyze(samples, band=3)


def test_real_samples_on_a_carrier_and_at_baseband():
    audio = blindmimo.analyze(short(["qpsk"], 1, sps=12, carrier=0.2)[0].real)
    assert (audio.modulations, round(audio.center, 3)) == (("qpsk",), 0.2)
    levels = np.random.default_rng(0).choice(blindmimo.constellation("4pam"), 2000)
    for pulse, trace in {"rect": levels.repeat(7), "rrc": shaped(levels, 14_000, 0.4, 0)}.items():
        found = blindmimo.analyze((trace + 0.03 * noise(trace.shape)).real)
        assert (found.modulations, found.pulse, found.center) == (("4pam",), pulse, 0)
        assert found.sps == pytest.approx(7, rel=1e-4)


def test_one_sample_a_symbol():
    found = blindmimo.analyze(blindmimo.simulate("16qam", 2, 3, snr_db=28, block_len=800).y[0])
    assert (found.sps, found.pulse, found.modulations) == (1, None, ("16qam",) * 2)


def test_a_short_burst_after_zeros_and_noise():
    samples = in_noise(short(["qpsk"] * 2, 3, count=250), 60_000, 9000)
    found = blindmimo.analyze(np.pad(samples, ((0, 0), (100_000, 0))))
    assert found.modulations == ("qpsk",) * 2
    np.testing.assert_allclose(found.bursts, [(160_126, 161_700)], atol=600)


def test_a_huge_capture_is_only_probed(tmp_path, monkeypatch):
    with (path := tmp_path / "x.cf32").open("wb") as file:
        file.seek(4 << 30)  # a hole, which takes no room
        short(["qpsk"] * 2, 4, count=6000).T.tofile(file)
    capture, counts = blindmimo.open_capture(path, n_rx=4), []
    read = capture.read
    monkeypatch.setattr(capture, "read", lambda at, count: counts.append(count) or read(at, count))
    assert blindmimo.analyze(capture).modulations == ("qpsk",) * 2
    assert 4 * sum(counts) < 1.1 * PROBED_SAMPLES


@pytest.mark.parametrize(
    ("modulation", "n_tx", "fft_len", "prefix", "cfo"),
    [("qpsk", 2, 64, 16, 0.3), ("bpsk", 1, 160, 30, -30.4)],
)
def test_ofdm_is_described(modulation, n_tx, fft_len, prefix, cfo):
    used, pilots = (*range(-26, 0), *range(1, 27)), (-21, -7, 7, 21)
    samples = ofdm_signal(modulation, n_tx, 3, fft_len, prefix, used, pilots, cfo)
    found = blindmimo.analyze(in_noise(samples, 1234, 300))
    assert (found.kind, found.fft_len, found.prefix) == ("ofdm", fft_len, prefix)
    assert (found.subcarriers, found.pilots) == (used, pilots)
    assert (found.confirmed, found.modulations) == (True, (modulation,) * n_tx)
    assert found.center * fft_len == pytest.approx(cfo, abs=0.03)
    assert "--tones -26..-22,-20..-8,-6..-1,1..6,8..20,22..26" in found.command("x")


@pytest.mark.parametrize(
    ("first", "then", "before", "after", "count"),
    [("bpsk", "16qam", 6, 4, 8), ("qpsk", "16qam", 30, 20, 2), ("bpsk", "qpsk", 80, 60, 1)],
)
def test_ofdm_packets_are_named_by_their_data(first, then, before, after, count):
    rng, packets = np.random.default_rng(0), []
    for _ in range(count):
        packets += [
            random_symbols(*each, rng)[1] for each in ((first, 1, before), (then, 1, after))
        ]
        packets.append(np.zeros((1, rng.integers(200, 400))))
    found = blindmimo.analyze(in_noise(Air(1, 1, rng, taps=2)(np.hstack(packets)), 500, 0, 0.02))
    assert (found.confirmed, found.modulations) == (True, (then,))


@pytest.mark.parametrize(
    ("samples", "words"),
    [
        (noise((2, 20_000)), "like that of noise"),
        (np.exp(1j * np.cumsum(np.convolve(noise((20_000,)).real, np.hanning(99) / 30))), "FM"),
        (np.zeros(1000), "all zero"),
        (np.full(1000, np.nan), "all zero"),
        (noise((2, 40)), "too short"),
        (np.zeros((2, 0)), "too few"),
    ],
)
def test_what_is_not_ours_is_described(samples, words):
    found = blindmimo.analyze(samples)
    assert (found.confirmed, found.kind, found.command("x")) == (False, None, None)
    assert words in str(found)


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match=r"\(n_rx, count\)"):
        blindmimo.analyze(np.zeros((5000, 2)))
    with pytest.raises(ValueError, match="sample_rate"):
        blindmimo.analyze(np.zeros(100), -1)
    with pytest.raises(TypeError, match="numbers"):
        blindmimo.analyze("take.cf32")


@pytest.mark.parametrize(
    ("name", "modulations", "sps"),
    [
        ("usrp_qpsk.npz", ("qpsk",), 20),
        ("lilacsat1.wav", ("bpsk",), 5),
        ("ao73.wav", ("bpsk",), 40),
        ("renew_qpsk.npz", ("qpsk",) * 2, 80),
        ("renew_16qam.npz", ("16qam",) * 2, 80),
        ("dmr_call.npz", (), 0),
        ("ft8.npz", (), 0),
        ("sigmf_logo", (), 0),
    ],
)
def test_recordings(data, name, modulations, sps):
    path = data / name
    found = blindmimo.analyze(
        np.load(path)["iq"] if ".npz" in name else blindmimo.open_capture(path)
    )
    assert (found.confirmed, found.modulations) == (bool(modulations), modulations)
    assert (found.sps or 0) == pytest.approx(sps, rel=0.003)


def test_packets_from_gnuradios_ofdm_transmitter():
    pytest.importorskip("gnuradio.gr")
    from gnuradio import blocks, digital, gr

    flowgraph, sink = gr.top_block(), blocks.vector_sink_c()
    flowgraph.connect(
        blocks.vector_source_b(np.random.default_rng(0).integers(0, 256, 2000).tolist()),
        blocks.stream_to_tagged_stream(1, 1, 200, "length"),
        digital.ofdm_tx(64, 16, "length"),
        sink,
    )
    flowgraph.run()
    packets = np.reshape(sink.data(), (10, -1)) / np.std(sink.data())
    found = blindmimo.analyze(in_noise(packets, 500, 0).ravel())
    assert (found.fft_len, found.prefix, found.pilots) == (64, 16, (-21, -7, 7, 21))
    assert (found.confirmed, found.modulations) == (True, ("bpsk",))


def test_fm_by_a_steady_tone_is_no_ofdm():
    wave = np.exp(1j * np.cumsum(0.3 * np.sin(0.01 * np.arange(20_000))))
    noise = np.random.default_rng(0).normal(size=(2, 2, 20_000))
    assert not blindmimo.analyze(wave + 0.01 * (noise[0] + 1j * noise[1])).decodes
