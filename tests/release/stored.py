"""What each release wrote. A later one's folder adds to the earlier ones, and repeats little."""

import json
from pathlib import Path

import pytest

RELEASES = sorted(Path(__file__).parent.glob("v*_*_*"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)


def read(release, name="interface.json"):
    return json.loads((release / name).read_text())


def each_entry(names):
    """Runs a test for each release, and each name that `names(release)` gives."""
    cases = [(release, name) for release in RELEASES for name in names(release)]
    assert cases
    return pytest.mark.parametrize(
        ("release", "name"), cases, ids=[f"{release.name}-{name}" for release, name in cases]
    )
