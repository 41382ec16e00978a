"""Recordings, symbols and sweeps that a release wrote keep their meaning."""

import csv
import json

import numpy as np
import pytest

import blindmimo
from release import surface
from release.stored import each_entry, each_release, read
from support import run_command


def recordings(release):
    return read(release)["summaries"].keys()


def decode(release, name, *options, status=0):
    done = run_command("decode", release / name, "--json", "--threads", 1, *options, status=status)
    summary, stored = json.loads(done.stdout), read(release)["summaries"][name]
    assert {key: summary[key] for key in stored} == stored
    keys = read(release)["summary_keys"][name] | {"statuses": {"ok": "int"}}  # others may change
    assert surface.broken_promises(keys, surface.shape_of(summary)) == []
    return summary


@each_entry(lambda release: sorted(recordings(release) - {"gap", "ofdm"}))
def test_a_recorded_payload_arrives_whole(release, name, tmp_path):
    decode(release, name, "--payload", tmp_path / "received")
    assert (tmp_path / "received").read_bytes() == (release / "payload.bin").read_bytes()


@each_entry(lambda release: recordings(release) & {"gap"})
def test_a_recorded_gap_loses_only_the_reported_bytes(release, name, tmp_path):
    summary = decode(release, name, "--payload", tmp_path / "received", status=3)
    losses = summary["payload"]["losses"]
    expected = bytearray((release / "payload.bin").read_bytes())
    for loss in losses:
        expected[loss["offset"] : loss["offset"] + loss["length"]] = bytes(loss["length"])
    assert (tmp_path / "received.partial").read_bytes() == expected
    assert 0 < sum(loss["length"] for loss in losses) <= 516  # what the release loses


@each_entry(lambda release: recordings(release) & {"ofdm"})
def test_an_ofdm_recording_gives_its_symbols(release, name, tmp_path):
    decode(release, name, "--symbols", tmp_path / "symbols.npy")
    decoded, sent = np.load(tmp_path / "symbols.npy"), np.load(release / "ofdm-symbols.npy")
    for frame, sent_frame in zip(np.split(decoded, 2, 1), np.split(sent, 2, 1), strict=True):
        assert blindmimo.symbol_error_rate(frame, sent_frame, "qpsk") == 0


@each_entry(lambda release: read(release).get("random_access", {}))
def test_uncoordinated_senders_are_heard(release, name):
    stored = read(release)["random_access"][name]
    with blindmimo.open_capture(release / name, n_rx=stored["n_rx"]) as capture:
        delivery = blindmimo.Link(**stored["link"]).listen(capture.read(), **stored["listen"])
    assert [[sender, text.decode()] for sender, text in delivery.messages] == stored["messages"]
    assert delivery.losses == []


def check(actual, expected):
    np.testing.assert_allclose(actual, expected, atol=1e-6)


@each_entry(lambda release: read(release, "symbols.json")["constellations"])
def test_labels_markers_and_coding_are_unchanged(release, name):
    stored = read(release, "symbols.json")
    real, imaginary = np.array(stored["constellations"][name])
    points = real + 1j * imaginary

    def symbols(rows):
        return points[[list(bytes.fromhex(row)) for row in rows]]

    check(blindmimo.constellation(name), points)
    for n_tx in range(1, 9 if imaginary.any() else 17):
        for kind, rows in stored["markers"][f"{name} {n_tx}"].items():
            marker = blindmimo.Marker(
                name, n_tx, soft=kind == "soft", reference=kind == "reference"
            )
            check(marker.symbols, symbols(rows))
    data, encoded = map(symbols, stored["differential"][name])
    check(blindmimo.differential_encode(data if imaginary.any() else data.real, name), encoded)
    link = blindmimo.Link(name, 2, 400 if name == "bpsk" else 200, uncoordinated=True)
    check(link.send(b"release", sender=7)[:, 0], symbols(stored["links"][name]))


@each_entry(lambda release: read(release, "symbols.json").get("frames", {}))
def test_a_link_sends_the_same_frames(release, name):
    stored = read(release, "symbols.json")["frames"][name]
    streams = np.hstack(list(blindmimo.Link(**stored["link"]).send(b"release", sender=7)))
    for stream, (modulation, labels) in zip(streams, stored["streams"], strict=True):
        check(stream, blindmimo.constellation(modulation)[list(bytes.fromhex(labels))])


def read_csv(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@each_release
def test_a_half_finished_sweep_resumes(release, tmp_path):
    # Only the same version's counts are reused. The extra errors show that they were.
    released = release.name[1:].replace("_", ".")
    _, first, *others = (
        (release / "sweep.resume")
        .read_text()
        .replace(f'"{released}"', f'"{blindmimo.__version__}"')
        .split("\n")
    )
    version, key, counts = json.loads(first)
    counts[1] += 1000
    (tmp_path / "sweep.resume").write_text("\n".join([json.dumps([version, key, counts]), *others]))
    run_command(*(release / "sweep.command").read_text().split(), cwd=tmp_path)

    rows, stored = read_csv(tmp_path / "sweep.csv"), read_csv(release / "sweep.csv")
    assert list(rows[0])[: len(stored[0])] == list(stored[0])
    assert int(rows[0]["errors"]) == int(stored[0]["errors"]) + 1000
    for row, old in zip(rows[1:], stored[1:], strict=True):
        for column, value in old.items():
            if column.startswith(("error", "success", "ok")):
                assert float(row[column]) == pytest.approx(float(value), rel=0.02), column
            else:
                assert row[column] == value
