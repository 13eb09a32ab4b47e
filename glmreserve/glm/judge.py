"""Judge the search's candidates in the linearised model at one fit.

Sums of squares are worked out once, with each of the two factors taken out or left in. Any set of
candidates can then be scored without going back to the cells.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import fdtrc

from ..triangle.types import Array
from .design import gram
from .stepwise import Products

_MOST_SHAPES = {"dev": 3, "origin": 2}  # besides the base; beyond that a factor is easier to read
_LACK_OF_FIT = 0.05


@dataclass(frozen=True)
class Layout:
    """The columns that the search chooses among, a row per cell."""

    dummies: dict[str, Any]  # for "origin" and "dev": sparse, with a column for every level
    columns: Array  # the changes, then the shapes
    handicaps: Array
    changes: list[int]
    shapes: dict[str, list[int]]  # a factor that must stay has no entry
    base: set[int]  # the shapes that must be there if their factor is not

    def factors(self, *names: str) -> Any:
        """Return an intercept and these factors' other levels."""
        intercept = sparse.csr_array(np.ones((len(self.columns), 1)))
        return sparse.hstack([intercept, *(self.dummies[name][:, 1:] for name in names)], "csr")


class Shape(NamedTuple):
    """The best terms to put in a factor's place, and whether they should take it."""

    terms: list[int]
    p_value: float  # of the F test that they miss nothing
    saving: float  # in the information criterion; 0 if the factor stays


def beyond(factors: Any, root: Array, weighted: Array, products: Array) -> tuple[Products, float]:
    """Take factors out of the `products` of `weighted` columns. Also return their log|X'WX|."""
    x = sparse.csr_array(factors.multiply(root[:, None]))
    factor = np.linalg.cholesky(gram(x))
    explained = np.linalg.solve(factor, x.T @ weighted)
    left = Products(products - explained.T @ explained, np.diag(products))
    return left, 2 * float(np.log(np.diag(factor)).sum())


class Judge:
    """The linear model with these roots of weights, and this weighted `response`."""

    def __init__(self, layout: Layout, root: Array, response: Array) -> None:
        self.layout = layout
        weighted = np.column_stack([layout.columns * root[:, None], response])
        products = weighted.T @ weighted
        self._beyond = {
            frozenset(names): beyond(layout.factors(*names), root, weighted, products)[0]
            for names in ((), ("origin",), ("dev",), ("origin", "dev"))
        }
        # What the two factors leave of the changes.
        self.changes = self._beyond[frozenset(layout.dummies)].only(layout.changes)

    def shapes(self, changes: list[int], freedom: int, dispersion: float) -> dict[str, Shape]:
        """Simplify the age factor, and then the origin factor, in a formula with these changes."""
        factors, held, found = frozenset(self.layout.dummies), list(changes), {}
        cost = np.log(len(self.layout.columns))
        for name, shapes in self.layout.shapes.items():
            with_factor = self._beyond[factors].only([], given=held).residual
            beyond_rest = self._beyond[factors - {name}]
            base: list[int] = []
            for k in (k for k in shapes if k in self.layout.base):
                if beyond_rest.only([k], given=held + base).is_new[0]:  # exposure may be constant
                    base.append(k)
            terms = [k for k in shapes if k not in self.layout.base]
            without = beyond_rest.only(terms, given=held + base)
            costs = (cost + self.layout.handicaps[terms] / 2) * dispersion
            chosen, score = without.best_subset(costs, _MOST_SHAPES[name])

            spared = self.layout.dummies[name].shape[1] - 1 - len(base)
            saving = (with_factor - score) / dispersion + cost * spared
            spared -= len(chosen)
            lost = max(without.given(chosen).residual - with_factor, 0.0) / dispersion
            p_value = float(fdtrc(spared, freedom, lost / spared)) if spared > 0 else np.nan
            is_better = saving > 0 and p_value > _LACK_OF_FIT
            found[name] = Shape(
                base + [terms[k] for k in chosen], p_value, saving if is_better else 0.0
            )
            if is_better:
                factors, held = factors - {name}, held + found[name].terms
        return found
