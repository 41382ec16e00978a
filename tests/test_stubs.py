"""The kernels' type stubs match the module that was built."""

import ast
import re
from pathlib import Path

import blindmimo.native
from blindmimo.native import kernels, results

STUBS = ast.parse((Path(blindmimo.native.__file__).parent / "kernels.pyi").read_text())
SOURCES = Path(__file__).parent.parent / "lib" / "python"


def stubbed(body):
    named = {node.name: node for node in body if isinstance(node, ast.FunctionDef | ast.ClassDef)}
    return named | {node.target.id: node for node in body if isinstance(node, ast.AnnAssign)}


def members():
    """Pairs of a stub and what it stands for."""
    for name, node in stubbed(STUBS.body).items():
        yield node, getattr(kernels, name)
        if isinstance(node, ast.ClassDef):
            built = vars(getattr(kernels, name))
            yield from ((stub, built[member]) for member, stub in stubbed(node.body).items())


def public(names):
    return {name for name in names if not name.startswith("_")}


def arguments(signature):
    """Their names, each with a mark if it has a default."""
    listed = re.search(r"\((.*)\)", signature)[1]
    while (flat := re.sub(r"\[[^][]*\]|\([^()]*\)", "", listed)) != listed:
        listed = flat
    return [each.split(":")[0].strip() + "=" * ("=" in each) for each in listed.split(",")]


def test_every_name_has_a_stub():
    assert public(stubbed(STUBS.body)) == public(vars(kernels))
    for stub, built in members():
        if isinstance(stub, ast.ClassDef):
            assert public(stubbed(stub.body)) == public(vars(built)), stub.name


def test_the_arguments_agree():
    for stub, built in members():
        if isinstance(stub, ast.FunctionDef) and stub.decorator_list:
            assert isinstance(built, property), stub.name
        elif isinstance(stub, ast.FunctionDef):
            # pybind11 writes the signature of each overload into the docstring.
            for signature in re.findall(rf"{stub.name}(\(.*\)) ->", built.__doc__):
                assert arguments(signature) == arguments(f"({ast.unparse(stub.args)})"), stub.name


def test_results_of_several_values_are_named():
    sources = "".join(path.read_text() for path in SOURCES.glob("*.cc"))
    assert "make_tuple" not in sources
    made = set(re.findall(r'named\(\s*"(\w+)"', sources))
    assert made == set(re.findall(r"results\.(\w+)", ast.unparse(STUBS)))
    assert made == {name for name, each in vars(results).items() if hasattr(each, "_fields")}
