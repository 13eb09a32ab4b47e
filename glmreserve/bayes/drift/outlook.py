"""Run the drift model to the last age, for its draws and for their moments.

Each draw of the parameters is followed along two paths: the outcome, and its mean given those
parameters. The equations are linear in the amounts, so that mean is the path without noise.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from ...core.variances import Variances
from ...simulation.engine import Draws, Sampler
from ...triangle.types import Array
from .forecast import KEPT, Forecast
from .large_claims import LargeClaims
from .priors import ANCHORS

OUTCOME, MEAN = 0, 1  # the two paths
METHOD = "draws from the drift model's posterior predictive distribution"


class Outlook(ABC):
    """The future of one or more triangles that share their origins' levels.

    Attributes
    ----------
    forecasts : sequence of Forecast
        One for each triangle. The last has the large claims.
    """

    def __init__(self, forecasts: Sequence[Forecast]) -> None:
        self.forecasts, self.claims = forecasts, LargeClaims(forecasts[-1])
        self._data = data = forecasts[-1].equation.data
        self._steps = [(j, _rows(mask)) for j, mask in enumerate(data.future.T) if mask.any()]

    @abstractmethod
    def develop(
        self, amounts: Array, rng: np.random.Generator, steady: bool
    ) -> Iterator[tuple[int, Array | slice, Sequence[Array]]]:
        """Yield each step, the origins that take it, and each triangle's change on both paths.

        `amounts` is (triangles, paths, origins, draws), and the caller adds the changes to it. A
        `steady` run is for moments: its parameters are mirrored, and its large claims are normal.
        """

    def _run(
        self, rng: np.random.Generator, size: int, cells: Array | None, steady: bool = False
    ) -> Array:
        """Return the reserves (triangles, paths, origins, draws), and fill in any `cells`.

        Those are (triangles, origins, ages) and a steady run's mean, or have the draws too.
        """
        latest = np.array([each.equation.data.latest for each in self.forecasts])[:, None, :, None]
        amounts, level = np.tile(latest, (1, 2, 1, size)), self._data.level[:, None]
        for j, rows, changes in self.develop(amounts, rng, steady):
            for k, change in enumerate(changes):
                amounts[k][:, rows] += change
                if cells is not None and steady:
                    cells[k][rows, j + 1] = change[MEAN].mean(axis=1) * level[rows, 0]
                elif cells is not None:
                    cells[k][rows, j + 1] = change[OUTCOME] * level[rows]
        reserves: Array = (amounts - latest) * level
        return reserves

    def draw(self, rng: np.random.Generator, size: int, keep_cells: bool) -> list[Draws]:
        """Draw each triangle's future."""
        shape = (len(self.forecasts), *self._data.triangle.shape, size)
        cells = np.zeros(shape) if keep_cells else None
        return [
            Draws(paths[OUTCOME], None if cells is None else cells[k], paths[MEAN])
            for k, paths in enumerate(self._run(rng, size, cells))
        ]

    def sampler(self, side: int) -> Sampler:
        """Say how one of the triangles simulates."""
        origins, ages = self._data.triangle.shape
        # Few enough for one step's arrays to stay in the cache, and for all cells to fit in memory.
        block = int(np.clip(min(20_000 / origins, 4e6 / (origins * ages)), 8, 1250))
        return Sampler(lambda rng, size, cells: self.draw(rng, size, cells)[side], METHOD, block)

    @cached_property
    def moments(self) -> list[tuple[Array, Variances]]:
        """Each triangle's expected increments and variances, from a run with a fixed seed."""
        pairs = int(np.clip(4000 / max(self._data.future.sum(), 1), 2, 10))  # for each θ
        cells = np.zeros((len(self.forecasts), *self._data.triangle.shape))
        reserves = self._run(np.random.default_rng(0), 2 * KEPT * pairs, cells, steady=True)
        return [
            (expected, _variances(*paths)) for expected, paths in zip(cells, reserves, strict=True)
        ]

    def so_far(self) -> float:
        """The amount that the newest origin would have by now, at the level it is projected on.

        That is its latest amount under a small anchor, and its share of U under a large one.
        """
        data, forecast = self._data, self.forecasts[-1]
        usual, anchors = data.developed[data.triangle.grid.lengths[-1] - 1], np.array(ANCHORS)
        gearing = forecast.shares @ ((data.latest[-1] + anchors) / (usual + anchors))
        return float(data.level[-1] * usual * gearing)


class Alone(Outlook):
    """The future of one triangle, from its own past."""

    def develop(
        self, amounts: Array, rng: np.random.Generator, steady: bool
    ) -> Iterator[tuple[int, Array | slice, Sequence[Array]]]:
        """Take the triangle through its steps."""
        (forecast,), (own,) = self.forecasts, amounts
        drawn = forecast.parameters(rng, own.shape[-1], steady)
        for j, rows in self._steps:
            change = forecast.step(drawn, rows, j, own[:, rows]) + self.claims.mean[rows]
            change[OUTCOME] += forecast.noise(drawn, rows, j, rng)
            self.claims.add(change[OUTCOME], rows, rng, steady)
            yield j, rows, [change]


def _rows(mask: Array) -> Array | slice:
    """The origins in a mask, as a slice if they are neighbours, since that copies nothing."""
    rows = np.flatnonzero(mask)
    return slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] < len(rows) else rows


def _variances(outcomes: Array, means: Array) -> Variances:
    process = ((outcomes - means) ** 2).mean(
        axis=1
    )  # given the parameters, origins are independent
    gaps = means - means.mean(axis=1, keepdims=True)
    total = gaps.sum(axis=0)
    parameter = np.append((gaps**2).mean(axis=1), (total**2).mean())
    return Variances(np.append(process, process.sum()), parameter, float((gaps[-1] * total).mean()))
