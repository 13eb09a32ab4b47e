"""What changed since the previous review, and selections that roll forward."""

import json
import shutil

import numpy as np
import pytest
from review_support import PAID, ULTIMATES, claims, column, developed, review_file, stored, wide
from support import ROOT, plain_chain_ladder

import glmreserve as gr

METHODS = f"""paid = {PAID}
incurred = {{ model = "mack", basis = "incurred" }}
bf = {{ model = "bf", basis = "paid", loss_ratio = 0.8 }}
cc = {{ model = "cape-cod", basis = "incurred" }}"""
RULES = [
    "weights = { paid = 0.5, incurred = 0.5 }",
    "latest = 2\nweights = { bf = 0.4, cc = 0.4, paid = 0.2 }",
]
STORED = ROOT / "tests" / "review" / "stored"


def rolled(folder, dates, before, now=None, first=(2018, 2018), **data):
    """Review at one date, overwrite the data, and review at the next."""
    claims(folder / "motor.csv", dates[0], first=first[0], **data)
    path, old = stored(review_file(folder, **before), name="before.json")
    claims(folder / "motor.csv", dates[1], first=first[1], **data)
    return old, stored(review_file(folder, **(now or before)), path)[1]


def assert_adds_up(old, new):
    rows = new["change"]
    parts = sum(column(rows, key) for key in ("previous", "experience", "assumptions", "new"))
    assert parts == pytest.approx(column(rows, "ultimate"), abs=1e-8)
    assert column(rows, "previous").sum() == pytest.approx(old["total"]["ultimate"])
    assert column(rows, "ultimate").sum() == pytest.approx(new["total"]["ultimate"])


@pytest.mark.parametrize(
    ("dates", "step", "earned_since"),
    [
        (("2023-12", "2024-12"), 12, {2024: 1}),
        (("2023-12", "2025-12"), 12, {2024: 1, 2025: 1}),
        (("2024-12", "2025-03"), 12, {2025: 0.25}),
        (("2025-03", "2025-06"), 12, {2025: 0.25}),
        (("2024-09", "2025-03"), 3, {2024: 0.25, 2025: 0.25}),
        (("2024-12", "2024-12"), 12, {}),
    ],
)
def test_exact_data_show_no_experience(dates, step, earned_since, tmp_path):
    old, new = rolled(tmp_path, dates, {"methods": METHODS, "rules": RULES}, step=step)
    assert_adds_up(old, new)
    assert new["changed_settings"] == []
    for row in new["change"]:
        origin = row["origin"]
        assert [row["experience"], row["assumptions"]] == pytest.approx([0, 0], abs=1e-7)
        assert row["new"] == pytest.approx(earned_since.get(origin, 0) * ULTIMATES[origin])
        if row["previous"]:
            for side in ("paid", "incurred"):
                assert row[f"expected_{side}"] == pytest.approx(row[f"actual_{side}"], abs=1e-7)
    assert len(new["change"]) == int(dates[1][:4]) - 2017


def test_the_split_is_what_each_set_of_settings_gives(tmp_path):
    now = {"methods": 'paid = { model = "chain-ladder", factors = { 24 = 2 } }'}
    before = {"top": "sims = 2000"}
    old, new = rolled(tmp_path, ("2023-12", "2024-12"), before, now, noise=0.02, delay=150)
    assert_adds_up(old, new)
    values = wide(claims(tmp_path / "again.csv", "2024-12", noise=0.02, delay=150), "paid")
    latest, earlier = np.fliplr(values).diagonal(), np.fliplr(values).diagonal(1)
    as_before = (latest + plain_chain_ladder(values))[:-1]
    rows = new["change"][:-1]
    assert column(rows, "experience") == pytest.approx(as_before - column(rows, "previous"))
    assert column(rows, "assumptions")[:-1] == pytest.approx(0, abs=1e-9)
    assert rows[-1]["assumptions"] == pytest.approx(rows[-1]["ultimate"] - as_before[-1])
    factors = [values[: 5 - j, j + 1].sum() / values[: 5 - j, j].sum() for j in range(5)]
    expected = earlier * (np.append(1, factors[::-1]) - 1)
    assert column(rows, "expected_paid") == pytest.approx(expected)
    assert column(rows, "actual_paid") == pytest.approx(latest[:-1] - earlier)
    typed = {"setting": "methods.paid.factors", "previous": "not set", "current": "{ 24 = 2 }"}
    assert typed in new["changed_settings"]


def test_the_movement_is_judged_against_last_times_range(tmp_path):
    claims(tmp_path / "motor.csv", "2023-12", noise=0.02, delay=150)
    file = review_file(tmp_path, top="sims = 2000")
    before = gr.review(file)
    before.to_json(tmp_path / "before.json")
    next_year = before.classes["motor"].distribution.cash_flows[1]
    frame = claims(tmp_path / "motor.csv", "2024-12", noise=0.02, delay=150)
    paid = stored(file, tmp_path / "before.json")[1]["against_range"][0]
    assert [paid["p5"], paid["p95"]] == pytest.approx(list(next_year.quantile([0.05, 0.95])))
    assert paid["percentile"] == pytest.approx((next_year < paid["actual"]).mean(), abs=0.02)
    frame.loc[frame["valuation_date"] > "2024", ["paid", "incurred"]] *= 1.6
    frame.to_csv(tmp_path / "motor.csv", index=False)
    result = gr.review(file, tmp_path / "before.json")
    assert (result.classes["motor"].change.against_range["percentile"] > 0.99).all()
    assert "is above last time&#39;s 99% range" in result.to_html()


