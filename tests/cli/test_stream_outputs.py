"""How `blindmimo separate` scales, lays out and saves streams whose emissions are known."""

import json
import tracemalloc
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import sigmf

import blindmimo
from blindmimo.capture.raw import FORMATS
from blindmimo.cli.outputs import Outputs
from blindmimo.cli.separating import layouts, sinks
from blindmimo.cli.separating.baseband import Baseband
from blindmimo.cli.separating.census import MOST_LISTED, Census
from blindmimo.cli.separating.destination import Destination, output_format
from blindmimo.cli.separating.views import MOST_COLUMNS, Views
from blindmimo.separation.result import Emission, Separation
from support import noise

HOP, RATE, TUNED = 5000, 1e6, 162e6
CAPTURE = SimpleNamespace(
    n_rx=2, length=1, gaps=[], center_frequency=TUNED, frequency_at=lambda _: TUNED
)


def emission(stream, start, end, sinr_db=20.0):
    return Emission(stream, start, end, 1e4, 5e3, sinr_db, np.ones(2))


def scene(length, *sources):
    """From (stream, start, samples): the streams, and their emissions."""
    streams = np.zeros((1 + max(stream for stream, *_ in sources), length), np.complex64)
    for stream, start, samples in sources:
        streams[stream, start : start + len(samples)] = samples
    return streams, [emission(stream, start, start + len(x)) for stream, start, x in sources]


def stretches(streams, emissions, offset=0):
    """An emission that ends with a stretch is known to have ended only in the next."""
    length = streams.shape[1]
    for start in range(0, length, HOP):
        end, begun = min(start + HOP, length), [e for e in emissions if e.start < start + HOP]
        ended = [e for e in begun if start <= e.end < end + (end == length)]
        ongoing = [replace(e, end=end) for e in begun if e.end >= end < length]
        rows = max((e.stream + 1 for e in begun), default=0)
        moved = (
            [replace(e, start=e.start + offset, end=e.end + offset) for e in each]
            for each in (ended, ongoing)
        )
        yield Separation(start + offset, streams[:rows, start:end], *moved)


def save(path, *runs, form=None, serial=False, rate=RATE):
    """There is a gap between the `runs`."""
    with Outputs() as outputs:
        form, offset = output_format(path, form, serial), 0
        destination = Destination(outputs, path, form, CAPTURE, rate, None, serial)
        for streams, emissions in runs:
            for stretch in stretches(streams, emissions, offset):
                destination.add(stretch)
            destination.interrupt()
            offset += streams.shape[1]
        destination.finish(keep=True)


def read(path):
    return FORMATS[path.suffix[1:]].decode(path.read_bytes())


def annotations(path):
    recording = sigmf.sigmffile.fromfile(str(path))
    recording.validate()
    return recording.get_annotations()


