"""From recordings of GNU Radio's Constellation Modulators to the bytes that went into them."""

import json
from pathlib import Path
from subprocess import PIPE

import click
import numpy as np
import pytest
from gnuradio import digital, gr

from blindmimo.cli import commands
from flowgraphs import Outputs, feed
from support import noise, start_command

WORD = bytes.fromhex("1acffc1d")
BYTES = f"--output-type bytes --sync-word {WORD.hex()} --threads 1"
QPSK = "--modulation qpsk --tx 2 --sps 4"
CHANNEL = np.array([[1, 0.4 + 0.3j], [0.2 - 0.5j, 0.9j], [-0.6j, 0.7]])
TYPES = ("bpsk", "qpsk", "dqpsk", "8psk", "16qam")
OBJECTS = {name: getattr(digital, f"constellation_{name}")() for name in TYPES}
OBJECTS["variable"] = digital.constellation_calcdist(
    [-1 - 1j, -1 + 1j, 1 + 1j, 1 - 1j], [0, 1, 3, 2], 4, 1
)


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def modulate(name, differential, data):
    flowgraph, modulator = gr.top_block(), digital.generic_mod(OBJECTS[name], differential, 4)
    feed(flowgraph, modulator, [np.frombuffer(data, np.uint8)])
    outputs = Outputs(flowgraph, modulator, 1, "c")
    flowgraph.run()
    return outputs.streams[0] / np.std(outputs.streams)


def record(names, differential=True, bursts=1, swap=False):
    """Writes y.npy, and returns the messages of each transmitter in each burst."""
    rng, sent, parts = np.random.default_rng(0), [], []
    for _ in range(bursts):
        streams = []
        for name in names:
            bits = OBJECTS[name].bits_per_symbol()
            sent.append([WORD + rng.bytes(96) for _ in range(3 * bits)])
            # The modulator's filter keeps its last symbols back.
            data = b"".join(sent[-1]) + rng.bytes(6 * bits)
            turn = np.exp(2j * np.pi * rng.random())
            streams.append(turn * modulate(name, differential, data))
        parts += [CHANNEL[:, : len(names)] @ streams, np.zeros((3, 3000))]
    y = np.hstack(parts)
    y += 0.05 * noise(y.shape)
    np.save("y.npy", y.conj() if swap else y)
    return sent


def decode(options):
    return commands.main(["decode", "y.npy", *options.split()], standalone_mode=False)


def assert_arrived(sent, *files):
    got = [Path(file).read_bytes() for file in files]
    assert all(data.startswith(WORD) for data in got)
    assert all(any(b"".join(messages) in data for data in got) for messages in sent)


@pytest.mark.parametrize("swap", [False, True])
@pytest.mark.parametrize("differential", [False, True])
@pytest.mark.parametrize("name", OBJECTS)
def test_every_message_of_every_burst_arrives(name, differential, swap):
    sent = record([name] * 2, differential, bursts=2, swap=swap)
    named = f"qpsk --constellation {name}" if name in ("dqpsk", "variable") else name
    options = f"--modulation {named} --tx 2 --sps 4 {'--differential' * differential}"
    assert decode(f"{options} {BYTES} -o out.bin") == 0
    assert_arrived(sent, "out.0.bin", "out.1.bin")


@pytest.mark.parametrize("names", [["bpsk"] * 2, ["8psk"] * 2, ["16qam", "dqpsk"]])
def test_the_modulations_may_be_found(names, capsys):
    sent = record(names)
    named = "--constellation dqpsk" * ("dqpsk" in names)
    assert decode(f"{BYTES} {named} --differential -o out --json") == 0
    assert_arrived(sent, "out.0", "out.1")
    assert json.loads(capsys.readouterr().out)["streams"] == [
        {"file": file, "bytes": Path(file).stat().st_size} for file in ("out.0", "out.1")
    ]


def test_a_lone_transmitter_keeps_the_name_and_a_swap_is_reported(capsys):
    sent = record(["8psk"], swap=True)
    assert decode(f"--modulation 8psk --tx 1 --sps 4 {BYTES} --differential -o out.bin") == 0
    assert_arrived(sent, "out.bin")
    assert "I and Q are swapped" in capsys.readouterr().err


def test_dqpsk_gives_its_bits_with_no_sync_word():
    sent = record(["dqpsk"] * 2)
    assert decode(f"{QPSK} --output-type bytes --constellation dqpsk --differential -o out") == 0
    got = [np.unpackbits(np.fromfile(f"out.{i}", np.uint8)).tobytes() for i in range(2)]
    for messages in sent:
        bits = np.unpackbits(np.frombuffer(b"".join(messages), np.uint8))[2:].tobytes()
        assert any(bits in stream for stream in got)


def test_streams_share_standard_output_in_whole_messages():
    sent = record(["qpsk"] * 2, bursts=2)
    words = f"decode y.npy {QPSK} {BYTES} --differential -o -".split()
    with start_command(*words, stdout=PIPE, stderr=PIPE) as process:
        data, summary = process.communicate()
    assert process.returncode == 0 and b"bytes" in summary
    for messages in sent:
        assert all(data.count(message) == 1 for message in messages)
        assert sorted(messages, key=data.index) == messages


def test_a_stream_with_no_sync_word_is_reported_and_gets_no_file(tmp_path, capsys):
    record(["dqpsk"] * 2)
    assert decode(f"{QPSK} {BYTES} --differential -o out") == 3
    assert "no bytes, in stream 0 or 1" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["y.npy"]


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ("--differential", "need --output-type bytes"),
        ("--output-type bits --sync-word 1acffc1d", "need --output-type bytes"),
        ("--output-type bytes", "needs --sync-word"),
        ("--output-type bytes --differential", "Give a --sync-word.*--constellation dqpsk"),
        ("--output-type bytes --differential --constellation dqpsk -o -", "or name a file"),
        ("--output-type bytes --sync-word 1acffc1", "hexadecimal"),
        ("--output-type bytes --sync-word 1acf", "--sync-word must have from 4 to 64 bytes"),
        ("--output-type bytes --sync-word 00000000 --differential", "more varied"),
        (f"{BYTES} --constellation 8psk", "but the modulation is qpsk"),
        (f"{BYTES} --modulation 16apsk", "no type for 16apsk"),
        (f"{BYTES} -o out.sigmf-meta", r"end it with \.bin"),
        (f"{BYTES} -o out.cf32", r"end it with \.bin"),
    ],
)
def test_what_cannot_work_is_refused(options, complaint, tmp_path):
    record(["qpsk"] * 2)
    with pytest.raises((ValueError, click.BadParameter), match=complaint):
        decode(f"{QPSK} -o out {options}")
    assert [path.name for path in tmp_path.iterdir()] == ["y.npy"]
