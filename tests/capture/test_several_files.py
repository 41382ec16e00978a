"""Files that are antennas and start apart, and files that are parts of one recording."""

import multiprocessing
import re
import sys
import tarfile
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.signal

import blindmimo
from dongles import on_air, with_own_clock
from recordings import write_sigmf
from support import noise

RAMP = (np.arange(6000) / 6000).astype(np.complex64)[None]  # each sample tells when it was taken


def opened(tmp_path, rows, **options):
    """The capture of a raw file for each row, and the warnings."""
    paths = [
        tmp_path / f"{i}.{'cf32' if np.iscomplexobj(row) else 'rf32'}" for i, row in enumerate(rows)
    ]
    for path, row in zip(paths, rows, strict=True):
        row.astype(np.complex64 if np.iscomplexobj(row) else np.float32).tofile(path)
    return with_warnings(paths, **options)


def with_warnings(paths, **options):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        capture = blindmimo.open_capture(paths, **options)
    return capture, " ".join(str(each.message) for each in said)


def tone(count):
    return 3 * np.exp(0.3j * np.arange(count)) + 2


def bursts(count):
    y = on_air(count, noise_rms=0) * (np.arange(count) % 50_000 < 1500)
    return y + 0.05 * noise(y.shape)


def fm(count):
    message = scipy.signal.resample_poly(noise((count // 16,), 3).real, 16, 1)
    return np.outer([1, 0.5j, -0.7], np.exp(0.3j * message.cumsum())) + 0.1 * noise((3, count))


SCENES = {
    "steady": on_air,
    "weak": lambda count: on_air(count, noise_rms=3),
    "uncorrelated": lambda count: on_air(count, [[1, 1], [1, -1], [1j, -1j]]),
    "under a tone and DC": lambda count: on_air(count) + tone(count),
    "bursts": bursts,
    "fm": fm,
    "real": lambda count: (on_air(count) * np.exp(1.3j * np.arange(count))).real,
}


@pytest.mark.parametrize("scene", SCENES)
@pytest.mark.parametrize("starts", [(0, 3001, 17), (140_000, 0, 90_000)])
def test_each_lag_is_undone_and_named(scene, starts, tmp_path):
    y = SCENES[scene](400_000)
    capture, said = opened(tmp_path, [row[start:] for row, start in zip(y, starts, strict=True)])
    np.testing.assert_allclose(capture.read(), y[:, max(starts) :], atol=1e-5)
    for start in starts[1:]:
        side = "after" if start > starts[0] else "before"
        assert f"starts {abs(start - starts[0]):,} samples {side}" in said
    assert "keep step" not in said and capture.gaps == []


def echoes(seed):
    fading = blindmimo.Fading(delay_spread=6, memory=1)
    return blindmimo.simulate(
        "qpsk", 2, 3, snr_db=20, block_len=40_000, fading=fading, seed=seed
    ).y[0]


@pytest.mark.parametrize(
    "make",
    [
        *SCENES.values(),
        lambda count: noise((3, count)),
        lambda count: noise((3, count)) * (np.arange(count) % [[9000], [7000], [8000]] < 900),
        lambda count: 0.1 * noise((3, count)) + tone(count),
        lambda count: np.tile(on_air(1000), count // 1000),
        lambda count: np.zeros((3, count)),
        *(lambda _, seed=seed: echoes(seed) for seed in range(4)),
    ],
)
def test_antennas_that_are_in_step_or_hear_nothing_are_left_alone(make, tmp_path):
    y = make(100_000)
    capture, said = opened(tmp_path, y)
    assert said == "" and capture.length == y.shape[1]


def test_the_files_can_be_taken_as_they_are(tmp_path):
    y = on_air(20_000)
    rows = [y[0, :-500], y[1, 500:]]
    capture, said = opened(tmp_path, rows, align=False)
    np.testing.assert_array_equal(capture.read(), rows)
    assert said == ""


@pytest.mark.parametrize("fifth", range(5))
def test_one_burst_anywhere_shows_the_lag(fifth, tmp_path):
    y = 0.05 * noise((2, 500_000))
    y[:, 100_000 * fifth + 50_000 :][:, :20_000] += on_air(20_000)[:2]
    assert "3,001 samples after" in opened(tmp_path, [y[0], y[1, 3001:]])[1]


def test_senders_of_one_sequence_at_two_offsets_show_no_lag(tmp_path):
    sequence = np.tile(blindmimo.simulate("qpsk", 1, block_len=2047).symbols[0, 0], 30)
    y = [[1, 0.1], [0.1, 1]] @ np.array([sequence, np.roll(sequence, 700)])
    assert opened(tmp_path, y + 0.03 * noise(y.shape))[1] == ""


def test_a_lag_of_a_second(tmp_path):
    y = on_air(300_000)
    for name, row in zip("ab", (y[0], y[1, 99_000:]), strict=False):
        write_sigmf(tmp_path / name, row[None], **{"core:sample_rate": 100_000})
    capture, said = with_warnings([tmp_path / "a", tmp_path / "b"])
    assert "99,000 samples (990 ms) after" in said
    np.testing.assert_array_equal(capture.read(), y[:2, 99_000:])


@pytest.mark.parametrize("ppm", [20, -80])
def test_a_drifting_lag_means_that_the_clocks_are_not_shared(ppm, tmp_path):
    y = on_air(400_000)
    _, said = opened(tmp_path, [y[0], with_own_clock(y[1, 5000:], ppm)])
    assert "the clocks are not shared" in said
    assert float(re.search(r"([\d.]+) ppm", said)[1]) == pytest.approx(abs(ppm), rel=0.15)


def test_lost_samples_are_not_taken_for_a_drift(tmp_path):
    y = on_air(400_000)
    _, said = opened(tmp_path, [y[0], np.delete(y[1], np.s_[240_000:256_384])])
    assert "changes by 16,384 samples" in said and "lost samples" in said and "clocks" not in said


def indexed(*pairs):
    return [{"core:sample_start": start, "core:global_index": index} for start, index in pairs]


def test_the_global_index_lines_antennas_up(tmp_path):
    write_sigmf(tmp_path / "a", RAMP[:, 100:], captures=indexed((0, 7100)))
    lossy = np.delete(RAMP, np.s_[2000:2500], axis=1)
    write_sigmf(tmp_path / "b", lossy, captures=indexed((0, 7000), (2000, 9500)))
    capture, said = with_warnings([tmp_path / "a", tmp_path / "b"])
    np.testing.assert_array_equal(capture.read(), lossy[[0, 0], 100:])
    assert capture.gaps == [1900] and "core:global_index" in said


@pytest.mark.parametrize(
    ("key", "first", "steady", "jumped"),
    [
        ("core:datetime", *(f"2024-03-05T10:00:0{s}.000Z" for s in (0, 2, 7))),
        ("core:frequency", 915e6, 915e6, 868e6),
        ("core:global_index", 500, 2500, 7000),
    ],
)
def test_a_jump_shows_behind_a_bare_capture(key, first, steady, jumped, tmp_path):
    for name, last, gaps in (("steady", steady, []), ("jumped", jumped, [2000])):
        fields = ({key: first}, {}, {key: last})
        captures = [{"core:sample_start": 1000 * i, **each} for i, each in enumerate(fields)]
        write_sigmf(tmp_path / name, RAMP, captures=captures)
        assert blindmimo.open_capture(tmp_path / name).gaps == gaps


def write_part(path, samples, second, fraction=".000", rate=1000, **fields):
    stamp = {"core:datetime": f"2024-03-05T10:00:{second:02}{fraction}Z"}
    write_sigmf(path, samples, captures=[stamp | fields], **{"core:sample_rate": rate})
    return path


@pytest.mark.parametrize("seconds", [0.5, 1.5])
def test_parts_whose_times_are_rounded_are_not_antennas(seconds, tmp_path):
    y, size = on_air(round(4 * seconds * 20_000))[:1], round(seconds * 20_000)
    paths = [
        write_part(tmp_path / str(k), y[:, k * size :][:, :size], int(k * seconds), "", 20_000)
        for k in range(4)
    ]
    np.testing.assert_array_equal(with_warnings(paths)[0].read(), y)


def test_antennas_whose_times_are_rounded_are_not_parts(tmp_path):
    y = on_air(30_000)[:2]
    paths = [write_part(tmp_path / str(k), y[[k], 2000 * k :], k, "", 20_000) for k in range(2)]
    np.testing.assert_array_equal(with_warnings(paths)[0].read(), y[:, 2000:])


def test_parts_with_one_time_follow_their_index(tmp_path):
    paths = [
        write_part(tmp_path / str(at), RAMP[:, at:][:, :3000], 0, **{"core:global_index": at})
        for at in (3000, 0)
    ]
    np.testing.assert_array_equal(with_warnings(paths)[0].read(), RAMP)


def test_times_and_indices_can_be_ignored(tmp_path):
    paths = [
        write_part(tmp_path / str(k), RAMP, 30 * k, **{"core:global_index": 10**6 * k})
        for k in range(2)
    ]
    assert "--no-align" in with_warnings(paths)[1]
    capture, said = with_warnings(paths, align=False)
    np.testing.assert_array_equal(capture.read(), RAMP[[0, 0]])
    assert said == ""


def test_files_that_do_not_overlap_in_time_are_parts(tmp_path):
    y = np.vstack([RAMP, 1j * RAMP])
    paths = [
        write_part(tmp_path / f"{antenna}-{part}", y[[antenna], 2000 * part :][:, :2000], second)
        for antenna in range(2)
        for part, second in ((2, 30), (0, 0), (1, 2))
    ]
    capture, said = with_warnings(paths)
    np.testing.assert_array_equal(capture.read(), y)
    assert capture.gaps == [4000] and "3 parts of one recording" in said
    with pytest.raises(ValueError, match="do not overlap in time"):
        blindmimo.open_capture(paths[:5])


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("name", ["x.sigmf-meta", "x.sigmf.gz"])
def test_threads_and_forked_workers_may_share_a_capture(name, tmp_path):
    def is_right(start):
        return np.array_equal(capture.read(start, 300), RAMP[:, start : start + 300])

    def work():
        sys.exit(not all(map(is_right, starts)))

    write_sigmf(tmp_path / "x", RAMP)
    with tarfile.open(tmp_path / "x.sigmf.gz", "w:gz") as archive:
        for path in tmp_path.glob("x.sigmf-*"):
            archive.add(path, f"x/{path.name}")
    starts = (np.arange(2000) * 7919 % 5000).tolist()
    with blindmimo.open_capture(tmp_path / name) as capture:
        assert is_right(0)
        with ThreadPoolExecutor(4) as pool:
            assert all(pool.map(is_right, starts))
        context = multiprocessing.get_context("fork")
        workers = [context.Process(target=work) for _ in range(2)]
        for worker in workers:
            worker.start()
        assert all(map(is_right, starts))
        for worker in workers:
            worker.join()
        assert [worker.exitcode for worker in workers] == [0, 0]


@pytest.mark.parametrize("name", ["adsb_offair", "dmr_call", "usrp_qpsk", "ft8"])
@pytest.mark.parametrize("lag", [0, 1234, 11_111])
def test_real_recordings_line_up(name, lag, data, tmp_path):
    sent = np.load(data / f"{name}.npz")["iq"]
    y = [[1], [0.7j]] * sent / sent.std() + 0.1 * noise((2, sent.shape[1]))
    capture, said = opened(tmp_path, [y[0], y[1, lag:]])
    np.testing.assert_allclose(capture.read(), y[:, lag:], atol=1e-4)
    assert "keep step" not in said
