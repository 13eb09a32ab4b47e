"""Part years, on triangles summed from quarters whose claims and payments are known."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import cumulative, nan, run, run_json
from test_contract import NEEDS, fits_of

import glmreserve as gr
from glmreserve.registry import MODELS

# What one accident quarter pays in its first quarter, its second, and so on. It adds up to 1,000.
DELAYS = np.array([300.0, 250, 150, 100, 80, 50, 40, 30])


def years(quarters, noise=0.0, count=6, seed=0):
    """Accident years by quarters, `quarters` into the newest, with the premium earned so far."""
    whole = np.convolve(DELAYS, np.ones(4))
    steps = whole * np.random.default_rng(seed).lognormal(0, noise, (count, len(whole)))
    past = 4 * np.arange(count)[:, None] + np.arange(len(whole)) < 4 * (count - 1) + quarters
    table = pd.DataFrame(
        np.where(past, steps.cumsum(axis=1), nan),
        range(2025 - count, 2025),
        3 * np.arange(1, len(whole) + 1),
    )
    premium = np.append(np.full(count - 1, 4.0), quarters) * 1000 / NEEDS["loss_ratio"]
    return cumulative(table, exposure=premium, basis="paid")


def owed(quarters):
    """The future payments, by quarter, of the newest year's quarters that have run."""
    return np.convolve(DELAYS, np.ones(quarters))[quarters:]


@pytest.mark.parametrize("quarters", [1, 2, 3])
@pytest.mark.parametrize(
    "model",
    [
        gr.GLM(),
        gr.GLM("C(dev)", offset=True),
        gr.GLM(family="lognormal"),
        gr.Mack(),
        gr.ExpectedLossRatio(0.75),
        gr.BornhuetterFerguson(0.75),
        gr.Benktander(0.75),
        gr.CapeCod(),
    ],
    ids=repr,
)
def test_exact_data_give_what_is_owed_and_when(model, quarters):
    triangle = years(quarters)
    fit = model.fit(triangle.earned())
    assert fit.summary().at[2024, "reserve"] == pytest.approx(owed(quarters).sum())
    whole = np.convolve(DELAYS, np.ones(4))
    flows = np.zeros(len(whole) - quarters)
    for part in (owed(quarters), whole[quarters + 4 :], whole[quarters + 8 :]):
        flows[: len(part)] += part
    assert_allclose(fit.cash_flows()["payment"].iloc[: len(flows)], flows, atol=1e-3)
    assert not any("unearned" in warning for warning in fit.warnings)


@pytest.mark.parametrize("name", MODELS)
def test_every_model_and_its_range_follow(name):
    fit = fits_of(name, years(2, noise=0.03).earned())[0]
    newest = fit.summary().loc[2024]
    assert newest["ultimate"] == pytest.approx(fit.summary().at[2023, "ultimate"] / 2, rel=0.2)
    if fit.has_range:
        drawn = fit.simulate(400, seed=1, cash_flows=True)
        assert abs(drawn.by_origin[2024].median() - newest["reserve"]) < newest["se"]
        assert_allclose(drawn.cash_flows.sum(axis=1), drawn.total)
        assert_allclose(fit.simulate(400, seed=1).total, drawn.total)


def test_exposure_methods_weigh_the_part_that_has_run():
    # 850 of the 2,000 that have occurred are paid. The prior of 60% expects 1,600.
    triangle, developed = years(2).earned(), 850 / 2000
    bf = 1600 * (1 - developed)
    for model, reserve in [
        (gr.ExpectedLossRatio(0.6), 1600 - 850),
        (gr.BornhuetterFerguson(0.6), bf),
        (gr.Benktander(0.6), (850 + bf) * (1 - developed)),
    ]:
        fit = model.fit(triangle)
        assert fit.summary().at[2024, "reserve"] == pytest.approx(reserve)
        assert fit.loss_ratios.at[2024, "ultimate_ratio"] == pytest.approx(
            (850 + reserve) / triangle.exposure[-1]
        )


def test_without_it_the_whole_year_is_projected_with_a_warning():
    with pytest.warns(gr.ReserveWarning, match="3 of its 12 months.*3,000 of its.*--earned"):
        fit = gr.ChainLadder().fit(years(1))
    assert fit.summary().at[2024, "ultimate"] == pytest.approx(4000)


def test_annual_diagonals_at_the_end_of_march_and_a_tail():
    table = pd.DataFrame([[50, 800, 1000], [50, 800, nan], [50, nan, nan]], [2022, 2023, 2024])
    fit = gr.ChainLadder(tail=1.1).fit(cumulative(table.set_axis([3, 15, 27], axis=1)).earned())
    assert_allclose(fit.summary()["ultimate"].iloc[:3], [1100, 1100, 275])


def test_a_first_half_year_alone_has_nothing_to_take_away():
    alone = cumulative([[100, 250]], origin_months=12, dev_months=3)
    assert gr.ChainLadder().fit(alone.earned()).reserve == 0


def test_a_year_end_is_left_as_it_is():
    triangle = years(4, noise=0.1)
    assert gr.Mack().fit(triangle.earned()).se == gr.Mack().fit(triangle).se


@pytest.mark.parametrize(
    "model", [gr.GLM(), gr.GLM(family="gamma"), gr.Mack(), gr.Mack(tail=gr.Tail(1.1, se=0.01))]
)
def test_the_error_is_that_of_the_scaled_draws(model):
    triangle = years(3, noise=0.1)
    whole, earned = model.fit(triangle), model.fit(triangle.earned())
    assert earned.summary().at[2024, "se"] == pytest.approx(0.75 * whole.summary().at[2024, "se"])
    draws = whole.simulate(20_000, seed=1).by_origin
    scaled = draws.sum(axis=1) - 0.25 * draws[2024]
    assert earned.se / whole.se == pytest.approx(scaled.std() / draws.sum(axis=1).std(), rel=0.005)


def test_a_whole_years_premium_is_questioned():
    triangle = cumulative(years(1).to_wide(), exposure=[5000] * 6)
    with pytest.warns(gr.ReserveWarning, match="near a whole period's.*25%"):
        triangle.earned()


def test_the_flag(tmp_path):
    path = tmp_path / "paid.csv"
    years(1).to_wide().to_csv(path)
    assert run_json("fit", path, "--earned")["origins"][-1]["reserve"] == pytest.approx(700)
    assert "--earned" in run("fit", path).stderr