def test_a_late_stream_keeps_time_and_gaps_in_a_collection_that_opens(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # where sigmf 1.2 looks for a collection's recordings
    first = scene(12_000, (0, 0, noise((12_000,))))
    second = scene(9000, (0, 10, noise((500,), 1)), (1, 6000, noise((300,), 2)))
    save(tmp_path / "out.v1", first, second)
    wanted = np.hstack([np.pad(first[0], [(0, 1), (0, 0)]), second[0]])
    with blindmimo.open_capture(tmp_path / "out.v1") as capture:
        assert (capture.gaps, capture.sample_rate) == ([12_000], RATE)
        assert np.array_equal(capture.read(), wanted)
    listing = sigmf.sigmffile.fromfile(str(tmp_path / "out.v1.sigmf-collection"))
    assert np.array_equal(listing.get_SigMFFile(stream_index=1).read_samples(), wanted[1])
    gap, burst = annotations(tmp_path / "out.v1.1.sigmf-meta")
    assert (gap["core:label"], gap["core:sample_start"]) == ("gap", 12_000)
    assert burst == {
        "core:sample_start": 18_000,
        "core:sample_count": 300,
        "core:freq_lower_edge": TUNED + 7500,
        "core:freq_upper_edge": TUNED + 12_500,
        "core:label": "stream 1",
        "blindmimo:stream": 1,
        "blindmimo:sinr_db": 20,
    }


def test_edges_are_not_given_as_hertz_without_a_rate(tmp_path):
    save(tmp_path / "out", scene(900, (0, 5, noise((99,)))), rate=None)
    (note,) = annotations(tmp_path / "out.0.sigmf-meta")
    assert "core:freq_lower_edge" not in note
    assert note["blindmimo:freq_lower_edge"] == 7500


def test_annotations_beyond_the_room_go_to_a_file_of_their_own(tmp_path, monkeypatch):
    monkeypatch.setattr(sinks, "ANNOTATION_ROOM", 5000)
    bursts = [(0, start, np.ones(100)) for start in range(0, 20_000, 200)]
    with pytest.warns(UserWarning, match="further annotations go to"):
        save(tmp_path / "out", scene(20_000, *bursts))
    assert (tmp_path / "out.0.sigmf-meta").stat().st_size < 6000
    more = map(json.loads, (tmp_path / "out.0.annotations.jsonl").read_text().splitlines())
    notes = [*annotations(tmp_path / "out.0.sigmf-meta"), *more]
    assert [note["core:sample_start"] for note in notes] == list(range(0, 20_000, 200))


@pytest.mark.parametrize("form", ["cu8", "ci8", "ci16", "cf32"])
def test_each_burst_fills_the_range_with_one_gain(tmp_path, form):
    rising = noise((400,)) * np.linspace(0.01, 1, 400)
    bursts = [(0, 100, 1e-5 * rising), (0, HOP - 3, 1e3 * rising), (1, 2 * HOP - 400, rising)]
    save(tmp_path / "out", scene(3 * HOP, *bursts), form=form)
    for stream, start, _ in bursts:
        written = read(tmp_path / f"out.{stream}.{form}")
        assert len(written) == 3 * HOP
        wanted = 0.7 * rising / np.abs(rising).max()
        assert np.abs(written[start : start + 400] - wanted).max() < 0.006
        assert np.abs(written[start - 50 : start]).max() < 0.006


def test_a_steady_source_has_no_jump_in_gain_and_never_clips(tmp_path):
    level = np.repeat([1, 30, 1], [8 * HOP + 77, 2 * HOP, 40 * HOP])
    wave = level * noise(level.shape)
    save(tmp_path / "out.cf32", scene(len(wave), (0, 0, wave)))
    written = read(tmp_path / "out.0.cf32")
    gain_db = 20 * np.log10(np.abs(written / wave))
    assert np.ptp(gain_db[: 7 * HOP]) < 1e-4
    assert np.abs(np.diff(gain_db)).max() < 0.01
    assert np.abs(written).max() < 1
    assert np.abs(written[-HOP:]).max() > 0.25


def test_serial_emissions_come_whole_and_say_where_they_were(tmp_path):
    sources = [(1, 50, noise((300,))), (2, 4900, noise((100,))), (0, 0, noise((11_000,), 1))]
    save(tmp_path / "out", scene(12_000, *sources), serial=True)
    with blindmimo.open_capture(tmp_path / "out") as capture:
        (written,) = capture.read()
    place = 0
    notes = annotations(tmp_path / "out.sigmf-meta")
    for note, (stream, start, samples) in zip(notes, sources, strict=True):
        assert (note["core:sample_start"], note["core:sample_count"]) == (place, len(samples))
        assert (note["blindmimo:stream"], note["blindmimo:input_start"]) == (stream, start)
        assert np.allclose(written[place : place + len(samples)], samples)
        place += len(samples) + layouts.GAP
    assert len(written) == place + layouts.TAIL


class Counting(sinks.Sink):
    def __init__(self):
        super().__init__(None)
        self.total, self.notes = 0, []

    def write(self, streams):
        self.length += streams.shape[1]
        self.total += streams.sum(dtype=complex)

    def annotate(self, stream, start, end, emission):
        self.notes.append((emission.stream, emission.start, end - start))


def test_endless_sources_neither_hold_bursts_up_nor_pile_up(monkeypatch):
    monkeypatch.setattr(layouts, "MOST_HELD", 10 * HOP)
    serial = layouts.Serial(sink := Counting(), paced=True)
    streams = np.ones((3, HOP), np.complex64) * np.complex64([[1], [1], [1j]])
    tracemalloc.start()
    with pytest.warns(UserWarning, match="cut into pieces"):
        for count, start in enumerate(range(0, 300 * HOP, HOP), 1):
            steady = [emission(stream, 0, start + HOP) for stream in (0, 1)]
            before, burst = sink.length, emission(2, start, start + 100)
            serial.add(Separation(start, streams, [burst], steady))
            assert sink.total.imag == 100 * count
            assert sink.length - before >= HOP
    _, most = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert most < 8 * 50 * HOP
    ended = [emission(stream, 0, 300 * HOP) for stream in (0, 1)]
    serial.add(Separation(300 * HOP, streams[:, :0], ended))
    assert sink.total.real == 600 * HOP
    starts, counts = np.array([note[1:] for note in sink.notes if note[0] == 1]).T
    assert [*starts, 300 * HOP] == [0, *np.cumsum(counts)]


def test_one_long_source_is_not_cut(tmp_path, monkeypatch):
    monkeypatch.setattr(layouts, "MOST_HELD", 2 * HOP)
    wave = np.exp(1j * np.arange(9 * HOP))
    save(tmp_path / "out.cf32", scene(len(wave), (0, 0, wave)), serial=True)
    assert np.allclose(read(tmp_path / "out.cf32")[: len(wave)], 0.7 * wave, atol=1e-5)


def test_a_stream_that_an_earlier_run_left_is_named(tmp_path):
    (tmp_path / "out.1.cu8").touch()
    with pytest.warns(UserWarning, match=r"out\.1\.cu8 is left from an earlier run"):
        save(tmp_path / "out.cu8", scene(900, (0, 5, noise((99,)))))


def test_real_samples_in_any_pieces_come_to_baseband():
    pieces = np.split(np.cos(2 * np.pi * 0.3 * np.arange(3001))[None], [701, 1303, 1305], axis=1)
    chunks = [(piece, index == 3) for index, piece in enumerate(pieces)]
    real = SimpleNamespace(**vars(CAPTURE) | {"n_rx": 1, "length": 3001}, files=[])
    real.chunks = lambda: chunks
    baseband = Baseband(real, RATE)
    (found,) = np.hstack([samples for samples, _ in baseband.chunks()])
    assert (len(found), baseband.length, baseband.center_frequency) == (1501, 1501, TUNED + 25e4)
    assert np.abs(found - np.exp(0.2j * np.pi * np.arange(1501)))[150:-150].max() < 1e-3


def test_the_table_of_thousands_of_bursts_is_short_and_has_the_steady_source():
    census = Census(["take"], CAPTURE, RATE)
    bursts = [emission(1, 200 * i, 200 * i + 120, 10.0 + i % 11) for i in range(5000)]
    census.add(Separation(0, np.zeros((2, 0)), [*bursts, emission(0, 0, 1_000_000, 31.0)]))
    text = census.as_text(census.rows([], 1))
    assert len(text.splitlines()) < MOST_LISTED + 10
    assert "5,001 emissions in 2 streams (1, 5,000)" in text
    assert "0 0 s 1 s +10 kHz 5 kHz 31.0 dB" in " ".join(text.split())
    assert "and 4,989 more" in text
    assert "mean length 120 us, SINR 10 to 20 dB, median 15 dB" in text


def test_the_views_put_a_burst_at_its_time_and_frequency():
    wave = np.exp(0.5j * np.pi * np.arange(100_000))
    pair = [(0, 21_000, noise((200,))), (1, 21_100, noise((200,), 1))]
    streams, emissions = scene(500_000, (0, 7000, noise((200,))), *pair, (1, 300_000, wave))
    views = Views(1)
    for piece in np.array_split(streams.sum(axis=0, keepdims=True), 7, axis=1):
        views.add_samples(piece)
    for stretch in stretches(streams, emissions):
        views.add(stretch)
    density, samples = views.spectrograms()
    assert density.shape[0] == 3
    assert density.shape[2] <= MOST_COLUMNS
    for panel in density[[0, 2]]:
        on = np.flatnonzero(panel[192] > 50) * samples / density.shape[2]
        assert [on[0], on[-1]] == pytest.approx([300_000, 400_000], abs=1100)
    assert views.close_up.start == 20_700
    assert np.array_equal(views.close_up.antenna, views.close_up.streams.sum(axis=0))
