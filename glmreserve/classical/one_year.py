"""One-year reserve risk: how far a year of new diagonals can move the chain-ladder ultimate.

Take one step. Each origin that takes it within the year brings an amount N, and a surprise with
variance σ²·N + var(f)·N², of which the second part is shared. A surprise reaches the origin's own
ultimate through the later factors, and younger origins' through the new factor, where it is divided
by S + ΣN. Steps are independent, so their variances add up. For one diagonal that is Merz and
Wüthrich's (2008) formula; it holds for any shape and grain.

S is the volume of those link ratios of today that will still be selected in a year. On an earned
triangle the whole of the newest origin is observed, and its earned share of the loss counts.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..core.exclusions import all_named
from ..errors import ReserveError
from ..simulation.distribution import Distribution, percentile_name
from ..simulation.engine import run
from ..triangle.format import amount
from ..triangle.links import Links, increments, project
from ..triangle.types import Array

if TYPE_CHECKING:
    from .mack import MackFit


@dataclass(frozen=True)
class OneYear:
    """The claims development result of the next year.

    Attributes
    ----------
    se : float
        The total's standard error by the Merz-Wüthrich formula.
    table : DataFrame
        By origin and in total: the ``reserve``, the lifetime ``se``, the ``one_year_se`` and, from
        simulation, the ``one_year_sd`` and the 99.5% loss, ``loss99.5``.
    losses : Distribution
        The simulated rise in the ultimates, by re-reserving. A loss is positive.
    """

    se: float
    table: pd.DataFrame
    losses: Distribution


class _NextYear:
    """A fit's selections as they will fall in a year. Masks are (origins, steps)."""

    def __init__(self, fit: MackFit) -> None:
        self.fit, self.model, self.triangle = fit, fit.model, fit.triangle
        grid, development = self.triangle.grid, fit.development
        diagonals = max(1, 12 // grid.dev_months)
        self.later = grid.ahead[:, 1:] > diagonals
        self.new = grid.future[:, 1:] & ~self.later
        allowed = self.model.recent(self.triangle, diagonals)
        allowed &= ~all_named(self.triangle, self.model.exclude)[:, 1:]
        self.joins = self.new & allowed
        self.candidates = (development.links.untrimmed.used | self.new) & allowed
        self.kept = Links.of(self.triangle, development.links.used & allowed)
        self.factors, self.tail = development.factors, 1.0
        self.learns = np.ones(len(self.factors), bool)
        if development.typed is not None:
            self.learns &= ~development.typed
        if development.tail:
            self.tail = development.tail.factor
            self.learns[len(self.factors) - development.tail.covers :] = False
        self.path = project(self.triangle, self.factors)
        self.as_expected = increments(self.path)[..., None]
        self.counted = np.ones(len(self.path))  # the share of each origin that is reserved for
        if self.triangle.is_earned:
            self.counted[-1] = grid.run_share

    def losses(self, cells: Array) -> Array:
        """Reserve again, given future increments (origins, width, draws): each ultimate's rise."""
        cells = cells[:, : len(self.triangle.ages)]
        factors = self._new_factors(cells)
        onward = np.vstack([factors[::-1].cumprod(axis=0)[::-1], np.ones(cells.shape[2])])
        then = self.triangle.latest[:, None] + np.einsum("ij,ijk->ik", self.new, cells[:, 1:])
        ultimate = then * onward[(~self.later).sum(axis=1)]
        rise: Array = self.tail * self.counted[:, None] * (ultimate - self.path[:, -1:])
        return rise

    def _new_factors(self, cells: Array) -> Array:
        """Next year's factors, (steps, draws). One that is typed or has no data stays."""
        amounts = self.triangle.latest[:, None, None] + cells.cumsum(axis=1)
        volume, growth = self._sums(amounts, cells[:, 1:])
        learnt = 1 + growth / np.where(volume == 0, 1, volume)
        return np.where(self.learns[:, None] & (volume != 0), learnt, self.factors[:, None])

    def _sums(self, amounts: Array, added: Array) -> tuple[Array, Array]:
        """Next year's volume and growth of each step, (steps, draws)."""
        if self.model.trims:  # which ratios are extreme depends on the draw
            past = ~self.triangle.grid.future
            stack = np.where(past, self.triangle.values, np.moveaxis(amounts, -1, 0))
            links = Links.of(self.triangle, self.candidates, stack=stack)
            stay = ~self.model.extremes(links)
            before, after = ((side * stay).sum(axis=1).T for side in (links.before, links.after))
            return before, after - before
        grown = (self.kept.after - self.kept.before).sum(axis=0)
        return (
            self.kept.volume[:, None] + np.einsum("ij,ijk->jk", self.joins, amounts[:, :-1]),
            grown[:, None] + np.einsum("ij,ijk->jk", self.joins, added),
        )

    def standard_errors(self) -> Array:
        """The formula: by origin, then in total."""
        count, moments = len(self.factors), self.fit.moments
        sigma2, factor_variance = moments.sigma2[:count], moments.factor_variance[:count]

        def variance(reach: Array) -> Array:
            """By step, of the origins' surprises, each times how far it reaches."""
            own = sigma2 * (np.abs(amounts) * reach**2).sum(axis=0)
            total: Array = own + factor_variance * (amounts * reach).sum(axis=0) ** 2
            return total

        # Each origin goes by today's factors for a year, and then by those expected next year.
        factors = np.where(self.later, self._new_factors(self.as_expected)[:, 0], self.factors)
        factors = np.where(self.new | self.later, factors, 1.0)
        padded = np.pad(factors, ((0, 0), (1, 1)), constant_values=1.0)
        before = self.triangle.latest[:, None] * padded.cumprod(axis=1)[:, :count]
        onward = self.tail * self.counted[:, None] * padded[:, ::-1].cumprod(axis=1)[:, ::-1][:, 2:]
        amounts = before * self.new
        volume = self.kept.volume + (amounts * self.joins).sum(axis=0)
        via_factor = before * onward * self.later * self.learns
        via_factor /= np.where(volume == 0, np.inf, volume)
        by_origin = onward**2 * (sigma2 * np.abs(amounts) + factor_variance * amounts**2)
        by_origin += via_factor**2 * variance(self.joins)
        total = variance(onward + self.joins * via_factor.sum(axis=0))
        errors: Array = np.sqrt(np.vstack([by_origin, total]).sum(axis=1))
        return errors

    def warnings(self, se: float) -> list[str]:
        """What should be known about the result, whose total has this standard error."""
        notes = []
        if self.tail != 1:
            notes.append(
                "The one-year risk holds the tail factor fixed, and so leaves out its own risk."
            )
        if self.model.trims:
            notes.append(
                "The one-year simulation drops the extreme link ratios afresh, which the formula "
                "cannot. Where they differ, go by one_year_sd."
            )
        elif self.model.last is not None:
            move = self.losses(self.as_expected).sum()
            if abs(move) > 0.01 * se > 0:
                notes.append(
                    f"As the oldest link ratios leave the last {self.model.last} periods, the "
                    f"ultimate is expected to move by {amount(move)} within the year. The "
                    "simulated losses include that, and the one-year standard error does not."
                )
        return notes


def one_year(fit: MackFit, sims: int, seed: int | None) -> OneYear:
    """Work out the formula and its simulated counterpart."""
    if fit.model.alpha != 1:
        raise ReserveError("One-year risk needs volume-weighted factors. Leave alpha at 1.")
    table = fit.summary()[["reserve"]].join(fit.prediction_error()[["se"]])
    year = _NextYear(fit)
    se = year.standard_errors()
    # The fit's own sampler draws whole periods, which is what next year's triangle will show.
    drawn = run(fit.sampler(), fit.triangle, fit.expected.shape[1], sims, seed, measure=year.losses)
    losses = Distribution(
        drawn.measured,
        fit.triangle.origins,
        seed=drawn.seed,
        method="re-reserving after one year of Mack's bootstrap",
        warnings=year.warnings(se[-1]),
    )
    simulated = losses.summary([0.995])
    table = table.assign(one_year_se=se, one_year_sd=simulated["sd"])
    table["loss99.5"] = simulated[percentile_name(0.995)]
    return OneYear(float(se[-1]), table, losses)
