"""Lay out the segments of a long table, those that are alike all at once."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..errors import ReserveError
from ..triangle.axes import row_lengths
from ..triangle.periods import read_ages
from ..triangle.types import Array
from .finish import Stack, Tables, attempt
from .layout import Table
from .spread import Spread
from .words import says

_LEAST = 4  # fewer segments are as quickly read one by one
_MOST_CELLS = 20_000_000


def tables_of(spread: Spread) -> Tables:
    """Put each segment of a measure on its grid."""
    records = spread.records
    records.amounts(spread.part.column)  # which finds the segments that fail
    if len(records.columns.premiums) == 1 and not spread.is_summed:
        records.amounts(records.columns.premiums[0])
    stacks = _stacks(spread) if len(records.segments) >= _LEAST and _can_stack(spread) else []
    stacked = {name for stack in stacks for name in stack.names}
    single: dict[str, Table | ReserveError | None] = dict(records.failed)
    for name, rows in records.segments.items():
        if name not in records.failed:
            single[name] = None if name in stacked else attempt(partial(spread.table, rows))
    return Tables(single, tuple(stacks))


def _can_stack(spread: Spread) -> bool:
    """Whether nothing but their amounts can tell segments with the same cells apart."""
    records, options = spread.records, spread.records.options
    cells = len(records.segments) * len(records.origin.labels) * len(records.dev.labels)
    is_plain = (
        options.months == (None, None)
        and options.until is None
        and (options.exposure is None or bool(records.columns.premiums))
        and not (records.failed or records.bare or records.rows.sheet.in_workbook)
        and spread.part.rows is None
        and not any(says(x, y) for x in spread.hints for y in ("loss ratio", "valuation"))
        and bool(records.times[0] or read_ages(records.origin.labels))
    )
    if not is_plain or cells > _MOST_CELLS or spread.is_summed:
        return False
    rows = np.arange(len(records.rows))
    checked = attempt(partial(records.kinds.check, spread.part, rows, spread.amounts, False))
    return not isinstance(checked, ReserveError)


def _stacks(spread: Spread) -> list[Stack]:
    records, names = spread.records, list(spread.records.segments)
    shape = len(names), len(records.origin.labels), len(records.dev.labels)
    cells = np.ravel_multi_index(
        (records.segment_codes, records.origin.codes, records.dev.codes), shape
    )
    row_of = np.full(shape, -1)
    row_of.ravel()[cells] = np.arange(len(cells))
    is_odd = ~(np.abs(spread.amounts) < 1e30) | (row_of.ravel()[cells] != np.arange(len(cells)))
    alike: dict[bytes, list[int]] = {}
    for k in np.flatnonzero(np.bincount(records.segment_codes, is_odd) == 0).tolist():
        alike.setdefault((row_of[k] >= 0).tobytes(), []).append(k)
    stacks = (
        _stack(spread, [names[k] for k in group], row_of[group])
        for group in alike.values()
        if len(group) >= _LEAST
    )
    return [stack for stack in stacks if stack]


def _stack(spread: Spread, names: list[str], row_of: Array) -> Stack | None:
    """Stack the segments whose rows are `row_of` (segments, origin labels, development labels)."""
    records, present = spread.records, row_of[0] >= 0
    rows = row_of[:, present]  # (segments, cells)
    try:  # each cell's amount is its number, which shows where it goes
        model = spread.cells(rows[0], np.arange(1.0, rows.shape[1] + 1))
    except ReserveError:
        return None
    known = np.isfinite(model.grid.values)
    lengths = row_lengths(model.grid.values)
    if known.sum() != rows.shape[1] or lengths.sum() != known.sum() or not lengths.all():
        return None  # holes are left to the careful way
    rows = rows[:, np.where(known, model.grid.values - 1, 0).astype(int)]  # now on the grid
    values = np.where(known, spread.amounts[rows], np.nan)
    # Zeros that may stand for the future need a closer look.
    is_plain = values[:, -1, -1] != 0
    if valuations := records.times[1]:
        months = valuations.last[records.dev.codes[rows[0]]]
        is_held = np.nan_to_num(values) != 0
        is_plain &= is_held[:, months == months.max()].any(axis=1) | ~is_held.any(axis=(1, 2))
    steps = np.diff(lengths[lengths < lengths.max()])
    if len(set(steps.tolist())) > 1:
        return None  # an origin that is behind is filled with zeros if these are increments
    exposure = None
    if len(records.columns.premiums) == 1:
        premium = records.amounts(records.columns.premiums[0])[rows]
        exposure = premium[:, :, 0]
        is_plain &= ((premium == exposure[:, :, None]) | ~known).all(axis=(1, 2))
        exposure = exposure[is_plain]
    if not is_plain.any():
        return None
    first = records.segments[names[int(is_plain.argmax())]]
    table = spread.table(first)
    table.grid.values = model.grid.values
    kept = [name for name, plain in zip(names, is_plain.tolist(), strict=True) if plain]
    return Stack(kept, table, values[is_plain], exposure)
