"""One-year reserve risk: how far a year of new diagonals can move the chain-ladder ultimate.

Take one step. The origins that take it within the year bring amounts N, and a surprise E with
variance σ²·N + var(f)·N². It reaches their own ultimates through the later factors, and younger
origins' through the new factor f + E/(S + N). Steps are independent, so their variances add up. For
one diagonal that is Merz and Wüthrich's (2008) formula; it holds for any shape and grain.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..errors import ReserveError
from ..simulation.distribution import Distribution, percentile_name
from ..triangle.links import project
from ..triangle.types import Array
from .recursion import StepFit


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


def one_year(fit: StepFit, sims: int, seed: int | None) -> OneYear:
    """Work out the formula and its simulated counterpart."""
    triangle, development, steps = fit.triangle, fit.development, fit.moments
    links, m = development.links, len(triangle.ages)
    if links.alpha != 1:
        raise ReserveError("One-year risk needs volume-weighted factors. Leave alpha at 1.")
    table = fit.prediction_error()[["se"]]
    ahead = triangle.grid.ahead[:, 1:]
    later = ahead > max(1, 12 // triangle.dev_months)
    new = (ahead > 0) & ~later
    learns = ~development.typed if development.typed is not None else np.ones(m - 1, bool)
    tail = development.tail.factor if development.tail else 1.0
    path = project(triangle, development.factors)

    def re_reserve(cells: Array) -> Array:
        amounts = triangle.latest[:, None, None] + cells[:, :m].cumsum(axis=1)
        volume = links.volume[:, None] + np.einsum("ij,ijk->jk", new, amounts[:, :-1])
        growth = np.einsum("ij,ijk->jk", new, cells[:, 1:m])
        growth += ((links.factors - 1) * links.volume)[:, None]
        factors = np.where(
            learns[:, None] & (volume != 0),
            1 + growth / np.where(volume == 0, 1, volume),
            development.factors[:, None],
        )
        then = triangle.latest[:, None] + np.einsum("ij,ijk->ik", new, cells[:, 1:m])
        rise: Array = tail * (
            then * np.where(later[..., None], factors, 1.0).prod(axis=1) - path[:, -1:]
        )
        return rise

    amounts = path[:, :-1] * new
    brought = amounts.sum(axis=0)
    onward = tail * np.append(development.factors[:0:-1].cumprod()[::-1], 1.0)[: m - 1]
    sigma2, vf = steps.sigma2[: m - 1], steps.factor_variance[: m - 1]
    surprise = sigma2 * np.abs(amounts).sum(axis=0) + vf * brought**2
    volume = links.volume + brought
    via_factor = path[:, :-1] * later * learns / np.where(volume == 0, np.inf, volume)
    own = sigma2 * np.abs(amounts) + vf * amounts**2 + via_factor**2 * surprise
    total = (1 + via_factor.sum(axis=0)) ** 2 * surprise
    se = np.sqrt(np.vstack([own, total]) @ onward**2)

    drawn = fit.run_sampler(sims, seed, measure=re_reserve)
    notes = []
    if tail != 1:
        notes.append(
            "The one-year risk holds the tail factor fixed, and so leaves out its own risk."
        )
    losses = Distribution(
        drawn.measured,
        triangle.origins,
        seed=drawn.seed,
        method="re-reserving after one year of Mack's bootstrap",
        warnings=notes,
    )
    simulated = losses.summary([0.995])
    table = (
        fit.summary()[["reserve"]].join(table).assign(one_year_se=se, one_year_sd=simulated["sd"])
    )
    table["loss99.5"] = simulated[percentile_name(0.995)]
    return OneYear(float(se[-1]), table, losses)
