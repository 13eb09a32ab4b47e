"""Prediction error and simulation for every model that goes forward one step at a time.

Given C, the next amount has mean f·C and variance σ²·|C|^power, and f is itself uncertain. From the
latest amount m and no variance, each step is

    process   ← f²·process + σ²·|m|^power
    parameter ← f²·parameter + var(f)·(m² + extra)          m ← f·m

where `extra` is nothing for Mack, the parameter variance for Murphy and Buchwalder, Bühlmann, Merz
and Wüthrich, and both variances for a Bayesian posterior (Yao). Origins share f, so the total's
parameter variance is one more recursion, on the sum of the origins that have reached the step.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.hooks import Residuals
from ..core.variances import Variances
from ..errors import ReserveError
from ..simulation.engine import Draws, Sampler
from ..simulation.process import noisy
from ..triangle.format import amount
from ..triangle.links import Links, project
from ..triangle.types import Array
from .chain_ladder import LinkFit
from .selection import Development, LinkModel

NO_VARIANCE = (
    "No step has two link ratios from amounts other than zero, so there is no variance to "
    "estimate, and no prediction error or range. It takes a larger triangle, or fewer link ratios "
    "left out."
)


@dataclass(frozen=True)
class Steps(ABC):
    """Each step's moments. A model subclasses it to say how its steps are drawn."""

    factor: Array
    factor_variance: Array
    sigma2: Array
    power: float

    def variances(self, development: Development, formula: str) -> Variances:
        """Run the recursion by the "mack", "murphy" or "bayes" formula."""
        links = development.links
        path = project(links.triangle, self.factor, links.latest)
        active = links.triangle.grid.widened(path.shape[-1]).future[:, 1:]
        # Arrays have an entry for each origin and then the total's, after any axis of a stack.
        process = parameter = _with_total(np.zeros(links.latest.shape))
        newest = process[..., -1:]  # the newest origin's parameter covariance with the total
        for j in range(active.shape[1]):
            f, vf, sigma2 = (
                x[..., j, None] for x in (self.factor, self.factor_variance, self.sigma2)
            )
            mean = _with_total(path[..., j] * active[:, j])
            size = np.abs(mean) ** self.power * (mean != 0)  # nothing stays nothing
            squared, shared = mean**2, mean[..., -2:-1] * mean[..., -1:]
            if formula != "mack":
                squared, shared = squared + parameter, shared + newest
            if formula == "bayes":
                squared, shared = squared + process, shared + process[..., -2:-1]
                size = squared if self.power == 2 else size  # E[C²]
            newest = f**2 * newest + vf * shared
            parameter = f**2 * parameter + vf * squared
            process = f**2 * process + _with_total(sigma2 * size[..., :-1] * active[:, j])
        return Variances(process, parameter, newest.item() if newest.ndim == 1 else None)

    @abstractmethod
    def draw_parameters(self, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        """Draw f and σ² for each step: (steps, size), or (steps, 1) where fixed."""

    def draw_next(self, rng: np.random.Generator, mean: Array, variance: Array) -> Array:
        """Draw the next cumulative amounts, given their two moments."""
        return noisy(rng, "gamma", mean, variance)


def _with_total(by_origin: Array) -> Array:
    return np.concatenate([by_origin, by_origin.sum(axis=-1, keepdims=True)], axis=-1)


def _one_sided(model: LinkModel[Any], links: Links) -> list[str]:
    """Warn that dropping more ratios at one end than at the other biases the range."""
    if model.drop_high == model.drop_low:
        return []
    with_all, trimmed = (
        project(links.triangle, x.factors)[:, -1] for x in (links.untrimmed, links)
    )
    side = "low" if model.drop_high > model.drop_low else "high"
    return [
        "Dropping more link ratios at one end than at the other moves the chain ladder's reserve "
        f"by {amount((trimmed - with_all).sum())}, and the range with it. If such ratios can come "
        f"again, the range is too {side}."
    ]


class StepFit(LinkFit):
    """A `LinkFit` with a prediction error and a distribution, from the moments of its steps."""

    def __init__(
        self,
        model: LinkModel[Any],
        development: Development,
        steps: Steps,
        formula: str,
        method: str,
        warnings: Iterable[str],
        **by_step: Array,
    ) -> None:
        self.moments, self._method = steps, method
        known = np.isfinite(steps.sigma2).all()
        variances = steps.variances(development, formula) if known else None
        warnings = [*warnings, *(_one_sided(model, development.links) if known else [NO_VARIANCE])]
        by_step = {
            "factor_se": np.sqrt(steps.factor_variance),
            "sigma": np.sqrt(steps.sigma2),
        } | by_step
        super().__init__(
            model, development, development.expected(), variances, warnings, None, **by_step
        )

    def sampler(self) -> Sampler:
        """Say how the fit simulates."""
        if self.variances is None:
            raise ReserveError(NO_VARIANCE)
        steps, triangle = self.moments, self.triangle
        active = triangle.grid.widened(len(steps.factor) + 1).future[:, 1:]

        def draw(rng: np.random.Generator, size: int, cells: bool) -> Draws:
            factors, sigma2 = steps.draw_parameters(rng, size)
            amounts = np.repeat(triangle.latest[:, None], size, axis=1)
            means = amounts.copy()
            paid = np.zeros((len(amounts), len(factors) + 1, size)) if cells else None
            for j, rows in enumerate(map(np.flatnonzero, active.T)):
                now = amounts[rows]
                variance = sigma2[j] * np.abs(now) ** steps.power
                amounts[rows] = steps.draw_next(rng, factors[j] * now, variance)
                means[rows] *= factors[j]
                if paid is not None:
                    paid[rows, j + 1] = amounts[rows] - now
            spread = None if paid is None else self.development.spread(paid)
            return Draws(
                amounts - triangle.latest[:, None], spread, means - triangle.latest[:, None]
            )

        return Sampler(draw, self._method, max(16, min(4096, 4_000_000 // self.expected.size)))

    def draw_squares(self, rng: np.random.Generator, size: int) -> Array:
        """Draw cumulative amounts on from each origin's first, with the fit as the truth."""
        if self.variances is None:
            raise ReserveError(NO_VARIANCE)
        steps, values = self.moments, self.triangle.values
        first = np.isfinite(values).argmax(axis=1)
        drawn = np.repeat(values[..., None], size, axis=2)
        for j in range(values.shape[1] - 1):
            now = drawn[first <= j, j]
            variance = steps.sigma2[j] * np.abs(now) ** steps.power
            drawn[first <= j, j + 1] = steps.draw_next(rng, steps.factor[j] * now, variance)
        return drawn

    def residual_grid(self) -> Residuals:
        """Return the fitted increments and standardised residuals on the triangle's grid."""
        links = self.development.links.untrimmed
        fitted = np.where(links.used, (links.factors - 1) * links.before, np.nan)
        first = np.full((len(fitted), 1), np.nan)
        values = np.hstack([first, link_residuals(links)])
        dof = np.append(0, links.count - 1)
        total = dof[np.isfinite(values).any(axis=0)].sum()
        return Residuals(np.hstack([first, fitted]), values, dof, total, False)


def link_residuals(links: Links) -> Array:
    """Each link ratio's deviation over its standard deviation, allowing for its leverage."""
    weight = np.abs(links.before) ** links.alpha * links.informative
    slack = 1 - weight / np.where(links.count > 0, weight.sum(axis=0), np.inf)
    variance = slack * links.squares / np.maximum(links.count - 1, 1)
    is_free = links.informative & (variance > 0) & (slack > 1e-9)
    residuals: Array = links.deviations / np.sqrt(np.where(is_free, variance, np.nan))
    return residuals
