"""`blindmimo doctor`."""

import io
import sys
import warnings
from collections.abc import Iterator
from contextlib import redirect_stderr
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np

from ..capture.sigmf_package import sigmf
from ..decoding.blind import decode
from ..native import INSTRUCTION_SET
from ..simulation.error_rate import symbol_error_rate
from ..simulation.trials import simulate
from ..startup import as_finding, diagnose
from ..version import __version__
from .pythons import DEFINITIONS, GET_GNURADIO, PACKAGE, companion_python, flowgraph_fault, probe
from .terminal import FAILED, printable

Facts = dict[str, Any]


class Finding(NamedTuple):
    text: str
    fix: str = ""


def _kernels_work() -> bool:
    """Clean blocks must decode without error, and the noise between them must fail."""
    trials = simulate("qpsk", 2, 4, snr_db=30, blocks=8)
    is_signal = np.array([1, 0, 0, 1, 1, 0, 1, 0], bool)
    noise = np.random.default_rng(0).normal(size=(*trials.y.shape, 2)).view(complex)[..., 0]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = decode(np.where(is_signal[:, None, None], trials.y, noise), "qpsk", 2)
    errors = symbol_error_rate(result.symbols[is_signal], trials.symbols[is_signal], "qpsk")
    return np.array_equal(result.ok, is_signal) and not np.any(errors)


def _optional(module: str, loss: str) -> Iterator[Finding]:
    """A library that is imported only when it is needed."""
    try:
        with redirect_stderr(io.StringIO()):  # NumPy prints a traceback of its own
            import_module(module)
    except Exception as error:
        problem, fix = diagnose(error) or (f"{module} does not load ({error})", "install it again")
        yield Finding(f"{problem}, so {loss}", fix)


def _library() -> Iterator[Finding]:
    if _kernels_work():
        yield Finding(
            f"blindmimo {__version__} decodes, with {INSTRUCTION_SET} kernels, from {PACKAGE}"
        )
    else:
        yield Finding(
            f"the kernels get test blocks wrong, with NumPy {np.__version__}",
            "build gr-blindmimo again; if that fails too, set BLINDMIMO_SIMD=baseline, and "
            "report this",
        )
    yield from _optional("scipy.io", ".mat files cannot be read")
    yield from _optional("matplotlib.figure", "--report and sweep cannot draw")
    if find_spec("h5py"):
        yield from _optional("h5py", "MATLAB 7.3 files cannot be read")
    try:
        yield Finding(f"sigmf {sigmf().__version__}")
    except ImportError as error:
        yield Finding(
            f"SigMF files cannot be read: {error.__cause__}",
            f"{sys.executable} -m pip install sigmf; or, after a CMake build, sudo apt install "
            "python3-pip python3-jsonschema, and build and install again",
        )


def _python(name: str, facts: Facts, python: str, built_with: str | None) -> Iterator[Finding]:
    """`python` is GNU Radio's own, and `built_with` the NumPy that came with it."""
    numpy = facts["numpy"].get("value")
    if (
        numpy
        and built_with
        and numpy.split(".")[0] != built_with.split(".")[0]
        and "No module named 'gnuradio" not in facts["gnuradio"].get("error", "")
    ):
        yield Finding(
            f"NumPy mismatch: {name} has {numpy}, but GNU Radio was built with {built_with}",
            f"with that Python, run: -m pip install numpy=={built_with}",
        )
    elif "error" in facts["gnuradio"]:
        yield Finding(
            f"wrong Python: {name} cannot import GNU Radio, which belongs to {python}",
            f"for the blocks, install into a venv from: {python} -m venv --system-site-packages",
        )
    elif not facts["copies"]:
        yield Finding(f"the module is off the path of {name}", "run: blindmimo grc")
    elif "error" in facts["blocks"]:
        yield Finding(
            f"{name} cannot import the blocks: {facts['blocks']['error']}",
            "install the module that is missing (sudo apt install python3-NAME, or conda install "
            "NAME), or install gr-blindmimo again",
        )
    elif fault := flowgraph_fault(facts["executable"]):
        yield Finding(
            f"{name} fails to run a flowgraph on GNU Radio {facts['gnuradio']['value']}: {fault}",
            "install gr-blindmimo again; if that fails too, report this, with the output of: "
            f"{facts['executable']} -X faulthandler {PACKAGE / 'cli' / 'loopback.py'}",
        )
    else:
        yield Finding(f"{name} runs a flowgraph, with GNU Radio {facts['gnuradio']['value']}")


def _definitions(facts: Facts) -> Iterator[Finding]:
    if "error" in facts["companion"]:
        yield Finding(f"GRC does not load: {facts['companion']['error']}", GET_GNURADIO)
        return
    folders = facts["companion"]["value"]["all"]
    seen = {
        path.resolve() for folder in folders for path in Path(folder).rglob("blindmimo_*.block.yml")
    }
    ours = {path.name: path.read_bytes() for path in DEFINITIONS.glob("*.yml")}
    stale = sorted({str(path.parent) for path in seen if ours.get(path.name) != path.read_bytes()})
    if stale:
        yield Finding(
            f"GRC sees stale block definitions in {', '.join(stale)}",
            "delete the blindmimo_*.block.yml files there, then run: blindmimo grc",
        )
    elif {path.name for path in seen} != set(ours):
        yield Finding(
            f"the blocks are outside GRC's search path, {':'.join(folders)}", "run: blindmimo grc"
        )
    else:
        yield Finding(f"GRC sees all {len(ours)} blocks")


def findings() -> Iterator[Finding]:
    yield from _library()
    here, companion = probe(sys.executable), companion_python()
    copies = {str(PACKAGE), *(here["copies"] if here else [])}
    if companion:
        python, facts = companion
        built_with = (probe(python, "-I") or facts)["numpy"].get("value")
        copies.update(facts["copies"])
        if here and sys.executable != python:
            # A conda environment may have a GNU Radio of its own, with its own NumPy.
            needed = built_with if here["origin"] in (None, facts["origin"]) else None
            yield from _python(f"this Python, {sys.executable},", here, python, needed)
        yield from _python(f"GRC's Python, {python},", facts, python, built_with)
        yield from _definitions(facts)
    else:
        yield Finding(
            "GNU Radio is missing, so only the library and this command work", GET_GNURADIO
        )
    for other in sorted(copies - {str(PACKAGE)}):
        yield Finding(
            f"a second install, perhaps stale, is in {other}",
            "remove the one that you do not want: pip uninstall gr-blindmimo, apt remove "
            "gr-blindmimo, or cmake --build build --target uninstall",
        )


@click.command()
def doctor() -> int:
    """Checks the install, and says how to fix what is wrong."""
    problems = 0
    for text, fix in findings():
        click.echo(printable(as_finding(text.rstrip(","), fix) if fix else f"ok       {text}"))
        problems += bool(fix)
    return FAILED if problems else 0
