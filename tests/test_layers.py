"""The rules of docs/architecture.md: where a file lies, what it imports and what it may touch."""

import ast
import graphlib
import re
from pathlib import Path

import relkit as rk

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "relkit"
FOLDERS = ["inputs", "problems", "results", "running", "dynamics", "sampling", "regions"]
FOLDERS += ["surrogates", "_aliases", "estimators", "analysis", "design", "benchmarks", "plot"]
LAYERS = [*FOLDERS, "storage", "toolkit"]
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}
TREES = {module: ast.parse(path.read_text()) for module, path in FILES.items()}


def imported_by(module):
    """Also within functions, and for type checking only."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            yield from {alias.name for alias in node.names} & FILES.keys()
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                yield from {inner if inner in FILES else node.module} & FILES.keys() - {module}


def layer(module):
    """The small shared modules lie below all folders."""
    name = f"{module}.".split(".")[1]
    return LAYERS.index(name) if name in LAYERS else -1


def test_no_module_imports_from_a_higher_layer_or_in_a_circle():
    graph = {module: set(imported_by(module)) for module in FILES}
    assert "relkit.running.run" in graph["relkit.estimators.subset_simulation"]
    assert [(a, b) for a in graph for b in graph[a] if layer(b) > layer(a)] == []
    assert [module for module in graph if "relkit" in graph[module]] == []
    graphlib.TopologicalSorter(graph).prepare()


def test_nothing_is_imported_by_name_but_the_kernels_for_an_instruction_set():
    by_name = [
        m for m, path in FILES.items() if re.search("import_module|__import__", path.read_text())
    ]
    assert by_name == ["relkit._kernels"]


def test_every_folder_has_its_layer_its_tests_and_its_row_in_the_manual():
    folders = {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    assert folders - {"_kernels"} == set(FOLDERS) - {"_aliases"}
    assert {name.lstrip("_") for name in folders} == {
        path.parent.name for path in ROOT.glob("tests/*/test_*.py")
    }
    rows = re.findall(r"^\| `(\w+)/`", (ROOT / "docs/architecture.md").read_text(), re.MULTILINE)
    assert rows == ["_kernels", *(name for name in FOLDERS if name in folders)]


def test_each_file_of_estimators_is_one_public_method():
    modules = [module for module in FILES if module.startswith("relkit.estimators.")]
    assert len(modules) > 10
    for module in modules:
        name = module.rpartition(".")[2]
        defined = [
            n.name for n in TREES[module].body if isinstance(n, ast.FunctionDef | ast.ClassDef)
        ]
        assert [each for each in defined if each[0] != "_"] == [name]
        assert getattr(rk, name).__module__ == module


def test_no_method_reads_a_problems_sign_or_limit():
    readers = {
        module
        for module, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute) and node.attr == "criterion"
    }
    assert "relkit.running.gate" in readers
    assert [m for m in readers if m.split(".")[1] in ("estimators", "regions", "design")] == []


def private_reads(tree):
    """Of other objects' members. Ruff allows one only where it is marked."""
    for node in ast.walk(tree):
        private = isinstance(node, ast.Attribute) and re.match("_[^_]", node.attr)
        if private and ast.unparse(node.value) not in ("self", "cls", "super()"):
            yield node.attr


def test_a_door_opens_only_its_own_files_classes():
    def defined(tree):
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef):
                yield node.name
            elif isinstance(getattr(node, "ctx", None), ast.Store):
                yield getattr(node, "attr", getattr(node, "id", None))

    foreign = {
        (module, name)
        for module, tree in TREES.items()
        for name in set(private_reads(tree)) - set(defined(tree)) - {"_replace"}
    }
    assert foreign == {("relkit.results.forms", "_failures")}


def test_every_file_is_installed():
    listed = set(re.findall(r"'(\S+\.pyi?)'", (PACKAGE / "meson.build").read_text()))
    present = {
        str(path.relative_to(PACKAGE)) for path in [*FILES.values(), PACKAGE / "__init__.pyi"]
    }
    assert listed == {name for name in present if not name.startswith("_kernels")}