@pytest.mark.parametrize("is_bare", [True, False])
def test_a_tail_keeps_its_age_as_the_triangle_grows(is_bare, tmp_path):
    factor = 1 / developed(72, 250)
    tail = factor if is_bare else f"{{ factor = {factor}, start = 72 }}"
    file, path = review_file(tmp_path, f'paid = {{ model = "mack", tail = {tail} }}'), None
    for year in (2023, 2024, 2025):
        claims(tmp_path / "motor.csv", f"{year}-12", delay=250)
        path, motor = stored(file, path, f"{year}.json")
        true = [ULTIMATES[row["origin"]] for row in motor["origins"]]
        assert column(motor["origins"], "ultimate") == pytest.approx(true)
        assert any("names no age" in x and "start = 72" in x for x in motor["warnings"]) == is_bare
    assert column(motor["change"], "experience") == pytest.approx(0, abs=1e-7)
    assert motor["changed_settings"] == []


def test_marchs_selections_work_in_june(tmp_path):
    typed = developed(15, 58) / developed(3, 58)
    methods = f'paid = {{ model = "mack", factors = {{ 3 = {typed} }}, exclude = ["2020:27"] }}'
    old, new = rolled(tmp_path, ("2025-03", "2025-06"), {"methods": methods})
    assert_adds_up(old, new)
    assert new["origins"][-1]["ultimate"] == pytest.approx(ULTIMATES[2025] / 2, rel=0.1)
    assert any("2020:27 is taken as 2020:30" in text for text in new["warnings"])


def test_origins_may_come_and_go(tmp_path):
    def settings(years):
        ratios = ", ".join(f"{year} = 0.8" for year in years)
        typed = f'origins = [{years[0]}]\nultimate = {ULTIMATES[years[0]]}\nreason = "Closed"'
        return {
            "methods": f'bf = {{ model = "bf", loss_ratio = {{ {ratios} }} }}',
            "rules": [typed],
        }

    before, now = settings(range(2018, 2024)), settings(range(2019, 2025))
    old, new = rolled(tmp_path, ("2023-12", "2024-12"), before, now, first=(2018, 2019))
    assert_adds_up(old, new)
    assert column(new["change"], "experience") == pytest.approx(0, abs=1e-7)
    assert (new["change"][0]["origin"], new["change"][0]["new"]) == (2018, -1000)
    assert [text for text in new["warnings"] if "2018 is no longer" not in text] == []


def test_a_restatement_is_named(tmp_path):
    frame = claims(tmp_path / "motor.csv", "2024-12")
    path, _ = stored(review_file(tmp_path), name="before.json")
    frame.loc[1, "paid"] -= 10
    frame.to_csv(tmp_path / "motor.csv", index=False)
    warnings = gr.review(tmp_path / "review.toml", path).warnings
    assert any("origin 2018 age 24 are not what they were" in text for text in warnings)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda text: text.replace('"version": 1', '"version": 7'), "version 7"),
        (lambda text: text[:200], "not JSON"),
        (lambda text: '{"origins": []}', "not the result of a review"),
        (lambda text: text.replace('"forecast"', '"other"'), "damaged"),
        (lambda text: text, "after this one"),
    ],
)
def test_a_wrong_previous_result_is_refused(spoil, words, tmp_path):
    claims(tmp_path / "motor.csv", "2024-12")
    path, _ = stored(review_file(tmp_path))
    path.write_text(spoil(path.read_text("utf-8")), "utf-8")
    with pytest.raises(gr.ReserveError, match=words):
        gr.review(tmp_path / "review.toml", path, valuation_date="2023-12-31")


@pytest.mark.parametrize("version", sorted(path.name for path in STORED.iterdir()))
def test_every_release_opens_the_stored_samples(version, tmp_path):
    """Never change these files. A new version of a format gets a folder of its own."""
    folder = shutil.copytree(STORED / version, tmp_path / version)
    then = json.loads((folder / "result.json").read_text("utf-8"))
    again = gr.review(folder / "review.toml", valuation_date="2023-12-31")
    for old in then["classes"]:
        for key in ("ultimate", "present_value"):
            figures = again.classes[old["class"]].table[key].iloc[:-1].to_numpy()
            assert figures == pytest.approx(column(old["origins"], key))
    later = json.loads(gr.review(folder / "review.toml", folder / "result.json").to_json())
    assert set(then) <= set(later)
    for old, new in zip(then["classes"], later["classes"], strict=True):
        assert_adds_up(old, new)
        assert set(old) <= set(new) and set(old["origins"][0]) <= set(new["origins"][0])
        assert column(new["change"], "assumptions") == pytest.approx(0, abs=1e-7)
        assert all(0 < row["percentile"] < 1 for row in new["against_range"])
