"""The formula search: what it finds, what it leaves alone, and what it says."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import REFERENCE, cumulative, random_triangle, run_json

import glmreserve as gr
from glmreserve.glm.stepwise import Products

pytestmark = pytest.mark.filterwarnings("ignore::glmreserve.ReserveWarning")

ORIGIN, DEV = np.indices((10, 10)) + 1
CALENDAR = ORIGIN + DEV - 1
INFLATION = 1.15 ** np.maximum(CALENDAR - 6, 0)
FASTER = np.exp(-0.15 * (ORIGIN > 5) * (DEV - 1))


def planted(change, seed=0, cv=0.04):
    """A triangle with a change, and its expected reserve. Odd seeds have ODP noise."""
    rng = np.random.default_rng(seed)
    means = rng.uniform(800, 1200, (10, 1)) * DEV * np.exp(-0.6 * DEV) * change
    variance = cv**2 * means * (300 if seed % 2 else means)
    amounts = np.where(CALENDAR <= 10, means + variance**0.5 * rng.normal(size=(10, 10)), np.nan)
    return gr.Triangle.from_wide(amounts, cumulative=False), means[CALENDAR > 10].sum()


def kinds(change, seeds):
    """For each seed, whether the formula has a calendar term, and whether an interaction."""
    formulas = [gr.Search().fit(planted(change, seed)[0]).formula for seed in range(seeds)]
    interacts = [any("origin" in x and "dev" in x for x in f.split(" + ")) for f in formulas]
    return np.array(["calendar" in formula for formula in formulas]), np.array(interacts)


def test_it_finds_planted_changes():
    assert kinds(INFLATION, 10)[0].mean() >= 0.8
    assert kinds(FASTER, 10)[1].mean() >= 0.8


def test_it_leaves_plain_data_alone():
    calendar, speed = kinds(1.05**CALENDAR, 30)  # steady inflation is no change
    assert (calendar | speed).mean() <= 0.1


@pytest.mark.parametrize(
    ("change", "term", "words"),
    [
        (INFLATION, "np.maximum(calendar - 6, 0)", "period 6, inflation changes by +15.0%"),
        (1.3 ** (CALENDAR > 4), "I(calendar > 4)", "move by +30.0%"),
        (0.8 ** (CALENDAR == 7), "I(calendar == 7)", "alone, all amounts move by -20.0%"),
        (FASTER, "I((origin > 5) * (dev - 1))", "from 6 on settle faster"),
    ],
)
@pytest.mark.parametrize("family", ["odp", "lognormal"])
def test_without_noise_it_names_the_change_and_gives_the_true_reserve(change, term, words, family):
    triangle, truth = planted(change, cv=0)
    found = gr.Search(family).fit(triangle)
    assert found.reserve == pytest.approx(truth, rel=1e-6)
    assert words in found.terms.loc[term, "meaning"]
    assert " + ".join(found.terms.index) == found.formula.removeprefix("increment ~ ")
    assert found.terms["future"].str.endswith(".").all()


def test_taylor_and_mcguire():
    if not REFERENCE.exists():
        pytest.skip("Taylor and McGuire's triangle is not beside this checkout")
    table = pd.read_csv(REFERENCE / "triangles" / "taylor_mcguire.csv", index_col=0)
    found = gr.Search().fit(cumulative(table))
    assert found.reserve == pytest.approx(370_493, rel=0.02)
    assert len(found.coefficients) <= 14


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("taylor_ashe", {"tail": "exponential"}),
        ("raa", {"offset": True, "exclude": [(1982, 7)]}),
        ("raa", {"family": "gamma"}),
        ("apra_ctp", {"family": "tweedie", "power": 1.5}),
        ("brown", {}),
    ],
)
def test_the_formula_refits_to_the_same_reserve(name, settings):
    triangle = gr.load_sample(name)
    found = gr.Search(**settings).fit(triangle)
    again = gr.GLM(found.formula, **settings).fit(triangle)
    default = gr.GLM(**settings).fit(triangle)
    assert_allclose(found.summary()["reserve"], again.summary()["reserve"])
    assert found.path["reserve"].iloc[[0, -1]].tolist() == [default.reserve, found.reserve]
    assert found.path["formula"].iloc[-1] == found.formula
    assert found.se**2 == pytest.approx(again.se**2 + (default.reserve - again.reserve) ** 2)


def test_the_range_allows_for_the_choice_and_says_so():
    found = gr.Search().fit(planted(INFLATION)[0])
    drawn = found.simulate(4000, seed=1, cash_flows=True)
    assert found.se > 1.5 * found.glm.se
    assert drawn.total.std() == pytest.approx(found.se, rel=0.05)
    assert drawn.total.mean() == pytest.approx(found.reserve, rel=0.02)
    assert_allclose(drawn.cash_flows.sum(axis=1), drawn.total)
    assert "choice of formula" in drawn.method
    assert "conditional" in found.remarks[-1]


def test_it_warns_where_inflation_and_speed_cannot_be_told_apart():
    between = INFLATION**0.5 * np.exp(0.011 * ORIGIN * DEV)
    doubtful = [gr.Search().fit(planted(between, seed, 0.06)[0]).warnings for seed in range(4)]
    assert "hardly tell" in str(doubtful)
    assert not gr.Search().fit(planted(FASTER**2)[0]).warnings


def test_it_keeps_the_ages_where_some_fall_and_the_default_where_data_are_few():
    assert "C(dev)" in gr.Search().fit(gr.load_sample("brown")).formula
    found = gr.Search().fit(random_triangle(1, n=4))
    assert found.formula == gr.GLM().formula
    assert "too few cells" in found.path["action"].iloc[-1]


def test_the_chance_of_one_candidate_is_the_f_test():
    from scipy.stats import linregress

    x, noise = np.random.default_rng(3).normal(size=(2, 15))
    y = 0.3 * x + noise
    centred = np.column_stack([x - x.mean(), y - y.mean()])
    products = Products(centred.T @ centred)
    chance = products.chance(products.evidence(14)[0], 14, np.zeros(1))
    assert chance == pytest.approx(linregress(x, y).pvalue, abs=0.03)


def test_the_command_line_shows_the_formula():
    formula = gr.Search().fit(gr.load_sample("raa")).formula
    assert formula in str(run_json("fit", "raa", "--model", "search"))
