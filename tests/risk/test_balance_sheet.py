import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import REFERENCE_NAMES, cumulative, reference, run_json
from test_contract import SHAPES, fits_of

import glmreserve as gr
from glmreserve.registry import MODELS

nan = np.nan
# Factors 2 and 1.5: next year brings 100 + 50, and the year after 50.
HAND = cumulative(
    pd.DataFrame([[100, 200, 300], [100, 200, nan], [50, nan, nan]], [2022, 2023, 2024])
)
RAA = gr.load_sample("raa")


def test_cash_flows_by_hand():
    fit = gr.ChainLadder().fit(HAND)
    table = fit.cash_flows(0.1)
    assert table["ending"].tolist() == ["2025-12-31", "2026-12-31", ""]
    assert table["payment"].tolist() == [150, 50, 200]
    assert table.loc["Total", "present_value"] == pytest.approx(150 / 1.1**0.5 + 50 / 1.1**1.5)
    assert fit.discounted(0.1).loc[2023, "present_value"] == pytest.approx(100 / 1.1**0.5)


@pytest.mark.parametrize(
    ("discount", "value"),
    [
        (gr.Discount(0.1, "end"), 150 / 1.1 + 50 / 1.21),
        (gr.Discount(0.1, "start"), 150 + 50 / 1.1),
        (gr.Discount([0.02, 0.04], "end"), 150 / 1.02 + 50 / 1.04**2),
        ({1: 0.02, 2: 0.04}, 150 / 1.02**0.5 + 50 / 1.03**1.5),
    ],
)
def test_curves_and_timing_by_hand(discount, value):
    assert gr.ChainLadder().fit(HAND).discounted(discount)["present_value"].iloc[
        -1
    ] == pytest.approx(value)


def test_the_tail_falls_after_the_last_age():
    flows = gr.ChainLadder(tail=gr.Tail(1.1, periods=2)).fit(HAND).cash_flows()["payment"]
    assert_allclose(flows, [150 + 15, 50 + 15 + 15, 15 + 7.5, 7.5, 275])


def test_quarters_are_discounted_as_quarters():
    table = gr.ChainLadder().fit(SHAPES["quarterly"]).cash_flows(0.05)
    assert_allclose(table["discount_factor"].iloc[:2], [1.05**-0.125, 1.05**-0.375])


@pytest.mark.parametrize("name", MODELS)
def test_cash_flows_add_up_and_a_zero_rate_changes_nothing(name):
    fit = fits_of(name, SHAPES["same_age"])[0]
    table = fit.cash_flows(0)
    assert table["payment"].iloc[:-1].sum() == pytest.approx(fit.reserve)
    assert_allclose(table["present_value"], table["payment"])
    if fit.se is not None:
        drawn = fit.simulate(500, 1, cash_flows=True, discount=0)
        assert_array_equal(drawn.total, fit.simulate(500, 1).total)
        assert_allclose(drawn.cash_flows.sum(axis=1), drawn.total)
        assert_allclose(drawn.discounted.by_origin, drawn.by_origin, atol=1e-8)


@pytest.mark.parametrize("process", ["gamma", "poisson"])
def test_split_totals_have_the_variance_of_their_cells(process):
    """brown has means of both signs. Drawn cell by cell, a period's variance grows by φ·Σ|mean|."""
    fit = gr.GLM(process=process).fit(gr.load_sample("brown"))
    drawn = fit.simulate(40_000, 1, cash_flows=True)
    gross = fit.run_sampler(
        40_000, 1, fit.sampler(process="none"), measure=lambda x: fit._calendar.by_period(abs(x))
    ).measured
    means = fit.bootstrap(40_000, 1, process="none", cash_flows=True).cash_flows
    assert_allclose(drawn.cash_flows.sum(axis=1), drawn.total, atol=1e-8)
    assert_allclose(
        (drawn.cash_flows - means).var(), fit.dispersion * gross.mean(axis=1), rtol=0.12
    )


def test_incurred_development_is_labelled_and_never_discounted():
    fit = gr.Mack().fit(gr.load_sample("quarg_mack_incurred"))
    assert fit.cash_flows().columns.tolist() == ["incurred_development"]
    assert "case reserves" in repr(fit)
    for attempt in (fit.cash_flows, fit.discounted, lambda rate: fit.simulate(10, discount=rate)):
        with pytest.raises(gr.ReserveError, match="cannot be discounted"):
            attempt(0.03)


def test_margins_by_hand():
    even = gr.Distribution(np.arange(101.0)[None], [1], seed=0, method="")
    assert even.risk_margin("quantile", 0.9) == 40
    assert even.risk_margin("apra") == 25
    skewed = gr.Distribution(np.array([[0.0] * 8 + [50, 50]]), [1], seed=0, method="")
    assert skewed.risk_margin("tvar", 0.75) == pytest.approx((50 + 50 + 0.5 * 0) / 2.5 - 10)
    assert skewed.risk_margin("apra") == pytest.approx(np.sqrt(4000 / 9) / 2)
    assert skewed.confidence_level(20) == 0.8


@pytest.mark.parametrize("name", REFERENCE_NAMES)
def test_one_year_formula_matches_r_and_re_reserving(name):
    triangle, values = reference(name)
    result = gr.Mack().fit(triangle).one_year(60_000, seed=1)
    if "error" not in values["cdr"]:
        theirs = [*values["cdr"]["se"], values["cdr"]["total_se"]]
        assert_allclose(result.table["one_year_se"], theirs, rtol=1e-6, atol=1e-9)
    assert result.losses.sd == pytest.approx(result.se, rel=0.03)
    assert abs(result.losses.mean) < 0.03 * result.se


@pytest.mark.parametrize("shape", SHAPES)
def test_one_year_risk_on_every_shape_and_with_selections(shape):
    table = (
        gr.Mack(last=4, factors={2: 1.5} if shape == "square" else None)
        .fit(SHAPES[shape])
        .one_year(40_000, 1)
        .table
    )
    assert_allclose(table["one_year_sd"], table["one_year_se"], rtol=0.03, atol=1e-9)
    assert (table["one_year_se"] <= table["se"] * (1 + 1e-9)).all()


def test_all_of_it_from_the_command_line():
    flags = [
        "--cash-flows",
        "--discount",
        0.03,
        "--margin-level",
        0.9,
        "--booked",
        2.3e6,
        "--one-year",
    ]
    for command in ("fit", "bootstrap"):
        document = run_json(command, "merz_wuthrich", "-m", "mack", *flags)
        assert round(document["one_year_risk"][-1]["one_year_se"], 2) == 81_080.55
        assert document["risk_margins"][0]["level"] == pytest.approx(0.9)
        assert document["cash_flows"][-1]["present_value"] < document["total"]["reserve"]
        assert any("middle of each period" in remark for remark in document["remarks"])
