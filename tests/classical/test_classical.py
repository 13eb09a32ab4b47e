import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import REFERENCE_NAMES, cumulative, nan, random_triangle, reference, shapes

import glmreserve as gr

ASHE, RAA = gr.load_sample("taylor_ashe"), gr.load_sample("raa")
MACKS = {
    "mack": gr.Mack(),
    "mack_loglinear": gr.Mack(sigma="loglinear"),
    "mack_independence": gr.Mack(error="murphy"),
    "mack_alpha0": gr.Mack(alpha=0),
    "mack_alpha2": gr.Mack(alpha=2),
    "mack_last5": gr.Mack(last=5),
    "mack_tail": gr.Mack(tail=gr.Tail(1.05, se=0.02, sigma=71)),
}
SMALL = cumulative(
    pd.DataFrame(
        [[100, 200, 220, 231], [100, 150, 180, nan], [200, 260, nan, nan], [50, nan, nan, nan]],
        index=[2021, 2022, 2023, 2024],
        columns=[12, 24, 36, 48],
    ),
    exposure=[300, 300, 400, 200],
)


@pytest.mark.parametrize("name", REFERENCE_NAMES)
def test_mack_matches_r(name):
    triangle, values = reference(name)
    for key in MACKS.keys() & values.keys():
        expected, fit = values.get(f"{key}_forced", values[key]), MACKS[key].fit(triangle)
        table = fit.summary().join(fit.prediction_error().drop(columns="se"))
        for column in ("reserve", "se", "process_se", "parameter_se"):
            theirs = [*expected[column], expected[f"total_{column}"]]
            assert_allclose(table[column], theirs, rtol=1e-6, atol=1e-9, err_msg=key)
        for ours, theirs in [("factor", "factors"), ("factor_se", "factor_se"), ("sigma", "sigma")]:
            assert_allclose(fit.steps[ours], expected[theirs], rtol=1e-6, atol=1e-12, err_msg=key)


@pytest.mark.parametrize("name", REFERENCE_NAMES)
def test_exponential_tail_matches_r(name):
    triangle, values = reference(name)
    tail, expected = gr.ChainLadder(tail="exponential").fit(triangle).tail, values["tail_loglinear"]
    assert_allclose([tail.intercept, tail.slope], [expected["intercept"], expected["slope"]], 1e-6)
    if tail.points["used"].iloc[-1]:  # otherwise R counts observed ages again
        assert tail.factor == pytest.approx(expected["tail_factor"], rel=1e-9)


@pytest.mark.parametrize(("key", "sigma"), [("mack", "mack"), ("sigma_0.1", 0.1)])
def test_munich_matches_r(key, sigma):
    paid, values = reference("mcl_paid")
    expected = values["munich"][key]
    fit = gr.Munich(sigma=sigma).fit(paid, gr.load_sample("quarg_mack_incurred"))
    for side in ("paid", "incurred"):
        own = getattr(fit, side)
        assert_allclose(own.summary()["ultimate"].iloc[:-1], expected[f"{side}_ultimate"], 1e-6)
        assert_allclose(own.steps["sigma"], expected[f"sigma_{side}"], 1e-6)
        assert_allclose(own.steps["rho"], expected[f"rho_{side}"][:-1], 1e-6)
        assert getattr(fit, f"lambda_{side}") == pytest.approx(expected[f"lambda_{side}"])
    assert_allclose(fit.incurred.steps["ratio"], expected["q"][:-1], 1e-6)


def test_munich_survives_flat_late_columns():
    paid, incurred = (gr.load_sample(f"quarg_mack_{x}").values.copy() for x in ("paid", "incurred"))
    for values in (paid, incurred):
        values[:, 4:] = incurred[:, [3]] + 0 * values[:, 4:]  # all is settled by the fifth year
    fit = gr.Munich().fit(cumulative(paid), cumulative(incurred))
    ultimates = [side.summary()["ultimate"] for side in (fit.paid, fit.incurred)]
    assert_allclose(*ultimates, rtol=0.03)
    with pytest.raises(gr.ReserveError, match="same origins"):
        gr.Munich().fit(cumulative(paid), ASHE)


