"""Loss ratios that differ by origin because prices and claim costs do.

With t the years from an origin to the newest, premium times `on_level`, and claims times
`claim_adjustment`·(1 + trend)^t, are at the level of today. A loss ratio at that level becomes an
origin's own when it is multiplied by the origin's

    level = on_level / (claim_adjustment·(1 + trend)^t)
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..core.cut import BY_ORIGIN
from ..core.settings import loss_ratios, per_origin
from ..errors import ReserveError, check_number
from ..triangle.triangle import Triangle
from ..triangle.types import Array, Numbers


@dataclass(frozen=True, kw_only=True, repr=False)
class Levels:
    """The settings that bring origins to one level. `CapeCod` describes them."""

    trend: float = 0
    on_level: Numbers | None = field(default=None, metadata=BY_ORIGIN)
    claim_adjustment: Numbers | None = field(default=None, metadata=BY_ORIGIN)

    @property
    def is_levelled(self) -> bool:
        """Whether any of the settings is in use."""
        return bool(self.trend) or self.on_level is not None or self.claim_adjustment is not None

    def level_factors(self, triangle: Triangle) -> tuple[Array, Array]:
        """Return the factors that bring each origin's premium, and its claims, to today's level."""
        trend = check_number("trend (0.05 for 5% a year)", self.trend, -0.5, 0.99)
        factors = []
        for name in ("on_level", "claim_adjustment"):
            given = getattr(self, name)
            factors.append(per_origin(name, 1.0 if given is None else given, triangle, 1.0))
            if (bad := factors[-1] <= 0).any():
                raise ReserveError(
                    f"{name} must be above 0 for origin {triangle.grid.name_origins(bad)}. Give "
                    "1.1 for a rise of 10%."
                )
        years = origin_years(triangle)
        return factors[0], factors[1] * (1 + trend) ** (years[-1] - years)

    def own_ratios(self, given: Any, triangle: Triangle) -> Array:
        """Return each origin's expected loss ratio, on its own premium and at its own costs.

        One number is at today's level. A ratio that names its origin is that origin's own, and is
        carried to those without one from the nearest.
        """
        if not self.is_levelled:
            return loss_ratios(given, triangle)
        premium, claims = self.level_factors(triangle)
        level: Array = premium / claims
        if not isinstance(given, Mapping) and np.ndim(given) == 0:
            return loss_ratios(given, triangle) * level
        ratios = per_origin("loss_ratio", given, triangle, np.nan)
        named = np.flatnonzero(np.isfinite(ratios))[::-1]  # so that the newer wins a tie
        if len(named) == len(ratios):
            raise ReserveError(
                "Every origin has a loss_ratio of its own, so a trend or an adjustment has nothing "
                "to change. Give one ratio at today's level, or leave those settings out."
            )
        if len(named):
            nearest = named[np.abs(np.arange(len(ratios))[:, None] - named).argmin(axis=1)]
            ratios = ratios[nearest] * level / level[nearest]
        return loss_ratios(ratios, triangle)

    def own_ratios_for_cut(
        self, given: Any, whole: Triangle, cut: Triangle, share: float = 1.0
    ) -> dict[str, Any]:
        """Return settings that keep each origin's loss ratio, or a `share` of it, in a cut."""
        ratios = share * self.own_ratios(given, whole)[: len(cut.origins)]
        return {"loss_ratio": ratios.tolist(), **vars(Levels())}


def origin_years(triangle: Triangle) -> Array:
    """The years from the oldest origin to each."""
    return np.arange(len(triangle.origins)) * triangle.origin_months / 12
