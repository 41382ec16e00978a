"""Raw samples from FIFOs."""

import os
import threading

import numpy as np
import pytest

import blindmimo
from blindmimo.capture import pipes
from recordings import SAMPLES, stored, wav_header

LONG = np.tile(SAMPLES, 40)  # more than a pipe holds


def feed(folder, *streams):
    """One writer for all the FIFOs, which fills the last before it opens the first."""
    paths = [folder / f"{index}.cf32" for index in range(len(streams))]
    for path in paths:
        os.mkfifo(path)

    def write():
        for path, data in reversed(list(zip(paths, streams, strict=True))):
            path.write_bytes(data)

    threading.Thread(target=write, daemon=True).start()
    return paths


def test_a_fifo_for_each_antenna_is_read_ahead_and_then_from_its_start(tmp_path, monkeypatch):
    monkeypatch.setattr(pipes, "READ_AHEAD", 20_000)
    monkeypatch.setattr(pipes, "READ_SIZE", 4099)  # not whole samples
    with blindmimo.open_capture(feed(tmp_path, LONG[0].tobytes(), LONG[1].tobytes())) as capture:
        np.testing.assert_array_equal(capture.read(5, 9000), LONG[:, 5:9005])
        with pytest.raises(ValueError, match="first 10,000 samples"):
            capture.read()
        pieces, ends = zip(*capture.chunks(), strict=True)
        np.testing.assert_array_equal(np.hstack(pieces), LONG)
        assert (capture.length, sum(ends), ends[-1]) == (40_000, 1, True)


def test_a_wrong_sign_is_noticed_after_a_silent_start(tmp_path):
    paths = feed(tmp_path, stored(np.hstack([0 * LONG, LONG]), "u1").tobytes())
    with (
        blindmimo.open_capture(paths, "ci8") as capture,
        pytest.warns(blindmimo.CaptureWarning, match="--format cu8"),
    ):
        list(capture.chunks())


def test_a_cut_sample_warns(tmp_path):
    paths = feed(tmp_path, stored(SAMPLES, "<f4").tobytes()[:-3])
    with blindmimo.open_capture(paths, n_rx=2) as capture:
        np.testing.assert_array_equal(capture.read(), SAMPLES[:, :-1])
        with pytest.warns(blindmimo.CaptureWarning, match="last 13 bytes"):
            list(capture.chunks())


@pytest.mark.parametrize(
    ("data", "message"),
    [(b"", "without any samples"), (wav_header(80) + bytes(80), "WAV header")],
    ids=["empty", "wav"],
)
def test_what_is_not_raw_samples_is_refused(tmp_path, data, message):
    with (
        blindmimo.open_capture(feed(tmp_path, data)) as capture,
        pytest.raises(ValueError, match=message),
    ):
        next(capture.chunks())
