import hashlib
import json
import os
import re
import shutil
import subprocess
from functools import cache

import pytest
from matplotlib.figure import Figure
from python_calamine import CalamineWorkbook
from support import ROOT, cumulative, random_triangle, run
from test_cli import HOSTILE, hostile_file, python
from test_contract import SHAPES, fits_of

import glmreserve as gr
from glmreserve.io.samples import data_path
from glmreserve.registry import MODELS

BROWSER = next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
)
TRIANGLES = {
    "raa": lambda: gr.load_sample("raa"),
    "brown": lambda: gr.load_sample("brown"),
    "quarterly": lambda: cumulative(
        random_triangle(0, 40).values * 1e5, origin_months=3, dev_months=3
    ),
    "sparse": lambda: gr.read_triangle(
        ROOT / "tests/inputs/sparse_increments.csv", cumulative=False
    ),
}


@cache
def validation(name):
    fit = gr.GLM().fit(TRIANGLES[name]())
    return gr.validate(
        fit,
        sims=1000,
        models=None if name != "quarterly" else ["mack"],
        discount=0.03,
        cash_flows=True,
        booked=6e4,
        one_year=True,
    )


def visible(page):
    return re.sub(r"<style.*?</style>|<[^>]*>", " ", page, flags=re.DOTALL)


def test_the_page_answers_first_and_stands_alone():
    page = validation("raa").to_html()
    text = visible(page)
    marks = ["52,135", "Calibrated 90%", "own 90%", "Findings", "by origin", "other models", "Seed"]
    assert sorted(marks, key=text.index) == marks
    assert hashlib.sha256(data_path("raa.csv").read_bytes()).hexdigest() in text
    assert not re.search(r"""(src|href)=["'](?!#|data:)|https?:|<script""", page)
    assert len(page.encode()) < 2_000_000


def test_the_page_shows_the_effects_and_only_the_totals_that_can_differ():
    text = visible(validation("raa").to_html())
    assert text.count("The effect, with its 95% band") == 2
    assert re.findall(r"Actual against expected, by (\w+)", text) == ["calendar"]


def test_a_default_report_loads_no_slow_library(tmp_path):
    command = ["-X", "importtime", "-m", "glmreserve", "report", "raa", "-o", tmp_path / "r.html"]
    loaded = python(*command).stderr.decode()
    assert "matplotlib" in loaded
    assert not re.search(r"\b(statsmodels|sklearn|scipy\.stats|pyplot)\b", loaded)


def test_other_models_are_said_to_lack_the_chosen_ones_settings():
    result = gr.validate(gr.Mack(tail=1.1).fit(gr.load_sample("raa")), sims=50, models="odp")
    assert any("tail=1.1) are not passed on" in x for x in json.loads(result.to_json())["remarks"])


def test_the_workbook_and_the_json_hold_the_same_numbers(tmp_path):
    result = validation("raa")
    result.to_excel(tmp_path / "report.xlsx")
    book = CalamineWorkbook.from_path(tmp_path / "report.xlsx")
    document = json.loads(result.to_json(), parse_constant=pytest.fail)
    assert set(result.tables) <= set(book.sheet_names)
    assert book.get_sheet_by_name("Reserve").to_python()[-1][3] == pytest.approx(52_135.228261)
    assert document["total"]["reserve"] == pytest.approx(52_135.228261)
    assert document["range"][-1]["p99.5"] == result.distribution.quantile(0.995)


@pytest.mark.parametrize("name", MODELS)
def test_any_model_is_validated(name):
    result = gr.validate(fits_of(name, SHAPES["square"])[0], sims=300, models=["chain-ladder"])
    assert set(result.checks["verdict"]) <= {"pass", "caution", "fail", "not testable"}
    assert ("Range" in result.omitted) == (result.fit.se is None)
    assert "Hold-out" in result.tables
    assert json.loads(result.to_json())["model"] == name


@pytest.mark.parametrize(
    "fit",
    [
        gr.ChainLadder().fit(gr.load_sample("quarg_mack_incurred")),
        gr.GLM().fit(cumulative([[1, 2], [3]])),
        gr.GLM().fit(cumulative([[1, 2, 4], [2, 4], [3]])),
        gr.Mack().fit(cumulative([[0, 0, 0], [0, 0], [0]])),
        gr.GLM().fit(cumulative([[5]])),
    ],
    ids=["no range", "tiny", "exact", "zeros", "one cell"],
)
def test_what_does_not_apply_is_left_out_with_a_reason(fit):
    text = visible(gr.validate(fit, sims=200).to_html())
    assert "Left out. " in text
    assert not re.search(r"\b(nan|inf|None)\b", text.partition("To run this again")[0])


