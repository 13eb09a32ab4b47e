"""The penalised terms of a formula, and their columns.

Each term is a set of independent normal effects with one standard deviation, its *size*:

    random(x)    the effect of each level of x          a level never seen is a new draw
    walk(x)      the step from each level to the next   the walk goes on
    smooth(x)    the change of slope at each level      the line goes on

So each is a block of columns whose coefficients are those effects. A walk leaves its starting level
free, and a smooth its slope too: these are ordinary columns, unless the formula has them already.
"""

from __future__ import annotations

import ast
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..errors import ReserveError, check_number
from ..triangle.types import Array
from .formula import columns_of, evaluate, parse

KINDS = ("random", "walk", "smooth")
MAX_LEVELS = 1000


@dataclass(frozen=True)
class Term:
    """A penalised term as it is written. `by` holds the other factors, where it is a product."""

    name: str
    kind: str
    variable: str
    sd: float | None
    by: tuple[str, ...]


def is_penalised(formula: str) -> bool:
    """Whether a formula has a penalised term. One that is wrongly written is refused."""
    return bool(split(formula)[1])


def split(formula: str) -> tuple[str, list[Term]]:
    """Return the formula's ordinary terms as a formula, and its penalised ones."""
    ordinary, penalised, has_intercept = [], [], False
    for term in parse(formula):
        codes = [factor.code for factor in term.factors]
        calls = [code for code in codes if _calls(code)]
        if len(calls) > 1:
            raise ReserveError(
                f"The term {term.name()} multiplies two penalised terms. Add them instead, or make "
                "one an ordinary term, as in walk(origin):np.log(dev)."
            )
        if calls:
            others = tuple(code for code in codes if code not in calls)
            penalised.append(_term(term.name(), calls[0], others))
        elif codes:
            ordinary.append(term.name())
        else:
            has_intercept = True
    if not (ordinary or has_intercept):
        raise ReserveError(
            f"{formula!r} has only penalised terms, which need a level to vary about. Keep the "
            "intercept: remove the 0 or the - 1."
        )
    return " + ".join(["1" if has_intercept else "0", *ordinary]), penalised


def _tree(code: str) -> ast.expr:
    return ast.parse(f"({code.strip()})", mode="eval").body


def _calls(code: str) -> list[ast.Call]:
    """The calls of random, walk and smooth in a factor."""
    return [
        node
        for node in ast.walk(_tree(code))
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id in KINDS
    ]


def _term(name: str, code: str, by: tuple[str, ...]) -> Term:
    call, *inner = _calls(code)
    kind = ast.unparse(call.func)
    if inner or ast.dump(call) != ast.dump(_tree(code)):
        raise ReserveError(
            f"{kind}() cannot stand inside {code}. Make it a term of its own, with any "
            f"calculation inside it, as in {kind}(np.minimum(dev, 8))."
        )
    if len(call.args) != 1 or [keyword.arg for keyword in call.keywords] not in ([], ["sd"]):
        raise ReserveError(
            f"{code} must have one variable and at most a size, as in {kind}(origin) or "
            f"{kind}(origin, sd=0.05)."
        )
    sd = None
    if call.keywords:
        try:
            given = ast.literal_eval(call.keywords[0].value)
        except ValueError:
            given = ast.unparse(call.keywords[0].value)
        sd = None if given is None else check_number(f"The sd of {code}", given, 0, 1e100)
    variable = call.args[0]
    if isinstance(variable, ast.Call) and ast.unparse(variable.func) == "C" and variable.args:
        variable = variable.args[0]  # a penalised term has an effect for each level anyway
    return Term(name, kind, ast.unparse(variable), sd, by)


@dataclass(frozen=True)
class Basis:
    """A term's effect at each of its levels: ``free @ coefficients + effects @ normal effects``."""

    levels: Array
    free: Array  # (levels, 0 to 2)
    effects: Array  # (levels, effects)

    @property
    def labels(self) -> list[str]:
        """The levels, as text."""
        return [f"{x:.10g}" if isinstance(x, float) else str(x) for x in self.levels.tolist()]

    @classmethod
    def of(cls, term: Term, values: Array, observed: Array) -> Basis:
        """Lay a term out, given its variable in all cells and in the `observed` ones."""
        levels = np.sort(pd.unique(values))
        if len(levels) > MAX_LEVELS:
            raise ReserveError(
                f"The term {term.name} has {len(levels):,} levels, and can take {MAX_LEVELS:,}. "
                "Round its variable, or use a spline such as cr(x, df=5)."
            )
        if term.kind == "random":
            return cls(levels, np.empty((len(levels), 0)), np.eye(len(levels)))
        if levels.dtype.kind not in "biuf":
            raise ReserveError(
                f"The term {term.name} needs numbers, to put its levels in order. Use origin, dev "
                "or calendar, which count periods, or use random()."
            )
        x = levels.astype(float)
        # Where levels are unevenly spaced, a variance is in proportion to the distance it covers.
        spacing = float(np.median(np.diff(x))) if len(x) > 1 else 1.0
        gaps = np.diff(x) / spacing
        if term.kind == "walk":
            return cls(levels, np.ones((len(x), 1)), (x[:, None] >= x[1:]) * np.sqrt(gaps))
        inside = np.flatnonzero((x > observed.min()) & (x < observed.max()))
        bends = np.maximum(x[:, None] - x[inside], 0) / spacing
        bends *= np.sqrt((gaps[inside - 1] + gaps[inside]) / 2)
        return cls(levels, np.column_stack([np.ones(len(x)), (x - x[0]) / spacing]), bends)


def values_of(term: Term, cells: pd.DataFrame) -> Array:
    """Work out a term's variable in each cell. A plain column may hold text."""
    columns = columns_of(cells)
    return columns[term.variable] if term.variable in columns else evaluate(term.variable, cells)
