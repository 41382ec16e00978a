"""A KrakenSDR's frames, from files, pipes and servers."""

import itertools
import os
import pickle
import socket
import threading
from contextlib import nullcontext, suppress

import numpy as np
import pytest

import blindmimo
from blindmimo.capture import heimdall_feeds, heimdall_live
from flowgraphs import wait_until
from kraken import (
    CALIBRATION,
    CODES,
    DUMMY,
    RATE,
    SAMPLES,
    SIZE,
    TUNED,
    Server,
    frame,
    packet,
    part,
)

NOTHING = SAMPLES[:, :0]
# What is sent, the parts that it holds, those that follow a gap, and the warning.
STREAMS = {
    "plain": ([frame(0), frame(1), frame(2)], [0, 1, 2], [], None),
    "calibration": (
        [
            frame(0, kind=CALIBRATION, tuned=1),
            frame(1),
            frame(2, NOTHING, DUMMY),
            frame(3),
            frame(4, noise=1),
            frame(5),
        ],
        [1, 3, 5],
        [3, 5],
        None,
    ),
    "lost": ([frame(0), frame(1), frame(4), frame(5)], [0, 1, 4, 5], [4], None),
    "wrap": ([frame(0, cpi=2**32 - 1), frame(1, cpi=0)], [0, 1], [], None),
    "unaligned": (
        [frame(0, delay_sync=0), frame(1), frame(2, iq_sync=0), frame(3, delay_sync=0), frame(4)],
        [1, 2, 4],
        [4],
        "not aligned",
    ),
    "retune": (
        [frame(0), frame(1, tuned=868_000_000), frame(2, tuned=868_000_000)],
        [0, 1, 2],
        [1],
        "to 868,000,000 Hz",
    ),
    "version 2": (
        [packet(0, 0, noise=1), packet(1), packet(2, 0x104), packet(3, retuning=1), packet(4)],
        [1, 2, 4],
        [4],
        None,
    ),
    "version 2 unaligned": ([packet(0), packet(1, 5), packet(2)], [0, 2], [2], "not aligned"),
}
DAMAGED = {
    "padding": ([frame(0), bytes(1 << 18), frame(1), bytes(1 << 18)], [0, 1], [], None),
    "trailing": ([frame(0), b"end", frame(1)], [0, 1], [], "ignoring 3 bytes"),
    "late start": ([frame(0)[1501:], frame(1), frame(2)], [1, 2], [], "ignoring 1,923 bytes"),
    "cut end": ([frame(0), frame(1)[:-8]], [0], [], "cut short"),
    "cut header": ([frame(0), frame(1)[:50]], [0], [], "cut short"),
    "cut middle": ([frame(0), frame(1)[:-500], frame(2), frame(3)], [0, 2, 3], [2], "cut short"),
    "bad header": ([frame(0), frame(1, length=2**31), frame(2)], [0, 2], [2], "damaged"),
    "version 2 cut": ([packet(0), packet(1)[:-9], packet(2)], [0, 2], [2], "cut short"),
}


def as_file(folder, pieces, name="take.iqf"):
    (folder / name).write_bytes(b"".join(pieces))
    return folder / name


def as_pipe(folder, pieces, name="fifo"):
    def write():
        with suppress(BrokenPipeError):
            as_file(folder, pieces, name)

    os.mkfifo(folder / name)
    threading.Thread(target=write, daemon=True).start()
    return folder / name


def play(capture, error=None, match=None):
    """The samples, and where each stretch ends."""
    pieces, ends = [], []
    with pytest.raises(error, match=match) if error else nullcontext() as raised:
        for samples, is_end in capture.chunks():
            pieces.append(samples)
            ends += [sum(piece.shape[1] for piece in pieces)] * is_end
    if error:
        assert str(pickle.loads(pickle.dumps(raised.value))) == str(raised.value)
    return np.hstack(pieces), ends


def check(name, case, error=None):
    pieces, parts, after_gaps, warning = case
    gaps = [SIZE * parts.index(index) for index in after_gaps]
    with (
        pytest.warns(blindmimo.CaptureWarning, match=warning) if warning else nullcontext(),
        blindmimo.open_capture(name) as capture,
    ):
        rate = 2.4e6 if pieces[0].startswith(b"MCHQ") else RATE
        assert (capture.n_rx, capture.sample_rate, capture.center_frequency) == (3, rate, TUNED)
        np.testing.assert_array_equal(capture.read(70, 90), part(*parts)[:, 70:160])
        samples, ends = play(capture, error, "closed the connection")
    np.testing.assert_array_equal(samples, part(*parts))
    assert (capture.gaps, ends) == (gaps, [*gaps, SIZE * len(parts)])


