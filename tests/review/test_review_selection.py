"""The review file, the selection, the ranges and the total."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from review_support import PAID, RATIO, ULTIMATES, claims, column, review_file, stored, wide
from scipy.stats import spearmanr
from support import plain_chain_ladder, run

import glmreserve as gr

EXAMPLE = """version = 1

[classes.motor]
source = "motor.csv"
valuation_date = "2024-12-31"

[classes.motor.methods]
paid = { model = "chain-ladder", basis = "paid", last = 3, tail = 1.02 }
curve = { model = "odp", basis = "paid", formula = "C(origin) + smooth(dev)" }
bf = { model = "bf", basis = "incurred", loss_ratio = 0.7 }

[[classes.motor.select]]    # for every origin; a later rule wins
weights = { paid = 0.25, bf = 0.75 }

[[classes.motor.select]]
latest = 2                  # the two newest, whichever they are
weights = { bf = 1 }
reason = "Too young for development alone"

[[classes.motor.select]]
origins = [2019]
ultimate = 5400
reason = "One large claim settled in January"
"""
BOTH = f'paid = {PAID}\nincurred = {{ model = "chain-ladder", basis = "incurred" }}'
HALVES = "weights = { paid = 0.5, incurred = 0.5 }"


def to_ultimate(values, last=99):
    """Each origin's factor to ultimate, from the latest link ratios."""
    n = len(values)
    rows = [slice(max(0, n - 1 - j - last), n - 1 - j) for j in range(n - 1)]
    factors = [values[k, j + 1].sum() / values[k, j].sum() for j, k in enumerate(rows)]
    return np.append(1, np.cumprod(factors[::-1]))


def test_the_example_gives_the_figures_worked_by_hand(tmp_path):
    frame = claims(tmp_path / "motor.csv", "2025-12", noise=0.02, delay=150)
    frame = frame[frame["valuation_date"] < "2025"]
    (tmp_path / "review.toml").write_text(EXAMPLE, "utf-8")
    latest = frame.groupby("accident_year").last()
    paid, incurred, premium = (latest[x].to_numpy() for x in ("paid", "incurred", "earned_premium"))
    by_paid = paid * to_ultimate(wide(frame, "paid"), 3) * 1.02
    by_bf = incurred + 0.7 * premium * (1 - 1 / to_ultimate(wide(frame, "incurred")))
    ultimate = np.append(0.25 * by_paid[:-2] + 0.75 * by_bf[:-2], by_bf[-2:])
    ultimate[1] = 5400

    path, motor = stored(tmp_path / "review.toml")
    document = json.loads(path.read_text("utf-8"))
    expected = {"paid": paid, "incurred": incurred, "case": incurred - paid, "ultimate": ultimate}
    expected |= {"ibnr": ultimate - incurred, "unpaid": ultimate - paid}
    assert (document["version"], motor["class"]) == (1, "motor")
    for key, values in expected.items():
        assert column(motor["origins"], key) == pytest.approx(values)
        assert motor["total"][key] == document["total"][key] == pytest.approx(values.sum())
    assert column(motor["origins"], "loss_ratio") == pytest.approx(ultimate / premium)
    assert motor["origins"][1]["reason"] == "One large claim settled in January"
    assert motor["total"]["p5"] < motor["total"]["unpaid"] < motor["total"]["p95"]


def test_the_selection_is_a_fit(tmp_path):
    frame = claims(tmp_path / "motor.csv", "2024-12", noise=0.02, delay=150)
    file = review_file(tmp_path, BOTH, [HALVES], top="sims = 500")
    motor = gr.review(file).classes["motor"]
    fit = pickle.loads(pickle.dumps(motor.selection))
    assert isinstance(fit, gr.Fit)
    unpaid = motor.table["unpaid"].to_numpy()
    assert fit.summary()["reserve"].to_numpy() == pytest.approx(unpaid)
    assert fit.cash_flows()["payment"].iloc[:-1].sum() == pytest.approx(unpaid[-1])
    assert motor.distribution.by_origin.mean().to_numpy() == pytest.approx(unpaid[:-1])
    assert fit.calibrated(200, seed=1).mean == pytest.approx(unpaid[-1])
    earlier = frame[frame["valuation_date"] < "2024"]
    by_paid = fit.refit(1).fits["paid"].reserve
    assert by_paid == pytest.approx(plain_chain_ladder(wide(earlier, "paid")).sum())


