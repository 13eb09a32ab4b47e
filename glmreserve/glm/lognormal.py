"""The log-normal model: least squares on logarithms, and exact moments of the sums of its cells.

With s² on m degrees of freedom, and v the variance of a future cell's η, Verrall's (1991) three
estimates of that cell's mean are

    predictive: exp(η + (s² + v)/2)    ml: exp(η + RSS/2n)    unbiased: exp(η)·₀F₁(m/2; m(s² − v)/4)

Zeros and negatives make it a mixture, after Kunkler (2004). The regression is of log|y| on the
cells that are not zero. A future cell is negative, zero or positive as often as its age's were.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse, special

from ..core.variances import Variances
from ..errors import ReserveError
from ..simulation.engine import Draws, Sampler
from ..triangle.triangle import Triangle
from ..triangle.types import Array
from .design import Matrix, gram, quadratic
from .regression import Regression

_ALL_PAIRS = 3_000  # future cells up to which every pair's covariance is worked out in full
_LATE_AGES = 3  # whose signs stand for those of an age that has no cell
_OVERSTATED = 1.1


class Signs:
    """How often the `used` increments of each age are negative, zero and positive."""

    def __init__(self, triangle: Triangle, used: Array, width: int) -> None:
        signs = np.sign(triangle.increments)
        counts = np.zeros((width, 3))
        counts[: used.shape[1]] = np.transpose([(used & (signs == s)).sum(0) for s in (-1, 0, 1)])
        seen = np.flatnonzero(counts.any(axis=1))
        for j in np.flatnonzero(~counts.any(axis=1)):
            nearest = seen[np.argsort(np.abs(seen - j), kind="stable")[:_LATE_AGES]]
            counts[j] = counts[nearest].sum(axis=0)
        self._counts, total = counts, counts.sum(axis=1)
        self.mean: Array = (counts[:, 2] - counts[:, 0]) / total
        self.nonzero: Array = (counts[:, 2] + counts[:, 0]) / total
        # Of the mean, when the three shares have a Dirichlet distribution with these counts.
        self.variance: Array = (self.nonzero - self.mean**2) / (total + 1)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], process: bool) -> Array:
        """Draw signs for cells (origins, width, size); without `process` error, their means."""
        shares = rng.standard_gamma(self._counts.T[..., None], (3, *shape[1:]))
        negative, _, positive = shares / shares.sum(axis=0)
        if not process:
            return np.broadcast_to(positive - negative, shape)
        uniform = rng.random(shape)
        return np.where(uniform < negative, -1.0, uniform >= 1 - positive)

    def applied(self, sizes: Sampler, process: bool) -> Sampler:
        """Turn a sampler of the cells' sizes into one of the cells."""

        def draw(rng: np.random.Generator, size: int, cells: bool) -> Draws:
            drawn = sizes.draw(rng, size, True)
            assert drawn.cells is not None
            signed = Draws.of_cells(drawn.cells * self.draw(rng, drawn.cells.shape, process))
            return replace(signed, counts=drawn.counts)

        return replace(sizes, draw=draw)


class LogNormal(Regression):
    """A regression whose `observed` and `fitted` values are logarithms of sizes."""

    def prepare(self) -> None:
        """Set zeros and signs apart, and take logarithms."""
        super().prepare()
        if (awkward := self.observed <= 0).any():
            self.warnings.append(
                f"The increments at {self.name_cells(awkward)} have no logarithm. The regression "
                "is on the sizes of all that are not zero, and each future mean is multiplied by "
                "the average sign at its age, in which a zero counts as 0."
            )
            used = np.zeros(self.triangle.shape, bool)
            used[self.cells] = True
            self.signs = Signs(self.triangle, used, self.spec.growth.shape[1])
            if not self.observed.all():
                self.cells = tuple(index[self.observed != 0] for index in self.cells)
                moves = self.signs.nonzero[self.future[1]] > 0
                self.future = tuple(index[moves] for index in self.future)
                self.lay_out()
        self.observed = np.log(np.abs(self.observed))
        self._corrections: dict[tuple[str, bytes], Array] = {}

    def _correction(self, estimator: str, dispersion: Array) -> Array:
        """What multiplies exp(η) so that, over the uncertainty in η, it gives the estimate."""
        key = (estimator, dispersion.tobytes())
        if key not in self._corrections:
            noise = self.noise(dispersion)
            count = self.informative.sum()
            freedom = max(round(count - self.leverage[self.informative].sum()), 1)
            if estimator == "predictive":
                correction = np.exp(noise / 2)
            else:
                own = quadratic(self.x_future, self.covariance(dispersion))
                if estimator == "ml":
                    correction = np.exp(noise * freedom / count / 2 - own / 2)
                else:
                    correction = finney(freedom, (noise - own) / 2) * np.exp(-own / 2)
            self._corrections[key] = correction
        return self._corrections[key]

    def means(self, beta: Array, dispersion: Array) -> Array:
        """The future cells' mean sizes (cells, block), given coefficients (p, block)."""
        eta = self.x_future @ beta + self.spec.offset[self.future][:, None]
        scale = self._correction(self.spec.estimator, dispersion) * self.spec.growth[self.future]
        means: Array = np.exp(eta) * scale[:, None]
        return means

    def predict(self, dispersion: Array) -> tuple[Array, Variances]:
        """The expected future increments, and the variances of the reserves."""
        mean, variances = lognormal_variances(
            self.means(self.beta[:, None], dispersion)[:, 0],
            self.x_future,
            self.covariance(dispersion),
            self.noise(dispersion),
            self.future[0] == np.arange(len(self.triangle.origins))[:, None],
            self.future[1],
            self.signs,
        )
        return self.grid(mean), variances

    def doubts(self, dispersion: Array, expected: Array) -> list[str]:
        """Say what should be known of the `expected` increments, which `predict` gave."""
        unbiased = self._correction("unbiased", dispersion)
        if self.spec.estimator == "unbiased" and (unbiased < 0).any():
            return [
                "The logarithms vary so much that the unbiased estimate of some future cells has "
                "the wrong sign. Use a formula with fewer terms, or the ml estimator."
            ]
        if self.spec.estimator != "predictive":
            return []
        reserve = expected.sum()
        other = expected[self.future] @ (unbiased / self._correction("predictive", dispersion))
        if not abs(reserve - other) > (_OVERSTATED - 1) * abs(other):
            return []
        gap = f"{reserve / other - 1:,.0%} above" if 0 < other < reserve else "far from"
        return [
            f"The reserve is {gap} the unbiased estimate, because the predictive mean grows with "
            'the uncertainty in the coefficients. Consider estimator="unbiased" (--estimator '
            "unbiased)."
        ]


