"""A fit's actual against expected increments, added up by origin, age or calendar period."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..core.fit import Fit
from ..errors import check_choice

DIRECTIONS = ("origin", "age", "calendar")


def actual_vs_expected(fit: Fit, by: str) -> pd.DataFrame:
    """Tabulate the ``actual`` and ``expected`` totals of the fitted cells, and their ``ratio``."""
    check_choice("by", by, DIRECTIONS)
    triangle, fitted = fit.triangle, fit.fitted_increments()
    rows, columns = cells = np.nonzero(np.isfinite(fitted) & np.isfinite(triangle.increments))
    position = {"origin": rows, "age": columns, "calendar": triangle.grid.calendar[cells]}[by]
    amounts = pd.DataFrame({"actual": triangle.increments[cells], "expected": fitted[cells]})
    table = amounts.groupby(position).sum()
    if by != "calendar":
        labels = triangle.origins if by == "origin" else triangle.ages
        table.index = pd.Index([labels[k] for k in table.index])
    table["ratio"] = table["actual"] / table["expected"].where(table["expected"] != 0)
    table.attrs["percents"] = ["ratio"]
    return table.rename_axis(by)
