"""The C++ kernels, in the build that suits this processor."""

import os
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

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


SUPPORTED = [
    name for name in _load("baseline").instruction_sets() if any(_HERE.glob(f"{name}/kernels*"))
]
INSTRUCTION_SET = os.environ.get("BLINDMIMO_SIMD") or SUPPORTED[-1]
if INSTRUCTION_SET not in SUPPORTED:
    raise ImportError(
        f"BLINDMIMO_SIMD is {INSTRUCTION_SET!r}, but this processor runs only "
        f"{', '.join(SUPPORTED)}; choose one of those or unset it"
    )
kernels = _load(INSTRUCTION_SET)
