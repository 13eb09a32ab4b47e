"""Working files of ordinary kinds, each of which was once misread or needlessly refused."""

import json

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
