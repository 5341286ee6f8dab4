"""Imports point one way, as docs/architecture.md lists the folders."""

import ast
import graphlib
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "relkit"
LAYERS = ["inputs", "problems", "dynamics", "results", "estimators", "analysis", "benchmarks"]
LAYERS += ["storage", "plot"]
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path
    for path in PACKAGE.rglob("*.py")
    if path.name != "__init__.py"
}


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            names = {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
            yield from names & MODULES.keys()


def layer(module):
    """The small shared modules lie below all folders."""
    name = module.split(".")[1]
    return LAYERS.index(name) if name in LAYERS else -1


def test_no_module_imports_from_a_higher_layer_or_in_a_circle():
    graph = {module: set(imported_by(path)) for module, path in MODULES.items()}
    assert "relkit.estimators.run" in graph["relkit.estimators.subset"]
    assert not [(a, b) for a in graph for b in graph[a] if layer(b) > layer(a)]
    graphlib.TopologicalSorter(graph).prepare()
