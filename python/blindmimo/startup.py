"""Guards the command while the package is imported. It needs only the standard library."""

import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr

from .process import launch

LIBRARIES = {"numpy": "NumPy", "scipy": "SciPy", "matplotlib": "Matplotlib", "h5py": "h5py"}


def _versions(library: str) -> list[str]:
    """Of every copy on the path. Python imports the first."""
    from importlib.metadata import distributions  # slow to import

    return list(dict.fromkeys(found.version for found in distributions(name=library)))


def diagnose(error: Exception) -> tuple[str, str] | None:
    """The problem and its fix, if `error` came from importing one of `LIBRARIES`."""
    from pathlib import Path  # slow to import, and Ctrl-C is not yet handled up there
    from traceback import extract_tb

    pip = f"{sys.executable} -m pip install"
    if isinstance(error, ModuleNotFoundError) and (name := error.name or "") in LIBRARIES:
        return f"{LIBRARIES[name]} is missing", f"{pip} {name}, or sudo apt install python3-{name}"
    parts = (
        Path(part).stem
        for frame in extract_tb(error.__traceback__)
        for part in Path(frame[0]).parts[-4:]
    )
    if not (name := next((part for part in parts if part in LIBRARIES), "")):
        return None
    installed = _versions("numpy")
    loaded = getattr(sys.modules.get("numpy"), "__version__", None)
    beside = f" with NumPy {loaded}" if loaded else ""
    problem = f"{LIBRARIES[name]} does not load{beside} ({type(error).__name__}: {error})"
    if hidden := [version for version in installed if version != (loaded or installed[0])]:
        return problem, f"go back to the NumPy that the system came with: {pip} numpy=={hidden[-1]}"
    return problem, f"{pip} --force-reinstall {name}"


def as_finding(problem: str, fix: str) -> str:
    return f"PROBLEM  {problem}\n    fix  {fix}"


def _is_the_command() -> bool:
    program = sys.argv[0] if sys.argv else ""
    if program == "-m":  # Python has not found the module yet
        program = sys.orig_argv[-len(sys.argv)].removeprefix("-m")
    is_worker = "--multiprocessing-fork" in sys.orig_argv  # which is given its parent's argv
    return program.rpartition("/")[2] == "blindmimo" and not is_worker


@contextmanager
def explained_imports() -> Iterator[None]:
    """The command is part of the package, so it must report a failed import from here."""
    if not _is_the_command():
        yield
        return
    launch()
    try:
        with redirect_stderr(io.StringIO()):  # NumPy prints a traceback of its own
            yield
    except Exception as error:
        found = diagnose(error)
        if not found and not isinstance(error, ImportError):
            raise
        if sys.argv[1:2] == ["doctor"]:
            print(as_finding(*found) if found else f"PROBLEM  {error}")
            sys.exit(1)
        print(f"error: {'. To fix it: '.join(found) if found else error}", file=sys.stderr)
        sys.exit(2)