@pytest.mark.parametrize("carry", [as_file, as_pipe])
@pytest.mark.parametrize("kind", STREAMS | DAMAGED)
def test_files_and_pipes_give_the_data_frames(tmp_path, monkeypatch, kind, carry):
    monkeypatch.setattr(heimdall_feeds, "READ_SIZE", 331)  # so that headers come in pieces
    monkeypatch.setattr("blindmimo.capture.pipes.CHUNK_SAMPLES", 3 * 130)
    case = (STREAMS | DAMAGED)[kind]
    check(carry(tmp_path, case[0]), case)


@pytest.mark.filterwarnings("ignore::blindmimo.CaptureWarning")
@pytest.mark.parametrize("carry", [as_file, as_pipe])
def test_a_retune_counts_from_its_first_sample(tmp_path, carry):
    with blindmimo.open_capture(carry(tmp_path, STREAMS["retune"][0])) as capture:
        play(capture)
    assert [capture.frequency_at(SIZE + step) for step in (-1, 0)] == [TUNED, 868e6]


@pytest.mark.parametrize("kind", STREAMS)
def test_a_server_gives_all_that_it_sent_before_it_closed(kind):
    with Server(2 if "2" in kind else 1, STREAMS[kind][0]) as server:
        check(server.url, STREAMS[kind], ConnectionError)


@pytest.mark.parametrize("one_by_one", [False, True])
def test_a_folder_is_joined_in_time(tmp_path, one_by_one):
    indices = [*range(5), *range(6, 12)]
    for index in indices:
        as_file(tmp_path, [frame(index), bytes(64)], f"take_{index}.IQF")
    for index in range(12, 150):  # more files than there can be antennas
        as_file(tmp_path, [frame(index, NOTHING, DUMMY)], f"take_{index}.iqf")
    check(sorted(tmp_path.iterdir()) if one_by_one else tmp_path, ([b""], indices, [6], None))


