"""Read a formula, and see that it means what it appears to say.

Outside a function, a formula's operators combine terms. Inside one they are Python's. Either can
quietly mean something other than what was intended, so the usual slips are refused.

A summary of the cells, such as ``dev.mean()`` or ``wages[0]``, is worked out once, on the observed
cells. It is then the same number in the future ones.
"""

from __future__ import annotations

import ast
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import patsy
from patsy import builtins
from patsy.parse_formula import parse_formula

from ..errors import ReserveError, listed
from ..triangle.types import Array

DEFAULT_FORMULA = "increment ~ C(origin) + C(dev)"


# What R users write, and what it is here.
_FROM_R = {
    "log": "np.log(x)",
    "exp": "np.exp(x)",
    "sqrt": "np.sqrt(x)",
    "factor": "C(x)",
    "pmin": "np.minimum(x, y)",
    "pmax": "np.maximum(x, y)",
    "ifelse": "np.where(condition, x, y)",
    "poly": "x + I(x**2)",
    "ns": "cr(x, df=4, constraints='center')",
    "s": "smooth(x)",
    "offset": "the setting offset=True (--offset)",
}


def parse(formula: str) -> list[Any]:
    """Return the terms on the right of a formula for the increments."""
    if not isinstance(formula, str):
        raise ReserveError(f"The formula must be text, such as {DEFAULT_FORMULA!r}.")
    return list(_terms(formula))


@lru_cache(maxsize=256)  # a fit asks several times, and a report fits many times
def _terms(formula: str) -> tuple[Any, ...]:
    try:
        parsed = patsy.ModelDesc.from_formula(formula)
    except Exception as error:  # patsy lets its tokenizer's errors through
        raise ReserveError(f"The formula {formula!r} cannot be read: {error}") from None
    if [term.name() for term in parsed.lhs_termlist] not in ([], ["increment"]):
        raise ReserveError(
            "The left of the formula must be 'increment'. For logarithms use the lognormal family, "
            "and for amounts per unit of exposure use the offset option."
        )
    if not parsed.rhs_termlist:
        raise ReserveError(f"The formula has no terms. Try {DEFAULT_FORMULA!r}.")
    _check_operators(parse_formula(formula))
    return tuple(parsed.rhs_termlist)


def is_cross_classified(formula: str) -> bool:
    """Whether the formula is the default one, however it is written."""
    return {term.name() for term in parse(formula)} - {"Intercept"} == {"C(origin)", "C(dev)"}


def _check_operators(node: Any) -> set[str]:
    """Refuse an operator that would be dropped or misread. Return the factors under the node."""
    if node.type == "PYTHON_EXPR":
        _syntax_tree(node.token.extra)
        return {node.token.extra}
    sides = [_check_operators(side) for side in node.args]
    factors: set[str] = set().union(*sides)
    written = node.origin.relevant_code()
    with_itself = node.type in ("*", ":") and sides[0] == sides[1]
    if (node.type == "**" or with_itself) and len(factors) == 1:
        cure = written if node.type == "**" else f"{min(factors)}**2"
        raise ReserveError(
            f"In a formula, {written} crosses a term with itself, which adds nothing. For a "
            f"power, write I({cure})."
        )
    if node.type == "-" and (absent := sides[-1] - set().union(*sides[:-1])):
        raise ReserveError(
            f"In a formula, a minus sign removes a term, and there is no {listed(sorted(absent))} "
            "to remove. For a difference, use I(), as in I(calendar - origin)."
        )
    return factors


def _syntax_tree(code: str) -> ast.expr:
    try:
        tree = ast.parse(f"({code.strip()})", mode="eval").body
    except (SyntaxError, ValueError) as error:
        raise ReserveError(f"{code!r} cannot be read: {error}") from None
    for node in ast.walk(tree):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor):
            if isinstance(node.left, ast.Compare) and isinstance(node.right, ast.Compare):
                continue  # one condition or the other, which is what ^ does mean
            raise ReserveError(
                f"In {code.strip()!r}, ^ is Python's exclusive or, and not a power. Write ** "
                "for it, inside I() if it is a term of its own: I(dev**2)."
            )
        if isinstance(node, ast.Compare) and any(map(_joins_a_number, ast.iter_child_nodes(node))):
            raise ReserveError(
                f"In {code.strip()!r}, Python works out & and | before it compares. Put each "
                "condition in brackets, as in (dev == 1) | (dev == 2)."
            )
    return tree


