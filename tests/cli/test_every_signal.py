"""Each line of `analyze` leads to a command that works. They run in this process, to save time."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest

import blindmimo
import mixtures
from blindmimo.cli import commands
from unknown_signals import Signal, error_rate, ofdm_signal, shaped, waveform

COUNT = 80_000  # more than one of the separator's windows


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def command(line, status=0):
        assert commands.main(shlex.split(line), standalone_mode=False) == status
        return capsys.readouterr().out

    return command


def save_crowd():
    """FM, and under it QPSK and 16QAM at their own rates and carriers. Gives their symbols."""
    rng = np.random.default_rng(0)
    sent = {
        name: rng.choice(blindmimo.constellation(name), COUNT // sps)
        for name, sps in [("qpsk", 16), ("16qam", 10)]
    }
    waves = [waveform(rng, "fm", COUNT), *(shaped(row, COUNT, 0.3, 0) for row in sent.values())]
    waves = waves * np.exp(2j * np.pi * np.outer([0, 0.01, -0.015], range(COUNT)))
    np.save("x.npy", mixtures.mixed(rng, waves, 4, [28, 22, 18]))
    return sent


def test_all_decodes_each_named_signal_into_its_own_output(run):
    sent = save_crowd()
    said = json.loads(run("decode x.npy --all --symbols out.npy --json"))
    signals = said["analysis"]["signals"]
    assert [each["modulation"] for each in signals] == ["unknown", "qpsk", "16qam"]
    assert [each["signal"] for each in said["decoded"]] == [1, 2]
    assert sorted(path.name for path in Path().glob("out*")) == ["out.1.npy", "out.2.npy"]
    for index, (name, symbols) in enumerate(sent.items(), 1):
        made = Signal(None, symbols[None], [name], 0, 0, 0)
        assert error_rate(np.load(f"out.{index}.npy"), made) < 0.002


def test_each_printed_command_works(run):
    np.save("x.npy", mixtures.mixed(*two_unlike(), 3, [25, 20]))
    lines = [line for line in run("analyze x.npy").splitlines() if line.startswith("blindmimo ")]
    assert lines[:2] == [
        "blindmimo separate x.npy -o separated",
        "blindmimo decode x.npy --signal 1",
    ]
    for line in lines:
        run(line.removeprefix("blindmimo "))
    for wrong, words in [
        ("--signal 0", "is unknown"),
        ("--signal 2", "no signal 2"),
        ("--all --sps 4", "leave --sps out"),
        ("--all --signal 1", "not both"),
        ("--all -o -", "use --signal"),
    ]:
        with pytest.raises(ValueError, match=words):
            run(f"decode x.npy {wrong}")


def two_unlike():
    rng = np.random.default_rng(1)
    return rng, np.array([waveform(rng, kind, 20_000) for kind in ("gmsk", "qpsk")])


def test_ofdm_is_decoded_beside_a_stronger_band(run):
    rng, used = np.random.default_rng(0), [*range(-10, 0), *range(1, 11)]
    ofdm = ofdm_signal("qpsk", 1, 2, 128, 32, used, [], 30.2, count=100)
    other = waveform(rng, "qpsk", ofdm.shape[1]) * np.exp(-1.5j * np.arange(ofdm.shape[1]))
    np.save("x.npy", 10 * ofdm + mixtures.mixed(rng, other[None], 2, 24))
    decoded = json.loads(run("decode x.npy --all --json"))["decoded"]
    assert [each["ok_share"] > 0.9 for each in decoded] == [True, True]
    assert decoded[1]["symbols"] == 100 * len(used)
    run("decode x.npy --all --keep-silence --symbols out.npy", status=3)
    assert [path.name for path in Path().glob("out*")] == ["out.0.npy"]


def test_all_fails_if_nothing_is_named(run):
    rng, waves = two_unlike()
    np.save("x.npy", mixtures.mixed(rng, waves[:1], 2, 20))
    assert "signal 0 unknown" in run("decode x.npy --all --symbols out.npy", status=1)
    assert not list(Path().glob("out*"))


def test_all_tells_one_link_of_two_transmitters_from_two_links(run):
    for seed, name in enumerate("ab"):
        Path(name).write_bytes(np.random.default_rng(seed).bytes(600))
        run(
            f"simulate --payload {name} --tx 1 --sps 4 --snr inf --seed {seed} -o only_{name}", None
        )
    run("simulate --recording only_a --recording only_b --rx 3 --snr 30 -o two", None)
    run("decode two --all --payload two.bin")
    sent = {Path(name).read_bytes() for name in "ab"}
    assert {path.read_bytes() for path in Path().glob("two.*.bin")} == sent
    run("simulate --payload a --tx 2 --rx 3 --sps 4 --snr 30 -o one", None)
    run("decode one --all --payload one.bin")
    assert [path.read_bytes() for path in Path().glob("one.*.bin*")] == [Path("a").read_bytes()]