def test_frames_of_bytes_that_were_never_aligned_are_read_with_a_warning(tmp_path):
    pieces = [
        frame(n, bits=8, cpi=0, block=n, delay_sync=0)[:1024]
        + CODES[:, n * SIZE : (n + 1) * SIZE].tobytes()
        for n in range(2)
    ]
    check(as_file(tmp_path, pieces), (pieces, [0, 1], [], "may not decode"))


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ([frame(0) + frame(1, part(1)[:2])], "byte 3,424: .* from 3 antennas .* to 2"),
        ([frame(0), frame(1, rate=1000)], "1.iqf, byte 0: .* at 1,000 Hz"),
        ([frame(0, kind=CALIBRATION)], "no data frames"),
        ([frame(0, channels=2**31)], "2,147,483,648 antennas"),
        ([frame(0, length=2**30)], "past the limit"),
        ([frame(0, bits=16)], "16 bits"),
        ([frame(0), frame(0)], "the same frame"),
        ([frame(0), b"\x93NUMPY"], "1.iqf holds no Heimdall frames"),
        ([packet(0, 0x804)], "coherent mode"),
        ([bytes(5000)], "no whole Heimdall frame"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_files_that_cannot_be_one_capture_are_refused(tmp_path, files, message):
    paths = [as_file(tmp_path, [data], f"{index}.iqf") for index, data in enumerate(files)]
    with pytest.raises(ValueError, match=message):
        blindmimo.open_capture(paths)


def test_a_pipe_goes_on_past_a_damaged_first_header(tmp_path):
    pieces = [frame(0, bits=5), frame(1), frame(2)]
    check(as_pipe(tmp_path, pieces), (pieces, [1, 2], [], "damaged"))


@pytest.mark.parametrize("start", [0, 2000])
def test_frames_in_a_pipe_are_not_taken_for_raw_samples(tmp_path, start):
    path = as_pipe(tmp_path, [frame(0)[start:], frame(1), frame(2)])
    with blindmimo.open_capture(path, "cf32") as capture, pytest.raises(ValueError, match="Heim"):
        list(capture.chunks())


@pytest.mark.parametrize("limit", [None, "MOST_STRAY", "SEARCH_SECONDS"])
def test_a_pipe_with_no_frames_needs_a_format(tmp_path, monkeypatch, limit):
    os.mkfifo(path := tmp_path / "fifo")
    with path.open("r+b", 0) if limit else nullcontext() as endless:
        if limit:
            monkeypatch.setattr(heimdall_feeds, limit, -1)
            endless.write(SAMPLES.tobytes())
        with pytest.raises(ValueError, match="add --format"):
            blindmimo.open_capture(path if limit else as_pipe(tmp_path, [SAMPLES.tobytes()], "b"))


@pytest.mark.parametrize(
    ("version", "last", "error", "message"),
    [
        (1, b"", TimeoutError, "stalled"),
        (2, packet(1)[:-1], TimeoutError, "stalled"),
        (1, frame(1, length=2**32 - 1), ConnectionError, "past the limit"),
        (2, packet(1, length=2**32 - 1), ConnectionError, "past the limit"),
        (2, b"HTTP/1.1 400", ConnectionError, "data port"),
        (1, frame(1, part(1)[:2]), ConnectionError, "to 2 antennas"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_failure_comes_after_the_samples(monkeypatch, version, last, error, message):
    if error is TimeoutError:
        monkeypatch.setattr(heimdall_feeds, "STALL_SECONDS", 2.0)
    with (
        Server(version, [frame(0) if version == 1 else packet(0), last], stall=True) as server,
        blindmimo.open_capture(server.url) as capture,
    ):
        samples, ends = play(capture, error, message)
    np.testing.assert_array_equal(samples, part(0))
    assert ends == [SIZE]


def test_stop_ends_a_silent_stream_without_an_error():
    with (
        Server(2, [packet(0)], stall=True) as server,
        blindmimo.open_capture(server.url) as capture,
    ):
        capture.stop()
        assert play(capture)[1] == [SIZE]


def test_heimdall_1_is_told_when_its_client_leaves(monkeypatch):
    monkeypatch.setattr(heimdall_feeds, "LEAVE_SECONDS", 30.0)
    with Server(1, (frame(index, part(0)) for index in itertools.count())) as server:
        with blindmimo.open_capture(server.url) as capture:
            capture.read(0, 3 * SIZE)
        assert server.finished.wait(30)
    first, *others, last = server.heard
    assert (first, set(others), last) == (b"streaming", {b"IQDownload"}, b"q")


def test_what_heimdall_2_sends_too_fast_is_a_gap(monkeypatch):
    monkeypatch.setattr(heimdall_feeds, "SERVER_BACKLOG", 2 * len(packet(0)))
    opened, drained = threading.Event(), threading.Event()

    def packets():
        yield packet(0)
        opened.wait(30)
        yield from map(packet, range(1, 5))
        drained.wait(30)
        yield packet(5)

    with Server(2, packets()) as server, blindmimo.open_capture(server.url) as capture:
        opened.set()
        wait_until(lambda: capture.source._feed._events.qsize() == 4)
        capture.read(0, 4 * SIZE)
        drained.set()
        with pytest.warns(blindmimo.CaptureWarning, match="dropping"):
            samples, ends = play(capture, ConnectionError)
    np.testing.assert_array_equal(samples, part(0, 1, 2, 3, 5))
    assert ends == [4 * SIZE, 5 * SIZE]


def test_a_calibration_that_never_ends_is_named(monkeypatch):
    monkeypatch.setattr(heimdall_live, "CALIBRATION_SECONDS", 0.0)
    with (
        Server(2, [packet(0, noise=1)], stall=True) as server,
        pytest.raises(TimeoutError, match="calibration"),
    ):
        blindmimo.open_capture(server.url)


def test_without_a_port_each_of_heimdalls_is_tried(monkeypatch):
    with socket.socket() as deaf, Server(1, [frame(0)]) as server:
        deaf.bind(("127.0.0.1", 0))
        closed = deaf.getsockname()[1]
        monkeypatch.setattr(heimdall_feeds, "PORTS", (closed, server.port))
        with blindmimo.open_capture("kraken://127.0.0.1") as capture:
            np.testing.assert_array_equal(capture.read(), part(0))
        with pytest.raises(ConnectionError, match=f"cannot connect .*port {closed}"):
            blindmimo.open_capture(f"kraken://127.0.0.1:{closed}")


@pytest.mark.parametrize(
    "rest", ["", ":5000", "host:0", "host:99999", "host:x", "host/a", "a@host"]
)
def test_a_bad_address_is_refused(rest):
    with pytest.raises(ValueError, match="kraken://HOST"):
        heimdall_feeds.server_address(f"kraken://{rest}")
