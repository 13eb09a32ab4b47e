"""The Bayesian Bornhuetter-Ferguson model (Piwcewicz, 2008).

Each draw of the Bayesian ODP model gives a loss ratio, (latest + its reserve)/premium, which counts
as an observation of the origin's assumed loss ratio θ. With prior mean μ and credibility z,

    E[θ | draw] = (1 − z)·μ + z·observed        reserve = premium·θ·(1 − q), with that draw's q

Nothing feeds back into the ODP model. Under the paper's normal prior, Var(θ | draw) is (1 − z)
times the prior's. The gamma prior, with a Poisson observation, has the same mean and keeps θ
positive.

Given q, the reserve's mean is premium·(1 − z)·μ·(1 − q) + z·latest·(1/q − 1), so that its moments
follow from those of q.
"""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from ..classical.exposure import ratio_table
from ..classical.levels import Levels
from ..classical.selection import LinkModel
from ..core.cut import BY_ORIGIN
from ..core.settings import exposure_of, per_origin
from ..errors import ReserveError, check_choice
from ..simulation.engine import Draws, Sampler, block_for
from ..simulation.process import over_dispersed
from ..triangle.triangle import Triangle
from ..triangle.types import Array, Numbers
from .odp import PROCESSES, PatternFit, process_dispersion, variances_of
from .pattern import Pattern, future_means
from .shared import EXACT


class BFFit(PatternFit):
    """The Bayesian Bornhuetter-Ferguson model, fitted.

    Attributes
    ----------
    loss_ratios : DataFrame
        By origin and in total: the ``exposure``, then ``initial_ratio``, ``odp_ratio``,
        ``blended_ratio`` and ``ultimate_ratio``. The last is (latest + reserve)/exposure.
    """

    model: BornhuetterFerguson
    loss_ratios: pd.DataFrame

    def details(self) -> dict[str, pd.DataFrame]:
        """Return the loss ratios, and the tables of the chain ladder.

        Returns
        -------
        dict of DataFrame
        """
        return {"Loss ratios": self.loss_ratios} | super().details()

    def sampler(self) -> Sampler:
        """Say how the fit simulates."""
        model, triangle = self.model, self.triangle
        prior, z, cv = (x[:, None] for x in model.prior_by_origin(triangle))

        def draw(rng: np.random.Generator, size: int, cells: bool) -> Draws:
            developed, ultimates = self._pattern.draw(rng, size)
            odp = future_means(triangle, developed, ultimates)
            outcome = over_dispersed(rng, "poisson", odp, self.dispersion, False).reserves
            blend = (1 - z) * prior + z * (triangle.latest[:, None] + outcome)
            if model.prior == "normal":
                assumed = blend + np.sqrt(1 - z) * cv * prior * rng.standard_normal(blend.shape)
            else:
                scale = (1 - z) * cv**2 * prior
                assumed = np.where(
                    scale > 0,
                    scale * rng.standard_gamma(blend / np.where(scale > 0, scale, np.inf)),
                    blend,
                )
            means = future_means(triangle, developed, assumed)
            phi = process_dispersion(model.process, self.dispersion)
            return over_dispersed(rng, model.process, means, phi, cells)

        block = 4 * block_for(self.expected.size)
        return Sampler(draw, f"{EXACT}, process error: {model.process}", block)


@dataclass(frozen=True, repr=False)
class BornhuetterFerguson(Levels, LinkModel[BFFit]):
    """Bornhuetter-Ferguson with an uncertain loss ratio and an uncertain pattern.

    Parameters
    ----------
    loss_ratio : float, list or mapping
        The prior mean: one for all origins, or one for each.
    prior_cv : float, list or mapping
        The prior's coefficient of variation.
    credibility : float, list or mapping
        The weight of the ODP model's loss ratio, from 0 to 1. The paper's ``weight`` w is
        w/(1 + w) here.
    prior : {"normal", "gamma"}
        The paper's prior, or one that keeps loss ratios positive.
    process : {"none", "poisson", "gamma"}
        Process error, which the paper leaves out.
    dispersion : float, optional
        As for `ODP`.
    trend, on_level, claim_adjustment
        As for `glmreserve.BornhuetterFerguson`.
    last, drop_high, drop_low, exclude
        As for `ChainLadder`.
    """

    loss_ratio: Numbers = field(metadata=BY_ORIGIN)
    _: KW_ONLY
    prior_cv: Numbers = field(default=0.1, metadata=BY_ORIGIN)
    credibility: Numbers = field(default=0.5, metadata=BY_ORIGIN)
    prior: str = "normal"
    process: str = "none"
    dispersion: float | None = None

    name = "bayes-bf"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("The bayes-bf model's prior", self.prior, ("normal", "gamma"))
        check_choice("process", self.process, PROCESSES)

    def for_cut(self, whole: Triangle, cut: Triangle) -> Self:
        """Return the same model for a `cut` triangle, with loss ratios up to its last age."""
        ratios = self.own_ratios_for_cut(
            self.loss_ratio, whole, cut, self._developed_by(whole, cut)
        )
        return replace(super().for_cut(whole, cut), **ratios)

    def prior_by_origin(self, triangle: Triangle) -> tuple[Array, Array, Array]:
        """The prior ultimate, the credibility and the prior's c.v., by origin."""
        exposure = exposure_of(triangle, f"The {self.name} model")
        z = per_origin("credibility", self.credibility, triangle)
        cv = per_origin("prior_cv", self.prior_cv, triangle)
        if ((z < 0) | (z > 1) | (cv < 0)).any():
            raise ReserveError("credibility must be from 0 to 1, and prior_cv at least 0.")
        return exposure * self.own_ratios(self.loss_ratio, triangle), z, cv

    def _fit(self, triangle: Triangle) -> BFFit:
        prior, z, cv = self.prior_by_origin(triangle)
        pattern = Pattern.of(self._links(triangle), self.dispersion, self.name)
        notes = pattern.links.check(pattern.links.factors, every=True)
        odp, fixed, moving = pattern.expected(), (1 - z) * prior, z * triangle.latest
        shares = np.diff(np.append(pattern.moment(-1)[::-1].cumprod()[::-1], 1.0), prepend=0.0)
        expected = (z[:, None] * odp + np.outer(fixed, shares)) * triangle.grid.future
        q2, q, f, f2 = (pattern.to_ultimate(pattern.finite_moment(k)) for k in (-2, -1, 1, 2))
        # Given q, two things vary: the ODP draw that is observed, and θ about its mean.
        own = z * moving * pattern.phi * (f2 - 3 * f + 3 - q)
        if self.prior == "normal":
            own += (1 - z) * (cv * prior) ** 2 * (1 - 2 * q + q2)
        else:
            own += (1 - z) * cv**2 * prior * (fixed * (1 - 2 * q + q2) + moving * (f - 2 + q))
        parameter = pattern.covariance(moving, -fixed) + np.diag(own)
        process = process_dispersion(self.process, pattern.phi) * expected.sum(axis=1)
        if self.process == "none":
            notes.append(
                "As in the paper, this model has no process error, so its range is that of the "
                "expected reserve. Set process to gamma for the range of outcomes."
            )
        so_far = z[-1] * triangle.latest[-1] + fixed[-1] * q[-1]
        fit = BFFit(self, pattern, expected, variances_of(parameter, process), notes, None, so_far)
        observed = triangle.latest + odp.sum(axis=1)
        fit.loss_ratios = ratio_table(fit, self, prior, odp=observed, blended=fixed + z * observed)
        return fit
