"""The commands on a KrakenSDR's frames."""

import json

import numpy as np
import pytest

from kraken import Server, frame
from support import noise, run_command

SENT = np.exp(0.5j * np.pi * (np.random.default_rng(0).integers(4, size=(2, 16_000)) + 0.5))
HEARD = np.array([[1, 0.5j], [0.4 - 0.2j, -0.9 + 0.3j], [0.3j, 0.7]]) @ SENT
FRAMES = [
    frame(index + (index > 1), samples)
    for index, samples in enumerate(np.split(HEARD + 0.03 * noise(HEARD.shape), 4, axis=1))
]


def test_standard_input_that_starts_in_mid_frame_decodes(tmp_path):
    (tmp_path / "take").write_bytes(b"".join(FRAMES)[5001:])
    with (tmp_path / "take").open("rb") as file:
        done = run_command("decode", "-", "--modulation", "qpsk", "--json", stdin=file)
    found = json.loads(done.stdout)
    assert (found["antennas"], found["samples"], found["gaps"]) == (3, 12_000, [4000])


def test_analyze_names_the_radio_in_its_command():
    with Server(1, FRAMES) as server:
        command = json.loads(run_command("analyze", server.url, "--json").stdout)["command"]
    assert f"decode {server.url} --modulation qpsk" in command


@pytest.mark.parametrize("command", ["analyze", "decode"])
def test_a_connection_that_closes_before_a_signal_is_the_error(command):
    with Server(1, [frame(0, noise((3, 4000)))]) as server:
        assert f"{server.url} closed" in run_command(command, server.url, status=2).stderr
