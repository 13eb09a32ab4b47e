import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from support import REFERENCE_NAMES, cumulative, nan, plain_chain_ladder, reference

import glmreserve as gr
from glmreserve.validation import link_tests

ASHE = gr.load_sample("taylor_ashe")
CALENDAR = np.add.outer(np.arange(10), np.arange(10)) + 1
PATTERN = np.array([0.08, 0.2, 0.2, 0.16, 0.11, 0.08, 0.06, 0.05, 0.04, 0.02])


@pytest.mark.parametrize("name", REFERENCE_NAMES)
def test_macks_tests_match_r(name):
    triangle, values = reference(name)
    z, t = values["calendar_test"], values["factor_correlation_test"]
    if "error" in z:
        with pytest.raises(gr.ReserveError, match="same length"):
            link_tests.calendar_effect(triangle)
        return
    assert_allclose(link_tests.calendar_effect(triangle), [z["Z"], z["E"], z["Var"]])
    assert_allclose(link_tests.factor_correlation(triangle), [t["T"], 0, t["Var"]])


def from_odp(seed, factor=1.0, dispersion=20.0):
    rng = np.random.default_rng(seed)
    means = np.outer(rng.uniform(8e3, 12e3, 10), PATTERN) * factor
    steps = rng.gamma(means / dispersion, dispersion)
    return gr.Triangle.from_wide(np.where(CALENDAR <= 10, steps, nan), cumulative=False)


def from_mack(seed):
    rng, values = np.random.default_rng(seed), np.empty((10, 10))
    values[:, 0] = rng.uniform(600, 1000, 10)
    for j, factor in enumerate(PATTERN.cumsum()[1:] / PATTERN.cumsum()[:-1]):
        values[:, j + 1] = rng.normal(factor * values[:, j], 6 * 0.7**j * np.sqrt(values[:, j]))
    return cumulative(np.where(CALENDAR <= 10, values, nan))


def verdicts(model, triangles):
    tables = [gr.validate(model.fit(each), sims=400).checks for each in triangles]
    return pd.DataFrame([table["verdict"] for table in tables])


@pytest.mark.parametrize(("model", "simulate"), [(gr.GLM(), from_odp), (gr.Mack(), from_mack)])
def test_false_alarms_are_rare(model, simulate):
    found = verdicts(model, map(simulate, range(150)))
    assert (found == "pass").any().sum() >= 5
    assert found.isin(["caution", "fail"]).mean().max() <= 0.1  # 5%, and sampling error
    assert (found == "fail").mean().max() <= 0.04


@pytest.mark.parametrize(
    ("check", "planted"),
    [
        ("Calendar shock", {"factor": np.where(CALENDAR == 8, 1.8, 1)}),
        ("Hold-out", {"factor": np.where(CALENDAR == 10, 1.5, 1)}),
        ("Outlying cells", {"factor": 1 + 2 * np.outer(np.arange(10) == 2, np.arange(10) == 3)}),
        ("Nested formulas", {"factor": np.exp(0.03 * (CALENDAR - 5) ** 2)}),
        ("Calendar trend", {"factor": np.exp(0.05 * (CALENDAR - 5) ** 2)}),
        ("Equal dispersion", {"dispersion": np.where(np.arange(10) < 4, 1, 60)}),
        ("Mack's calendar effect", {"factor": np.where(CALENDAR % 2, 1.6, 1)}),
    ],
)
def test_planted_faults_are_found(check, planted):
    found = verdicts(gr.GLM(), (from_odp(seed, **planted) for seed in range(15)))
    assert found[check].isin(["caution", "fail"]).mean() >= 0.7


@pytest.mark.parametrize("model", [gr.GLM(), gr.Mack()])
def test_an_outlier_is_named_as_an_exclusion(model):
    triangle = from_odp(0, 1 + 4 * np.outer(np.arange(10) == 2, np.arange(10) == 3))
    row = gr.validate(model.fit(triangle), sims=400).checks.loc["Outlying cells"]
    assert row["verdict"] == "fail"
    assert "origin 3 age 4" in row["finding"]
    assert "--exclude 3:4" in row["finding"]


def test_the_f_test_is_that_of_the_deviances():
    formulas = ["increment ~ C(origin) + dev + np.log(dev)", "increment ~ C(origin) + C(dev)"]
    small, large = (
        smf.glm(f, ASHE.to_long(), family=sm.families.Poisson()).fit() for f in formulas
    )
    test = gr.GLM(formulas[1]).fit(ASHE).f_test(gr.GLM(formulas[0]).fit(ASHE))
    assert test.statistic == pytest.approx((small.deviance - large.deviance) / 7 / 52_601.36)
    assert (test.extra_parameters, test.df_residual, test.is_larger) == (7, 36, True)
    with pytest.raises(gr.ReserveError, match="not a special case"):
        gr.GLM("C(dev) + calendar").fit(ASHE).f_test(gr.GLM(formulas[0]).fit(ASHE))


def test_hold_out_by_hand():
    table = gr.holdout(ASHE, ["chain-ladder"], by_origin=True).loc["chain-ladder"]
    early = np.where(CALENDAR <= 9, ASHE.values, nan)[:9, :9]
    assert table.loc[9, "actual"] == 1_363_294 - 376_686
    assert table.loc[9, "expected"] == pytest.approx(plain_chain_ladder(early[:, :2])[-1])
    assert table.index.tolist() == [*range(2, 10), "Total"]


def test_hold_out_ranks_the_true_formula_first_and_sees_a_shock():
    formulas = ["increment ~ dev", "increment ~ C(dev) + calendar", "increment ~ C(calendar)"]
    table = gr.holdout(from_odp(1, 1.1**CALENDAR), formulas, diagonals=2)
    assert table.index.tolist() == [formulas[1], formulas[0], formulas[2]]
    assert "C(calendar)" in table["reason"].iloc[-1]
    assert (
        gr.holdout(from_odp(1, np.where(CALENDAR == 10, 1.6, 1)), ["odp"])["percentile"].item()
        > 0.995
    )


def test_hold_out_keeps_settings_that_name_the_dropped_cells():
    models = [
        gr.Mack(exclude=["9:2"], factors={9: 1.01}),
        gr.GLM(exclude=["calendar=10"], formula="C(dev)"),
    ]
    assert (gr.holdout(ASHE, models)["reason"] == "").all()
