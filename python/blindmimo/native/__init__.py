"""The C++ kernels, in the build that suits this processor."""

import os
from importlib import import_module
from typing import Any


def _load(instruction_set: str) -> Any:
    return import_module(f"{__name__}.{instruction_set}.kernels")


SUPPORTED: list[str] = _load("baseline").instruction_sets()
INSTRUCTION_SET = os.environ.get("BLINDMIMO_SIMD") or SUPPORTED[-1]
if INSTRUCTION_SET not in SUPPORTED:
    raise ImportError(
        f"BLINDMIMO_SIMD is {INSTRUCTION_SET!r}, but this processor runs only "
        f"{', '.join(SUPPORTED)}; choose one of those or unset it"
    )
kernels = _load(INSTRUCTION_SET)
