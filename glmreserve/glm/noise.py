"""What the bootstrap adds to the fitted values, by cell or only as row and column totals."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..triangle.types import Array

Positions: TypeAlias = Array | slice  # some of the observations, or of a block's replicates

_TILE = 10  # rows and columns summed at a time: more would leave the processor's cache


@dataclass(frozen=True)
class Noise:
    """Pseudo-data less fitted values, for one block: ``unit · spread · draw(observations)``.

    Each observation is to be drawn once. Draws are (observations, replicates), in the given
    `precision`; `unit` keeps the currency out of them, so that rounding does not depend on it.
    """

    draw: Callable[[Positions], Array]
    spread: Array
    unit: float = 1.0
    precision: type[np.floating] = np.float64

    def __call__(self, cells: Positions) -> Array:
        """Return the noise of these observations."""
        shift: Array = self.draw(cells) * (self.unit * self.spread[cells, None])
        return shift


class Totals:
    """Weighted row and column totals of noise, which is drawn in tiles and never held whole."""

    def __init__(self, rows: Array, columns: Array, shape: tuple[int, ...], weights: Array) -> None:
        (self.rows, self.columns), self._unit = shape, weights.max()
        tile = rows // _TILE * shape[1] + columns // _TILE
        order = np.argsort(tile, kind="stable")
        self._tiles: list[tuple[Array, range, range, Array]] = []
        for cells in np.split(order, np.flatnonzero(np.diff(tile[order])) + 1):
            row, column = rows[cells], columns[cells]
            down, across = range(row.min(), row.max() + 1), range(column.min(), column.max() + 1)
            # A matrix that adds up the tile's cells by row, and below that by column.
            adds = np.vstack([np.equal.outer(down, row), np.equal.outer(across, column)])
            self._tiles.append((cells, down, across, adds * weights[cells] / self._unit))

    def __call__(self, noise: Noise, size: int) -> Array:
        """Return the totals of `size` replicates: those of the rows, then those of the columns."""
        totals = np.zeros((self.rows + self.columns, size), noise.precision)
        by_row, by_column = totals[: self.rows], totals[self.rows :]
        for cells, rows, columns, adds in self._tiles:
            sums = (adds * noise.spread[cells]).astype(noise.precision) @ noise.draw(cells)
            by_row[rows.start : rows.stop] += sums[: len(rows)]
            by_column[columns.start : columns.stop] += sums[len(rows) :]
        amounts: Array = np.multiply(totals, self._unit * noise.unit, dtype=float)
        return amounts


def block_for_totals(origins: int, width: int) -> int:
    """The replicates in a block of refits that need only totals, and cells now and then."""
    return max(16, min(170_000 // max(origins, width, 10), 8_000_000 // (origins * width)))
