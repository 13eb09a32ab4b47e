"""Run the manual's examples, and hold its reference to the code."""

import re
import shlex

import pytest
from matplotlib import pyplot
from support import ROOT, run

import glmreserve as gr
from glmreserve.registry import MODELS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+) ?(\S*)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scope = {"__name__": __name__}
    for language, name, text in blocks(page):
        if name:
            (tmp_path / name).write_text(text, "utf-8")
        elif language == "python":
            exec(text, scope)
        elif language == "sh":
            # Schedule P needs an extra, and has its own tests.
            for line in re.findall(r"(?:^|bin/)glmreserve (?!backtest schedule-p)(.*)", text, re.M):
                result = run(*shlex.split(line))
                assert result.exit_code == 0, result.stderr
    pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_manual_names_everything_public():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    reference = (ROOT / "docs" / "reference.md").read_text("utf-8")
    assert [name for name in [*gr.__all__, *gr.bayes.__all__] if f"`{name}`" not in reference] == []
    assert [name for name in MODELS if f"`{name}`" not in text] == []
    assert all(getattr(gr, name).__doc__ for name in gr.__all__)
