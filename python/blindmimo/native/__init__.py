"""The C++ kernels, in the build that suits this processor."""

import os
import sys
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

_HERE = Path(__file__).parent


def _load(instruction_set: str) -> Any:
    try:
        return import_module(f"{__name__}.{instruction_set}.kernels")
    except ModuleNotFoundError as error:
        built = ", ".join(path.name for path in _HERE.glob("baseline/kernels*")) or "none"
        raise ImportError(
            f"{_HERE.parent} has no kernels for {sys.executable} (it has {built}). Use the Python "
            "that it was built for, or install it with this one: pip install ."
        ) from error


def _check_pybind11() -> None:
    """Before 2.12, pybind11 gets the strides of NumPy 2's arrays wrong, and raises no error."""
    for note in _HERE.glob("baseline/pybind11-version.txt"):
        built_with = note.read_text().strip()
        is_old = tuple(map(int, built_with.split(".")[:2])) < (2, 12)
        if is_old and not np.__version__.startswith("1."):
            raise ImportError(
                f"{_HERE.parent} was built with pybind11 {built_with}, which misreads the arrays "
                f"of NumPy {np.__version__}. Build it again with pybind11 2.12 or later, or run: "
                f"{sys.executable} -m pip install 'numpy<2'"
            )


_check_pybind11()
SUPPORTED = [
    name for name in _load("baseline").instruction_sets() if any(_HERE.glob(f"{name}/kernels*"))
]
INSTRUCTION_SET = os.environ.get("BLINDMIMO_SIMD") or SUPPORTED[-1]
if INSTRUCTION_SET not in SUPPORTED:
    raise ImportError(
        f"BLINDMIMO_SIMD is {INSTRUCTION_SET!r}, but this processor runs only "
        f"{', '.join(SUPPORTED)}; choose one of those or unset it"
    )
if TYPE_CHECKING:
    from . import kernels as kernels
else:
    kernels = _load(INSTRUCTION_SET)
