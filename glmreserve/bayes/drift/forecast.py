"""Look ahead with one equation: draw its parameters, and take the origins one step on."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...triangle.types import Array
from .equation import Equation, Regression, Size
from .posterior import Posterior
from .priors import ANCHORS, TREND, UNREST

KEPT = 200  # equally likely draws of θ, which stand for its posterior
_DRAWS = 600  # of θ, shared among the anchors by their rough evidence
_FEWEST = 12  # for an anchor that is all but ruled out


@dataclass(frozen=True)
class Parameters:
    """Draws of an equation's parameters, with the draws on the last axis."""

    anchor: Array
    mean: Array  # μ by step, less the step's past average of the drift
    loading: Array  # m by step
    sigma: Array  # by step
    trend: Array
    calendar: Array  # the walk and the shock, by bin
    slopes: list[Array]  # by step
    gearing: Array  # by origin, at the valuation


class Forecast:
    """An equation's posterior over all the anchors.

    The variances come from the `untrimmed` equation, where link ratios were dropped for their size.

    Attributes
    ----------
    shares, effective_sizes : ndarray
        Each anchor's probability, and how many independent draws its sample is worth.
    theta, effects : ndarray
        Equally likely draws of θ, and the effects' posterior mean for each.
    """

    def __init__(self, equation: Equation, untrimmed: Equation | None = None) -> None:
        self.equation = equation
        posteriors = [Posterior(Regression(untrimmed or equation, anchor)) for anchor in ANCHORS]
        rough = _shares([posterior.peak[2] for posterior in posteriors])
        samples = [
            posterior.sample(max(_FEWEST, round(_DRAWS * share)))
            for posterior, share in zip(posteriors, rough, strict=True)
        ]
        self.shares = _shares([sample.evidence for sample in samples])
        self.effective_sizes = np.array([sample.effective_size for sample in samples])
        # Systematic resampling, over all the anchors' draws.
        weights = np.concatenate([p * s.weights for p, s in zip(self.shares, samples, strict=True)])
        picks = np.searchsorted(weights.cumsum(), (np.arange(KEPT) + 0.5) / KEPT)
        self.theta = np.concatenate([sample.theta for sample in samples])[picks]
        which = np.repeat(np.arange(len(ANCHORS)), [len(s.weights) for s in samples])[picks]

        if untrimmed:
            posteriors = [Posterior(Regression(equation, anchor)) for anchor in ANCHORS]
        factors = [posteriors[a].factorise(self.theta[which == a]) for a in np.unique(which)]
        factor = np.concatenate(factors)
        # Given θ, the effects are their mean + standard normals × `_root`.
        self._root = np.linalg.inv(factor[:, :-1, :-1])
        self.effects = (factor[:, -1:, :-1] @ self._root)[:, 0]
        self.sigma, self._sizes = posteriors[0].sigma(self.theta), posteriors[0].sizes(self.theta)
        self._anchor = np.array(ANCHORS)[which]
        self._loading = np.array([posterior.regression.loading for posterior in posteriors])[which]

    @property
    def effective_size(self) -> float:
        """How many independent draws of θ the anchors' samples are worth together."""
        return float(1 / (self.shares**2 / self.effective_sizes).sum())

    def parameters(self, rng: np.random.Generator, size: int, mirrored: bool = False) -> Parameters:
        """Draw the parameters.

        `mirrored` draws are for moments: the second half's effects mirror the first's.
        """
        equation, data = self.equation, self.equation.data
        fresh = size // 2 if mirrored else size
        each, known = math.ceil(fresh / KEPT), len(equation.sizes)
        order = rng.permutation(KEPT * each)[:fresh]
        k = order // each  # which θ
        gaps = (rng.standard_normal((KEPT, each, known)) @ self._root).reshape(-1, known)[order]
        later = rng.standard_normal((2, len(data.bin_periods) - data.past_bins, fresh))
        if mirrored:
            k, gaps, later = np.tile(k, 2), np.vstack([gaps, -gaps]), np.dstack([later, -later])
        # The future may be calmer or wilder than the past. On average its variance is the same.
        unrest = 1.0 if mirrored else rng.lognormal(-(UNREST**2), UNREST, size)
        later *= unrest
        effects = (self.effects[k] + gaps).T
        pattern, steps, shocks, (kappa, trend), *slopes = equation.split(effects)
        calendar = equation.walk @ np.vstack([steps, later[0] * self._sizes[k, Size.WALK]])
        calendar += equation.shock @ np.vstack([shocks, later[1] * self._sizes[k, Size.SHOCK]])
        trend, anchor, loading = trend * TREND, self._anchor[k], self._loading.T[:, k]
        kappa = equation.priors.mean + equation.priors.mean_spread * kappa
        mean = np.outer(equation.envelope, kappa) + equation.pattern @ pattern
        past_drift = np.outer(equation.past_time, trend) + equation.past_shares @ calendar
        ages = data.triangle.grid.lengths[:, None] - 1
        return Parameters(
            anchor=anchor,
            mean=mean - loading * past_drift,
            loading=loading,
            sigma=self.sigma.T[:, k] * unrest,
            trend=trend,
            calendar=calendar,
            slopes=[
                slope.mean[:, None] + slope.root @ own
                for slope, own in zip(equation.slopes, slopes, strict=True)
            ],
            gearing=equation.gearing(data.latest[:, None], slice(None), ages, anchor),
        )

    def step(self, drawn: Parameters, rows: Array | slice, j: int, amounts: Array) -> Array:
        """The change in `amounts` (..., rows, draws) over step j, before its slopes and noise."""
        data = self.equation.data
        growth = np.outer(data.time[rows], drawn.trend)
        growth += drawn.calendar[data.bin[rows, j]]
        growth *= drawn.loading[j]
        growth += drawn.mean[j]
        change = self.equation.gearing(amounts, rows, j, drawn.anchor)
        change *= growth
        return change

    def noise(
        self, drawn: Parameters, rows: Array | slice, j: int, rng: np.random.Generator
    ) -> Array:
        """Draw the noise (rows, draws) of step j.

        It is geared as at the valuation: noise that fed on simulated noise could grow without end.
        """
        noise: Array = drawn.gearing[rows] * drawn.sigma[j]
        noise /= np.sqrt(self.equation.data.weight[rows, None])
        noise *= rng.standard_normal(noise.shape)
        return noise


def _shares(log_evidence: Sequence[float]) -> Array:
    chance = np.exp(np.array(log_evidence) - max(log_evidence))
    shares: Array = chance / chance.sum()
    return shares
