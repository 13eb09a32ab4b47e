"""Several models on one triangle, in one table."""

from __future__ import annotations

from typing import Any

import pandas as pd

from ..errors import ReserveError, quiet
from ..registry import Choices, at_hand, choose, needs_incurred, usable
from ..triangle.book import Data, main_triangle, pair
from ..triangle.triangle import Triangle


def compare(
    triangle: Data,
    models: Choices | None = None,
    *,
    by_origin: bool = False,
    incurred: Triangle | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """Fit several models, and set their reserves side by side.

    Parameters
    ----------
    triangle : Triangle or Book
        The data.
    models : list or dict, optional
        Models, their names, or ODP formulas; a dict gives them labels. By default, every model
        whose settings are all given or have defaults.
    by_origin : bool
        Whether to give each model's origins as well as its total.
    incurred : Triangle, optional
        The incurred amounts, for the Munich chain ladder, if they are not in a book.
    **settings
        Passed to each named model that has them, such as ``loss_ratio=0.7``.

    Returns
    -------
    DataFrame
        The columns of `Fit.summary`, then the ``reason`` why a model could not fit, and its
        ``warnings``. The index is the model, or the model and the origin.
    """
    main = main_triangle(triangle, "compare")
    if models is None:
        given = [*settings, *at_hand(triangle)]
        models = usable(given if incurred is None else [*given, "incurred"])
    tables = {}
    for label, model in choose(models, **settings).items():
        try:
            with quiet():
                takes_pair = incurred is not None and needs_incurred(model)
                fit = model.fit(pair(main, incurred) if incurred and takes_pair else triangle)
        except ReserveError as error:
            tables[label] = pd.DataFrame({"reason": str(error), "warnings": ""}, ["Total"])
        else:
            table = fit.summary().assign(reason="", warnings="")
            table.loc["Total", "warnings"] = " ".join(
                x for x in fit.warnings if x not in main.warnings
            )
            tables[label] = table if by_origin else table.iloc[-1:]
    columns = ["latest", "ultimate", "reserve", "se", "cv", "reason", "warnings"]
    table = pd.concat(tables, names=["model", "origin"]).reindex(columns=columns)
    return table if by_origin else table.droplevel("origin")


def compare_simulated(triangle: Data, models: Choices, sims: int, seed: int) -> pd.DataFrame:
    """Tabulate each model's simulated total, and how far its density is from the first one's."""
    from .distance import compare_densities

    rows, first = {}, None
    for label, model in choose(models).items():
        try:
            with quiet():
                drawn = model.fit(triangle).simulate(sims, seed)
            distances = compare_densities(first or drawn, drawn, [])
            first = first or drawn
            rows[label] = {**drawn.summary().iloc[-1].drop("tvar99.5"), **distances, "reason": ""}
        except ReserveError as error:
            rows[label] = {"reason": str(error)}
    return pd.DataFrame(list(rows.values()), pd.Index(rows, name="model"))
