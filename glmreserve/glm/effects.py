"""A formula's effects: what its terms add to the linear predictor, along each of their variables.

Terms in the same variables make one effect, so ``dev + np.log(dev)`` is one curve. An effect is
measured from its average over the observed cells, so its error does not depend on a base level.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..triangle.types import Array
from .design import Design, Term, quadratic

_SAME_AS = {"origin_label": "origin", "age": "dev"}
_SHOWN_AS = {"origin": "origin_label", "dev": "age"}


def effects(
    design: Design, beta: Array, covariance: Array, sign: Array, precision: Array
) -> dict[str, pd.DataFrame]:
    """Tabulate each ``effect`` with its ``std_error``, its ``sign``, and whether it is ``future``.

    `beta` and `covariance` are for the formula's own columns, and `sign` is by cell. `precision`
    weights the observed cells in the average.
    """
    groups: dict[frozenset[str], list[Term]] = {}
    for term in design.terms:
        if term.variables:
            variables = frozenset(_SAME_AS.get(name, name) for name in term.variables)
            groups.setdefault(variables, []).append(term)
    cells, tables = design.cells, {}
    is_future = np.arange(len(cells)) >= design.x.shape[0]
    for variables, terms in groups.items():
        columns = np.concatenate([term.columns for term in terms])
        x, title = design.columns[:, columns], " + ".join(term.name for term in terms)
        along, shown = min(variables), sign != 0
        if len(variables) > 1:  # an interaction is shown for the origin in which it varies most
            values = pd.Series(x @ beta[columns])[shown]
            origin = values.groupby(cells["origin_label"]).std().fillna(0).idxmax()
            along, title = "dev", f"{title}, for origin {origin}"
            shown &= (cells["origin_label"] == origin).to_numpy()
        rows = np.flatnonzero(shown)
        _, first, group = np.unique(cells[along][shown], return_index=True, return_inverse=True)
        weights = precision * shown[~is_future]
        centre = x[: len(weights)].T @ weights / (weights.sum() or 1.0)
        centred = x[rows[first]].toarray() - centre
        variances = quadratic(centred, covariance[np.ix_(columns, columns)])
        table = {
            "effect": centred @ beta[columns],
            "std_error": np.sqrt(np.maximum(variances, 0)),
            "sign": np.where(np.bincount(group, sign[shown]) < 0, -1, 1),
            "future": is_future[rows[first]],
        }
        if along != "dev":
            table["sign"] = _own_signs(cells[shown], group, sign[shown])
        labels = cells[_SHOWN_AS.get(along, along)].to_numpy()[rows[first]]
        name = "age" if along == "dev" else along
        tables[title] = pd.DataFrame(table, pd.Index(labels, name=name))
    return tables


def _own_signs(cells: pd.DataFrame, group: Array, sign: Array) -> Array:
    """Each group's sign, once that of its cells' ages is taken out."""
    ages = cells["dev"].to_numpy()
    of_age = np.where(np.bincount(ages, sign) < 0, -1, 1)
    return np.where(np.bincount(group, sign * of_age[ages]) < 0, -1, 1)
