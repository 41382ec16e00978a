"""Asks the Pythons on this machine about GNU Radio."""

import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).resolve().parent.parent
DEFINITIONS = PACKAGE / "grc"
GET_GNURADIO = (
    "install GNU Radio 3.10 (on Debian or Ubuntu: sudo apt install gnuradio; "
    "with conda: conda install -c conda-forge gnuradio)"
)
PATIENCE = 60  # seconds for each child process


def probe(python: str, *flags: str) -> dict[str, Any] | None:
    """See probe.py. None if that Python does not run."""
    try:
        command = [python, *flags, str(PACKAGE / "cli" / "probe.py")]
        output = subprocess.run(command, capture_output=True, timeout=PATIENCE, check=True).stdout
        return json.loads(output.splitlines()[-1])
    except (OSError, subprocess.SubprocessError, ValueError, IndexError):
        return None


def flowgraph_fault(python: str) -> str | None:
    """What went wrong when that Python ran loopback.py, if anything did."""
    try:
        command = [python, str(PACKAGE / "cli" / "loopback.py")]
        done = subprocess.run(command, capture_output=True, timeout=PATIENCE)
    except subprocess.TimeoutExpired:
        return f"it had not ended after {PATIENCE} s"
    if done.returncode < 0:
        return f"it crashed ({signal.strsignal(-done.returncode)})"
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        return said or f"its exit status was {done.returncode}"
    return None


def companion_python() -> tuple[str, dict[str, Any]] | None:
    """The Python that GNU Radio Companion runs flowgraphs with, and what it can import."""
    candidates = ["/usr/bin/python3", sys.executable]
    if launcher := shutil.which("gnuradio-companion") or shutil.which("grcc"):
        with Path(launcher).open("rb") as file:
            words = file.readline(500).decode(errors="replace").removeprefix("#!").split()
        named = [shutil.which(word) or word for word in words if "python" in word]
        # Where the prefix is long, as conda's can be, the first line names a shell instead.
        candidates[:0] = [*named, str(Path(launcher).with_name("python3"))]
    for python in dict.fromkeys(candidates):
        facts = probe(python)
        if facts and (
            "value" in facts["gnuradio"]
            or "No module named 'gnuradio" not in facts["gnuradio"]["error"]
        ):
            return python, facts
    return None
