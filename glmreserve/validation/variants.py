"""The grid of a study: each model with every combination of the options that it has."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any

from ..core.model import Model
from ..errors import ReserveError, as_list, listed
from ..registry import MODELS, Choices, choose, flag, takes

# The settings whose one value is never a list, so that a list of values can make a grid.
VARIED = (
    *("formula", "power", "estimator", "link", "residuals", "adjust", "process", "textbook"),
    *("tail", "tail_periods", "last", "alpha", "sigma", "error"),
)
# Those that say which model it is or how its error is found, and that no one expects of every row.
_OF_ONE_KIND = {
    *("formula", "power", "estimator", "link", "loss_ratio"),
    *("residuals", "adjust", "process", "textbook", "sigma", "error"),
}


@dataclass(frozen=True)
class Variant:
    """A model with its options, or why it cannot have them."""

    model: Model[Any] | ReserveError
    described: dict[str, Any]  # the model's label, and its options in the grid


def variants_of(models: Choices, settings: Mapping[str, Any]) -> dict[str, Variant]:
    """Take each model with every combination of those options that it has."""
    grid = {key: as_list(x) if x is not None else [None] for key, x in settings.items()}
    grid = {key: values for key, values in grid.items() if key in VARIED}
    if empty := [key for key, values in grid.items() if not values]:
        raise ReserveError(f"{empty[0]} is an empty list. Give a value, or leave it out.")
    items = [models] if isinstance(models, str | Model) else models
    items = items if isinstance(items, Mapping) else list(items)
    fixed = {key: x for key, x in settings.items() if key not in grid}
    names = items.values() if isinstance(items, Mapping) else items
    # A named model may need an option before it can be made, as the Tweedie family its power.
    known_to_names = {key for x in names if isinstance(x, str) and x in MODELS for key in takes(x)}
    needed = {key: grid[key][0] for key in grid.keys() & known_to_names & {"power"}}

    variants: dict[str, Variant] = {}
    refusals: dict[tuple[str, int], ReserveError | None] = {}
    for label, base in choose(items, **fixed, **needed).items():
        keys = [key for key in grid if key in _settings_of(base)]
        for places in itertools.product(*(range(len(grid[key])) for key in keys)):
            options = {key: grid[key][k] for key, k in zip(keys, places, strict=True)}
            model: Any = base
            try:
                model = replace(model, **options) if options else model
                refusals |= dict.fromkeys(zip(keys, places, strict=True))
            except ReserveError as error:
                model = error
                refusals = dict.fromkeys(zip(keys, places, strict=True), error) | refusals
            shown = [f"{key}={x}" for key, x in options.items() if len(grid[key]) > 1]
            variants[", ".join([label, *shown])] = Variant(model, {"model": label} | options)
    if unused := [key for key in grid if (key, 0) not in refusals]:
        raise ReserveError(f"{flag(unused[0])} applies to none of these models. Leave it out.")
    for refusal in refusals.values():
        if refusal:  # a value that no model takes is a slip, and not a finding
            raise refusal
    return variants


def settings_not_taken(variants: Mapping[str, Variant], settings: Mapping[str, Any]) -> list[str]:
    """Say which models go without a setting that moves the reserves of the others."""
    notes = []
    for key, value in settings.items():
        without = dict.fromkeys(
            variant.described["model"]
            for variant in variants.values()
            if isinstance(variant.model, Model) and key not in _settings_of(variant.model)
        )
        if without and value is not None and key not in _OF_ONE_KIND:
            notes.append(
                f"The rows of {listed(without)} are without {flag(key)}, which others have."
            )
    return notes


def _settings_of(model: Model[Any]) -> set[str]:
    if model.name in MODELS and type(model).__name__ == MODELS[model.name][0].rpartition(".")[2]:
        return takes(model.name)
    return {item.name for item in fields(model)} if is_dataclass(model) else set()
