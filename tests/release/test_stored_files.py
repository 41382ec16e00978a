"""Recordings, symbols and sweeps that release 0.1.0 wrote keep their meaning."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

import blindmimo
from release import surface
from support import PAM, QAM, run_command

FILES = Path(__file__).parent / "v0_1_0"
INTERFACE = json.loads((FILES / "interface.json").read_text())
SYMBOLS = json.loads((FILES / "symbols.json").read_text())
PAYLOAD = (FILES / "payload.bin").read_bytes()


def decode(name, *options, status=0):
    done = run_command("decode", FILES / name, "--json", "--threads", 1, *options, status=status)
    summary, stored = json.loads(done.stdout), INTERFACE["summaries"][name]
    assert {key: summary[key] for key in stored} == stored
    keys = INTERFACE["summary_keys"][name] | {"statuses": {"ok": "int"}}  # the others may change
    assert surface.broken_promises(keys, surface.shape_of(summary)) == []
    return summary


@pytest.mark.parametrize("name", ["qpsk", "qpsk-conv", "16qam", "4pam-conv", "spanning"])
def test_a_recorded_payload_arrives_whole(name, tmp_path):
    decode(name, "--payload", tmp_path / "received")
    assert (tmp_path / "received").read_bytes() == PAYLOAD


def test_a_recorded_gap_loses_only_the_reported_bytes(tmp_path):
    losses = decode("gap", "--payload", tmp_path / "received", status=3)["payload"]["losses"]
    expected = bytearray(PAYLOAD)
    for loss in losses:
        expected[loss["offset"] : loss["offset"] + loss["length"]] = bytes(loss["length"])
    assert (tmp_path / "received.partial").read_bytes() == expected
    assert 0 < sum(loss["length"] for loss in losses) <= 516  # what the release loses


def test_an_ofdm_recording_gives_its_symbols(tmp_path):
    decode("ofdm", "--symbols", tmp_path / "symbols.npy")
    decoded, sent = np.load(tmp_path / "symbols.npy"), np.load(FILES / "ofdm-symbols.npy")
    for frame, sent_frame in zip(np.split(decoded, 2, 1), np.split(sent, 2, 1), strict=True):
        assert blindmimo.symbol_error_rate(frame, sent_frame, "qpsk") == 0


@pytest.mark.parametrize("name", PAM + QAM)
def test_labels_markers_and_coding_are_unchanged(name):
    real, imaginary = np.array(SYMBOLS["constellations"][name])
    points = real + 1j * imaginary

    def symbols(rows):
        return points[[list(bytes.fromhex(row)) for row in rows]]

    def check(actual, expected):
        np.testing.assert_allclose(actual, expected, atol=1e-6)

    check(blindmimo.constellation(name), points)
    for n_tx in range(1, 9 if name in QAM else 17):
        for kind, rows in SYMBOLS["markers"][f"{name} {n_tx}"].items():
            marker = blindmimo.Marker(
                name, n_tx, soft=kind == "soft", reference=kind == "reference"
            )
            check(marker.symbols, symbols(rows))
    data, encoded = map(symbols, SYMBOLS["differential"][name])
    check(blindmimo.differential_encode(data if name in QAM else data.real, name), encoded)
    link = blindmimo.Link(name, 2, 400 if name == "bpsk" else 200, uncoordinated=True)
    check(link.send(b"release", sender=7)[:, 0], symbols(SYMBOLS["links"][name]))


def read_csv(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_a_half_finished_sweep_resumes(tmp_path):
    # Only the same version's counts are reused. The extra errors show that they were.
    _, first, *others = (
        (FILES / "sweep.resume")
        .read_text()
        .replace('"0.1.0"', f'"{blindmimo.__version__}"')
        .split("\n")
    )
    version, key, counts = json.loads(first)
    counts[1] += 1000
    (tmp_path / "sweep.resume").write_text("\n".join([json.dumps([version, key, counts]), *others]))
    run_command(*(FILES / "sweep.command").read_text().split(), cwd=tmp_path)

    rows, stored = read_csv(tmp_path / "sweep.csv"), read_csv(FILES / "sweep.csv")
    assert list(rows[0])[: len(stored[0])] == list(stored[0])
    assert int(rows[0]["errors"]) == int(stored[0]["errors"]) + 1000
    for row, old in zip(rows[1:], stored[1:], strict=True):
        for column, value in old.items():
            if column.startswith(("error", "success", "ok")):
                assert float(row[column]) == pytest.approx(float(value), rel=0.02), column
            else:
                assert row[column] == value
