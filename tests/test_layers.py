"""Imports run one way, and shared code does not ask which model it has."""

import ast
import importlib.util
import pickle
import subprocess
import sys

import pytest
from support import ROOT

import glmreserve as gr
from glmreserve.registry import MODELS

LAYERS = [
    "errors",
    "triangle",
    "io",
    "simulation",
    "core",
    "glm classical",
    "bayes",
    "registry",
    "portfolio",
    "risk",
    "validation",
    "review",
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
        is_convenience = (layer == "report" and function.startswith(("plot", "to_"))) or (
            layer == "risk" and function == "calibrated"
        )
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
    assert all(getattr(gr.bayes, name) for name in gr.bayes.__all__)


def test_a_folder_does_not_hide_the_function_of_its_name():
    code = "import glmreserve.portfolio.total, glmreserve.review.run, glmreserve as gr; "
    code += "assert callable(gr.portfolio) and callable(gr.review)"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=False).returncode == 0


def test_a_function_that_uses_the_package_can_go_to_a_worker():
    assert pickle.loads(pickle.dumps(gr)) is gr


def test_nothing_lies_loose_and_few_lines_reach_into_private_names():
    loose = {path.stem for path in PACKAGE.glob("*.py")}
    assert loose == {"__init__", "__main__", "errors", "registry"}
    text = "".join(path.read_text("utf-8") for path in PACKAGE.rglob("*.py"))
    assert text.count("SLF001") <= 10
