"""Mack's (1993) distribution-free model of the chain ladder, and the bootstrap of its residuals.

    E[C[i,j+1] | C[i,j]] = f·C[i,j]        Var(C[i,j+1] | C[i,j]) = σ²·C[i,j]^(2 − alpha)

The bootstrap resamples the standardised residuals of the selected link ratios into new factors,
and takes each origin forward by gamma steps.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.model import Estimate
from ..core.tail import tail_errors
from ..errors import ReserveError, check_choice, check_number
from ..triangle.findings import Finding, said
from ..triangle.links import Links, factor_variances, step_variances, variance_findings
from ..triangle.triangle import Triangle
from ..triangle.types import Array
from . import stack
from .one_year import OneYear, one_year
from .recursion import NO_VARIANCE, StepFit, Steps, link_residuals
from .selection import Development, FactorModel


def check_sigma(sigma: str | float) -> None:
    """Refuse a rule for the last sigma that is neither a name nor a number."""
    if isinstance(sigma, str):
        check_choice("sigma, unless it is a number,", sigma, ("mack", "loglinear"))
    else:
        check_number("sigma", sigma, 0)


class MackFit(StepFit):
    """Mack's model, fitted."""

    model: Mack

    def one_year(self, sims: int = 10_000, seed: int | None = None) -> OneYear:
        """Work out the one-year reserve risk, by formula and by re-reserving.

        The selections are made again on next year's triangle, so `last` moves on. Typed factors
        and a tail stay as they are.

        Parameters
        ----------
        sims, seed
            As for `Fit.simulate`.

        Returns
        -------
        OneYear
            With the Merz-Wüthrich ``se``, a ``table`` by origin and the simulated ``losses``.
        """
        return one_year(self, sims, seed)

    def one_year_basis(self) -> MackFit:
        """Return the fit itself."""
        return self


@dataclass(frozen=True, kw_only=True, repr=False)
class Mack(FactorModel[MackFit]):
    """The chain ladder with Mack's prediction error.

    Parameters
    ----------
    sigma : {"mack", "loglinear"} or float
        The sigma of a step with a single link ratio: by Mack's rule, by a log-linear trend, or
        as given.
    error : {"mack", "murphy"}
        Mack's parameter error, or that of Murphy and of Buchwalder, Bühlmann, Merz and Wüthrich.
    last, drop_high, drop_low, exclude, alpha, factors, tail
        As for `ChainLadder`. A typed factor keeps the sigma and standard error of its step's data.
    """

    sigma: str | float = "mack"
    error: str = "mack"

    name = "mack"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_sigma(self.sigma)
        check_choice("error", self.error, ("mack", "murphy"))

    def estimates(self, triangles: Sequence[Triangle]) -> list[Estimate | ReserveError]:
        """Each triangle's total or its refusal, in order. Those of one shape are fitted at once."""
        return stack.estimates(self, triangles, self._stack_errors)

    def _fit(self, triangle: Triangle) -> MackFit:
        development = self.develop(triangle)
        notes = development.check() + said(variance_findings(development.links))
        steps, more = self._steps(development)
        method = "bootstrap of Mack's residuals, process error: gamma"
        return MackFit(self, development, steps, self.error, method, notes + more)

    def _steps(self, development: Development) -> tuple[Steps, list[str]]:
        """The moments of each step and of any tail, with what to say of the tail's."""
        links, notes = development.links, list[str]()
        sigma2 = step_variances(links, self.sigma)
        variance = factor_variances(links, sigma2)
        if tail := development.tail:
            se, sigma, notes = tail_errors(tail, development.factors, variance, sigma2)
            variance, sigma2 = np.append(variance, se**2), np.append(sigma2, sigma**2)
        power = 2 - self.alpha
        return _Resampled(development.steps, variance, sigma2, power, links.untrimmed), notes

    def _stack_errors(self, development: Development) -> stack.Errors:
        steps, _ = self._steps(development)
        variances = steps.variances(development, self.error)
        known = np.asarray(np.isfinite(steps.sigma2).all(axis=-1))
        findings = [*variance_findings(development.links), Finding(~known, NO_VARIANCE)]
        return stack.Errors((variances.process + variances.parameter)[:, -1], known, findings)


@dataclass(frozen=True)
class _Resampled(Steps):
    links: Links

    def draw_parameters(self, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        residuals = link_residuals(self.links)
        pool = residuals[np.isfinite(residuals)]
        # These stand for the steps with no ratio to resample.
        shocks = rng.standard_normal((len(self.factor), size))
        if len(pool) > 1:
            pool = (pool - pool.mean()) / pool.std()
            for j in np.flatnonzero(self.links.count):
                before = self.links.before[self.links.informative[:, j], j]
                roots = np.abs(before) ** (self.links.alpha / 2)
                picks = rng.integers(len(pool), size=(len(roots), size))
                shocks[j] = roots / np.linalg.norm(roots) @ pool[picks]
        factors = self.factor[:, None] + np.sqrt(self.factor_variance)[:, None] * shocks
        return factors, self.sigma2[:, None]
