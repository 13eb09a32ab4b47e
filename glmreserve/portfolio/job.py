"""What is done for each segment of a portfolio: its fit and its draws, as a row of the table."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ..core.discount import Discount
from ..core.model import Model
from ..errors import ReserveError, quiet
from ..simulation.distribution import Distribution, percentile_name
from ..triangle.book import Book, Data, main_triangle
from ..triangle.types import Array
from .segments import Segments, triangles_of
from .workers import Progress, each, seed_for

_LEVELS = (0.75, 0.95, 0.995)
PERCENTILES = [percentile_name(level) for level in _LEVELS]
# A segment's row, and its draws: a single value if it has no distribution, and None if it failed
# or none are asked for.
Outcome: TypeAlias = tuple[dict[str, Any], Array | None]


@dataclass(frozen=True)
class Job:
    """The settings that all segments share."""

    model: Model[Any]
    sims: int
    seed: int
    discount: Discount | None

    @property
    def amounts(self) -> list[str]:
        """The columns that add up over segments."""
        amounts = ["latest", "ultimate", "reserve"]
        return amounts if self.discount is None else [*amounts, "present_value"]

    @property
    def columns(self) -> list[str]:
        """All the columns of a row."""
        simulated = ["mean", "sd", *PERCENTILES] if self.sims else []
        return [*self.amounts, "se", *simulated, "reason", "warnings"]

    def run(
        self,
        segments: Segments,
        workers: int | None,
        scheduler: str | None,
        progress: Progress | None,
    ) -> Iterator[tuple[str, Outcome]]:
        """Yield each segment's name and outcome, in order of name."""
        needs_fits = (
            self.sims or self.discount or any(isinstance(x, Book) for x in segments.values())
        )
        if needs_fits or workers or scheduler or not self.model.takes_stacks:
            yield from each(self._reserve, segments, workers, scheduler, progress)
            return
        triangles = triangles_of(segments)
        found = dict(zip(triangles, self.model.estimates(list(triangles.values())), strict=True))
        for name in sorted(segments):
            estimate = found.get(name, segments[name])
            if isinstance(estimate, tuple):
                yield name, (_row(triangles[name], *estimate), None)
            else:
                yield name, ({"reason": str(estimate), "warnings": ""}, None)
        if progress:
            progress(len(segments), len(segments))

    def _reserve(self, name: str, data: Data | ReserveError) -> Outcome:
        try:
            if isinstance(data, ReserveError):
                raise data
            with quiet():
                return self._fit_and_draw(name, data)
        except ReserveError as error:
            return {"reason": str(error), "warnings": ""}, None

    def _fit_and_draw(self, name: str, data: Data) -> Outcome:
        fit = self.model.fit(data)
        row, value = _row(data, fit.reserve, fit.se, fit.warnings), fit.reserve
        if self.discount is not None:
            value = row["present_value"] = fit.discounted(self.discount).at[
                "Total", "present_value"
            ]
        if not self.sims:
            return row, None
        if not fit.has_range:
            return row, np.array([value])
        drawn = fit.simulate(
            self.sims, seed_for(self.seed, name), discount=self.discount, threads=1
        )
        if self.discount is not None:
            drawn = drawn.discounted
        row["warnings"] = " ".join([*fit.warnings, *drawn.warnings])
        return row | risk_of(drawn), drawn.total


def _row(data: Data, reserve: float, se: float | None, warnings: tuple[str, ...]) -> dict[str, Any]:
    latest = float(main_triangle(data).latest.sum())
    return {
        "latest": latest,
        "ultimate": latest + reserve,
        "reserve": reserve,
        "se": np.nan if se is None else se,
        "reason": "",
        "warnings": " ".join(warnings),
    }


def risk_of(drawn: Distribution) -> dict[str, float]:
    """Return the simulated figures of a row."""
    percentiles = dict(zip(PERCENTILES, drawn.quantile(_LEVELS), strict=True))
    return {"mean": drawn.mean, "sd": drawn.sd, **percentiles}
