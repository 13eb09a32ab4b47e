"""The user's own columns, joined to the melted triangle on any of its keys."""

from __future__ import annotations

import pandas as pd

from ..errors import ReserveError, listed
from .periods import plain_label

_KEYS = ("origin", "dev", "calendar", "origin_label", "age")


def checked(table: pd.DataFrame, columns: pd.Index) -> pd.DataFrame:
    """Return a copy of a table of covariates that can join a long table with these `columns`."""
    table = pd.DataFrame(table)
    table = table.reset_index() if set(table.index.names) <= set(_KEYS) else table.copy()
    keys = [name for name in table.columns if name in _KEYS]
    if not keys or len(keys) == len(table.columns):
        raise ReserveError(f"Covariates need a key column ({listed(_KEYS)}) and a value column.")
    if taken := set(columns) & set(table.columns) - set(keys):
        raise ReserveError(f"The name {listed(sorted(taken))} is taken. Rename the covariate.")
    for key in keys:
        table[key] = table[key].map(plain_label).astype(object)
    if table.duplicated(keys).any():
        raise ReserveError(f"The covariates repeat a value of {listed(keys)}. Keep one row.")
    return table


def attach(long: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """Add the covariates to each cell; NaN where the table has none."""
    keys = [name for name in table.columns if name in _KEYS]
    return long.join(long[keys].astype(object).merge(table, "left", keys).drop(columns=keys))
