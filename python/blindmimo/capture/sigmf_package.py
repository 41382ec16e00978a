"""Finds the sigmf package, which is on PyPI only."""

import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

# `cmake --install` and the .deb put a private copy here, as they have no pip to depend on.
BUNDLED = Path(__file__).parent.parent / "bundled"


def sigmf() -> Any:
    if find_spec("sigmf") is None and BUNDLED.is_dir() and str(BUNDLED) not in sys.path:
        sys.path.append(str(BUNDLED))
    try:
        return import_module("sigmf")
    except Exception as error:
        raise ImportError(
            f"SigMF files need the sigmf package, which this Python cannot import ({error}). "
            "Run `blindmimo doctor` for the fix."
        ) from error