def test_an_incurred_method_is_discounted_on_the_paid_pattern(tmp_path):
    frame = claims(tmp_path / "motor.csv", "2024-12", noise=0.02, delay=150)
    file = review_file(tmp_path, BOTH, ["weights = { incurred = 1 }"], "discount = 0.05")
    table = gr.review(file).classes["motor"].table
    pattern = 1 / to_ultimate(wide(frame, "paid"))[::-1]
    for i, unpaid in enumerate(table["unpaid"].iloc[:-1]):
        # The oldest origin has no pattern left, so its case reserves are paid next year.
        shares = np.diff(pattern[len(pattern) - 1 - i :]) if i else np.ones(1)
        value = unpaid * shares @ 1.05 ** -(np.arange(len(shares)) + 0.5) / shares.sum()
        assert table["present_value"].iloc[i] == pytest.approx(value)


@pytest.mark.parametrize(("own", "share"), [("", 0.25), ("earned = false", 1)])
def test_a_part_year_is_reserved_as_earned_unless_the_file_says_not(own, share, tmp_path):
    claims(tmp_path / "motor.csv", "2025-03")
    table = gr.review(review_file(tmp_path, own=own)).classes["motor"].table
    assert table.loc[2025, "ultimate"] == pytest.approx(share * ULTIMATES[2025])


def test_models_of_both_triangles(tmp_path):
    claims(tmp_path / "motor.csv", "2024-12", noise=0.03, delay=150)
    methods = 'a = { model = "munich" }\nb = { model = "munich", basis = "incurred" }'
    fit = gr.review(review_file(tmp_path, methods, ["weights = { b = 1 }"])).classes["motor"]
    munich = gr.Munich().fit(fit.selection.book)
    for name, side in (("a", munich.paid), ("b", munich.incurred)):
        ultimates = side.summary()["ultimate"].iloc[:-1].to_numpy()
        assert fit.selection.ultimates[name].to_numpy() == pytest.approx(ultimates)


@pytest.mark.parametrize(("lacking", "known"), [("paid", "ibnr"), ("incurred", "unpaid")])
def test_what_the_data_lack_is_null(lacking, known, tmp_path):
    claims(tmp_path / "motor.csv", "2024-12", drop=[lacking])
    _, motor = stored(review_file(tmp_path, 'only = { model = "mack" }', own="discount = 0.03"))
    assert motor["total"]["ultimate"] == pytest.approx(sum(list(ULTIMATES.values())[:7]))
    assert motor["total"][known] > 0
    assert motor["total"][lacking] is motor["total"]["case"] is None


def test_each_measure_may_have_its_own_file(tmp_path):
    claims(tmp_path / "a.csv", "2024-12", drop=["incurred"])
    claims(tmp_path / "b.csv", "2024-12")
    file = review_file(tmp_path, BOTH, [HALVES])
    sources = '{ paid = "a.csv", incurred = { source = "b.csv", value = "incurred" } }'
    file.write_text(file.read_text("utf-8").replace('"motor.csv"', sources), "utf-8")
    assert gr.review(file).table["loss_ratio"].iloc[-1] == pytest.approx(RATIO)


