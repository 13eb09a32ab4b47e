import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from support import scaled

import glmreserve as gr
from glmreserve.validation.experience import actual_vs_expected

ASHE, RAA = gr.load_sample("taylor_ashe"), gr.load_sample("raa")
FORMULAS = ["increment ~ 1", "increment ~ C(origin) + C(dev)", "increment ~ origin + C(dev)"]


def test_the_criterion_is_each_deviance_over_the_largest_models_dispersion():
    table = gr.compare(gr.Book(paid=ASHE), [*FORMULAS, "mack", "gamma"])
    theirs = [smf.glm(x, ASHE.to_long(), family=sm.families.Poisson()).fit() for x in FORMULAS]
    deviances = np.array([fit.deviance for fit in theirs])
    assert_allclose(table["deviance"].iloc[:3], deviances)
    assert_allclose(table["qaic"].iloc[:3], deviances / 52_601.36 + [2, 38, 22], rtol=1e-6)
    assert list(table["scored_on"]) == [FORMULAS[1]] * 3 + ["", "gamma"]
    assert np.isnan(table.loc["mack", "parameters"])


@pytest.mark.parametrize("name", ["raa", "brown"])
def test_negative_amounts_are_scored_too_whatever_the_unit(name):
    triangle = gr.load_sample(name)
    table = gr.compare(triangle, FORMULAS)
    assert table["qaic"].idxmax() == FORMULAS[0]
    assert "no deviance" in table.attrs["remarks"][-1]
    assert_allclose(gr.compare(scaled(triangle, 1e3), FORMULAS)["qaic"], table["qaic"], 1e-6)


def test_fits_of_other_cells_are_not_scored_together():
    table = gr.compare(ASHE, {"all": gr.GLM(), "fewer": gr.GLM(exclude=[(2, 3)])}, by_origin=True)
    assert list(table["scored_on"].xs("Total", level="origin")) == ["all", "fewer"]
    assert table["qaic"].count() == 2


def test_a_penalised_term_counts_for_what_it_uses():
    table = gr.compare(ASHE, ["C(dev)", "C(dev) + random(origin)", "odp"])
    assert 10 == table["parameters"].iloc[0] < table["parameters"].iloc[1] < 19
    assert set(table["scored_on"]) == {"odp"}


def test_a_row_without_a_setting_that_others_have_says_so():
    models = {"odp": "odp", "mack": "mack", "london": "london", "mine": gr.Mack()}
    table = gr.compare(RAA, models, tail=1.1)
    assert list(table["warnings"].str.contains("without --tail")) == [False, False, True, True]
    assert table.loc["odp", "reserve"] == pytest.approx(table.loc["mack", "reserve"])
    built = gr.compare(RAA, [gr.Mack(last=3), gr.Mack(), gr.GLM()])
    assert list(built["warnings"].str.contains("without --last")) == [False, False, True]


def test_actual_against_expected_by_each_direction():
    fit = gr.GLM("C(dev)").fit(RAA)
    by_origin, by_age, by_calendar = (
        actual_vs_expected(fit, by) for by in ("origin", "age", "calendar")
    )
    averages = np.nanmean(RAA.increments, axis=0)
    assert_allclose(by_age["ratio"], 1)
    assert_allclose(by_origin["expected"], averages.cumsum()[::-1])
    assert_allclose(by_origin["actual"], RAA.latest)
    assert_allclose(by_calendar["expected"], averages.cumsum())
    assert by_calendar.loc[2, "actual"] == RAA.increments[0, 1] + RAA.increments[1, 0]
