"""How numbers are shown, the same in a notebook, a terminal, a page and a workbook."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

_SENTENCES = ("reason", "warnings")  # columns that are shown as notes below their table
_AMOUNTS = re.compile(
    r"latest|ultimate|reserve|(process_|parameter_|one_year_)?(se|sd)|mean|gap|(p|tvar|loss)[\d.]+"
    r"|payment|incurred_development|present_value|discounted|actual|expected|error|rmse|crps|margin"
    r"|amount|mack|murphy|bayesian|standalone|combined|benefit|misstatement|increment"
    r"|paid|incurred|case|ibnr|unpaid|previous|experience|assumptions|new|(expected|actual)_paid"
)
_PERCENTS = re.compile(
    r"cv|developed|percentile|credibility|level|share|overlap|inside\d+|below\d+|above\d+|bias"
    r"|relative_\w+|\w+_ratio"
)
_ONE_DECIMAL = ("parameters", "qaic", "percent")


def decimals(amounts: Any, precise: bool = False) -> int:
    """Decimals to show the largest amount to four digits; if `precise`, cents below 100,000."""
    values = np.abs(np.asarray(amounts, dtype=float))
    largest = float(values[np.isfinite(values)].max(initial=0.0))
    digits = min(12, max(0, 3 - math.floor(math.log10(largest)))) if largest else 0
    return max(digits, 2) if precise and 0 < largest < 1e5 else digits


def amount(value: float, like: float | None = None) -> str:
    """Write an amount for a sentence, with the decimals that suit `like`."""
    return _write(value, decimals([value if like is None else like]), False)


def column_formats(table: pd.DataFrame, precise: bool = False) -> dict[Any, tuple[int, bool]]:
    """For each column of floats: its decimals, and whether it is a percentage.

    The usual columns are known by their names. A table may list others in ``attrs["amounts"]`` and
    ``attrs["percents"]``.
    """
    floats = [name for name, kind in table.dtypes.items() if kind.kind == "f"]
    declared = table.attrs.get("amounts", ())
    amounts = [name for name in floats if name in declared or _AMOUNTS.fullmatch(str(name))]
    shared = decimals(table[["reserve"] if "reserve" in amounts else amounts[:1]], precise)
    if not any(isinstance(name, str) for name in floats) or table.columns.name:
        amounts, shared = floats, decimals(table[floats], precise)  # a grid, such as a triangle
    formats = {}
    for name in floats:
        if name in table.attrs.get("percents", ()):
            formats[name] = 1, True
        elif name in _ONE_DECIMAL:
            formats[name] = 1, False
        elif name in amounts:
            formats[name] = (max(shared + 1, 3) if table.columns.name == "step" else shared), False
        elif _PERCENTS.fullmatch(str(name)):
            formats[name] = (2 if str(name).startswith(("relative", "bias")) else 1), True
        else:
            typical = table[name].abs().max()
            is_whole = (np.abs(table[name] - table[name].round()) < 1e-9).all() and typical > 1
            formats[name] = (
                (0 if is_whole else 4 if 0.001 < typical < 100 else decimals([typical])),
                False,
            )
    return formats


def as_text(table: pd.DataFrame, precise: bool = False) -> pd.DataFrame:
    """Write every cell as text. A missing figure is blank, or says that it is withheld.

    A table lists in ``attrs["withheld"]`` the columns whose missing figures are.
    """
    formats, withheld = column_formats(table, precise), table.attrs.get("withheld", ())

    def write(name: Any, value: Any) -> str:
        if isinstance(value, str):
            return value
        if pd.isna(value):
            return "withheld" if name in withheld else ""
        if name in formats:
            return _write(value, *formats[name])
        if isinstance(value, bool | np.bool_):
            return "yes" if value else "no"
        return f"{value:,.7g}" if isinstance(value, float) else str(value)

    names = table.columns.tolist()
    cells = [list(map(write, names, row)) for row in table.astype(object).to_numpy().tolist()]
    return pd.DataFrame(cells, table.index, table.columns, dtype=object)


def figures_of(table: pd.DataFrame, precise: bool = False) -> pd.DataFrame:
    """Write a table as text, without its sentences and without columns that stay blank."""
    cells = as_text(table.drop(columns=list(_SENTENCES), errors="ignore"), precise)
    is_used = (cells.to_numpy() != "").any(axis=0)
    return cells.loc[:, is_used] if is_used.any() else cells


def notes_of(table: pd.DataFrame, said: Sequence[str] = ()) -> list[tuple[str, str]]:
    """Return each of a table's sentences once, after the rows it is about, less what was `said`."""
    rows: dict[str, list[str]] = {}
    for name in _SENTENCES:
        for label, text in table[name].dropna().items() if name in table else ():
            for sentence in said:
                text = text.replace(sentence, "")
            parts = label if isinstance(label, tuple) else [label]
            rows.setdefault(text.strip(), []).append(" ".join(map(str, parts)))
    return [(", ".join(labels), text) for text, labels in rows.items() if text]


def fitting(widths: Sequence[float], keys: int, width: int | None) -> Iterator[list[int]]:
    """Share columns out among tables that fit a width. Each repeats the first `keys` columns."""
    part = list(range(keys))
    for k in range(keys, len(widths)):
        if width and len(part) > keys and sum(widths[j] for j in (*part, k)) > width:
            yield part
            part = list(range(keys))
        part.append(k)
    yield part


def _write(value: float, digits: int, is_percent: bool) -> str:
    if abs(value) >= 1e18:
        return f"{value:.3e}"
    return f"{value:z,.{digits}{'%' if is_percent else 'f'}}"
