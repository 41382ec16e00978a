"""Programs written against release 0.1.0 keep working: the interface only grows."""

import json
from pathlib import Path

import pytest

from release import surface

FILES = Path(__file__).parent / "v0_1_0"
STORED = json.loads((FILES / "interface.json").read_text())


@pytest.mark.parametrize(
    ("section", "describe"),
    [
        ("library", surface.library),
        ("objects", lambda: surface.returned_objects(FILES / "qpsk")),
        ("commands", surface.command_line),
        ("tags", lambda: surface.tags(FILES / "gap")),
    ],
)
def test_nothing_is_removed_or_changed(section, describe):
    assert surface.broken_promises(STORED[section], describe()) == []


def released(y, n_tx, effort="fast", *, seed=0): ...


@pytest.mark.parametrize(
    ("later", "is_compatible"),
    [
        (lambda y, n_tx=None, effort="fast", seed=0, *, new=1: 0, True),
        (lambda y, n_tx, effort="best", *, seed=0: 0, False),
        (lambda y, n_tx, effort, *, seed=0: 0, False),
        (lambda y, n_tx, effort="fast": 0, False),
        (lambda y, n_tx, *, effort="fast", seed=0: 0, False),
        (lambda y, n_tx, new=1, effort="fast", *, seed=0: 0, False),
        (lambda y, n_tx, effort="fast", *, new, seed=0: 0, False),
    ],
)
def test_the_comparison_allows_only_additions(later, is_compatible):
    faults = surface.broken_promises(surface.signature(released), surface.signature(later))
    assert (not faults) == is_compatible
