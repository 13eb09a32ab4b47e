"""Several models on one triangle, in one table."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import pandas as pd

from ..core.model import Model
from ..errors import ReserveError, listed, quiet
from ..glm.goodness import scores
from ..registry import MODELS, Choices, at_hand, choose, flag, lacks, needs_incurred, takes, usable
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
        Passed to each named model that has them, such as ``loss_ratio=0.7``. A row that is
        without a setting that others have says so in its ``warnings``.

    Returns
    -------
    DataFrame
        The columns of `Fit.summary`, then the ``reason`` why a model could not fit, and its
        ``warnings``. The index is the model, or the model and the origin. GLMs also have their
        effective ``parameters``, their ``deviance``, and ``qaic``: a criterion on the dispersion of
        the model named in ``scored_on``. Lower is better, among rows scored on the same model.
    """
    main = main_triangle(triangle, "compare")
    if models is None:
        given = [*settings, *at_hand(triangle)]
        models = usable(given if incurred is None else [*given, "incurred"])
    chosen = choose(models, **settings)
    tables, regressions, notes = {}, {}, _settings_not_taken(chosen, settings)
    for label, model in chosen.items():
        try:
            with quiet():
                takes_pair = incurred is not None and needs_incurred(model)
                fit = model.fit(pair(main, incurred) if incurred and takes_pair else triangle)
        except ReserveError as error:
            tables[label] = pd.DataFrame({"reason": str(error), "warnings": ""}, ["Total"])
            continue
        table = fit.summary().assign(reason="", warnings="")
        if fit.is_all_unpaid:
            notes[label].append(
                "This reserve is everything unpaid, so it includes the case reserves that are "
                "still open at the last age."
            )
        notes[label] += [x for x in fit.warnings if x not in main.warnings]
        table.loc["Total", "warnings"] = " ".join(notes[label])
        tables[label] = table if by_origin else table.iloc[-1:]
        if (goodness := fit.goodness()) is not None:
            regressions[label] = goodness
    columns = ["latest", "ultimate", "reserve", "se", "cv", "reason", "warnings"]
    table = pd.concat(tables, names=["model", "origin"]).reindex(columns=columns)
    if regressions:
        scored = scores(regressions)
        scored.index = pd.MultiIndex.from_product([scored.index, ["Total"]])
        table = table.assign(**dict(scored.reindex(table.index).fillna({"scored_on": ""}).items()))
        table.attrs["remarks"] = scored.attrs["remarks"]
    return table if by_origin else table.droplevel("origin")


def _settings_not_taken(
    models: Mapping[str, Model[Any]], given: Mapping[str, Any]
) -> dict[str, list[str]]:
    """Say for each model which settings reach other rows of the comparison, and not its own."""
    changed = {label: _changed_settings(model) for label, model in models.items()}
    shared = set[str]().union(*changed.values())
    notes: dict[str, list[str]] = {}
    for label, model in models.items():
        # A model that was given ready-made keeps its own settings, which is said only if others
        # were given to the comparison as a whole.
        own = takes(model.name) - set(given) if model.name in MODELS else set(vars(model))
        absent = listed(map(flag, sorted(shared - changed[label] - own)))
        notes[label] = [f"This row is without {absent}, which others have."] if absent else []
    return notes


def _changed_settings(model: Any) -> set[str]:
    """The optional settings that are not at their defaults. A row's label shows its formula."""
    if not is_dataclass(model) or (name := getattr(model, "name", "")) not in MODELS:
        return set()
    optional = takes(name) - set(lacks(name, [])) - {"formula"}
    return {
        field.name
        for field in fields(model)
        if field.name in optional and repr(getattr(model, field.name)) != repr(field.default)
    }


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
