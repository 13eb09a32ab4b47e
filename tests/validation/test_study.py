import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import cumulative, nan, random_triangle, run, run_json, shapes

import glmreserve as gr
from glmreserve.validation.truth import scores

ASHE = gr.load_sample("taylor_ashe")


def test_a_grid_has_a_row_for_each_combination_that_a_model_takes():
    seen = []
    found = gr.study(
        ASHE,
        ["odp", "mack", "chain-ladder"],
        residuals=["pearson", "deviance"],
        adjust=["hat", "dof"],
        sims=2000,
        progress=lambda done, total: seen.append((done, total)),
    )
    table = found.table
    assert list(table["model"]) == ["odp"] * 4 + ["mack", "chain-ladder"]
    assert seen[-1] == (6, 6)
    alone = gr.GLM(residuals="deviance", adjust="hat").fit(ASHE).simulate(2000, 1)
    row = table.loc["odp, residuals=deviance, adjust=hat"]
    assert (row["sd"], row["p75"]) == pytest.approx((alone.sd, alone.quantile(0.75)))
    assert row["mean_mc"] == pytest.approx(alone.sd / np.sqrt(2000))
    assert table.loc["mack", "se"] == pytest.approx(2_447_095, abs=1)
    assert "no distribution" in table.loc["chain-ladder", "reason"]
    assert len(found.plot().lines) == 5


def test_options_reach_model_objects_and_a_refusal_is_a_row():
    models = {"own": gr.GLM(process="none"), "family": "tweedie"}
    options = {"power": [1.2, 1.8], "residuals": ["pearson", "deviance"]}
    table = gr.study(gr.load_sample("raa"), models, sims=100, **options).table
    assert len(table) == 6
    assert list(table["reason"].str.contains("Use Pearson")) == [False, True] * 3
    assert table["reserve"].nunique() == 3


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"adjust": ["hat", "both"]}, "Choose from hat"),
        ({"adjust": []}, "empty"),
        ({"alpha": [0, 1]}, "applies to none"),
        ({"residual": "pearson"}, "does not apply"),
        ({"truth": "mack"}, "number of squares"),
        ({"truth": "chain-ladder", "squares": 5}, "cannot simulate a whole triangle"),
    ],
)
def test_slips_are_refused(options, words):
    with pytest.raises(gr.ReserveError, match=words):
        gr.study(ASHE, **options)


@pytest.mark.parametrize(
    "model", [gr.GLM(), gr.GLM(family="gamma"), gr.GLM(family="lognormal"), gr.Mack()]
)
def test_squares_have_the_process_error_of_their_fit(model):
    fit = model.fit(random_triangle(4, noise=0.1))
    squares = fit.draw_squares(np.random.default_rng(0), 20_000)
    latest = squares[np.arange(8), fit.triangle.grid.lengths - 1]
    outcomes = (squares[:, -1] - latest).sum(axis=0)
    assert outcomes.mean() == pytest.approx(fit.reserve, rel=0.03)
    assert latest.sum(axis=0).mean() == pytest.approx(fit.triangle.latest.sum(), rel=0.01)
    assert latest[:-1].std(axis=1).all()
    if model.name != "mack":  # whose outcomes also vary with the past
        assert outcomes.std() == pytest.approx(fit.prediction_error()["process_se"].iloc[-1], 0.03)


def test_a_right_model_states_its_true_error_and_a_wrong_one_is_found_out():
    models = {"right": "odp", "no process": gr.GLM(process="none"), "curve": "C(origin) + dev"}
    options = {"sims": 300, "squares": 120, "truth": "odp", "workers": 1}
    table = gr.study(random_triangle(1, n=10, noise=0.1), models, **options).table
    right, bare, curve = (table.loc[name] for name in models)
    assert abs(right["bias"]) < 3 * right["bias_mc"]
    assert abs(right["stated_sd"] - right["true_error"]) < 3 * right["true_error_mc"]
    assert 0.82 < right["inside90"] < 0.97
    assert bare["true_error"] == right["true_error"]  # they met the same squares
    assert bare["inside90"] < right["inside90"]
    assert abs(curve["bias"]) > 10 * curve["bias_mc"]


def test_squares_that_have_no_range_are_counted():
    found = gr.study(ASHE, residuals="deviance", truth="mack", squares=20, sims=20)
    assert "had no range on" in " ".join(found.warnings)  # Mack's model draws negative increments


def test_scores_worked_by_hand():
    rows = {"actual": [10, 30, nan], "expected": [13, 26, nan], "se": [1, 7, nan], "sd": 2.0}
    found = scores(pd.DataFrame(rows | {"percentile": [0.5, 0.99, nan], "reason": ["", "", "no"]}))
    expected = {"squares": 2, "refused": 1, "bias": -0.5 / 20, "bias_mc": 3.5 / 20}
    expected |= {"true_error": 12.5**0.5, "stated_se": 5, "inside90": 0.5, "above90": 0.5}
    assert {name: found[name] for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize("shape", shapes())
def test_the_truth_test_takes_every_shape_and_a_tail(shape):
    models = [gr.GLM(tail=1.5), "mack", "cape-cod"]
    found = gr.study(shapes()[shape].earned(), models, sims=50, squares=6)
    assert list(found.table["truth"]) == ["its own", "its own", "odp"]
    assert_allclose(found.table["squares"], 6)
    assert found.table["bias"].abs().max() < 0.25  # the tail is left out of the score
    assert "cape-cod" in " ".join(found.warnings)


def test_workers_do_not_change_the_table():
    one, two = (gr.study(ASHE, sims=50, squares=30, workers=k).table for k in (1, 2))
    pd.testing.assert_frame_equal(one, two)


def test_a_triangle_without_a_range_still_gives_a_page():
    page = gr.study(cumulative([[1, 2], [3, nan]]), {"<u>": "odp"}).to_html()
    assert page.count("no dispersion") == 1 and "<u>" not in page


def test_the_command_writes_json_and_a_page(tmp_path):
    arguments = ["study", "taylor_ashe", "-m", "odp,mack", "--adjust", "hat,none", "--sims", 300]
    rows = run_json(*arguments)["variants"]
    assert [row["adjust"] for row in rows] == ["hat", "none", None]
    assert rows[1]["sd"] < rows[0]["sd"]
    assert run(*arguments, "--squares", 4, "-o", tmp_path / "study.html").exit_code == 0
    page = (tmp_path / "study.html").read_text("utf-8")
    assert "Against a known truth" in page and page.count("<figure") == 4


def test_a_model_that_lacks_a_setting_is_named():
    found = gr.study(ASHE, ["odp", "mack", "yao"], tail=1.1, adjust=["hat", "dof"], sims=50)
    assert found.warnings == ("The rows of yao are without --tail, which others have.",)
