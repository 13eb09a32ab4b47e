"""Slips and judgements of a quarter end, which must not give a plausible wrong figure."""

import numpy as np
import pandas as pd
import pytest
from review_support import PAID, RATIO, ULTIMATES, claims, column, review_file, stored
from support import run

import glmreserve as gr

BF = f'bf = {{ model = "bf", loss_ratio = {RATIO} }}'


def test_a_typed_ultimate_on_a_closed_origin_is_no_tail_for_the_others(tmp_path):
    claims(tmp_path / "motor.csv", "2024-12", noise=0.002)
    typed = 'origins = [2018]\nultimate = 3000\nreason = "A claim has reopened"'
    plain, overruled = (
        gr.review(review_file(tmp_path, rules=rules, top="sims = 2000")).classes["motor"]
        for rules in ([], [typed])
    )
    before, after = (x.distribution.by_origin.std().to_numpy() for x in (plain, overruled))
    assert after[1:] == pytest.approx(before[1:], rel=0.1)
    assert overruled.distribution.sd == pytest.approx(3000 - ULTIMATES[2018], rel=0.1)
    assert any("far above" in note for note in overruled.warnings)


def test_the_range_gives_advice_on_a_tail_only_where_there_is_one(tmp_path):
    claims(tmp_path / "motor.csv", "2024-12", noise=0.02, delay=150)
    for tail, count in (("", 0), (", tail = { factor = 1.5, start = 84 }", 1)):
        methods = f'paid = {{ model = "chain-ladder"{tail} }}\n'
        methods += 'other = { model = "chain-ladder", basis = "incurred", tail = 1.2 }'
        rules = ["weights = { paid = 0.5, other = 0.5 }"]
        notes = gr.review(review_file(tmp_path, methods, rules, top="sims = 100")).warnings
        assert sum("The tail has a standard error" in note for note in notes) == count


def test_a_whole_years_premium_is_earned_quarter_by_quarter(tmp_path):
    previous = None
    for date, share in (("2025-03", 0.25), ("2025-06", 0.5), ("2025-12", 1)):
        frame = claims(tmp_path / "motor.csv", date)
        frame["earned_premium"] = frame["accident_year"].map(ULTIMATES) / RATIO
        frame.to_csv(tmp_path / "motor.csv", index=False)
        advised = any("whole_exposure" in x for x in gr.review(review_file(tmp_path, BF)).warnings)
        assert advised == (share < 1)
        file = review_file(tmp_path, BF, own="whole_exposure = true")
        previous, motor = stored(file, previous, f"{date}.json")
        assert motor["origins"][-1]["ultimate"] == pytest.approx(share * ULTIMATES[2025])
        assert np.abs(column(motor["change"], "experience")).sum() < 1e-6
        assert not motor["warnings"]


def test_saying_that_the_premium_is_whole_is_a_change_of_assumptions(tmp_path):
    claims(tmp_path / "motor.csv", "2025-03")
    previous, _ = stored(review_file(tmp_path, BF))
    _, motor = stored(review_file(tmp_path, BF, own="whole_exposure = true"), previous, "b.json")
    assert motor["total"]["experience"] == pytest.approx(0, abs=1e-6)
    assert motor["total"]["assumptions"] < -100


def test_an_unearned_part_year_is_named_once(tmp_path):
    claims(tmp_path / "motor.csv", "2025-03", noise=0.02)
    notes = gr.review(review_file(tmp_path, own="earned = false", top="sims = 100")).warnings
    assert sum("has run 3 of its 12 months" in note for note in notes) == 1


@pytest.mark.parametrize(("date", "is_stale"), [("2025-03-31", True), ("2024-12-31", False)])
def test_data_that_stop_before_the_valuation_date_are_named(tmp_path, date, is_stale):
    claims(tmp_path / "motor.csv", "2024-12")
    notes = gr.review(review_file(tmp_path), valuation_date=date).warnings
    assert any("are at 2024-12-31" in note for note in notes) == is_stale


def test_a_source_that_the_system_refuses_and_a_class_that_may_be_a_sum(tmp_path):
    claims(tmp_path / "motor.csv", "2024-12")
    file = review_file(tmp_path)
    for name, source in (("odd", "a" * 5000), ("Total", "motor.csv")):
        section = f'\n[classes.{name}]\nsource = "{source}"\nmethods.paid = {PAID}'
        file.write_text(file.read_text() + section)
    result = gr.review(file)
    assert list(result.failed) == ["odd"]
    assert any(note.startswith("Total: added as a class") for note in result.warnings)


@pytest.mark.parametrize("names", [["a.pdf"], ["a.json", "b.xls"]])
def test_an_output_is_not_written_under_another_formats_ending(tmp_path, names):
    claims(tmp_path / "motor.csv", "2024-12")
    result = run("review", review_file(tmp_path), *(f"--output={tmp_path / x}" for x in names))
    assert result.exit_code == 2
    assert "names no format" in result.stderr
    assert not any((tmp_path / name).exists() for name in names)


def test_the_cure_for_an_unlabelled_incurred_triangle_works(tmp_path):
    (tmp_path / "motor.csv").write_text("year,12,24,36\n2022,10,20,30\n2023,20,40,\n2024,30,,\n")
    method = 'own = { model = "chain-ladder", basis = "incurred" }'
    with pytest.raises(gr.ReserveError, match='basis = "incurred" beside the source'):
        gr.review(review_file(tmp_path, method))
    result = gr.review(review_file(tmp_path, method, own='basis = "incurred"'))
    assert result.table.loc["Total", "ibnr"] == pytest.approx(20 + 60)


def test_init_says_that_it_leaves_out_a_total(tmp_path):
    frame = claims(tmp_path / "all.csv", "2024-12", drop=["incurred"]).drop(columns="incurred")
    parts = [frame.assign(line=name) for name in ("motor", "home")]
    total = frame.assign(line="Total", paid=2 * frame["paid"])
    pd.concat([*parts, total]).to_csv(tmp_path / "all.csv", index=False)
    result = run("init", tmp_path / "all.csv", "-o", tmp_path / "review.toml")
    assert "Total: taken as a total" in result.stderr
    assert "# Total: taken as a total" in (tmp_path / "review.toml").read_text("utf-8")
    assert list(gr.review(tmp_path / "review.toml").classes) == ["motor", "home"]