def test_published_totals():
    apra = gr.load_sample("apra_ctp")
    assert round(gr.ChainLadder().fit(apra).reserve, 2) == 4358.94
    assert round(gr.ChainLadder(alpha=0).fit(apra).reserve, 2) == 4369.16
    assert round(gr.Mack().fit(ASHE).se) == 2_447_095
    assert round(gr.Mack(error="murphy").fit(ASHE).se) == 2_447_618


@pytest.mark.parametrize(
    ("settings", "factors"),
    [
        ({}, [610 / 400, 400 / 350, 1.05]),
        ({"last": 1}, [1.3, 1.2, 1.05]),
        ({"drop_high": 1}, [410 / 300, 1.1, 1.05]),
        ({"drop_high": True, "drop_low": True}, [1.5, 400 / 350, 1.05]),
        ({"exclude": [(2021, 24)]}, [410 / 300, 400 / 350, 1.05]),
        ({"exclude": "origin=2022"}, [460 / 300, 1.1, 1.05]),
        ({"exclude": ["calendar=2023"]}, [460 / 300, 1.2, 1.05]),
        ({"factors": {24: 1.25}}, [610 / 400, 1.25, 1.05]),
        ({"factors": [2, None, 1]}, [2, 400 / 350, 1]),
    ],
)
def test_selections_by_hand(settings, factors):
    fit = gr.ChainLadder(**settings).fit(SMALL)
    assert_allclose(fit.factors, factors)
    assert fit.summary().loc[2024, "ultimate"] == pytest.approx(50 * np.prod(factors))
    assert fit.pattern.loc[12, "developed"] == pytest.approx(1 / np.prod(factors))


def test_one_mask_drives_factors_variances_and_simulation():
    wild = ASHE.values.copy()
    wild[2, 0] = 1.0  # touches only the link ratio into age 2
    fits = [gr.Mack(exclude=["3:2"]).fit(t) for t in (ASHE, cumulative(wild))]
    assert not fits[0].selected.loc[3, "1-2"]
    assert fits[0].se == fits[1].se
    np.testing.assert_array_equal(*(fit.simulate(500, 1).total for fit in fits))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"exclude": ["2024:24"]}, "matches no"),
        ({"exclude": ["calendar=1999"]}, "matches no"),
        ({"exclude": ["origin=2021"]}, "no development factor for step 36-48"),
        ({"drop_high": 3}, "none can be dropped"),
        ({"factors": {48: 1.1}}, "does not have"),
        ({"tail": "linear"}, "Choose from exponential"),
        ({"factors": [1.1, 1.2, 1.3], "tail": "exponential"}, "does not decay"),
        ({"factors": [1, 1, 1.3], "tail": "inverse-power"}, "two factors above 1"),
    ],
)
def test_bad_selections_are_errors(settings, words):
    with pytest.raises(gr.ReserveError, match=words):
        gr.Mack(**settings).fit(SMALL)


def test_inverse_power_tail_recovers_its_curve():
    factors = 1 + 2.0 * np.arange(1, 30) ** -2.5
    fit = gr.ChainLadder(factors=factors[:9], tail=gr.Tail(curve="inverse-power", periods=20))
    assert fit.fit(ASHE).tail.factor == pytest.approx(factors[9:].prod())


@pytest.mark.parametrize("settings", [{}, {"alpha": 0}, {"tail": 1.05}, {"last": 4}])
def test_macks_bootstrap_has_murphys_moments(settings):
    fit = gr.Mack(error="murphy", **settings).fit(ASHE)
    study = fit.error_study(fit.simulate(60_000, 1))
    assert_allclose(study["mean"], study["reserve"], rtol=0.01, atol=2000)
    assert_allclose(study["sd"], study["se"], rtol=0.03)
    assert_allclose(study["parameter_sd"], study["parameter_se"], rtol=0.03)


def test_identical_origins_get_identical_errors():
    table = gr.Mack().fit(shapes()["same_age"]).summary()
    assert table.iloc[4].tolist() == table.iloc[5].tolist()


