"""Finish all the segments of one measure, which share one form.

Segments that have the same cells filled are laid out once, and their amounts handled as a stack.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias, TypeVar

import numpy as np

from ..errors import ReserveError
from ..triangle.triangle import Triangle, with_values
from ..triangle.types import Array
from .form import decide_form
from .layout import Table
from .meaning import build, settle_shape, wiped_note
from .options import Options

T = TypeVar("T")
Triangles: TypeAlias = dict[str, Triangle | ReserveError]


@dataclass(frozen=True)
class Stack:
    """Segments with the same cells. The `model` table has made-up amounts in those cells."""

    names: list[str]
    model: Table
    values: Array  # (segments, origins, ages)
    exposure: Array | None  # (segments, origins)


@dataclass(frozen=True)
class Tables:
    """One measure's segments, by name and in order. None stands for one that is in a stack."""

    single: dict[str, Table | ReserveError | None]
    stacks: tuple[Stack, ...] = ()


def attempt(work: Callable[[], T]) -> T | ReserveError:
    """Return a result, or else the refusal."""
    try:
        return work()
    except ReserveError as error:
        return error


def form_of_file(triangle: Triangle | ReserveError | None) -> str | None:
    """Whether a triangle was read as cumulative or as incremental."""
    return triangle.source["form"].split(",")[0] if isinstance(triangle, Triangle) else None


def finish(
    tables: Tables, options: Options, source: dict[str, Any], usual: str | None = None
) -> Triangles:
    """Make a triangle of each segment, passing their errors on."""
    results: dict[str, Any] = dict(tables.single)
    good = {name: table for name, table in tables.single.items() if isinstance(table, Table)}
    diagonals: dict[str, int | None] = {}
    for name in list(good):
        try:
            diagonals[name] = settle_shape(good[name], options)
        except ReserveError as error:
            results[name] = error
            del good[name]
    models = [*good.values(), *(stack.model for stack in tables.stacks)]
    if not models:
        return results
    names = [*good, *(name for stack in tables.stacks for name in stack.names)]
    amounts = [t.grid.values[None] for t in good.values()] + [x.values for x in tables.stacks]
    try:
        form, warnings = decide_form(models[0], amounts, options, usual)
    except ReserveError as error:
        return results | dict.fromkeys(names, error)
    notes = {name: note for name, note in zip(names, warnings, strict=True) if note}
    for name, table in good.items():
        if name in notes:
            table.grid.warnings.append(notes[name])
        results[name] = attempt(partial(build, table, form, diagonals[name], options, source))
    for stack in tables.stacks:
        results |= _finish_stack(stack, form, notes, options, source)
    return results


def _finish_stack(
    stack: Stack, form: str, notes: dict[str, str], options: Options, source: dict[str, Any]
) -> Triangles:
    try:
        model = build(stack.model, form, settle_shape(stack.model, options), options, source)
    except ReserveError as error:
        return dict.fromkeys(stack.names, error)
    values = stack.values if form == "cumulative" else stack.values.cumsum(axis=2)
    latest = values[:, np.arange(model.shape[0]), model.grid.lengths - 1]
    is_wiped = ((latest == 0) & (np.nan_to_num(values) != 0).any(axis=2)).any(axis=1).tolist()
    triangles: Triangles = {}
    for k, name in enumerate(stack.names):
        triangle = with_values(
            model, values[k], None if stack.exposure is None else stack.exposure[k]
        )
        if name in notes or is_wiped[k]:
            own = [*filter(None, [notes.get(name)]), *model.warnings, *wiped_note(triangle)]
            triangle = replace(triangle, warnings=tuple(own))
        triangles[name] = triangle
    return triangles
