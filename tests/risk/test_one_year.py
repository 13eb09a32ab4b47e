"""One-year risk against the plain way: add a year of diagonals, and fit again."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import nan, random_triangle, run_json

import glmreserve as gr
from glmreserve.risk.one_year import one_year_risk
from glmreserve.simulation.engine import run

RAA = gr.load_sample("raa")
ANNUAL, MARCH = random_triangle(1), random_triangle(4, n=5, ratio=4).cut(3)


@pytest.mark.parametrize(
    ("settings", "triangle"),
    [
        ({"last": 3}, ANNUAL),
        ({"last": 3, "tail": gr.Tail(1.1)}, gr.load_sample("taylor_ashe")),
        ({"last": 1, "sigma": 0.5}, ANNUAL),
        ({"exclude": "origin=5", "tail": 1.1}, ANNUAL),
        ({"drop_high": 1, "drop_low": 1, "last": 5}, ANNUAL),
        ({"last": 2}, MARCH),
        ({}, MARCH.earned()),
    ],
)
def test_each_draw_is_what_a_refit_would_show(settings, triangle):
    fit, (n, m) = gr.Mack(**settings).fit(triangle), triangle.shape
    width = fit.expected.shape[1]
    drawn = run(fit.sampler(), triangle, width, 6, 1, measure=lambda x: x[:, :m].reshape(n * m, -1))
    counted = np.ones(n)
    counted[-1] = 0.25 if triangle.is_earned else 1
    losses = fit.one_year(6, 1).losses.by_origin.to_numpy()
    for cells, loss in zip(drawn.measured.T.reshape(6, n, m), losses, strict=True):
        square = np.where(
            triangle.grid.future, triangle.latest[:, None] + cells.cumsum(1), triangle.values
        )
        values = np.where(triangle.grid.ahead > triangle.grid.ratio, nan, square)
        later = gr.Mack(**settings).fit(replace(triangle, values=values, is_earned=False))
        rise = counted * later.summary()["ultimate"].iloc[:-1] - fit.summary()["ultimate"].iloc[:-1]
        assert_allclose(loss, rise, atol=1e-8)
    if "drop_high" not in settings:
        table = fit.one_year(20_000, 1).table
        assert_allclose(table["one_year_sd"], table["one_year_se"], rtol=0.025, atol=1e-8)


def test_the_move_from_rolling_on_is_given():
    with pytest.warns(gr.ReserveWarning, match="expected to move by") as caught:
        losses = gr.Mack(last=3).fit(ANNUAL).one_year(20_000, 1).losses
    stated = float(str(caught[-1].message).split("move by ")[1].split()[0])
    assert stated == pytest.approx(losses.mean, abs=0.03 * losses.sd)


def test_a_glms_exclusions_count():
    document = run_json("fit", "raa", "--exclude", "1982:2", "--one-year", "--sims", 100)
    assert round(document["one_year_risk"][-1]["one_year_se"]) == 16_950


@pytest.mark.parametrize(
    ("model", "same", "lacking"),
    [
        (gr.GLM(exclude="1982:1", tail=1.1), gr.Mack(exclude="1982:2", tail=1.1), ""),
        (gr.GLM(exclude="origin=1982"), gr.Mack(exclude="origin=1982"), ""),
        (gr.GLM(exclude="calendar=1985"), gr.Mack(exclude="calendar=1985"), ""),
        (gr.GLM(weights="calendar != 3"), gr.Mack(exclude=["calendar=3", "1983:2"]), "weights"),
        (gr.bayes.ShiftedLogNormal(exclude="1982:2"), gr.Mack(exclude="1982:2"), ""),
        (gr.CapeCod(last=4, factors={1: 3}), gr.Mack(last=4, factors={1: 3}), ""),
        (gr.BornhuetterFerguson(0.7), gr.Mack(), "loss_ratio"),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_any_models_selections_carry_over_or_are_named(model, same, lacking):
    result, _, warnings = one_year_risk(model.fit(RAA), 100, 1)
    assert result.se == same.fit(RAA).one_year(100, 1).se
    assert any(f"does not allow for {lacking}" in note for note in warnings) == bool(lacking)


def test_a_formulas_own_tail_counts():
    fit = gr.GLM("C(origin) + dev + np.log(dev)", tail_periods=5).fit(RAA)
    oldest = fit.summary().iloc[0]
    plain = gr.Mack().fit(RAA).one_year(100, 1).se
    assert one_year_risk(fit, 100, 1)[0].se == pytest.approx(
        plain * oldest["ultimate"] / oldest["latest"]
    )
