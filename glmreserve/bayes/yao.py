"""Yao's (2009) Bayesian prediction error for the chain ladder.

Mack's model is made Gaussian, C[i,j+1] ~ N(f·C[i,j], σ²·C[i,j]), and each step gets a prior on f
and σ² (see `yao_priors`). The steps' posteriors are independent, so from m = latest and v = 0,

    v ← var(f)·m² + E[f²]·v + E[σ²]·m        m ← E[f]·m

The process part is kept as Mack's, and the parameter part is the balance.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..classical.recursion import NO_VARIANCE, Steps
from ..classical.selection import Development, LinkModel
from ..classical.typed import cut_factors
from ..errors import ReserveError
from ..simulation.distribution import with_total
from ..simulation.process import noisy
from ..triangle.links import effective_volume, factor_variances, sigma_squared
from ..triangle.triangle import Triangle
from ..triangle.types import Array
from .shared import EXACT, PosteriorFit
from .yao_priors import ConjugatePrior, Evidence, IndependentPrior, Posterior, known, vague

Prior: TypeAlias = str | ConjugatePrior | IndependentPrior
_NAMED = {"known": known, "vague": vague}


class YaoFit(PosteriorFit):
    """A `PosteriorFit` that can be set beside Mack's and Murphy's formulas."""

    def error_comparison(self) -> pd.DataFrame:
        """Compare the prediction error with the two frequentist ones, which take σ² as known.

        Returns
        -------
        DataFrame
            A row per origin, then "Total": ``mack``, ``murphy`` and ``bayesian``.
        """
        links = self.development.links
        s2, _ = sigma_squared(links)
        plain = _GaussianSteps(links.factors, factor_variances(links, s2), s2, 1, ())
        parts = {name: plain.variances(self.development, name) for name in ("mack", "murphy")}
        errors = {name: np.sqrt(v.process + v.parameter) for name, v in parts.items()}
        table = pd.DataFrame(errors, with_total(self.triangle.origins))
        return table.assign(bayesian=self.summary()["se"])

    def details(self) -> dict[str, pd.DataFrame]:
        """Return the comparison of errors, and the tables of the chain ladder.

        Returns
        -------
        dict of DataFrame
        """
        return {"Prediction errors compared": self.error_comparison()} | super().details()


def _cut_prior(prior: Any, whole: Triangle, cut: Triangle) -> Any:
    """Trim a list of priors, and each prior's own values, to the steps of a cut triangle."""
    if isinstance(prior, list | tuple):
        return [_cut_prior(each, whole, cut) for each in prior[: len(cut.ages) - 1]]
    if isinstance(prior, ConjugatePrior | IndependentPrior):
        trimmed = {name: cut_factors(x, whole, cut) for name, x in vars(prior).items()}
        return replace(prior, **trimmed)
    return prior


@dataclass(frozen=True, repr=False)
class Yao(LinkModel[YaoFit]):
    """The chain ladder with Yao's Bayesian prediction error.

    Parameters
    ----------
    prior : "vague", "known", ConjugatePrior or IndependentPrior
        One for all steps, or a list with one for each. "known" takes each σ² as Mack's estimate.
    last, drop_high, drop_low, exclude
        As for `ChainLadder`.
    """

    prior: Prior | Sequence[Prior] = field(default="vague", metadata={"cut": _cut_prior})

    name = "yao"

    def _fit(self, triangle: Triangle) -> YaoFit:
        links = self._links(triangle)
        s2, notes = sigma_squared(links)
        squares, count = links.untrimmed.squares, links.untrimmed.count
        data = zip(links.factors, effective_volume(links), squares, count, s2, strict=True)
        priors = (
            list(self.prior) if isinstance(self.prior, list | tuple) else [self.prior] * len(s2)
        )
        if len(priors) != len(s2):
            raise ReserveError(f"prior lists {len(priors)} priors, but there are {len(s2)} steps.")
        posteriors, settings = [], {}
        for j, (prior, row) in enumerate(zip(priors, data, strict=False)):
            if isinstance(prior, ConjugatePrior | IndependentPrior):
                if id(prior) not in settings:
                    settings[id(prior)] = prior.by_step(triangle)
                posteriors.append(prior.update(Evidence(*row), *settings[id(prior)][j]))
            elif isinstance(prior, str) and prior in _NAMED:
                posteriors.append(_NAMED[prior](Evidence(*row)))
            else:
                raise ReserveError(
                    f"The yao model's prior cannot be {prior!r}. Choose vague, known, "
                    "ConjugatePrior(mean, weight, dof, scale) or IndependentPrior(mean, sd, dof, "
                    "scale)."
                )
        factor, variance, sigma2, sd, rules = (
            np.array([getattr(posterior, name) for posterior in posteriors])
            for name in ("factor", "factor_variance", "sigma2", "sigma2_sd", "rule")
        )
        if np.isnan(sigma2).any():
            raise ReserveError(NO_VARIANCE)
        development = Development(links, factor)
        notes += development.check()
        notes += [
            f"Step {links.name_steps(rules == rule)} has too few link ratios for σ² to have a "
            f"posterior mean. As in Yao's tables, {rule} is used, where s² is Mack's estimate."
            for rule in sorted(set(rules) - {""})
        ]
        steps = _GaussianSteps(factor, variance, sigma2, 1, tuple(posteriors))
        return YaoFit(self, development, steps, "bayes", EXACT, notes, sigma2=sigma2, sigma2_sd=sd)


@dataclass(frozen=True)
class _GaussianSteps(Steps):
    posteriors: tuple[Posterior, ...]

    def draw_parameters(self, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        drawn = np.reshape([each.draw(rng, size) for each in self.posteriors], (-1, 2, size))
        return drawn[:, 0], drawn[:, 1]

    def draw_next(self, rng: np.random.Generator, mean: Array, variance: Array) -> Array:
        return noisy(rng, "normal", mean, variance)
