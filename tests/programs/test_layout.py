"""The package's layers, as docs/method.md maps them."""

import ast
import re
from graphlib import TopologicalSorter

import pytest
from conftest import ROOT

PACKAGE = ROOT / "kakz_petsc"
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): ast.parse(path.read_text())
    for path in PACKAGE.rglob("*.py")
}


def imports(module):
    """The modules of the package that this one imports, wherever the statement stands."""
    for node in ast.walk(MODULES[module]):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = module.split(".")[: -node.level] + (node.module or "").split(".")
            for alias in node.names:
                tails = [alias.name], [alias.name, "__init__"], [], ["__init__"]
                names = (".".join(filter(None, base + tail)) for tail in tails)
                yield next(name for name in names if name in MODULES), alias.name


def test_imports_run_down_the_map():
    table = (ROOT / "docs/method.md").read_text().split("| Module | Job |")[1]
    cells = ["__init__ __main__", *re.findall(r"^\| (`.*?) \|", table, re.MULTILINE)]
    depth = {name: i for i, cell in enumerate(cells) for name in re.findall(r"\w+", cell)}
    assert set(depth) == {module.split(".")[0] for module in MODULES}
    upward = [
        (module, other)
        for module in MODULES
        for other, _ in imports(module)
        if depth[other.split(".")[0]] < depth[module.split(".")[0]]
    ]
    assert upward == []


def test_no_cycle_within_a_layer():
    graph = {module: {other for other, _ in imports(module)} for module in MODULES}
    assert set(TopologicalSorter(graph).static_order()) == set(MODULES)


@pytest.mark.parametrize("module", sorted(MODULES))
def test_underscore_names_stay_in_their_module(module):
    nodes = list(ast.walk(MODULES[module]))
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    own = {node.attr for node in attributes if getattr(node.value, "id", "") in ("self", "cls")}
    own |= {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    used = {node.attr for node in attributes} - own | {name for _, name in imports(module)}
    foreign = {"_replace", "_asdict", "_fields", "_cpp_object"}  # named tuples', and DOLFINx's
    assert not {name for name in used - foreign if re.match("_[^_]", name)}
