import json
from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import run_json

import glmreserve as gr

RAA = gr.load_sample("raa")
BOOK = gr.Book(gr.load_sample("quarg_mack_paid"), gr.load_sample("quarg_mack_incurred"))


@pytest.fixture
def work(monkeypatch):
    """Counts the fits and the simulations, by their kind and their number of origins."""
    counts = Counter()
    fit, run_sampler = gr.Model.fit, gr.Fit.run_sampler

    def counted_fit(self, data):
        counts["fit", repr(self), len(data.origins)] += 1
        return fit(self, data)

    def counted_run(self, *arguments, **options):
        counts["run", type(self).__name__, len(self.triangle.origins)] += 1
        return run_sampler(self, *arguments, **options)

    monkeypatch.setattr(gr.Model, "fit", counted_fit)
    monkeypatch.setattr(gr.Fit, "run_sampler", counted_run)
    return counts


def test_work_is_done_on_demand_and_once(work):
    fit = gr.Mack().fit(gr.load_sample("taylor_ashe").cut(1))
    work.clear()
    result = gr.validate(fit, sims=200, models=["gamma", "drift"], margin_level=0.75)
    assert not work
    assert result.distribution is result.distribution
    assert work == {("run", "MackFit", 9): 1}
    result.to_json()
    result.to_json()
    assert [key for key, count in work.items() if count > 1] == []
    runs = {key[1:] for key in work if key[0] == "run"}
    assert runs == {("MackFit", 9), ("MackFit", 8), ("CalibratedFit", 9)}


@pytest.mark.parametrize(
    "bad",
    [
        {"sims": 1},
        {"seed": -1},
        {"models": ["nope"]},
        {"diagonals": 0},
        {"discount": "high"},
        {"margin_level": 75},
        {"booked": "much"},
    ],
    ids=str,
)
def test_bad_arguments_fail_at_once(bad):
    with pytest.raises(gr.ReserveError):
        gr.validate(RAA, **bad)


def test_data_get_the_default_model_and_a_book_brings_munich():
    assert gr.validate(RAA).fit.reserve == pytest.approx(52_135.228261)
    result = gr.validate(BOOK, sims=200)
    assert result.tables["Models"].loc["munich", "reason"] == ""
    paid_side = gr.bayes.Drift().fit(BOOK).paid  # the same amounts as the other rows forecast
    assert result.tables["Models"].loc["drift", "reserve"] == pytest.approx(paid_side.reserve)
    assert_array_equal(result.calibrated.total, gr.GLM().fit(BOOK).calibrated(200, 1).total)


def test_each_key_holds_the_range_of_its_name():
    fit = gr.GLM().fit(RAA)
    own, calibrated = fit.simulate(500, 1), fit.calibrated(500, 1)
    flags = ["raa", "--sims", 500, "--margin-level", 0.9, "--calibrated"]
    report = gr.validate(fit, sims=500, models="mack", margin_level=0.9).to_json()
    for document in (json.loads(report), run_json("fit", *flags), run_json("bootstrap", *flags)):
        assert document["calibrated_range"][-1]["p95"] == pytest.approx(calibrated.quantile(0.95))
        for key, drawn in (("risk_margins", own), ("calibrated_risk_margins", calibrated)):
            margin = np.quantile(drawn.total, 0.9) - drawn.total.mean()
            assert document[key][0]["margin"] == pytest.approx(margin)
    assert json.loads(report)["range"][-1]["p95"] == pytest.approx(own.quantile(0.95))


def test_the_drift_range_is_about_drifts_own_estimate():
    drift = gr.bayes.Drift().fit(RAA)
    row = gr.validate(gr.ChainLadder(alpha=0).fit(RAA)).tables["Drift range"].loc["drift"]
    theirs = [drift.reserve, *drift.simulate(10_000, 1).quantile([0.05, 0.95])]
    assert_allclose(row[["reserve", "p5", "p95"]], theirs, atol=0.05 * drift.se)


def test_a_point_estimate_gets_a_range_and_margins():
    result = gr.validate(gr.CapeCod().fit(RAA), sims=300, models="mack", margin_level=0.75)
    margins = result.tables["Calibrated risk margins"]
    assert_allclose(margins["mean"], result.fit.reserve)
    assert (margins["margin"] > 0).all()
    assert "no range of its own" in result.omitted["Risk margins"]
    study = run_json("bootstrap", "raa", "-m", "cape-cod", "--calibrated", "--sims", 300)
    assert study["total"]["p95"] == pytest.approx(result.calibrated.quantile(0.95))


def test_only_the_chosen_model_has_a_range_in_the_ranking():
    tables = gr.validate(RAA, sims=300, models=["gamma", "mack"]).tables
    ranking = tables["Hold-out ranking"]
    assert ranking.loc["odp", "p95"] == tables["Hold-out"].loc["Total", "p95"]
    assert ranking["crps"].notna().sum() == 1
    assert ranking.loc["odp", "rank"] == ranking.loc["mack", "rank"]


def test_the_surface_is_small():
    names = {name for name in dir(gr.validate(RAA)) if not name.startswith("_")}
    kept = "fit distribution calibrated checks tables omitted warnings plot"
    assert names == {*kept.split(), "to_html", "to_json", "to_excel", "to_result"}


def test_withheld_figures_say_so_and_are_null_as_data():
    class Wild(gr.Fit):
        def draw_future(self, rng, size):
            return self.expected[..., None] * (1 + rng.standard_cauchy(size) ** 3)

    plain = gr.ChainLadder().fit(RAA)
    fit = Wild(plain.model, RAA, plain.expected)
    result = gr.validate(fit, sims=3000, models="mack", margin_level=0.75)
    document, page = json.loads(result.to_json()), result.to_html()
    assert result.distribution.withheld in document["warnings"]
    assert (document["range"][-1]["mean"], document["risk_margins"][0]["margin"]) == (None, None)
    assert document["calibrated_risk_margins"][0]["margin"] > 0
    first_screen, _, rest = page.partition("Findings")
    assert first_screen.count("<td>withheld</td>") == 3  # the mean, the s.d. and the TVaR
    assert '<th class="key">APRA</th><td>withheld</td><td>withheld</td>' in rest
