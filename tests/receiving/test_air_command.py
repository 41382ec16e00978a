"""`blindmimo simulate` and `decode` on real air."""

import json

import numpy as np

from support import run_command


def test_a_payload_crosses_echoes_own_clocks_and_a_jammer(tmp_path):
    sent, got = tmp_path / "sent", tmp_path / "got"
    sent.write_bytes(np.random.default_rng(0).bytes(1500))
    air = "--sps 4 --rx 4 --delay-spread 0.5 --skews 0,2.4 --tx-ppm 0,50 --interferer noise:6"
    run_command("simulate", "-o", tmp_path / "x", "--payload", sent, *air.split())
    run_command("decode", tmp_path / "x", "--payload", got)
    assert got.read_bytes() == sent.read_bytes()
    run_command("decode", tmp_path / "x", "--equalizer", "off", "--effort", "fast", status=1)


def test_transmitters_are_counted_under_echoes(tmp_path):
    air = "--sps 4 --rx 3 --delay-spread 1 --blocks 10"
    run_command("simulate", "-o", tmp_path / "x", *air.split())
    raw = (tmp_path / "x.sigmf-data").rename(tmp_path / "x.cf32")
    done = run_command("decode", raw, "--rx", 3, "--sps", 4, "--modulation", "qpsk", "--json")
    assert (json.loads(done.stdout)["transmitters"], json.loads(done.stdout)["ok_share"]) == (2, 1)
