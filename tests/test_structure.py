"""Imports point one way."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import blindmimo
from support import run_python

PACKAGE = Path(blindmimo.__file__).parent


def imports():
    """Pairs of modules, as tuples of names. Imports in functions and for types count too."""
    modules = {p.relative_to(PACKAGE).with_suffix("").parts: p for p in PACKAGE.rglob("*.py")}
    for module, path in modules.items():
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = (*module[: -node.level], *filter(None, (node.module or "").split(".")))
                for name in node.names:
                    choices = (*base, name.name), base, (*base, "__init__")
                    if target := next((each for each in choices if each in modules), None):
                        yield module, target


@pytest.mark.parametrize("depth", [None, 1], ids=["modules", "folders"])
def test_no_import_cycle(depth):
    graph = TopologicalSorter()
    for module, target in imports():
        if module[:depth] != target[:depth]:
            graph.add(module[:depth], target[:depth])
    assert len(list(graph.static_order())) > 20  # a cycle raises an error that names it


def test_the_command_starts_without_scipys_slowest_modules():
    loaded = run_python("-c", "import sys, blindmimo.cli; print(*sys.modules)").stdout.split()
    assert "scipy.fft" in loaded and not {"scipy.signal", "scipy.stats"} & set(loaded)


def test_no_search_for_libraries_is_left_for_a_running_flowgraph():
    code = "import blindmimo.blas as b; b.ThreadpoolController = None\nwith b.one_blas_thread(): 1"
    assert run_python("-c", code, check=False).returncode == 0
