"""Where features combine: small cases whose answers are worked by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import cumulative, nan, random_triangle, run_json

import glmreserve as gr

RAA = gr.load_sample("raa")
# Factors 2.1 and 1.5. Only the first step has two ratios: σ² = 100·0.1² + 100·0.1² = 2.
SMALL = cumulative(
    pd.DataFrame([[100, 200, 300], [100, 220, nan], [50, nan, nan]], [2022, 2023, 2024])
)


def quarters(increments):
    """The upper triangle of a square of increments, by accident quarters from 2020."""
    n = len(increments)
    past = np.add.outer(range(n), range(increments.shape[1])) < n
    labels = [f"{2020 + k // 4}Q{k % 4 + 1}" for k in range(n)]
    return cumulative(pd.DataFrame(np.where(past, increments.cumsum(axis=1), nan), labels))


def noisy(n, m, seed=0):
    return 100 * np.random.default_rng(seed).lognormal(0, 0.1, (n, m))


def test_a_year_is_four_quarterly_diagonals():
    # Five quarters are all there is, so everything is known within the year.
    fit = gr.Mack().fit(quarters(noisy(12, 5)))
    risk = fit.one_year(4000, seed=1)
    assert_allclose(risk.table["one_year_se"], fit.summary()["se"], atol=1e-9)
    assert risk.losses.sd == pytest.approx(fit.se, rel=0.05)


def test_a_years_inflation_is_spread_over_its_quarters():
    model = gr.GLM("C(dev) + calendar", inflation=[0.1, 0.2])
    flows = model.fit(quarters(np.full((7, 7), 100.0))).cash_flows()["payment"].iloc[:-1]
    level = [1.1**0.25, 1.1**0.5, 1.1**0.75, 1.1, 1.1 * 1.2**0.25, 1.1 * 1.2**0.5]
    assert_allclose(flows, 100 * np.arange(6, 0, -1) * level)


def test_a_calendar_year_is_four_quarterly_diagonals():
    table = random_triangle(0, n=3, ratio=4).to_wide().set_axis([2022, 2023, 2024])
    triangle = cumulative(table, dev_months=3)
    left_out = ~gr.ChainLadder(exclude="calendar=2023").fit(triangle).selected.to_numpy()
    exists = np.isfinite(triangle.values[:, 1:])
    # The ratios that end in quarters 5 to 8 of 2022, and in quarters 2 to 4 of 2023.
    assert np.argwhere(left_out & exists).tolist() == [
        *([0, step] for step in (3, 4, 5, 6)),
        *([1, step] for step in (0, 1, 2)),
    ]


def test_the_latest_year_is_four_quarterly_diagonals():
    triangle = random_triangle(0, n=3, ratio=4)
    selected = gr.ChainLadder(last=1).fit(triangle).selected.to_numpy()
    assert selected.sum(axis=1).tolist() == [4, 4, 3]


def test_a_fixed_tail_scales_the_one_year_risk():
    tail = gr.Tail(1.25, se=0, sigma=0)
    plain, tailed = (gr.Mack(tail=x).fit(RAA).one_year(4000, seed=1) for x in (None, tail))
    assert_allclose(tailed.table["one_year_se"], 1.25 * plain.table["one_year_se"])
    assert tailed.losses.sd == pytest.approx(1.25 * plain.losses.sd, rel=0.05)


def test_a_tail_curve_is_paid_as_it_decays():
    # Factors 1 + 1/2, 1 + 1/4 and 1 + 1/8 go on as 1 + 1/16 and 1 + 1/32.
    closed = cumulative([[512, 768, 960, 1080]] * 2)
    flows = gr.ChainLadder(tail=gr.Tail(periods=2)).fit(closed).cash_flows()["payment"]
    assert_allclose(flows.iloc[:-1], [2160 / 16, 2160 * 17 / 16 / 32])


@pytest.mark.parametrize("make", [gr.Mack, gr.GLM])
def test_a_tails_sigma_and_error_are_squared(make):
    fit = make(tail=gr.Tail(1.1, se=0.02, sigma=3)).fit(SMALL)
    errors = fit.prediction_error().loc[2022]
    assert errors["process_se"] == pytest.approx(np.sqrt(3**2 * 300))
    assert errors["parameter_se"] == pytest.approx(0.02 * 300)


def test_macks_error_by_hand():
    # Mack's rule leaves σ² = 2 for the last step: 2·220 + 2/200·220².
    assert gr.Mack().fit(SMALL).summary().at[2023, "se"] == pytest.approx(np.sqrt(440 + 484))


def test_the_one_year_loss_is_the_percentile():
    risk = gr.Mack().fit(RAA).one_year(2001, seed=1)
    eleventh_worst = np.sort(risk.losses.total)[-11]  # 0.5% of 2,000 gaps from the top
    assert risk.table.at["Total", "loss99.5"] == pytest.approx(eleventh_worst)


@pytest.mark.parametrize("command", ["fit", "bootstrap"])
def test_margins_are_set_on_discounted_draws(command, tmp_path):
    # With two ages all is paid in a year, so discounting at 25% leaves 80% of every draw.
    path = tmp_path / "paid.csv"
    random_triangle(1, n=9, m=2).to_wide().to_csv(path)
    asked = [command, path, "--cumulative", "--margin-level", 0.9, "--sims", 1000]
    plain = pd.DataFrame(run_json(*asked)["risk_margins"])
    present = pd.DataFrame(run_json(*asked, "--discount", 0.25, "--timing", "end")["risk_margins"])
    assert (plain["margin"] > 0).all()
    assert_allclose(present[["mean", "margin"]], 0.8 * plain[["mean", "margin"]])


def test_a_portfolios_draws_are_discounted():
    books = {name: random_triangle(k, n=9, m=2) for k, name in enumerate("ab")}
    options = {"sims": 500, "seed": 1, "keep_draws": True}
    plain = gr.portfolio(books, **options)
    present = gr.portfolio(books, discount=gr.Discount(0.25, "end"), **options)
    assert_allclose(present.draws, 0.8 * plain.draws)
    assert_allclose(present.table[["mean", "sd"]], 0.8 * plain.table[["mean", "sd"]])
    assert_allclose(present.table["present_value"], 0.8 * plain.table["reserve"])


def test_a_forecast_above_the_outcome_is_a_positive_bias():
    # The chain ladder expects 110 + 107.5, and 80 + 70 came, on a premium of 1,500.
    square = cumulative([[100, 200, 300], [100, 220, 300], [50, 90, 120]], exposure=[500] * 3)
    result = gr.backtest({"one": square}, "mack", sims=500)
    assert result.summary().at["mack", "bias"] == pytest.approx((217.5 - 150) / 1500)
    assert result.results.at[0, "percentile"] < 0.5


@pytest.mark.parametrize(("shock", "word"), [(1.6, "above"), (0.5, "below")])
def test_a_calendar_shock_is_named_on_its_side(shock, word):
    increments = noisy(10, 10) * np.where(np.add.outer(range(10), range(10)) == 7, shock, 1)
    checks = gr.validate(gr.GLM().fit(quarters(increments)), sims=50, models=["mack"]).checks
    assert f"2021Q4 is {word} the model" in checks.at["Calendar shock", "finding"]


def test_quarterly_cash_flows_end_on_quarter_ends():
    flows = gr.ChainLadder().fit(quarters(np.full((3, 3), 100.0))).cash_flows({1: 0.04, 2: 0.08})
    assert flows["ending"].tolist() == ["2020-12-31", "2021-03-31", ""]
    assert flows.at["Total", "present_value"] == pytest.approx(
        200 / 1.04**0.125 + 100 / 1.04**0.375
    )


def test_bf_and_cape_cod_develop_into_the_tail():
    triangle = cumulative(SMALL.to_wide(), exposure=[400, 400, 200])
    developed = 1 / (1.2 * np.array([1, 1.5, 2.1 * 1.5]))
    bf = gr.BornhuetterFerguson(0.8, tail=1.2).fit(triangle)
    assert_allclose(bf.summary()["reserve"].iloc[:-1], 0.8 * triangle.exposure * (1 - developed))
    ratio = 570 / (triangle.exposure @ developed)
    assert gr.CapeCod(tail=1.2).fit(triangle).reserve == pytest.approx(bf.reserve * ratio / 0.8)


def test_a_hold_out_of_quarters_is_a_year_and_leaves_out_the_tail():
    triangle = quarters(np.full((16, 8), 100.0))
    row = gr.holdout(triangle, [gr.ChainLadder(tail=1.5)], sims=10).iloc[0]
    # The cut's seven open origins take up to four more steps of 100 each.
    assert row["actual"] == row["expected"] == pytest.approx(100 * (1 + 2 + 3 + 4 * 4))


def test_simulated_cash_flows_are_discounted_period_by_period():
    fit = gr.GLM(tail=gr.Tail(1.1, periods=3)).fit(quarters(noisy(6, 6)))
    drawn = fit.simulate(200, seed=1, cash_flows=True, discount=0.1)
    factors = 1.1 ** -((np.arange(1, 9) - 0.5) / 4)
    assert_allclose(drawn.discounted.total, drawn.cash_flows @ factors)
