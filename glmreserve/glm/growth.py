"""Fit Clark's (2003) growth curves by the ODP likelihood, to the data or to a block of pseudo-data.

An increment has mean L·e·g. Here g is the curve's rise over the increment's span of ages, L is a
level, and e the exposure or 1. Each origin has its own level or, with exposure, all share one. With
R a level's total and T a span's, L = R/Σe·g, which leaves a likelihood in the curve alone:

    Σ T·log g − Σ R·log(Σ e·g)

So a refit needs only those totals. The curve's parameters are β = (log ω, log θ). Let u be the
derivative of log g in β, and c its average over a level's cells. The information on β is then
Σ μ·(u − c)(u − c)', and a future cell's log mean has two independent errors: its level's, with
variance φ/R, and that of (u − c)'β.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..core.ages import average_age, run_share
from ..core.variances import Variances
from ..errors import ReserveError
from ..simulation.process import Means
from ..triangle.triangle import Triangle
from ..triangle.types import Array
from .estimate import Estimate, Refits
from .noise import Noise, Positions, Totals, block_for_totals

if TYPE_CHECKING:
    from .regression import Regression


def _loglogistic(z: Array) -> tuple[Array, Array]:
    left = 1 / (1 + np.exp(z))
    return left, -left * (1 - left)


def _weibull(z: Array) -> tuple[Array, Array]:
    left = np.exp(-np.exp(z))
    return left, -left * np.exp(z)


# For z = ω·log(x/θ): the share 1 − G(x) that is still to come, and its derivative in z.
CURVES: dict[str, Callable[[Array], tuple[Array, Array]]] = {
    "loglogistic": _loglogistic,
    "weibull": _weibull,
}
_NO_CURVE = (
    "No {} curve fits these data: that takes increments that die away with age, without stopping "
    "at once or turning negative. Try the other curve, or odp."
)
_NO_RISE = 1e-13  # a share of the ultimate that is lost in rounding
_TINY = 1e-280  # stands for zero in a logarithm
_LONGEST_STEP = 0.5  # in a logarithm
_NUDGE = 1e-6  # for second derivatives
_NUDGES = _NUDGE * np.eye(2)[..., None]


class Growth(Estimate):
    """The fitted curve. `months` are the ages at which the periods end, those of the tail too.

    Arrays have the replicates on their last axis, and a derivative in β on their first.
    """

    def __init__(
        self, triangle: Triangle, curve: str, used: Array, months: Array, exposure: Array | None
    ) -> None:
        self.triangle, self.curve, self.months = triangle, curve, np.append(0.0, months)
        n, m = triangle.shape
        self.future = triangle.grid.widened(len(months)).future
        self.cells = rows, columns = np.nonzero(used)
        # An amount that follows unknown cells is one observation, from the last age known.
        known_to = np.where(np.isfinite(triangle.values), np.arange(1, m + 1), 0)
        starts = np.pad(np.maximum.accumulate(known_to, axis=1), ((0, 0), (1, 0)))[rows, columns]
        amounts = np.pad(triangle.values, ((0, 0), (1, 0)))
        self.observed = amounts[rows, columns + 1] - amounts[rows, starts]
        codes, span = np.unique(columns * m + starts, return_inverse=True)
        self._from, self._to = codes % m, codes // m + 1

        self.exposure = np.ones(n) if exposure is None else exposure
        self.level_of = np.arange(n) if exposure is None else np.zeros(n, int)
        self._members = self.level_of == np.arange(self.level_of[-1] + 1)[:, None]
        level = self.level_of[rows]
        self._volume = np.zeros((len(self._members), len(codes)))  # Σe, by level and span
        np.add.at(self._volume, (level, span), self.exposure[rows])
        self._by_level = np.bincount(level, self.observed, len(self._members))[:, None]
        self._by_span = np.bincount(span, self.observed)[:, None]
        self.warnings = self._check_levels()
        self.beta = self._estimate()

        rise, u, c = (x[..., 0] for x in self._rises(self.beta))
        self.levels = self._levels(rise[:, None], self._by_level)[:, 0]
        self.fitted = self.levels[level] * self.exposure[rows] * rise[span]
        self._u, self._c = u, c
        gap = u[:, span] - c[:, level]
        information = (gap * self.fitted) @ gap.T
        # The search also comes to rest where the curve has become a step, and no longer matters.
        is_flat = not np.linalg.eigvalsh(information)[0] > 1e-7 * self.fitted.sum()
        if is_flat or (rise[span][self.observed != 0] < _NO_RISE).any():
            raise ReserveError(_NO_CURVE.format(curve))
        self._inverse = np.linalg.inv(information)
        self._per_level = 1 / np.where(self._by_level > 0, self._by_level, np.inf)[:, 0]
        self.leverage = self.fitted * (
            self._per_level[level] + (gap * (self._inverse @ gap)).sum(0)
        )
        self.informative, self.weights = self.levels[level] > 0, np.ones(len(rows))
        self.future_weights = np.ones(self.future.shape)
        self.block = block_for_totals(*self.future.shape)
        self._totals = Totals(rows, span, (n, len(codes)), self.weights)

        left, slope = (x[..., 0] for x in self.to_come(self.beta, self.months))
        ultimates = (self.levels[self.level_of] * self.exposure)[:, None] * self.future
        self._expected = ultimates * -np.diff(left)
        self._gradient = ultimates * -np.diff(slope)[:, None]  # with each level's total held
        self._gradient -= self._expected * c[:, self.level_of, None]

    def _check_levels(self) -> list[str]:
        def name(levels: Array) -> str:
            return self.triangle.grid.name_origins(levels[self.level_of])

        totals, is_open = self._by_level[:, 0], self._members @ self.future.any(axis=1)
        if (unseen := is_open & ~self._volume.any(axis=1)).any():
            raise ReserveError(
                f"No increment of origin {name(unseen)} is left. Exclude fewer cells, or take the "
                "levels from the exposure (--offset)."
            )
        if (totals < 0).any() or not totals.any():
            raise ReserveError(
                f"The increments of origin {name(totals < 0) or name(totals == 0)} add up to zero "
                "or less, which a growth curve cannot follow. Use odp or mack."
            )
        if not (stuck := is_open & (totals == 0)).any():
            return []
        return [
            f"Origin {name(stuck)} stands at zero, so the curve gives it no reserve. If claims are "
            "expected, take the levels from the exposure (--offset)."
        ]

    def to_come(self, beta: Array, months: Array) -> tuple[Array, Array]:
        """The share of a whole origin's ultimate still to come at these ages, and its derivative.

        The curve runs from the date of the average claim. Until the origin period is over, it
        applies only to the share of the period that has run.
        """
        period, omega = self.triangle.origin_months, np.exp(beta[0])
        with np.errstate(divide="ignore"):
            z = omega * (np.log(average_age(months, period))[:, None] - beta[1])
        z = np.clip(z, -700, 700)  # ages 0 and infinity
        left, slope = CURVES[self.curve](z)
        run = run_share(months, period)[:, None]
        return 1 - run + run * left, run * slope * np.stack([z, np.broadcast_to(-omega, z.shape)])

    def _rises(self, beta: Array) -> tuple[Array, Array, Array]:
        """Each span's g and u, and each level's c."""
        left, slope = self.to_come(beta, self.months[: len(self.triangle.ages) + 1])
        rise = left[self._from] - left[self._to]
        change = (slope[:, self._from] - slope[:, self._to]) * (rise > 0)
        rise = np.maximum(rise, _TINY)
        volume = self._volume @ rise
        return rise, change / rise, self._volume @ change / np.where(volume > 0, volume, np.inf)

    def _levels(self, rise: Array, by_level: Array) -> Array:
        volume = self._volume @ rise
        levels: Array = by_level / np.where(volume > 0, volume, np.inf)
        return levels

    def _estimate(self) -> Array:
        """Maximise the likelihood, from the best of a grid of curves."""
        last = self.months[len(self.triangle.ages)]
        grid = np.meshgrid(np.geomspace(0.3, 5, 12), last * np.geomspace(1e-3, 4, 24))
        tried = np.log(np.reshape(grid, (2, -1)))
        rise, rising = self._rises(tried)[0], np.maximum(self._by_span[:, 0], 0)
        volume = np.maximum(self._volume @ rise, _TINY)
        shares = self._by_level[:, 0] / self._by_level.sum()
        likelihood = rising @ np.log(rise) - rising.sum() * (shares @ np.log(volume))
        start = tried[:, [likelihood.argmax()]]
        beta = self._solve(start, self._by_level, self._by_span, 1e-10, 100)
        if not np.isfinite(beta).all() or beta[1, 0] > np.log(1e4 * last):
            raise ReserveError(_NO_CURVE.format(self.curve))
        return beta

    def _solve(
        self, beta: Array, by_level: Array, by_span: Array, tolerance: float, rounds: int
    ) -> Array:
        """Newton's method for each replicate; NaN where it finds no maximum."""

        def score(at: Array) -> Array:
            _, u, c = self._rises(at)
            total: Array = (u * by_span[:, going]).sum(axis=1) - (c * by_level[:, going]).sum(
                axis=1
            )
            return total

        beta, going = beta.copy(), np.arange(beta.shape[1])
        for _ in range(rounds):
            here = beta[:, going]
            slope = score(here)
            (a, b), (_, d) = ((slope - score(here + nudge)) / _NUDGE for nudge in _NUDGES)
            # Where the likelihood does not curve down both ways, lean towards its steepest rise.
            spread = np.hypot((a - d) / 2, b)
            least = (a + d) / 2 - spread
            lift = np.where(least > 1e-9 * spread, 0.0, 1e-3 * spread - 2 * least)
            a, d = a + lift, d + lift
            step = np.stack([d * slope[0] - b * slope[1], a * slope[1] - b * slope[0]])
            step /= a * d - b**2
            length = np.abs(step).max(axis=0)
            beta[:, going] = here + step / np.maximum(length / _LONGEST_STEP, 1)
            if not (going := going[(length > tolerance) | (lift > 0)]).size:
                break
        beta[:, going] = np.nan
        return beta

    def predict(self, dispersion: Array) -> tuple[Array, Variances]:
        """The expected future increments, and the variances of the reserves."""
        reserves, gradient = self._expected.sum(axis=1), self._gradient.sum(axis=2)
        by_level = self._members * reserves
        covariance = by_level.T * self._per_level @ by_level + gradient.T @ self._inverse @ gradient
        return self._expected, Variances(
            dispersion[0] * np.append(reserves, reserves.sum()),
            dispersion[0] * np.append(np.diag(covariance), covariance.sum()),
            dispersion[0] * covariance[-1].sum(),
        )

    def refit(self, noise: Noise, size: int, dispersion: Array) -> tuple[Means, dict[str, int]]:
        """Fit a block of pseudo-data: its future means, and counts of special treatment."""
        by_origin, by_span = np.split(self._totals(noise, size), [len(self.exposure)])
        by_level = self._members @ by_origin
        shift = self._inverse @ (self._u @ by_span - self._c @ by_level)  # one scoring step
        scale = 1 + (self._per_level[:, None] * by_level)[self.level_of]
        start = self.beta + np.clip(shift, -_LONGEST_STEP, _LONGEST_STEP)
        by_level, by_span = self._by_level + by_level, self._by_span + by_span
        beta = self._solve(start, by_level, by_span, 1e-4, 20)
        levels = self._levels(self._rises(beta)[0], by_level)
        ultimates = levels[self.level_of] * self.exposure[:, None]
        ends = np.append(self.months[self.triangle.grid.lengths], self.months[-1])
        left = self.to_come(beta, ends)[0]
        net = ultimates * (left[:-1] - left[-1])
        net[:, np.isnan(beta[0])] = np.nan
        linear = self._expected.sum(axis=1)[:, None] * scale + self._gradient.sum(axis=2).T @ shift

        def exact_cells(some: Positions) -> Array:
            rises = -np.diff(self.to_come(beta[:, some], self.months)[0], axis=0)
            cells: Array = self.future[..., None] * ultimates[:, None, some] * rises
            return cells

        def linear_cells(some: Positions) -> Array:
            moved = np.einsum("pij,pk->ijk", self._gradient, shift[:, some])
            cells: Array = self._expected[..., None] * scale[:, None, some] + moved
            return cells

        return Refits.of(net, np.abs(net), linear, exact_cells, linear_cells), {}

    def coefficients(self, dispersion: Array) -> pd.DataFrame:
        """The ``estimate`` and ``std_error`` of ω, of θ in months, and of the levels."""
        names = [f"ultimate[{origin}]" for origin in self.triangle.origins]
        if len(self.levels) < len(names):
            names = ["loss_ratio"]
        estimates = np.append(np.exp(self.beta), self.levels)
        of_levels = self._per_level + (self._c * (self._inverse @ self._c)).sum(axis=0)
        errors = estimates * np.sqrt(dispersion[0] * np.append(np.diag(self._inverse), of_levels))
        index = pd.Index(["omega", "theta", *names], name="term")
        return pd.DataFrame({"estimate": estimates, "std_error": errors}, index)

    def regression(self) -> Regression:
        """A growth curve has no design matrix."""
        raise ReserveError("A growth curve is not linear in its parameters. See fit.coefficients.")