def test_a_step_from_zero_counts_in_the_factor_and_not_in_sigma():
    with pytest.warns(gr.ReserveWarning, match="from zero into origin 2 age 2"):
        fit = gr.Mack().fit(cumulative([[10, 20, 20, 20], [0, 5, 5], [10, 25], [8]]))
    assert_allclose(fit.steps.iloc[0][["factor", "sigma"]], [2.5, np.sqrt(10 * 0.5**2)])
    assert fit.steps["sigma"].iloc[1:].tolist() == [0, 0]


def test_london_is_least_squares_with_an_intercept():
    fit = gr.LondonChainLadder().fit(RAA)
    amount = RAA.latest[-1]
    for j in range(8):
        amount = np.polyval(
            np.polyfit(RAA.values[: 9 - j, j], RAA.values[: 9 - j, j + 1], 1), amount
        )
    assert fit.summary().loc[1990, "ultimate"] == pytest.approx(amount * 18834 / 18662)


def test_exposure_methods_by_hand():
    q = 1 / np.array([1, 1.05, 1.05 * 400 / 350, 1.05 * 400 / 350 * 610 / 400])
    latest, premium = np.array([231, 180, 260, 50]), np.array([300, 300, 400, 200])
    bf = 0.8 * premium * (1 - q)
    for model, reserves in [
        (gr.ExpectedLossRatio(loss_ratio=0.8), 0.8 * premium - latest),
        (gr.BornhuetterFerguson(loss_ratio=0.8), bf),
        (gr.Benktander(loss_ratio=0.8), (latest + bf) * (1 - q)),
        (gr.Benktander(0.8, rounds=200), latest / q - latest),
        (gr.CapeCod(), latest.sum() / (premium @ q) * premium * (1 - q)),
    ]:
        assert_allclose(model.fit(SMALL).summary()["reserve"].iloc[:-1], reserves, atol=1e-9)


def test_an_origin_with_nothing_paid_gets_its_reserve():
    triangle = cumulative([[0, 10, 20], [0, 15], [0]], exposure=[40, 40, 40])
    reserves = gr.BornhuetterFerguson(0.5).fit(triangle).summary()["reserve"]
    assert reserves.tolist() == [0, 10, 20, 30]


def test_compare_gives_reasons_and_carries_on():
    table = gr.compare(RAA, loss_ratio=0.7)
    assert table.loc["mack", "reserve"] == pytest.approx(52_135.23)
    refused = gr.compare(RAA, ["mack", "C(dev) + C(calendar)"])
    assert "State the future inflation" in refused.loc["C(dev) + C(calendar)", "reason"]
    assert refused["reserve"].notna().tolist() == [True, False]
    assert "bf" in table.index
    assert "munich" not in table.index
    assert (table["reserve"].isna() == (table["reason"] != "")).all()


def test_compare_takes_names_formulas_and_models():
    models = ["mack", "increment ~ C(dev)", gr.GLM(family="gamma"), gr.Mack(last=3)]
    table = gr.compare(random_triangle(0), models, by_origin=True)
    labels = ["mack", "increment ~ C(dev)", "gamma", "mack(last=3)"]
    assert table.index.unique("model").tolist() == labels
    assert len(table) == 4 * 9
    with pytest.raises(gr.ReserveError, match="--last does not apply to odp"):
        gr.compare(RAA, ["odp"], last=3)


def test_an_origin_at_zero_has_no_error_under_any_average():
    values = ASHE.values.copy()
    values[-1, 0] = 0
    assert gr.Mack(alpha=2).fit(cumulative(values)).summary().loc[10, "se"] == 0


def test_munichs_second_triangle_is_incurred_and_each_side_can_be_held_out():
    pair = (cumulative(gr.load_sample(f"quarg_mack_{x}").values) for x in ("paid", "incurred"))
    fit = gr.Munich().fit(*pair)
    with pytest.raises(gr.ReserveError, match="cannot be discounted"):
        fit.incurred.discounted(0.03)
    held = gr.validate(fit.incurred, sims=50, models="mack").tables["Hold-out"]
    assert held.loc[6, "actual"] == 4406 - 2642


def test_slips_of_unit_are_refused():
    for make in (lambda: gr.BornhuetterFerguson(71), lambda: gr.ChainLadder(tail=0.05)):
        with pytest.raises(gr.ReserveError, match=r"for (70|5)%"):
            make().fit(RAA)
