"""Methods that lean on premium: expected loss ratio, Bornhuetter-Ferguson, Benktander, Cape Cod.

They are one iteration. With q the share developed so far, start from U = exposure × loss ratio, and
repeat U ← latest + (1 − q)·U. No round gives the expected loss ratio, one Bornhuetter-Ferguson, two
Benktander, and many the chain ladder. Cape Cod is one round with loss ratio Σlatest /
Σ(exposure·q).
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..core.cut import BY_ORIGIN
from ..core.settings import exposure_of, loss_ratios
from ..errors import ReserveError, check_count
from ..simulation.distribution import with_total
from ..triangle.links import increments
from ..triangle.triangle import Triangle
from ..triangle.types import Array, Numbers
from .chain_ladder import LinkFit
from .selection import FactorModel


class ExposureFit(LinkFit):
    """A `LinkFit` with loss ratios.

    Attributes
    ----------
    loss_ratios : DataFrame
        By origin and in total: the ``exposure``, the ``initial_ratio`` and the ``ultimate_ratio``.
    """

    loss_ratios: pd.DataFrame

    def details(self) -> dict[str, pd.DataFrame]:
        """Return the loss ratios, and the tables of the chain ladder.

        Returns
        -------
        dict of DataFrame
        """
        return {"Loss ratios": self.loss_ratios} | super().details()


def ratio_table(triangle: Triangle, exposure: Array, **amounts: Array) -> pd.DataFrame:
    """Tabulate amounts by origin and in total, as ratios to the exposure."""
    table = pd.DataFrame({"exposure": exposure, **amounts})
    table = pd.concat([table, table.sum().to_frame().T]).set_axis(with_total(triangle.origins))
    premium = table["exposure"]
    ratios = table.drop(columns="exposure").div(premium.where(premium > 0), axis=0)
    return table[["exposure"]].join(ratios.add_suffix("_ratio"))


def _iterate(
    model: FactorModel[ExposureFit], triangle: Triangle, ratio: Numbers | None, rounds: int
) -> ExposureFit:
    exposure = exposure_of(triangle, f"The {model.name} model")
    development = model.develop(triangle)
    links, steps = development.links, development.steps
    assert development.typed is not None
    # Growth from nothing has no factor, but it has a pattern: nothing is developed before it.
    from_nothing = links.undefined & links.used.any(axis=0) & ~development.typed
    notes = links.check(development.factors, development.typed | from_nothing, every=True)
    notes += development.tail.warnings if development.tail else ()
    if (wiped := (development.factors <= 0) & triangle.grid.future[:, 1:].any(axis=0)).any():
        raise ReserveError(
            f"The factor for step {links.name_steps(wiped)} is zero or less, so there is no "
            "development pattern. Type one in (--factors), or exclude the cells that cause it."
        )
    inverse = 1 / np.where(steps > 0, steps, np.inf)
    inverse[np.flatnonzero(from_nothing)] = 0.0
    developed = np.append(inverse[::-1].cumprod()[::-1], 1.0)
    q = developed[triangle.grid.lengths - 1]
    shares = development.spread(
        increments(np.where(triangle.grid.widened(len(developed)).future, developed, q[:, None]))
    )
    if ratio is None:
        if exposure @ q <= 0:
            raise ReserveError("No exposure is used up yet, so give a loss ratio to the bf model.")
        prior = exposure * triangle.latest.sum() / (exposure @ q)
    else:
        prior = exposure * loss_ratios(ratio, triangle)
    # In a part year, a round blends what has occurred, and is scaled back up to the period.
    occurred = np.ones(len(q))
    if triangle.is_earned:
        occurred[-1] = triangle.grid.run_share
    ultimate = prior
    for _ in range(rounds - 1):
        ultimate = triangle.latest / occurred + (1 - q / occurred) * ultimate
    so_far = q[-1] * ultimate[-1] if rounds else None
    expected = shares * ultimate[:, None]
    if not rounds:
        expected = _whatever_is_left(prior - triangle.latest, shares, development.tail is None)
        if (over := prior < triangle.latest).any():
            notes.append(
                f"Origin {triangle.grid.name_origins(over)} is already above its expected "
                "ultimate, so its reserve is negative."
            )
    fit = ExposureFit(model, development, expected, None, notes, so_far)
    final = triangle.latest + fit.expected.sum(axis=1)
    fit.loss_ratios = ratio_table(
        triangle, exposure * occurred, initial=prior * occurred, ultimate=final
    )
    return fit


def _whatever_is_left(reserves: Array, shares: Array, needs_tail: bool) -> Array:
    """Time reserves by the pattern. Where that is used up, they fall after the last age."""
    left = shares.sum(axis=1)
    spent = np.abs(left) < 1e-9
    expected: Array = shares * (reserves / np.where(spent, np.inf, left))[:, None]
    if reserves[spent].any():
        expected = np.pad(expected, ((0, 0), (0, int(needs_tail))))
        expected[spent, -1] = reserves[spent]
    return expected


@dataclass(frozen=True, repr=False)
class ExpectedLossRatio(FactorModel[ExposureFit]):
    """The ultimate is exposure × loss ratio, whatever has been paid.

    Parameters
    ----------
    loss_ratio : float, list or mapping
        One for all origins, or one for each.
    last, drop_high, drop_low, exclude, alpha, factors, tail
        As for `ChainLadder`. Here they set only the timing.
    """

    loss_ratio: Numbers = field(metadata=BY_ORIGIN)

    name = "loss-ratio"

    def _fit(self, triangle: Triangle) -> ExposureFit:
        return _iterate(self, triangle, self.loss_ratio, 0)


@dataclass(frozen=True, repr=False)
class BornhuetterFerguson(FactorModel[ExposureFit]):
    """The reserve is exposure × loss ratio × the share still to develop.

    Parameters
    ----------
    loss_ratio : float, list or mapping
        One for all origins, or one for each.
    last, drop_high, drop_low, exclude, alpha, factors, tail
        As for `ChainLadder`.
    """

    loss_ratio: Numbers = field(metadata=BY_ORIGIN)

    name = "bf"

    def _fit(self, triangle: Triangle) -> ExposureFit:
        return _iterate(self, triangle, self.loss_ratio, 1)


@dataclass(frozen=True, repr=False)
class Benktander(FactorModel[ExposureFit]):
    """Bornhuetter-Ferguson again, with its own ultimate as the expected one.

    Parameters
    ----------
    loss_ratio : float, list or mapping
        One for all origins, or one for each.
    rounds : int
        1 is Bornhuetter-Ferguson; many give the chain ladder.
    last, drop_high, drop_low, exclude, alpha, factors, tail
        As for `ChainLadder`.
    """

    loss_ratio: Numbers = field(metadata=BY_ORIGIN)
    rounds: int = 2

    name = "benktander"

    def _fit(self, triangle: Triangle) -> ExposureFit:
        return _iterate(
            self, triangle, self.loss_ratio, check_count("rounds", self.rounds, 1, 10_000)
        )


@dataclass(frozen=True, repr=False)
class CapeCod(FactorModel[ExposureFit]):
    """Bornhuetter-Ferguson with one loss ratio, estimated from the exposure used up so far.

    Parameters
    ----------
    last, drop_high, drop_low, exclude, alpha, factors, tail
        As for `ChainLadder`.
    """

    name = "cape-cod"

    def _fit(self, triangle: Triangle) -> ExposureFit:
        return _iterate(self, triangle, None, 1)
