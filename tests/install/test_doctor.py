"""`grc` and `doctor` on the install that runs the tests, with whichever GNU Radio that has."""

import os
import subprocess
from pathlib import Path

import pytest
from gnuradio import gr

from support import ROOT, run_command


@pytest.fixture
def new_user(tmp_path):
    (tmp_path / "home").mkdir()
    return {"PATH": os.environ["PATH"], "HOME": str(tmp_path / "home")}


def test_grc_makes_the_blocks_work_in_grc_and_doctor_agrees(new_user, tmp_path):
    if "second install" in (before := run_command("doctor", env=new_user, status=1).stdout):
        pytest.skip("gr-blindmimo is already installed on this system")
    assert "outside GRC's search path" in before
    run_command("grc", env=new_user)
    said = run_command("doctor", env=new_user).stdout
    assert said.count(f"runs a flowgraph, with GNU Radio {gr.version()}") == 2
    command = ["grcc", "--run", "-o", tmp_path, ROOT / "examples/two_users.grc"]
    assert "Hello from user 1" in subprocess.check_output(command, env=new_user, text=True)
    run_command("grc", "--remove", env=new_user)
    assert list(Path(new_user["HOME"]).rglob("*blindmimo*")) == []


@pytest.mark.parametrize(
    ("run", "finding"),
    [
        ("os.kill(os.getpid(), signal.SIGSEGV)", "it crashed (Segmentation fault)"),
        ("None", "1,890 bytes were sent, and 0 arrived"),
        ("1 / 0", "ZeroDivisionError"),
    ],
)
def test_doctor_reports_a_flowgraph_that_fails(new_user, tmp_path, run, finding):
    (tmp_path / "sitecustomize.py").write_text(
        "import os, signal, sys\n"
        "if 'loopback' in sys.orig_argv[-1]:\n"
        "    from gnuradio import gr\n"
        f"    gr.top_block.run = lambda self: {run}\n"
    )
    env = new_user | {"PYTHONPATH": str(tmp_path)}
    said = run_command("doctor", env=env, status=1, cwd=tmp_path).stdout
    assert f"fails to run a flowgraph on GNU Radio {gr.version()}: {finding}" in said
