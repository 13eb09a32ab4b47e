import io
import json
import os
import re
import subprocess
import sys

import pandas as pd
import pytest
from python_calamine import CalamineWorkbook
from support import ROOT, run, run_json

import glmreserve as gr
from glmreserve.cli import app
from glmreserve.cli.options import GROUPS
from glmreserve.io.samples import data_path
from glmreserve.registry import MODELS, takes
from glmreserve.report import papers

COMMANDS = [command.name for command in app.registered_commands]
HOSTILE = ["<script>alert(1)</script>", "=1+1", "[red]x[/red]", "$a_b^$", "\x1b[2Jz", "@SUM(A1)"]


def python(*arguments, **environment):
    command = [sys.executable, *arguments]
    return subprocess.run(command, capture_output=True, check=True, env=os.environ | environment)


def test_fit_prints_the_documented_json():
    document = run_json("fit", "taylor_ashe", "--model", "lognormal")
    assert document["total"]["reserve"] == pytest.approx(19_511_625.38)
    assert document["total"]["se"] == pytest.approx(3_194_056.41)
    assert {"origin", "latest", "ultimate", "reserve", "se"} <= set(document["origins"][0])
    assert len(document["origins"]) == 10
    assert ["above the unbiased estimate" in text for text in document["warnings"]] == [True]
    assert run_json("fit", "raa", "-m", "chain-ladder")["total"]["se"] is None


def test_results_go_to_standard_output_and_warnings_to_standard_error():
    result = run("fit", "brown")
    assert re.search(r"Total .* 3,018\.73", result.stdout)
    assert "Warning: " in result.stderr
    assert "Warning" not in result.stdout


@pytest.mark.parametrize(
    ("flags", "model"),
    [
        (
            "-m mack --last 5 --sigma loglinear --tail 1.05",
            gr.Mack(last=5, sigma="loglinear", tail=1.05),
        ),
        ("-m mack --tail Tail(1.1,se=0.1,sigma=2)", gr.Mack(tail=gr.Tail(1.1, se=0.1, sigma=2))),
        (
            "-m chain-ladder --factors 1=2.5,9=1 --exclude 1982:2",
            gr.ChainLadder(factors={1: 2.5, 9: 1}, exclude=[(1982, 2)]),
        ),
        ("-m bf --loss-ratio 70%", gr.BornhuetterFerguson(0.7)),
        (
            "-m yao --prior ConjugatePrior(1,1,4,9)",
            gr.bayes.Yao(gr.bayes.ConjugatePrior(1, 1, 4, 9)),
        ),
        (
            "--formula C(dev) --offset --inflation 0.05,0.02 --dispersion-groups 3",
            gr.GLM("C(dev)", offset=True, inflation=[0.05, 0.02], dispersion_groups=[3]),
        ),
    ],
)
def test_flags_are_the_python_settings(flags, model):
    total, fit = run_json("fit", "raa", *flags.split())["total"], model.fit(gr.load_sample("raa"))
    assert (total["reserve"], total["se"]) == (fit.reserve, fit.se)


def test_every_setting_and_every_reading_option_has_its_flag():
    flags = {key for group in ("glm", "factors", "bayes") for key in GROUPS[group][1]}
    assert flags == {setting for name in MODELS for setting in takes(name)}
    assert set(GROUPS["reading"][1]) == set(gr.read_triangle.__kwdefaults__)


@pytest.mark.parametrize("name", MODELS)
def test_every_model_works_from_the_command_line(name):
    needs = {"loss_ratio": "0.7", "power": "1.5"}
    flags = [
        x for key in takes(name) & set(needs) for x in ("--" + key.replace("_", "-"), needs[key])
    ]
    source = (
        ["quarg_mack_paid", "--incurred", "quarg_mack_incurred"]
        if name == "munich"
        else ["apra_ctp"]
    )
    result = run("fit", *source, "-m", name, *flags, "--details", "--cash-flows")
    assert result.exit_code == 0, result.stderr
    assert "Completed" in result.stdout
    assert not re.search(r"\b(nan|inf)\b", result.stdout, re.IGNORECASE)


def test_munich_takes_its_second_triangle_from_a_sheet():
    path = ROOT / "tests" / "inputs" / "workbook.xlsx"
    document = run_json(
        "fit", path, "--sheet", "Paid", "-m", "munich", "--incurred", "Incurred", "--details"
    )
    assert document["incurred_projection"][-1]["latest"] == 7_601_629


def test_commands_that_can_use_a_book_read_the_whole_file(tmp_path):
    path = ROOT / "tests" / "inputs" / "workbook.xlsx"
    book = gr.read_book(path)
    munich = gr.Munich().fit(book).reserve
    assert run_json("fit", path, "-m", "munich")["total"]["reserve"] == munich
    rows = {row["model"]: row["reserve"] for row in run_json("compare", path)["models"]}
    assert rows["munich"] == munich
    run("report", path, "-o", tmp_path / "r.json", "--sims", 200, "--against", "mack")
    report = json.loads((tmp_path / "r.json").read_text("utf-8"))
    drawn = gr.GLM().fit(book).calibrated(200, 1)
    assert report["calibrated_range"][-1]["p95"] == pytest.approx(drawn.quantile(0.95))
    assert "incurred" in report["provenance"]["other_triangles"]


def test_covariates_come_from_a_file(tmp_path):
    path = tmp_path / "index.csv"
    path.write_text("calendar;prices\n" + "".join(f"{t};{t},5\n" for t in range(1, 20)), "utf-8")
    ours = run_json("fit", "taylor_ashe", "--formula", "C(dev) + prices", "--covariates", path)
    trend = run_json("fit", "taylor_ashe", "--formula", "C(dev) + calendar")
    assert ours["total"] == pytest.approx(trend["total"])