def finney(freedom: float, t: Array) -> Array:
    """Return ₀F₁(m/2; m·t/2), whose mean is exp(E t) where t is a scaled χ² on m degrees."""
    if freedom <= 200:
        value: Array = special.hyp0f1(freedom / 2, freedom * t / 2)
        return value
    total, term = np.ones(len(t)), np.ones(len(t))  # SciPy overflows here, but the series is quick
    for k in range(200):
        term *= t * freedom / ((freedom + 2 * k) * (k + 1))
        total += term
        if not (np.abs(term) > 1e-17).any():
            return total
    raise ReserveError("The logarithms vary too much for a log-normal mean. Use odp.")


def lognormal_variances(
    centre: Array,
    x: Matrix,
    covariance: Array,
    noise: Array,
    members: Array,
    ages: Array | None = None,
    signs: Signs | None = None,
) -> tuple[Array, Variances]:
    """Return the means of log-normal future cells, and the variances of their sums.

    `centre` is exp(η + σ²/2), `noise` is σ², `members` marks each origin's cells and `ages` holds
    their columns. With V = x·covariance·x', the means are m = centre·exp(V[k,k]/2). A sum has
    parameter variance m'(exp(V) − 1)m, and process variance Σ m²·exp(V[k,k])·(exp(σ²) − 1).

    In a large triangle, cells that share neither an origin nor an age have a V near zero. For those
    pairs, exp(V) − 1 is taken as V + V²/2, which can be summed without forming them.
    """
    if sparse.issparse(x) and len(centre) <= _ALL_PAIRS:
        x = x.toarray()
    own = quadratic(x, covariance)
    size = centre * np.exp(own / 2)
    sign, nonzero, doubt = np.ones(len(size)), np.ones(len(size)), np.zeros(len(size))
    if signs is not None:
        sign, nonzero, doubt = signs.mean[ages], signs.nonzero[ages], signs.variance[ages]
    mean = size * sign
    by_cell = size**2 * np.exp(own) * (nonzero * np.expm1(noise) + (nonzero - sign**2 - doubt))
    process = np.array([by_cell[mine].sum() for mine in members])

    def pairs(some: Array, others: Array) -> Array:
        part: Array = x[others] @ (x[some] @ covariance).T
        return part.T

    def beyond_second_order(cells: Array, v: Array) -> float:
        return float(mean[cells] @ (np.expm1(v) - v - v**2 / 2) @ mean[cells])

    origins, every = [np.flatnonzero(mine) for mine in members], np.arange(len(mean))
    columns = [] if ages is None else [np.flatnonzero(ages == age) for age in np.unique(ages)]
    parameter, total = np.zeros(len(origins)), 0.0
    if len(mean) <= _ALL_PAIRS or ages is None:
        for i, mine in enumerate(origins):
            with_each = mean[mine] @ np.expm1(pairs(mine, every)) * mean
            parameter[i], newest = with_each[mine].sum(), with_each.sum()
            total += newest
    else:
        gradient, second = x.T @ mean, covariance @ gram(x, mean)
        total = gradient @ covariance @ gradient + (second * second.T).sum() / 2
        for i, mine in enumerate(origins):
            v = pairs(mine, mine)
            parameter[i] = mean[mine] @ np.expm1(v) @ mean[mine]
            total += beyond_second_order(mine, v)
        total += sum(beyond_second_order(cells, pairs(cells, cells)) for cells in columns)
        total -= mean**2 @ (np.expm1(own) - own - own**2 / 2)  # each cell was in two groups
        newest = 0.0
        for some in np.array_split(origins[-1], 16):  # a few rows of V at a time
            newest += mean[some] @ np.expm1(pairs(some, every)) @ mean

    # The cells of an age also share the error in its average sign.
    parameter += [(doubt * size**2 * np.exp(own))[mine].sum() for mine in origins]
    for cells in columns:
        if doubt[cells[0]]:
            with_age = doubt[cells] * size[cells] * (np.exp(pairs(cells, cells)) @ size[cells])
            total += with_age.sum()
            newest += with_age[members[-1, cells]].sum()
    parts = np.append(process, process.sum()), np.append(parameter, total)
    return mean, Variances(*parts, float(newest))