def test_diagnostics(tmp_path):
    frame = claims(tmp_path / "motor.csv", "2024-12", noise=0.03, delay=150)
    frame["reported_count"] = 50 + frame.groupby("accident_year").cumcount()
    frame["closed_count"] = 10 + 5 * frame.groupby("accident_year").cumcount()
    frame.to_csv(tmp_path / "motor.csv", index=False)
    methods = (
        'paid = { model = "mack", factors = { 12 = 3.5 }, tail = { factor = 1.1, start = 84 } }'
    )
    result = gr.review(review_file(tmp_path, methods))
    tables, now = result.classes["motor"].diagnostics, frame.groupby("accident_year").last()
    now = now.drop(columns="valuation_date").sum()
    average = (now["incurred"] - now["paid"]) / (now["reported_count"] - now["closed_count"])
    assert result.diagnostics.loc["Total", "average_case_reserve"] == pytest.approx(average)
    paid, incurred = wide(frame, "paid"), wide(frame, "incurred")
    assert tables["Paid to incurred"].loc[2019, 24] == pytest.approx(paid[1, 1] / incurred[1, 1])
    assert tables["Incurred loss ratio"].loc[2019, 24] == pytest.approx(incurred[1, 1] / 1375)
    assert tables["Closure rate"].loc[2019, 24] == pytest.approx(15 / 51)
    case = incurred[1, 1] - paid[1, 1]
    assert tables["Average case reserve"].loc[2019, 24] == pytest.approx(case / 36)
    before, after = paid[:-1, 0], paid[:-1, 1]
    volume = [after[-k:].sum() / before[-k:].sum() for k in (6, 5, 3)]
    simple = [np.mean(after / before), np.sort(after / before)[1:-1].mean()]
    assert tables["Paid factors"]["12-24"].to_numpy() == pytest.approx([*volume, *simple, 3.5])
    assert tables["Paid factors"].loc["Selected: paid", "tail"] == 1.1


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("version = 1", "version = 2", ["version 2", "Upgrade"]),
        ("version = 1", "", ["no version"]),
        ("version = 1", "version = 1\ncorelation = 0.2", ["corelation", "'correlation'"]),
        ("version = 1", "version = 1\ncorrelation = 2", ["correlation"]),
        ("version = 1", "version = ", ["TOML", "line 1"]),
        ("valuation_date", "valuation_dat", ["classes.motor", "'valuation_date'"]),
        ('"motor.csv"', '"gone.csv"', ["classes.motor.source", "gone.csv"]),
        ('"motor.csv"', '"-"', ["classes.motor.source", "no file"]),
        ("last = 3", "lats = 3", ["classes.motor.methods.paid", "lats", "'last'"]),
        ("last = 3", "last = [3]", ["classes.motor.methods.paid", "last"]),
        ("tail = 1.02", "tail = { factor = 1.02, strat = 84 }", ["methods.paid.tail", "'start'"]),
        ('"paid", last', '"both", last', ["methods.paid", "one triangle"]),
        ('"chain-ladder"', '"chainladder"', ["methods.paid", "'chain-ladder'"]),
        (", loss_ratio = 0.7", "", ["methods.bf", "loss_ratio"]),
        ("= 0.7 }", "= { 1999 = 0.7 } }", ["methods.bf", "1999"]),
        ("bf = 0.75", "bf = 0.7", ["classes.motor.select, rule 1", "0.95"]),
        ("0.25, bf = 0.75", "-0.25, bf = 1.25", ["rule 1", "weight of paid"]),
        ("bf = 1 }", "bff = 1 }", ["rule 2", "bff"]),
        ("latest = 2", "lastest = 2", ["rule 2", "'latest'"]),
        ("[2019]", "[1999]", ["classes.motor.select, rule 3", "1999"]),
        ("origins = [2019]", "latest = 1", ["rule 3", "origins = [2024]"]),
        ("weights = { paid", "latest = 3\nweights = { paid", ["select", "No rule covers", "2018"]),
    ],
)
def test_a_fault_is_an_error_that_names_its_place(old, new, words, tmp_path):
    claims(tmp_path / "motor.csv", "2024-12", noise=0.02, delay=150)
    text = EXAMPLE.replace("smooth(dev)", "C(dev)").replace(old, new)
    (tmp_path / "review.toml").write_text(text, "utf-8")
    with pytest.raises(gr.ReserveError) as caught:
        gr.review(tmp_path / "review.toml")
    assert [word for word in ["review.toml", *words] if word not in str(caught.value)] == []


