"""Imports run one way, and shared code does not ask which model it has."""

import ast
import importlib.util

import pytest
from support import ROOT

import glmreserve as gr
from glmreserve.registry import MODELS

LAYERS = [
    "errors _types _format",
    "_periods _axes _grid _covariates triangle _settings _exclusions _links",
    "io",
    "distribution _engine _process discount",
    "fit model",
    "glm classical",
    "bayes",
    "registry",
    "validation",
    "report",
    "cli __main__",
]
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names.split()}
PACKAGE = ROOT / "glmreserve"
MODULES = {
    path.relative_to(PACKAGE).with_suffix("").parts: ast.parse(path.read_text("utf-8"))
    for path in PACKAGE.rglob("*.py")
    if path != PACKAGE / "__init__.py"
}


def imports(node, function=""):
    """Yield each relative import, with the name of the function that it is in."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.ImportFrom) and child.level:
            yield child, function
        yield from imports(child, child.name if isinstance(child, ast.FunctionDef) else function)


@pytest.mark.parametrize("parts", sorted(MODULES), ids="/".join)
def test_imports_run_one_way(parts):
    package = ".".join(["glmreserve", *parts[:-1]])
    upward = []
    for node, function in imports(MODULES[parts]):
        name = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
        layer = name.partition(".")[2].partition(".")[0]
        is_convenience = layer == "report" and function.startswith(("plot", "to_"))
        if layer and RANK[layer] > RANK[parts[0]] and not is_convenience:
            upward.append(name)
    assert upward == []


def test_shared_code_does_not_branch_on_the_model():
    classes = {path.rpartition(".")[2] for path, _ in MODELS.values()}
    classes |= {f"{name}Fit" for name in (*classes, "Link", "Step", "Posterior", "Exposure")}
    names = set(MODELS) - {"normal", "lognormal", "gamma"}  # which are distributions too
    for parts, tree in MODULES.items():
        if parts[0] not in ("glm", "classical", "bayes"):
            for node in ast.walk(tree):
                if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "isinstance":
                    assert not classes & {
                        getattr(x, "id", getattr(x, "attr", "")) for x in ast.walk(node.args[1])
                    }, parts
                if isinstance(node, ast.Compare):
                    sides = [node.left, *node.comparators]
                    assert not names & {x.value for x in sides if isinstance(x, ast.Constant)}, (
                        parts
                    )


def test_every_public_name_loads():
    assert all(getattr(gr, name) for name in gr.__all__)
    assert set(gr._HOMES) == set(gr.__all__) - {"bayes", "ReserveError", "ReserveWarning"}
