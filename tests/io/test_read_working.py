"""Working files of ordinary kinds, each of which was once misread or needlessly refused."""

import json
import re
import shlex

import pytest
from support import ROOT, run, run_json

WORKING = ROOT / "tests" / "inputs" / "working"
EXPECTED = json.loads((WORKING / "expected.json").read_text("utf-8"))


def has_words(text, words):
    return words is not None and all(word.lower() in text.lower() for word in words)


@pytest.mark.parametrize("entry", EXPECTED, ids=lambda entry: entry["file"])
def test_the_working_files(entry):
    result = run("fit", WORKING / entry["file"], *entry["flags"], "--format", "json")
    assert not any(has_words(result.stderr, [word]) for word in entry.get("never_names", []))
    if entry["file"] == "origin_without_rows.csv":
        assert has_words(" ".join(json.loads(result.stdout)["warnings"]), ["2023", "premium"])
    elif "error_names" in entry or entry["file"] == "history_starts_late.csv":
        assert result.exit_code == 2
        assert has_words(result.stderr, entry.get("error_names") or entry["or_error_names"])
    else:  # a refusal or a warning would do for some, but they are read rightly
        assert result.exit_code == 0, result.stderr
        total = json.loads(result.stdout)["total"]
        for name in {"latest", "reserve"} & set(entry):
            assert total[name] == pytest.approx(entry[name], rel=1e-6)


def test_a_hidden_sheet_is_no_segment():
    document = run_json("portfolio", WORKING / "hidden_sheet.xlsx", "-m", "mack", "--sims", 100)
    assert document["total"]["latest"] == 4680
    assert "Motor old" in " ".join(document["warnings"])


@pytest.mark.parametrize(
    ("name", "flags", "latest"),
    [
        ("two_lines.csv", ["--value", "paid"], 27044),
        ("two_lines_cumulative.csv", ["--grain", "year"], 27044 / 4),
        ("unlabelled_pair.csv", ["--incremental"], 27044),
        ("four_tables.xlsx", ["--basis", "paid"], 6084),
        ("side_by_side.xlsx", [], 27044),
        ("basis_column.xlsx", [], 27044),
    ],
)
def test_the_flag_that_a_refusal_spells_out_gives_the_first_triangle(name, flags, latest):
    refusal = run("fit", WORKING / name, *flags).stderr
    advice = re.search(r'--(where|range|value) ("[^"]+"|[^\s;,]+)', refusal)[0]
    assert (
        run_json("fit", WORKING / name, *flags, *shlex.split(advice))["total"]["latest"] == latest
    )


def test_the_portfolio_that_a_refusal_suggests_has_every_segment():
    path, flags = WORKING / "two_lines_cumulative.csv", ["--grain", "year", "-m", "mack"]
    by = re.search(r"portfolio (--by \w+)", run("fit", path, *flags).stderr)[1]
    document = run_json("portfolio", path, *flags, *by.split(), "--sims", 100)
    assert document["total"]["latest"] == 27044