def three_classes(folder, top, missing=""):
    lines = ["version = 1", top]
    for name, noise in (("a", 0.02), ("b", 0.03), ("c", 0.04)):
        if name != missing:
            claims(folder / f"{name}.csv", "2024-12", noise=noise, delay=150)
        lines += [f"[classes.{name}]", f'source = "{name}.csv"', f"methods.paid = {PAID}"]
    (folder / "review.toml").write_text("\n".join(lines), "utf-8")
    return folder / "review.toml"


def test_one_failed_class_does_not_lose_the_others(tmp_path):
    result = run("review", three_classes(tmp_path, "sims = 200", "b"), "--format", "json")
    document = json.loads(result.stdout)
    assert result.exit_code == 1
    assert "classes.b.source" in result.stderr and "leaves out" in result.stderr
    assert [each["class"] for each in document["classes"] + document["failed"]] == ["a", "c", "b"]
    unpaid = sum(each["total"]["unpaid"] for each in document["classes"])
    assert document["total"]["unpaid"] == pytest.approx(unpaid)


def test_a_class_that_appears_in_the_data_is_not_passed_over_in_silence(tmp_path):
    frame = claims(tmp_path / "all.csv", "2024-12")
    frames = [frame.assign(line=name) for name in ("Motor", "Home", "Cyber")]
    pd.concat(frames).to_csv(tmp_path / "all.csv", index=False)
    lines = ["version = 1", "sims = 0", 'source = "all.csv"']
    for name in ("motor", "home"):
        lines += [f"[classes.{name}]", f'where.line = "{name}"', f"methods.paid = {PAID}"]
    (tmp_path / "review.toml").write_text("\n".join(lines), "utf-8")
    assert gr.review(tmp_path / "review.toml").warnings == (
        "No class reads the rows with line Cyber.",
    )


def test_the_total_has_the_correlation_and_its_margin_is_allocated(tmp_path):
    top = "sims = 4000\ndiscount = 0.04\ncorrelation = { a = { b = 0.7, c = 0 }, c = { b = 0.3 } }"
    result = gr.review(three_classes(tmp_path, top))
    draws, margins = result.total.by_origin, result.margins
    wanted = np.array([[1, 0.7, 0], [0.7, 1, 0.3], [0, 0.3, 1]])
    assert spearmanr(draws).statistic == pytest.approx(wanted, abs=0.05)
    for name, one in result.classes.items():
        values = one.distribution.discounted.total
        assert np.sort(draws[name]) == pytest.approx(np.sort(one.distribution.total))
        assert margins.loc[name, "central_estimate"] == pytest.approx(values.mean())
        own = np.quantile(values, 0.75) - values.mean()
        assert margins.loc[name, "standalone_margin"] == pytest.approx(own)
    total = margins.loc["Total"]
    assert margins["margin"].iloc[:-1].sum() == pytest.approx(total["margin"])
    assert 0 < total["margin"] < total["standalone_margin"]
    kept = (margins["margin"] / margins["standalone_margin"]).to_numpy()
    assert kept == pytest.approx(kept[-1])


def test_advice_is_given_in_the_files_own_terms_and_works(tmp_path):
    frame = claims(tmp_path / "motor.csv", "2024-12")
    frames = [frame.assign(currency=name) for name in ("EUR", "JPY")]
    pd.concat(frames).to_csv(tmp_path / "motor.csv", index=False)
    with pytest.raises(gr.ReserveError, match="that is where = "):
        gr.review(review_file(tmp_path))
    table = gr.review(review_file(tmp_path, own='where = { currency = "EUR" }')).table
    assert table["loss_ratio"].iloc[-1] == pytest.approx(RATIO)


def test_classes_that_move_together_get_no_diversification(tmp_path):
    total = gr.review(three_classes(tmp_path, "sims = 401\ncorrelation = 1")).margins.loc["Total"]
    assert total["margin"] == pytest.approx(total["standalone_margin"])
