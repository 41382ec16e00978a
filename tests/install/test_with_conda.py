"""scripts/with-conda on a machine that has no micromamba."""

import shutil
import subprocess

import pytest

from support import ROOT


@pytest.mark.parametrize(("variables", "status"), [({}, 0), ({"CI": "true"}, 1)])
def test_a_skip_is_named_and_fails_only_in_ci(tmp_path, variables, status):
    for program in ("bash", "dirname"):
        (tmp_path / program).symlink_to(shutil.which(program))
    done = subprocess.run(
        [ROOT / "scripts/with-conda", "scripts/test", "tests/blocks"],
        env={"PATH": str(tmp_path), **variables},
        capture_output=True,
        text=True,
    )
    assert done.returncode == status
    assert "Skipped" in done.stderr and "PATH: scripts/test tests/blocks" in done.stderr
