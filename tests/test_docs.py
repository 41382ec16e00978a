"""Runs the docs. Fences marked python or console run; those marked sh install, or take long."""

import os
import re
import subprocess
import sys

import pytest
from gnuradio import blindmimo

from blindmimo.cli import commands
from blindmimo.decoding.result import STATUSES
from support import ROOT, run_python

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def fences(page, kind):
    return re.findall(rf"^```{kind}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize(
    "page", [p for p in PAGES if fences(p, "(?:python|console)")], ids=lambda p: p.name
)
def test_commands_and_snippets_run(page, tmp_path):
    (launcher := tmp_path / "blindmimo").write_text(
        f'#!/bin/sh\nexec "{sys.executable}" -m blindmimo "$@"\n'
    )
    launcher.chmod(0o755)
    (work := tmp_path / "work").mkdir()
    env = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    for fence in fences(page, "console"):
        for command in re.findall(r"^\$ ((?:.*\\\n)*.*)", fence, re.MULTILINE):
            done = subprocess.run(
                command, shell=True, cwd=work, env=env, capture_output=True, text=True
            )
            assert done.returncode == 0, command + done.stderr
    run_python("-W", "error::UserWarning", "-c", "\n".join(fences(page, "python")), cwd=work)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_every_public_name_flag_and_status_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    flags = [
        flag
        for command in commands.commands.values()
        for p in command.params
        for flag in p.opts
        if flag.startswith("--")
    ]
    assert [word for word in [*blindmimo.__all__, *flags, *STATUSES] if word not in text] == []
