"""The SigMF that `decode` writes shows where symbols were left out."""

import json
from pathlib import Path

import pytest
import sigmf

import blindmimo
from blindmimo.cli import commands

OFDM = "--fft-len 64 --prefix 16 --tones 1..20 --block-len 64"


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def decoded(simulated, options="", frequency=None):
    commands.main(f"simulate --rx 4 --snr 25 -o take {simulated}".split(), standalone_mode=False)
    document = json.loads((meta := Path("take.sigmf-meta")).read_text())
    document["global"].pop("blindmimo:start", None)  # with which OFDM's silence is decoded too
    for capture in document["captures"] if frequency else []:
        capture["core:frequency"] = frequency
    meta.write_text(json.dumps(document))
    words = f"decode take --threads 1 -o out.sigmf-meta {options}".split()
    assert commands.main(words, standalone_mode=False) == 0
    recording = sigmf.sigmffile.fromfile("out.sigmf-meta")
    recording.validate()
    with blindmimo.open_capture("out") as ours:
        assert [0, *ours.gaps] == field(recording, "sample_start")
    return recording


def field(recording, name):
    return [capture.get(f"core:{name}") for capture in recording.get_captures()]


@pytest.mark.parametrize(
    "simulated",
    [
        "--blocks 20",
        "--blocks 20 --sps 4.5 --clock-ppm 200",
        "--blocks 20 --sps 4 --delay-spread 1",
        f"--blocks 3 {OFDM}",
    ],
)
def test_a_steady_signal_is_one_capture(simulated):
    recording = decoded(simulated)
    assert (field(recording, "frequency"), recording.get_annotations()) == ([None], [])


@pytest.mark.parametrize(
    ("simulated", "options", "block", "tolerance"),
    [
        ("", "", 400, 2),
        ("--sps 4", "--output-type bits", 400, 12),
        (OFDM, "", 64 * 20, 0),
    ],
)
def test_the_index_counts_the_silences(simulated, options, block, tolerance):
    recording = decoded(f"--blocks 10 --burst 5 --silence 6 {simulated}", options)
    assert field(recording, "sample_start") == pytest.approx([0, 5 * block], abs=tolerance)
    assert field(recording, "global_index") == pytest.approx([6 * block, 17 * block], abs=tolerance)
    assert recording.get_annotations() == []


@pytest.mark.parametrize(("sps", "tolerance"), [(1, 0), (4, 12)])
def test_a_gap_is_marked_and_every_capture_has_the_frequency(sps, tolerance):
    recording = decoded(f"--blocks 20 --sps {sps} --overflow {3000 * sps}", frequency=433.92e6)
    (note,) = recording.get_annotations()
    assert note["core:label"] == "gap"
    assert field(recording, "sample_start") == [0, note["core:sample_start"]]
    assert note["core:sample_start"] == pytest.approx(3000, abs=tolerance)
    assert field(recording, "frequency") == [433.92e6] * 2


def test_the_frequency_is_the_signals():
    recording = decoded("--blocks 10 --sps 8 --common-offset 0.4", "--carrier 50e3", 433e6)
    assert field(recording, "frequency") == [433.05e6]
