"""Several models on one triangle, in one table."""

from __future__ import annotations

from typing import Any

import pandas as pd

from ..errors import ReserveError, quiet
from ..registry import Choices, choose, usable
from ..triangle import Triangle


def compare(
    triangle: Triangle,
    models: Choices | None = None,
    *,
    by_origin: bool = False,
    incurred: Triangle | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """Fit several models, and set their reserves side by side.

    Parameters
    ----------
    triangle : Triangle
        The data.
    models : list or dict, optional
        Models, their names, or ODP formulas; a dict gives them labels. By default, every model
        whose settings are all given or have defaults.
    by_origin : bool
        Whether to give each model's origins as well as its total.
    incurred : Triangle, optional
        The incurred amounts, for the Munich chain ladder.
    **settings
        Passed to each named model that has them, such as ``loss_ratio=0.7``.

    Returns
    -------
    DataFrame
        The columns of `Fit.summary`, then the ``reason`` why a model could not fit, and its
        ``warnings``. The index is the model, or the model and the origin.
    """
    if models is None:
        models = usable([*settings, *["incurred"] * (incurred is not None)])
    tables = {}
    for label, model in choose(models, **settings).items():
        try:
            with quiet():
                fit = model._fit_with(triangle, incurred)
        except ReserveError as error:
            tables[label] = pd.DataFrame({"reason": str(error), "warnings": ""}, ["Total"])
        else:
            table = fit.summary().assign(reason="", warnings="")
            table.loc["Total", "warnings"] = " ".join(fit.warnings[len(triangle.warnings) :])
            tables[label] = table if by_origin else table.iloc[-1:]
    columns = ["latest", "ultimate", "reserve", "se", "cv", "reason", "warnings"]
    table = pd.concat(tables, names=["model", "origin"]).reindex(columns=columns)
    return table if by_origin else table.droplevel("origin")


def compare_simulated(triangle: Triangle, models: Choices, sims: int, seed: int) -> pd.DataFrame:
    """Tabulate each model's simulated total, and how far its density is from the first one's."""
    from .distance import compare_densities

    rows, first = {}, None
    for label, model in choose(models).items():
        try:
            with quiet():
                drawn = model.fit(triangle).simulate(sims, seed)
            distances = compare_densities(first or drawn, drawn, [])
            first = first or drawn
            rows[label] = {**drawn.summary().iloc[-1, :-1], **distances, "reason": ""}
        except ReserveError as error:
            rows[label] = {"reason": str(error)}
    return pd.DataFrame(list(rows.values()), pd.Index(rows, name="model"))
