"""A review file cannot run code."""

import json

import pytest
from review_support import PAID, claims, review_file, stored

import glmreserve as gr
from glmreserve.review.expressions import (
    COLUMNS,
    NUMPY_FUNCTIONS,
    TERM_FUNCTIONS,
    check_expression,
    check_formula,
)

ALLOWED = [
    "increment ~ C(origin) + C(dev)",
    "C(origin) + smooth(dev) + walk(calendar, sd=0.1) - 1",
    "origin + I(origin**2) + C(np.minimum(dev, 7)) + I(dev == 2):np.log(exposure)",
    'cr(dev, df=4, constraints="center") + bs(origin, knots=[3, 5], degree=2)',
    "(origin + dev + np.log(dev))**2",
    'I((origin_label == "2019Q1") & ~(dev > 2)) + I(1.03**(1/4) * age) + C(origin_label)',
]
EXPRESSIONS = [
    "__import__('os').getcwd()",
    "open('x', 'w')",
    "np.load('x')",
    "np.log.__self__",
    "np.ctypeslib.os",
    "np",
    "dev.tofile('x')",
    "dev.__class__",
    "dev[0]",
    "Q('dev')",
    "C(dev, Treatment(1))",
    "C(dev, contrast=Sum)",
    "C(dev, levels=[1, 2])",
    "I('dev')",
    "I(f'{dev}')",
    "I((lambda: dev)())",
    "I([x for x in dev])",
    "I((x := dev))",
    "I(dev if dev else dev)",
    "I(*dev)",
    "I(np.log)",
    "I(dev)(dev)",
    "np.log(dev, origin)",
    "np.log(dev, out=origin)",
    "smooth(dev, sd=open('x'))",
    "cr(dev, knots=[open('x')])",
    "cr(dev, constraints=open('x').value)",
    "cr(dev, **dev)",
    "cr(dev, df=1000000000)",
    "I(dev + 9**9**9)",
    "I(dev**999999999)",
    "I(dev * ((9**15)**15)**15)",
    "I(dev + I(9)**I(99999999))",
    "I(dev + 9**((1 < 2) * 99999999))",
    "I(dev + (1 << 99999999999))",
    "I(dev * 1e999)",
    "I(dev ^ 2)",
    "I(increment)",
    "I(ｄｅｖ)",
    "I(" + "-" * 1500 + "dev)",
]
FORMULAS = [
    "open('x') ~ dev",
    "dev - open('x')",
    "dev ~ dev ~ dev",
    "dev # open('x')",
    "dev; open('x')",
    "C(dev",
    "(origin + dev)**99999",
    "*".join(f"I(dev > {k})" for k in range(40)),
    "C(origin):C(dev):C(calendar):C(age)",
    "dev + " * 400 + "dev",
    3,
]


@pytest.mark.parametrize("formula", ALLOWED)
def test_ordinary_formulas_pass(formula):
    assert check_formula(formula, ["origin_label"]) is None


@pytest.mark.parametrize("code", EXPRESSIONS, ids=lambda code: code[:30])
def test_all_else_is_refused_in_a_formula_and_in_weights(code):
    with pytest.raises(gr.ReserveError):
        check_formula(f"C(origin) + {code}")
    with pytest.raises(gr.ReserveError):
        check_expression(code)


@pytest.mark.parametrize("formula", FORMULAS, ids=lambda formula: str(formula)[:30])
def test_the_formula_language_is_checked_too(formula):
    with pytest.raises(gr.ReserveError):
        check_formula(formula)


def test_labels_that_are_text_take_no_arithmetic():
    check_expression("age * 99999999999")
    with pytest.raises(gr.ReserveError, match="text"):
        check_expression("age * 99999999999", ["age"])


def test_the_manual_lists_what_is_allowed():
    from support import ROOT

    text = (ROOT / "docs" / "review.md").read_text("utf-8")
    names = [*COLUMNS, *TERM_FUNCTIONS, *(f"np.{name}" for name in NUMPY_FUNCTIONS)]
    assert [name for name in names if f"`{name}`" not in text] == []


@pytest.mark.parametrize(
    "method",
    [
        'model = "odp", formula = "C(dev) + I(CODE or dev)"',
        'model = "odp", weights = "CODE or dev"',
        'model = "C(dev) + I(CODE or dev)"',
        'model = "mack", tail = "Tail(CODE)"',
        'model = "mack", tail = { curve = "CODE" }',
    ],
)
def test_no_setting_runs_code(method, tmp_path):
    marker = tmp_path / "ran"
    code = f"open('{marker.as_posix()}', 'w').close()"
    claims(tmp_path / "motor.csv", "2023-12", noise=0.02)
    with pytest.raises(gr.ReserveError, match=r"classes\.motor\.methods\.bad"):
        gr.review(review_file(tmp_path, f"bad = {{ {method.replace('CODE', code)} }}"))
    assert not marker.exists()


def test_nor_does_a_previous_result(tmp_path):
    marker = tmp_path / "ran"
    formula = f"C(dev) + I(open('{marker.as_posix()}', 'w').close() or origin)"
    book = claims(tmp_path / "motor.csv", "2023-12", noise=0.02)
    path, _ = stored(review_file(tmp_path, f"paid = {PAID}"))
    document = json.loads(path.read_text("utf-8"))
    document["classes"][0]["pinned_settings"]["methods"]["paid"] = {
        "model": "odp",
        "formula": formula,
    }
    path.write_text(json.dumps(document), "utf-8")
    result = gr.review(tmp_path / "review.toml", path)
    assert not marker.exists()
    assert any("not allowed" in text for text in result.warnings)
    # The same formula is code to the library itself, so the test would notice.
    triangle = gr.read_triangle(book[["accident_year", "valuation_date", "paid"]], cumulative=True)
    gr.GLM(formula).fit(triangle)
    assert marker.exists()
