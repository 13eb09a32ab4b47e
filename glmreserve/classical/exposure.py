"""Methods that lean on premium: expected loss ratio, Bornhuetter-Ferguson, Benktander, Cape Cod.

They are one iteration. With q the share developed so far, start from U = exposure × loss ratio, and
repeat U ← latest + (1 − q)·U. No round gives the expected loss ratio, one Bornhuetter-Ferguson, two
Benktander, and many the chain ladder. Cape Cod is one round, where origin k's loss ratio is

    Σ decay^|i − k|·latest[i] / Σ decay^|i − k|·exposure[i]·q[i]

with claims and premium brought to one level, as `levels` describes.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from ..core.cut import BY_ORIGIN
from ..core.fit import Fit
from ..core.settings import exposure_of
from ..errors import ReserveError, check_count, check_number
from ..simulation.distribution import with_total
from ..triangle.links import increments
from ..triangle.triangle import Triangle
from ..triangle.types import Array, Numbers
from .chain_ladder import LinkFit
from .levels import Levels, origin_years
from .selection import Development, FactorModel


class ExposureFit(LinkFit):
    """A `LinkFit` with loss ratios.

    Attributes
    ----------
    loss_ratios : DataFrame
        By origin and in total: the ``exposure``, the ``initial_ratio`` and the ``ultimate_ratio``.
        With a trend or adjustments, also the ``on_level_ratio``: the initial one at today's level.
    """

    loss_ratios: pd.DataFrame

    def details(self) -> dict[str, pd.DataFrame]:
        """Return the loss ratios, and the tables of the chain ladder.

        Returns
        -------
        dict of DataFrame
        """
        return {"Loss ratios": self.loss_ratios} | super().details()


def occurred(triangle: Triangle) -> Array:
    """The share of each origin's period that is reserved for: below 1 in an earned part year."""
    shares = np.ones(len(triangle.origins))
    if triangle.is_earned:
        shares[-1] = triangle.grid.run_share
    return shares


def ratio_table(fit: Fit, levels: Levels, initial: Array, **others: Array) -> pd.DataFrame:
    """Tabulate whole periods' ultimates, and then the fit's own, as ratios to the exposure."""
    triangle, share = fit.triangle, occurred(fit.triangle)
    exposure = share * exposure_of(triangle, fit.model.name)

    def ratios(claims: Array, premium: Array) -> Array:
        claims, premium = np.append(claims, claims.sum()), np.append(premium, premium.sum())
        ratio: Array = claims / np.where(premium > 0, premium, np.nan)
        return ratio

    columns = {"exposure": np.append(exposure, exposure.sum())}
    for name, ultimates in {"initial": initial, **others}.items():
        columns[f"{name}_ratio"] = ratios(share * ultimates, exposure)
    columns["ultimate_ratio"] = ratios(triangle.latest + fit.expected.sum(axis=1), exposure)
    if levels.is_levelled:
        on_level, to_today = levels.level_factors(triangle)
        columns["on_level_ratio"] = ratios(share * initial * to_today, exposure * on_level)
    return pd.DataFrame(columns, with_total(triangle.origins))


@dataclass(frozen=True, kw_only=True, repr=False)
class _ExposureModel(Levels, FactorModel[ExposureFit]):
    """The iteration. A model says where it starts, and how many rounds it takes."""

    @abstractmethod
    def _initial_ratios(self, triangle: Triangle, used_up: Array) -> Array:
        """Each origin's expected loss ratio, given the exposure that it has `used_up`."""

    def _rounds(self) -> int:
        return 1

    def _fit(self, triangle: Triangle) -> ExposureFit:
        exposure = exposure_of(triangle, f"The {self.name} model")
        development = self.develop(triangle)
        developed, notes = _developed(development)
        q = developed[triangle.grid.lengths - 1]
        future = triangle.grid.widened(len(developed)).future
        shares = development.spread(increments(np.where(future, developed, q[:, None])))
        prior = exposure * self._initial_ratios(triangle, exposure * q)
        run, so_far = occurred(triangle), None
        if self._rounds():
            # In a part year, a round blends what has occurred, and is scaled back up to the period.
            ultimate = prior
            for _ in range(self._rounds() - 1):
                ultimate = triangle.latest / run + (1 - q / run) * ultimate
            expected, so_far = shares * ultimate[:, None], q[-1] * ultimate[-1]
        else:
            expected = _whatever_is_left(prior - triangle.latest, shares, development.tail is None)
            if (over := run * prior < triangle.latest).any():
                notes.append(
                    f"Origin {triangle.grid.name_origins(over)} is already above its expected "
                    "ultimate, so its reserve is negative."
                )
        fit = ExposureFit(self, development, expected, None, notes, so_far)
        fit.loss_ratios = ratio_table(fit, self, prior)
        return fit


