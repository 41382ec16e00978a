"""Runs the docs. Fences marked python or console run; those marked sh install, or take long.

What a command prints must match the lines under it, and what a snippet prints the text fence
after it. In those, ... stands for anything. A command with no lines under it need only succeed.
"""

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
NUMBER = r"([-+]?\d+(?:,\d{3})*(?:\.\d+)?)"
END_OF_SNIPPET = "\0"


def commands_of(page):
    """Each with the output that is shown."""
    fences = re.findall(r"^```console\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)
    return re.findall(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", "".join(fences), re.MULTILINE)


def snippets_of(page):
    """Each with the output that is shown."""
    pattern = r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?"
    return re.findall(pattern, page.read_text(), re.MULTILINE | re.DOTALL)


def is_shown_right(shown, printed):
    """Processors round differently, so a measured value's last digit may be off by one."""
    parts = re.split(NUMBER, shown.strip())
    words = [re.escape(part).replace(r"\.\.\.", ".*?") for part in parts[::2]]
    match = re.fullmatch(NUMBER.join(words), printed.strip(), re.DOTALL)
    return bool(match) and all(map(is_close, parts[1::2], match.groups()))


def is_close(shown, printed):
    expected, actual = (float(each.replace(",", "")) for each in (shown, printed))
    decimals = len(shown.partition(".")[2])
    return actual == pytest.approx(expected, rel=1e-5, abs=1.01 * 10**-decimals if decimals else 0)


@pytest.mark.parametrize(
    ("printed", "is_right"),
    [
        ("46 ok at 17.9 dB\nfast\nsaved", True),
        ("46 ok at 18.0 dB\nslow\nand more\nsaved\n", True),
        ("45 ok at 17.9 dB\nfast\nsaved", False),
        ("46 ok at 18.2 dB\nfast\nsaved", False),
        ("46 ok at -17.9 dB\nfast\nsaved", False),
        ("46 bad at 17.9 dB\nfast\nsaved", False),
        ("46 ok at 17.9 dB\nfast\nsaved\nand more", False),
    ],
)
def test_the_comparison_forgives_only_rounding(printed, is_right):
    assert is_shown_right("46 ok at 17.9 dB\n...\nsaved\n", printed) == is_right


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize(
    "page", [p for p in PAGES if commands_of(p) or snippets_of(p)], ids=lambda p: p.name
)
def test_commands_and_snippets_print_what_is_shown(page, tmp_path):
    (launcher := tmp_path / "blindmimo").write_text(
        f'#!/bin/sh\nexec "{sys.executable}" -m blindmimo "$@"\n'
    )
    launcher.chmod(0o755)
    (work := tmp_path / "work").mkdir()
    env = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    for command, shown in commands_of(page):
        done = subprocess.run(
            command, shell=True, cwd=work, env=env, capture_output=True, text=True
        )
        assert done.returncode == 0, command + done.stderr
        assert not shown or is_shown_right(shown, done.stdout), f"$ {command}\n{done.stdout}"
    snippets = snippets_of(page)
    program = "".join(f"{code}\nprint({END_OF_SNIPPET!r})\n" for code, _ in snippets)
    printed = run_python("-W", "error::UserWarning", "-c", program, cwd=work).stdout
    for (code, shown), output in zip(snippets, printed.split(END_OF_SNIPPET)[:-1], strict=True):
        assert is_shown_right(shown, output), code + output


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_output_is_shown_that_is_not_compared(page):
    assert page.read_text().count("```text") == sum(bool(shown) for _, shown in snippets_of(page))


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CHANGELOG.md"], ids=lambda page: page.name)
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
