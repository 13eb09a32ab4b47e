"""The London chain ladder (Benjamin and Eagles): C[i,j+1] = intercept + slope·C[i,j].

Each step is an ordinary least-squares line. A step whose starting amounts do not differ, as when
there is only one, has no line and takes the volume-weighted factor.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..triangle.links import increments
from ..triangle.triangle import Triangle
from .chain_ladder import LinkFit
from .selection import Development, LinkModel


@dataclass(frozen=True, kw_only=True, repr=False)
class LondonChainLadder(LinkModel[LinkFit]):
    """The chain ladder with an intercept in each step. The fit's factors are the slopes.

    Parameters
    ----------
    last, drop_high, drop_low, exclude
        As for `ChainLadder`.
    """

    name = "london"

    def _fit(self, triangle: Triangle) -> LinkFit:
        links = self._links(triangle)
        count = links.used.sum(axis=0)
        x, y = (side.sum(axis=0) / np.maximum(count, 1) for side in (links.before, links.after))
        centred = (links.before - x) * links.used
        spread = (centred**2).sum(axis=0)
        has_line = spread > 1e-20 * (links.before**2).sum(axis=0)
        slope = (centred * links.after).sum(axis=0) / np.where(has_line, spread, 1.0)
        slope = np.where(has_line, slope, links.factors)
        intercept = np.where(has_line, y - slope * x, 0.0)
        notes = links.check(slope, has_line, every=True)
        future = triangle.grid.future
        if (exact := has_line & (count == 2) & future[:, 1:].any(axis=0)).any():
            notes.append(
                f"The line for step {links.name_steps(exact)} passes exactly through its two "
                "points, and may be far off for other origins."
            )
        path = np.repeat(triangle.latest[:, None], len(triangle.ages), axis=1)
        for j, (a, b) in enumerate(zip(intercept, slope, strict=True)):
            path[:, j + 1] = np.where(future[:, j + 1], a + b * path[:, j], path[:, j])
        development = Development(links, slope, has_line)
        return LinkFit(self, development, increments(path), None, notes, intercept=intercept)