def test_bootstrap_is_the_python_study(tmp_path):
    flags = ["--sims", 500, "--seed", 3, "--adjust", "dof", "--draws", tmp_path / "draws.csv"]
    table = pd.read_csv(io.StringIO(run("bootstrap", "raa", *flags, "--format", "csv").stdout))
    fit = gr.GLM().fit(gr.load_sample("raa"))
    drawn = fit.bootstrap(500, 3, adjust="dof")
    assert table.iloc[:, 1:].to_numpy() == pytest.approx(fit.error_study(drawn).to_numpy())
    assert pd.read_csv(tmp_path / "draws.csv")["Total"].to_numpy() == pytest.approx(drawn.total)


def test_compare_takes_several_formulas():
    formulas = ["--formula", "increment ~ C(dev)", "--formula", "increment ~ dev"]
    document = run_json(
        "compare", "taylor_ashe", *formulas, "--holdout", "--densities", "--sims", 300
    )
    assert [row["rank"] for row in document["hold_out"]] == [1, 2]
    assert document["densities"][0]["overlap"] == pytest.approx(1)
    assert len(document["models"]) == 2


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("fit nowhere.csv", "no file nowhere.csv"),
        ("fit raa -m nope", "Choose from odp"),
        ("fit raa -m bf", "needs --loss-ratio"),
        ("fit raa --last 3", "--last does not apply to odp"),
        ("fit raa -m mack --tail __import__('os')", "not understood"),
        ("fit raa -m mack --factors x,y", "numbers"),
        ("fit raa --format yaml", "Choose from table"),
        ("fit raa -o no/such/folder.csv", "folder that exists"),
        ("fit quarg_mack_incurred --discount 0.03", "cannot be discounted"),
        ("bootstrap raa --sims 99999999999", "at most"),
        ("bootstrap raa -m chain-ladder", "no distribution"),
        ("report raa -o report.pdf", "must end in"),
        ("reproduce mack", "Choose from fauzi"),
    ],
)
def test_errors_have_no_traceback(arguments, words):
    result = run(*arguments.split())
    assert (result.exit_code, result.stdout) == (2, "")
    assert words in result.stderr


def hostile_file(folder):
    table = gr.load_sample("quarg_mack_paid").to_wide().set_axis([*HOSTILE, "last"])
    table.to_csv(path := folder / "hostile.csv")
    return path


def test_labels_stay_text(tmp_path):
    path = hostile_file(tmp_path)
    shown = run("fit", path).stdout
    assert "[red]x[/red]" in shown
    assert "\x1b" not in shown
    labels = pd.read_csv(io.StringIO(run("fit", path, "--format", "csv").stdout))["origin"]
    assert (labels[1], labels[5]) == ("'=1+1", "'@SUM(A1)")
    run("fit", path, "-o", tmp_path / "out.xlsx")
    rows = CalamineWorkbook.from_path(tmp_path / "out.xlsx").get_sheet_by_index(0).to_python()
    assert rows[2][:2] == ["=1+1", 2348]


@pytest.mark.parametrize("command", ["fit", "report", "portfolio"])
def test_the_input_is_never_written_over(command, tmp_path):
    path = tmp_path / "data.json"
    path.write_bytes(content := data_path("raa.csv").read_bytes())
    assert run(command, path, "-o", tmp_path / "." / "data.json").exit_code == 2
    assert path.read_bytes() == content


def test_a_failed_write_leaves_the_old_file_and_no_draft(tmp_path, monkeypatch):
    path = tmp_path / "out.csv"
    path.write_text("old", "utf-8")

    def full(self, content):
        self.write_text("half", "utf-8")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("pathlib.Path.write_bytes", full)
    assert "No space left" in run("fit", "raa", "-o", path).stderr
    assert [(each.name, each.read_text("utf-8")) for each in tmp_path.iterdir()] == [
        ("out.csv", "old")
    ]


@pytest.mark.parametrize("command", COMMANDS)
def test_help_shows_an_example(command):
    assert f"Example: glmreserve {command}" in re.sub(
        r"\x1b\[[\d;]*m", "", run(command, "--help").stdout
    )


def test_help_loads_no_numerical_library():
    loaded = python("-X", "importtime", "-m", "glmreserve", "fit", "--help").stderr.decode()
    assert "typer" in loaded
    assert not re.search(r"\b(numpy|pandas|scipy|patsy|statsmodels|sklearn|matplotlib)\b", loaded)


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_a_console_need_not_be_utf8(encoding):
    done = python("-m", "glmreserve", "compare", "raa", "-m", "yao", PYTHONIOENCODING=encoding)
    assert "ratios for sigma" in done.stdout.decode(encoding)


def test_all_five_papers_reproduce():
    figures = pd.DataFrame(run_json("reproduce")["figures"])
    assert set(figures["paper"]) == {"fauzi", "piwcewicz", "sakthivel", "sert", "yao"}
    assert set(figures["status"]) == {"ok", "known error"}
    assert (figures["paper"] == "yao").sum() == 36 + 30 + 40


def test_reproduce_fails_when_a_figure_differs(tmp_path, monkeypatch):
    published = json.loads(data_path("papers/yao.json").read_text("utf-8"))
    published["figures"][-1]["published"]["Total"] += 2
    (tmp_path / "yao.json").write_text(json.dumps(published), "utf-8")
    monkeypatch.setattr(papers, "data_path", lambda name: tmp_path / "yao.json")
    result = run("reproduce", "yao")
    assert (result.exit_code, result.stdout.count("DIFFERS")) == (1, 1)
