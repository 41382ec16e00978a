"""`blindmimo grc`."""

import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

import click

from .pythons import DEFINITIONS, GET_GNURADIO, PACKAGE, companion_python, probe

NAME = "gr-blindmimo"


def _link_package(folder: Path) -> None:
    """Only these are linked. The rest of a venv, NumPy above all, could break GNU Radio."""
    (folder / "gnuradio").mkdir(parents=True)
    (folder / "blindmimo").symlink_to(PACKAGE)
    (folder / "gnuradio" / "blindmimo").symlink_to(PACKAGE.parent / "gnuradio" / "blindmimo")
    if (sigmf := find_spec("sigmf")) and sigmf.origin:
        (folder / "sigmf").symlink_to(Path(sigmf.origin).parent)


@click.command()
@click.option("--remove", is_flag=True, help="Undo this.")
def grc(remove: bool) -> None:
    """Makes GNU Radio Companion see this install's blocks, for the current user."""
    if not (found := companion_python()):
        raise ValueError(f"no Python here has GNU Radio: {GET_GNURADIO}")
    python, facts = found
    if "error" in facts["companion"]:
        raise ValueError(
            f"{python} cannot load GRC ({facts['companion']['error']}); run `blindmimo doctor`"
        )
    blocks, site = Path(facts["companion"]["value"]["own"], NAME), Path(facts["user_site"])
    links, pointer = site / NAME, site / f"{NAME}.pth"
    if not remove and facts["version"] != f"{sys.version_info.major}.{sys.version_info.minor}":
        raise ValueError(
            f"GRC runs on Python {facts['version']}, which cannot load this build. Install again, "
            f"in a venv from: {python} -m venv --system-site-packages"
        )
    for folder in (blocks, links):
        if folder.exists():
            shutil.rmtree(folder)
    pointer.unlink(missing_ok=True)
    if remove:
        return click.echo(f"Removed {blocks} and {pointer}")
    shutil.copytree(DEFINITIONS, blocks)
    click.echo(f"Copied the block definitions to {blocks}")
    # Every Python of that version reads the user's folder, in other conda environments too.
    if str(PACKAGE) not in (probe(python, "-I") or {}).get("copies", ()):
        _link_package(links)
        pointer.write_text(f"{NAME}\n")
        click.echo(f"Pointed {python} to {PACKAGE}")
    click.echo("Start GRC again, and look under Blind MIMO.")