def _joins_a_number(node: ast.AST) -> bool:
    """Whether the node is like ``1 | dev``, as it is in ``dev == 1 | dev == 2``."""
    if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr)):
        return False
    return isinstance(node.left, ast.Constant | ast.Name)


def columns_of(cells: pd.DataFrame) -> dict[str, Array]:
    """What a formula sees. The amounts are left out: a future cell has none to be explained by."""
    names = cells.columns.drop(["increment", "cumulative"])
    return {name: cells[name].to_numpy() for name in names}


def evaluate(expression: str, cells: pd.DataFrame) -> Array:
    """Compute an expression for each cell. Summaries in it are of those cells that are observed."""
    observed = cells[cells["cumulative"].notna()]
    scope = Scope(observed if len(observed) else cells)
    code = scope.settled(expression)
    try:
        with np.errstate(all="ignore"):
            value = scope.environment.eval(code, inner_namespace=columns_of(cells))
        return np.array(np.broadcast_to(value, len(cells)), dtype=float)
    except Exception as error:  # the expression is the caller's code
        raise unevaluable(expression, error, cells) from None


def unevaluable(code: str, error: Exception, cells: pd.DataFrame) -> ReserveError:
    """Turn a failure of the caller's code into an error that says what it can use."""
    reason = str(getattr(error, "message", error)).rstrip(".")
    for name, here in _FROM_R.items():
        if f"name {name!r} is not defined" in reason:
            return ReserveError(f"{code!r} cannot be evaluated: for R's {name}(), use {here}.")
    return ReserveError(
        f"{code!r} cannot be evaluated: {reason}. It can use {listed(columns_of(cells), 20)}, np "
        "and patsy's functions."
    )


class Scope(ast.NodeTransformer):
    """The names that a formula's code can use, with its summaries of the `observed` cells."""

    def __init__(self, observed: pd.DataFrame) -> None:
        self._columns, self._count = columns_of(observed), len(observed)
        self._names: dict[str, Any] = {"np": np}
        functions = {name: getattr(builtins, name) for name in builtins.__all__}
        self.environment = patsy.EvalEnvironment([self._names, functions])

    def terms(self, terms: list[Any]) -> list[Any]:
        """Return patsy's terms with their code settled, and their names as they were written."""
        codes = {factor.code for term in terms for factor in term.factors}
        factors = {code: _Factor(self.settled(code), code) for code in codes}
        return [patsy.Term([factors[factor.code] for factor in term.factors]) for term in terms]

    def settled(self, code: str) -> str:
        """Return the code with each summary replaced by the name of its value."""
        return ast.unparse(self.generic_visit(ast.Expression(_syntax_tree(code))))

    def visit(self, node: ast.AST) -> Any:
        """Rewrite one part of the code, and then the parts within it."""
        if isinstance(node, ast.Call | ast.Subscript | ast.Attribute):
            value = self._value(node)
            is_data = isinstance(value, np.ndarray | np.generic | int | float | list | tuple | str)
            if is_data and not self._is_by_cell(value):
                name = f"summary_{len(self._names)}_"
                self._names[name] = value
                return ast.Name(name)
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
            sides = (self._value(node.left), self._value(node.right))
            if all(isinstance(side, np.ndarray) and side.dtype == bool for side in sides):
                raise ReserveError(
                    f"In {ast.unparse(node)!r}, + between conditions means 'or'. To count them, "
                    "write 1 * (...) + 1 * (...); for either of them, write |."
                )
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow):
            whole = self._value(node)
            if whole is None or isinstance(whole, np.ndarray):  # whole numbers overflow silently
                node.left = ast.BinOp(ast.Constant(1.0), ast.Mult(), node.left)
        return self.generic_visit(node)

    def _is_by_cell(self, value: Any) -> bool:
        return (isinstance(value, list) and len(value) == self._count) or (
            isinstance(value, np.ndarray) and value.shape[:1] == (self._count,)
        )

    def _value(self, node: ast.expr) -> Any:
        try:
            with np.errstate(all="ignore"):
                return self.environment.eval(ast.unparse(node), inner_namespace=self._columns)
        except Exception:  # a part may mean nothing alone; a real fault shows in the whole
            return None


class _Factor(patsy.EvalFactor):  # type: ignore[misc]
    """A factor that runs one piece of code, and goes by the name of another."""

    def __init__(self, code: str, written: str) -> None:
        super().__init__(code)
        self._written = written

    def name(self) -> str:
        return self._written
