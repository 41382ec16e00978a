"""Prints, as JSON, what the Python that runs this file can import.

It is run by other Pythons, as a program, so it must not import this package itself.
"""

import json
import runpy
import site
import sys
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any


def _attempt(action: Callable[[], Any]) -> dict[str, Any]:
    try:
        return {"value": action()}
    except Exception as error:
        return {"error": f"{type(error).__name__}: {str(error).strip()[:300]}"}


def _companion() -> dict[str, Any]:
    internals = runpy.run_path(str(Path(__file__).parent.parent / "blocks" / "internals.py"))
    return internals["grc_folders"]()


if __name__ == "__main__":
    sys.path = [folder for folder in sys.path if Path(folder) != Path(__file__).parent]
    copies = (Path(folder, "blindmimo", "__init__.py") for folder in sys.path)
    facts = {
        "executable": sys.executable,
        "version": f"{sys.version_info.major}.{sys.version_info.minor}",
        "user_site": site.getusersitepackages(),
        "copies": list(
            dict.fromkeys(str(path.parent.resolve()) for path in copies if path.exists())
        ),
        "numpy": _attempt(lambda: import_module("numpy").__version__),
        "gnuradio": _attempt(lambda: import_module("gnuradio.gr").version()),
        "origin": getattr(find_spec("gnuradio"), "origin", None),
        "blocks": _attempt(lambda: import_module("gnuradio.blindmimo").__version__),
        "companion": _attempt(_companion),
    }
    print("\n" + json.dumps(facts))
