"""Find a function's lowest dip to full precision, from its values on a grid.

A function is flat at its minimum, so its values settle only half of the digits. The root of its
derivative settles them all, which keeps results in step with the currency unit.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..triangle.types import Array

_POINTS, _ROUNDS = 17, 6  # each round narrows the bracket sixteen times


def lowest_point(
    grid: Array, values: Array, slopes: Array, slope_at: Callable[[Array], Array]
) -> float | None:
    """Return the lowest minimum inside the grid; None if there is none.

    `values` and `slopes` are the function and its derivative on the grid.
    """
    dips = np.flatnonzero((slopes[:-1] < 0) & (slopes[1:] >= 0))
    if not dips.size:
        return None
    k = dips[np.minimum(values[dips], values[dips + 1]).argmin()]
    for _ in range(_ROUNDS):
        ends, grid = slopes[k : k + 2], np.linspace(grid[k], grid[k + 1], _POINTS)
        slopes = np.concatenate([ends[:1], slope_at(grid[1:-1]), ends[1:]])
        k = (slopes >= 0).argmax() - 1
    return float(np.interp(0.0, slopes[k : k + 2], grid[k : k + 2]))