def test_a_nested_formula_among_the_models_is_tested():
    fit = gr.GLM("C(origin) + dev").fit(gr.load_sample("taylor_ashe"))
    found = gr.validate(fit, sims=200, models=["odp", "mack"]).checks["verdict"]
    assert found["Nested with odp"] == "fail"
    assert "Nested with mack" not in found


def test_labels_stay_text_and_the_input_is_safe(tmp_path):
    path = hostile_file(tmp_path)
    assert (
        run("report", path, "-o", tmp_path / "r.html", "--sims", 200, "--against", "mack").exit_code
        == 0
    )
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "&lt;script&gt;alert(1)" in page
    assert "<script" not in page
    assert HOSTILE[3] in page
    with pytest.raises(gr.ReserveError, match="holds the input"):
        gr.validate(gr.Mack().fit(gr.read_triangle(path)), sims=50, models="odp").to_json(path)


def test_plots_take_and_return_labelled_axes():
    result = validation("raa")
    gibbs = gr.bayes.ODP(prior_ultimates=2e4, sweeps=40).fit(result.fit.triangle)
    plots = [result.distribution.plot, gr.kde([1, 2, 4]).plot, gibbs.plot_trace]
    kinds = "density curves fan models holdout heatmap qq origin dev calendar fitted"
    for plot in [*plots, *(lambda ax, kind=kind: result.plot(kind, ax) for kind in kinds.split())]:
        ax = Figure().add_subplot()
        assert plot(ax) is ax
        assert ax.has_data()
        assert ax.get_xlabel()


# Measures the page in frames of a phone's and a desktop's width.
PROBE = """<body><script>
function faults(frame) {
  const page = frame.contentDocument, found = [];
  if (page.documentElement.scrollWidth > frame.clientWidth) found.push("too wide");
  if (/\\bnan\\b/i.test(page.body.textContent)) found.push("nan");
  for (const box of page.querySelectorAll(".scroll"))
    if (frame.clientWidth > 900 && box.scrollWidth > box.clientWidth) found.push("table: " + box.textContent.slice(0, 60));
  for (const svg of page.querySelectorAll("svg")) {
    const edge = svg.getBoundingClientRect();
    const texts = [...svg.querySelectorAll("text")].map(t => [t.textContent, t.getBoundingClientRect()]);
    texts.forEach(([text, a], k) => {
      if (a.left < edge.left - 2 || a.right > edge.right + 2 || a.top < edge.top - 2 || a.bottom > edge.bottom + 2)
        found.push("cut off: " + text);
      for (const [other, b] of texts.slice(k + 1))
        if (Math.min(a.right, b.right) - Math.max(a.left, b.left) > 2 && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 3)
          found.push("overlap: " + text + " and " + other);
    });
  }
  return [page.querySelectorAll("svg").length, found];
}
for (const width of [375, 1000]) {
  const frame = document.body.appendChild(document.createElement("iframe"));
  frame.width = width;
  frame.onload = () => document.body.setAttribute("data-" + width, encodeURIComponent(JSON.stringify(faults(frame))));
  frame.srcdoc = PAGE;
}
</script>"""  # noqa: E501


@pytest.mark.skipif(BROWSER is None, reason="no Chromium is installed")
@pytest.mark.parametrize("name", TRIANGLES)
def test_in_a_browser_nothing_overlaps_or_is_cut_off(name, tmp_path):
    from urllib.parse import unquote

    page = json.dumps(validation(name).to_html()).replace("<", "\\u003c")
    (tmp_path / "probe.html").write_text(PROBE.replace("PAGE", page), "utf-8")
    flags = "headless disable-gpu disable-quic no-first-run disable-sync dump-dom"
    flags += " disable-background-networking disable-component-update"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        BROWSER,
        *(f"--{flag}" for flag in flags.split()),
        f"--user-data-dir={tmp_path / 'profile'}",
    ]
    dom = subprocess.run(
        [*command, (tmp_path / "probe.html").as_uri()], capture_output=True, timeout=120, check=True
    )
    for width in (375, 1000):
        charts, faults = json.loads(
            unquote(re.search(rf'data-{width}="(.*?)"', dom.stdout.decode())[1])
        )
        assert charts >= 8
        assert faults == []
