"""An exception that cannot be unpickled hangs a multiprocessing.Pool."""

import importlib
import inspect
import pickle
import re
from pathlib import Path

import blindmimo

ROOT = Path(blindmimo.__file__).parent
EXAMPLES = {Path: Path("take.wav"), int: 2, float: 0.5, str: "a cause"}
# Not pkgutil's walk, which needs GNU Radio to list the blocks.
MODULES = [
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted(ROOT.rglob("*.py"))
    if re.search(r"^\s*class \w+\(", path.read_text(), re.MULTILINE)
]


def example(kind):
    if not inspect.isfunction(kind.__init__):
        return kind("a cause")
    _, *parameters = inspect.signature(kind.__init__, eval_str=True).parameters.values()
    return kind(*(EXAMPLES[p.annotation] for p in parameters if p.default is p.empty))


def test_every_exception_and_warning_pickles():
    kinds = set()
    for name in MODULES:
        try:
            members = vars(importlib.import_module(name)).values()
        except ImportError:  # of an optional dependency
            continue
        kinds |= {k for k in members if inspect.isclass(k) and k.__module__ == name}
    kinds = [kind for kind in kinds if issubclass(kind, BaseException)]
    assert {"AmbiguousChannels", "MismatchWarning", "WrongFormat"} <= {k.__name__ for k in kinds}
    for kind in kinds:
        error = example(kind)
        copy = pickle.loads(pickle.dumps(error))
        assert (type(copy), str(copy), vars(copy)) == (kind, str(error), vars(error))
