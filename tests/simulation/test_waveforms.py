"""Given recordings, mixed at a simulated array."""

import numpy as np
import pytest
from scipy.io import wavfile

import blindmimo
from blindmimo.simulation.analytic import analytic_chunks
from blindmimo.simulation.waveforms import Waveforms
from support import noise, run_command


def tone(frequency, count):
    return np.exp(2j * np.pi * frequency * np.arange(count))


def error_db(found, wanted):
    return 10 * np.log10(np.mean(np.abs(found - wanted) ** 2) / np.mean(np.abs(wanted) ** 2))


def save_wav(path, rate, samples):
    channels = [samples.real, samples.imag] if np.iscomplexobj(samples) else [samples]
    wavfile.write(path, rate, np.stack(channels, axis=1).astype(np.float32))
    return path


def test_waveforms_get_their_levels_and_the_shorter_falls_silent():
    given = [1e-4 * noise((9000,)), 300 * tone(0.1, 5000)]
    trials = blindmimo.simulate(waveforms=given, n_rx=3, snr_db=20, levels_db=[0, -10])
    assert trials.y.shape == (1, 3, 9000)
    first, second = np.abs(trials.symbols[0]) ** 2
    assert [first.mean(), second[:5000].mean()] == pytest.approx([2 / 1.1, 0.2 / 1.1], rel=1e-4)
    assert not second[5000:].any()
    assert np.var(trials.y - trials.channel @ trials.symbols) == pytest.approx(0.02, rel=0.05)


def test_waveforms_pass_through_echoes():
    taps = noise((2, 1, 3))
    trials = blindmimo.simulate(
        waveforms=[noise((500,))], n_rx=2, fading=blindmimo.Fading(taps=taps)
    )
    wanted = [np.convolve(trials.symbols[0, 0], own[0])[:500] for own in taps]
    assert np.allclose(trials.y[0], wanted, atol=1e-5)


def test_real_files_become_analytic_at_the_highest_rate(tmp_path):
    slow = save_wav(tmp_path / "slow.wav", 44_100, tone(5000 / 44_100, 44_100).real)
    fast = save_wav(tmp_path / "fast.wav", 48_000, tone(0.2, 24_000).real)
    sent = blindmimo.simulate(waveforms=[slow, fast]).symbols[0]
    assert sent.shape == (2, 48_000)
    assert error_db(sent[0, 400:-400], tone(5000 / 48_000, 48_000)[400:-400]) < -55
    assert error_db(sent[1, 400:23_600], tone(0.2, 23_600)[400:]) < -55


def test_slicing_does_not_change_a_resampled_recording(tmp_path):
    path = save_wav(tmp_path / "a.wav", 44_100, noise((3000,)).real)
    with Waveforms([path], sample_rate=250_000) as given:
        pieces = [given.read(start, 777) for start in range(0, 777 * 23, 777)]
        assert np.allclose(np.hstack(pieces), given.read(0, 777 * 23), atol=1e-4)


def test_analytic_chunks_keep_each_sample_in_its_place():
    wave = tone(0.13, 3000)[None]
    pieces = np.split(wave.real, [1, 100, 100, 1500], axis=1)
    chunks = [(piece, index == 4) for index, piece in enumerate(pieces)] * 2
    found = np.hstack([samples for samples, _ in analytic_chunks(chunks, 1)])
    assert np.allclose(found.real, np.tile(wave.real, 2), atol=1e-6)
    assert error_db(found[:, 3300:-300], wave[:, 300:-300]) < -60


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "give a modulation"),
        ({"waveforms": []}, "number of waveforms"),
        ({"waveforms": np.ones(3)}, "a row of samples for each"),
        ({"waveforms": [np.zeros(9)]}, "waveform 0 is empty or all zeros"),
        ({"waveforms": [[1], []]}, "waveform 1 is empty"),
        ({"waveforms": ["-"]}, "record it"),
        ({"waveforms": [[1j]], "levels_db": [0, 1]}, "one level for each"),
        ({"waveforms": [[1j]], "modulation": "qpsk"}, "leave out modulation"),
    ],
)
def test_bad_waveforms_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        blindmimo.simulate(**options)


def test_the_command_mixes_recordings_and_clips_no_burst(tmp_path):
    burst = np.zeros(70_000, np.complex64)
    burst[30_000:30_100] = 1
    burst.tofile(tmp_path / "burst.cf32")
    save_wav(tmp_path / "tone.wav", 96_000, tone(0.1, 50_000).real)
    options = "--rx 3 --snr 90 --levels 0,-6 --offsets 0,0.05 --format ci16 --symbols sent.npy"
    command = f"simulate --recording burst.cf32 --recording tone.wav {options} -o mix"
    run_command(*command.split(), cwd=tmp_path)
    with blindmimo.open_capture(tmp_path / "mix") as capture:
        assert (capture.n_rx, capture.length, capture.sample_rate) == (3, 70_000, 96_000)
        heard = capture.read()
    sent = np.load(tmp_path / "sent.npy") * [tone(0, 70_000), tone(0.05, 70_000)]
    assert error_db(heard @ np.linalg.pinv(sent) @ sent, heard) < -50


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--recording iq.wav", "add --recording-format wav-iq"),
        ("--recording iq.wav --sps 4", "leave out --sps"),
        ("--recording iq.wav --recording-format wav-iq --sample-rate 8000", "raise the sample"),
        ("--levels 0,3", "need --recording"),
    ],
)
def test_the_command_explains_what_it_cannot_mix(tmp_path, options, message):
    save_wav(tmp_path / "iq.wav", 48_000, noise((600,)))
    done = run_command("simulate", "-o", "mix", *options.split(), status=2, cwd=tmp_path)
    assert message in done.stderr