def _developed(development: Development) -> tuple[Array, list[str]]:
    """Return the share of the ultimate that is developed by each age, and any warnings."""
    links, steps = development.links, development.steps
    assert development.typed is not None
    # Growth from nothing has no factor, but it has a pattern: nothing is developed before it.
    from_nothing = links.undefined & links.used.any(axis=0) & ~development.typed
    notes = links.check(development.factors, development.typed | from_nothing, every=True)
    if (wiped := (development.factors <= 0) & links.triangle.grid.future[:, 1:].any(axis=0)).any():
        raise ReserveError(
            f"The factor for step {links.name_steps(wiped)} is zero or less, so there is no "
            "development pattern. Type one in (--factors), or exclude the cells that cause it."
        )
    inverse = 1 / np.where(steps > 0, steps, np.inf)
    inverse[np.flatnonzero(from_nothing)] = 0.0
    return np.append(inverse[::-1].cumprod()[::-1], 1.0), [*notes, *development.warnings]


def _whatever_is_left(reserves: Array, shares: Array, needs_tail: bool) -> Array:
    """Time reserves by the pattern. Where that is used up, they fall after the last age."""
    left = shares.sum(axis=1)
    spent = np.abs(left) < 1e-9
    expected: Array = shares * (reserves / np.where(spent, np.inf, left))[:, None]
    if reserves[spent].any():
        if needs_tail:
            expected = np.pad(expected, ((0, 0), (0, 1)))
        expected[spent, -1] = reserves[spent]
    return expected


@dataclass(frozen=True, repr=False)
class _GivenRatio(_ExposureModel):
    """A model that starts from the user's loss ratio."""

    loss_ratio: Numbers = field(metadata=BY_ORIGIN)

    def for_cut(self, whole: Triangle, cut: Triangle) -> Self:
        """Return the same model for a `cut` triangle, whose last age is short of the ultimate."""
        model = self
        if self._tail_setting() is None and len(cut.ages) < len(whole.ages):
            model = replace(self, tail=1.0)  # which then takes in the lost ages
        model = super(_GivenRatio, model).for_cut(whole, cut)
        if self.is_levelled:
            return replace(model, **self.own_ratios_for_cut(self.loss_ratio, whole, cut))
        return model

    def _initial_ratios(self, triangle: Triangle, used_up: Array) -> Array:
        return self.own_ratios(self.loss_ratio, triangle)


@dataclass(frozen=True, repr=False)
class ExpectedLossRatio(_GivenRatio):
    """The ultimate is exposure × loss ratio, whatever has been paid.

    Parameters
    ----------
    loss_ratio, trend, on_level, claim_adjustment
        As for `BornhuetterFerguson`.
    last, drop_high, drop_low, exclude, alpha, factors, tail
        As for `ChainLadder`. Here they set only the timing.
    """

    name = "loss-ratio"

    def _rounds(self) -> int:
        return 0


@dataclass(frozen=True, repr=False)
class BornhuetterFerguson(_GivenRatio):
    """The reserve is exposure × loss ratio × the share still to develop.

    Parameters
    ----------
    loss_ratio : float, list or mapping
        One for all origins, or one for each.
    trend, on_level, claim_adjustment
        As for `CapeCod`. With any of them, one `loss_ratio` is at today's level, and a mapping
        need name only some origins: the others follow from the nearest.
    last, drop_high, drop_low, exclude, alpha, factors, tail
        As for `ChainLadder`.
    """

    name = "bf"


@dataclass(frozen=True, repr=False)
class Benktander(_GivenRatio):
    """Bornhuetter-Ferguson again, with its own ultimate as the expected one.

    Parameters
    ----------
    loss_ratio, trend, on_level, claim_adjustment
        As for `BornhuetterFerguson`.
    rounds : int
        1 is Bornhuetter-Ferguson; many give the chain ladder.
    last, drop_high, drop_low, exclude, alpha, factors, tail
        As for `ChainLadder`.
    """

    rounds: int = 2

    name = "benktander"

    def _rounds(self) -> int:
        return check_count("rounds", self.rounds, 1, 10_000)


@dataclass(frozen=True, kw_only=True, repr=False)
class CapeCod(_ExposureModel):
    """Bornhuetter-Ferguson with the loss ratio estimated from the exposure used up so far.

    Parameters
    ----------
    trend : float
        The rise in claim costs a year, such as 0.05. Today's level is the newest origin's.
    decay : float
        The weight that an origin has in the loss ratio of one a year away. At 1 all origins share
        one ratio, and 0 gives the chain ladder.
    on_level : list or mapping, optional
        Factors that bring each origin's premium to today's rates; 1 for an origin not named.
    claim_adjustment : list or mapping, optional
        The same for its claims, on top of the trend: for a change in the law, say.
    last, drop_high, drop_low, exclude, alpha, factors, tail
        As for `ChainLadder`.
    """

    decay: float = 1

    name = "cape-cod"

    def _initial_ratios(self, triangle: Triangle, used_up: Array) -> Array:
        years = origin_years(triangle)
        weights = check_number("decay", self.decay, 0, 1) ** np.abs(years[:, None] - years)
        on_level, to_today = self.level_factors(triangle)
        premium = weights @ (used_up * on_level)
        if (unused := premium <= 0).any():
            raise ReserveError(
                f"No exposure is used up yet for origin {triangle.grid.name_origins(unused)}, so "
                "give a loss ratio to the bf model."
            )
        ratios: Array = weights @ (triangle.latest * to_today) / premium * on_level / to_today
        return ratios
