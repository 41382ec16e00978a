"""The example that scripts/demo runs first."""

from support import ROOT, run_python


def test_two_transmitters_are_found_and_drawn(tmp_path):
    said = run_python(ROOT / "examples/before_and_after.py", cwd=tmp_path).stdout
    assert "2 transmitters of 16qam, 8psk" in said and "30 of 30 blocks are ok" in said
    assert (tmp_path / "before_and_after.png").read_bytes().startswith(b"\x89PNG")
