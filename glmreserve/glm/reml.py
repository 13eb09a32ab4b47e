"""The linear mixed model behind every penalised term, and the sizes of its effects by REML.

    y = Xβ + Zu + e,    Var(e) = φ,    Var(u) = φ·λ[k] for the effects of term k

Take X out of y and Z by least squares, and let G = Z'Z, b = Z'y and D = diag(√λ). Then

    u = D(I + DGD)⁻¹Db,        Cov(u | y) = φ·D(I + DGD)⁻¹D
    −2·log restricted likelihood = (cells − columns of X)·log φ + log|I + DGD| + (y'y − b'u)/φ

None of this divides by λ, so a size of zero, which REML often finds, is no special case.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack, solve_triangular
from scipy.optimize import minimize

from ..triangle.types import Array

_UNPENALISED = 1e9  # of λ·trace(G): larger sizes change no fitted value, and only lose digits
_NODES = 128
_ROUNDS = 3


@dataclass(frozen=True)
class Sizes:
    """The dispersion φ, and each term's variance of effects as a multiple λ of it."""

    dispersion: float
    ratios: Array

    @property
    def sd(self) -> Array:
        """Each term's standard deviation."""
        sd: Array = np.sqrt(self.dispersion * self.ratios)
        return sd


class MixedModel:
    """One linear mixed model, with its rows already weighted.

    `term` says which term each column of `z` belongs to. `stated` has each term's standard
    deviation, or NaN where it is to be estimated.
    """

    def __init__(self, y: Array, x: Array, z: Array, term: Array, stated: Array) -> None:
        self.term, self.stated, self.estimated = term, stated, np.isnan(stated)
        q, self._r = np.linalg.qr(x)
        self._overlap = q.T @ z
        lengths = self._by_term((z**2).sum(axis=0))
        y, z = y - q @ (q.T @ y), z - q @ self._overlap
        self.freedom = len(y) - x.shape[1]
        self._g, self._b, self._total = z.T @ z, z.T @ y, max(float(y @ y), 1e-24)
        self.is_visible = self._by_term(np.diag(self._g)) > 1e-20 * lengths
        self._counts = np.maximum(self._by_term(np.ones(len(term))), 1)
        self._information = (
            np.where(self.is_visible, self._by_term(np.diag(self._g)), 1 + lengths) / self._counts
        )
        self._most = _UNPENALISED / (self._information * self._counts)

    def _by_term(self, values: Array) -> Array:
        return np.bincount(self.term, values, len(self.stated))

    def _factor(self, ratios: Array) -> tuple[Array, Array]:
        """Return the diagonal of D, and the Cholesky factor of I + DGD."""
        d = np.sqrt(np.minimum(ratios, self._most))[self.term]
        matrix = self._g * np.outer(d, d) + np.eye(len(d))
        return d, np.linalg.cholesky(matrix)

    def _root(self, d: Array, factor: Array) -> Array:
        """Return the matrix H for which Cov(u | y) = φ·H'H."""
        root: Array = lapack.dtrtri(factor, lower=True)[0] * d if len(d) else factor
        return root

    def _unexplained(self, explained: Array) -> float:
        return max(self._total - float(explained @ explained), 1e-14 * self._total)

    def _criterion(self, sizes: Sizes) -> tuple[float, Array, float]:
        """Return −2·log likelihood, and its derivatives in each λ and in log φ."""
        d, factor = self._factor(sizes.ratios)
        root, phi = self._root(d, factor), sizes.dispersion
        explained, spread = root @ self._b, root @ self._g
        left = self._unexplained(explained) / phi
        value = self.freedom * np.log(phi) + 2 * np.log(np.diag(factor)).sum() + left
        score = self._b - explained @ spread
        slopes = np.diag(self._g) - (spread**2).sum(axis=0) - score**2 / phi
        return value, self._by_term(slopes), self.freedom - left

    def estimate(self, start: Sizes | None = None) -> Sizes:
        """Maximise the restricted likelihood."""
        free, usual = self.estimated, self._total / self.freedom
        unit = 1 / self._information[free]

        if start is None:
            ratios = np.where(free, 10 / self._information, self.stated**2 / usual)
            left = self._unexplained(self._root(*self._factor(ratios)) @ self._b)
            start = Sizes(left / self.freedom, ratios)
        # A huge stated size must stay clear of the limit, where λ would stop varying with φ.
        bounded = np.minimum(self.stated**2, self._most * start.dispersion / 10)

        # The search is in log(1 + λ/unit), which reaches zero, and in log φ.
        def sizes_at(point: Array, variances: Array) -> Sizes:
            phi = usual * float(np.exp(point[-1]))
            ratios = variances / phi
            ratios[free] = unit * np.expm1(point[:-1])
            return Sizes(phi, ratios)

        def objective(point: Array) -> tuple[float, Array]:
            sizes = sizes_at(point, bounded)
            value, by_ratio, by_phi = self._criterion(sizes)
            by_phi -= (by_ratio * sizes.ratios)[~free & (sizes.ratios < self._most)].sum()
            slopes = np.append(by_ratio[free] * (sizes.ratios[free] + unit), by_phi)
            return value - self.freedom * np.log(usual), slopes

        point = np.append(np.log1p(start.ratios[free] / unit), np.log(start.dispersion / usual))
        bounds = [(0.0, top) for top in np.log1p(self._most[free] / unit)] + [(-32.0, 0.0)]
        options = {"ftol": 1e-13, "gtol": 1e-7, "maxfun": 200}
        best = minimize(
            objective, point, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        return sizes_at(best.x, self.stated**2)

    def shrinkage(self, sizes: Sizes) -> Array:
        """Return each effect's √λ, as far as it matters to the fit."""
        return self._factor(sizes.ratios)[0]

    def effective_parameters(self, sizes: Sizes) -> Array:
        """Return how many free parameters each term's effects amount to."""
        root = self._root(*self._factor(sizes.ratios))
        return self._by_term(((root @ self._g) * root).sum(axis=0))

    def covariance(self, nodes: Sequence[Sizes], weights: Array, centre: Sizes) -> Array:
        """Return the mean squared error of (β, u) as estimated at `centre`, over other sizes."""
        root = self._root(*self._factor(centre.ratios))
        estimate = root.T @ (root @ self._b)
        effects = np.zeros(self._g.shape)
        for sizes, weight in zip(nodes, weights, strict=True):
            root = self._root(*self._factor(sizes.ratios))
            shift = root.T @ (root @ self._b) - estimate
            effects += weight * (sizes.dispersion * (root.T @ root) + np.outer(shift, shift))
        inverse = np.linalg.inv(self._r)
        through = np.vstack([-inverse @ self._overlap, np.eye(len(effects))])
        covariance: Array = through @ effects @ through.T
        covariance[: len(inverse), : len(inverse)] += centre.dispersion * inverse @ inverse.T
        return covariance

    def plausible(self, best: Sizes, typical: Array) -> tuple[list[Sizes], Array]:
        """Return other sizes that the data allow, and their posterior weights.

        Each estimated size has an exponential prior. Its mean is the REML estimate and the
        `typical` noise of one cell, added in squares, so that it has no unit of its own. The
        integral is by importance sampling in log λ, on a fixed lattice that is fitted to the
        posterior in a few rounds. φ stays at its estimate, as in any GLM.
        """
        free, phi = self.estimated, best.dispersion
        if not free.any():
            return [best], np.ones(1)
        prior_mean = np.hypot(best.sd, typical)[free]

        def sizes_at(point: Array) -> Sizes:
            ratios = np.array(best.ratios)
            ratios[free] = np.exp(point)
            return Sizes(phi, ratios)

        def log_posterior(sizes: Sizes) -> float:
            d, factor = self._factor(sizes.ratios)
            explained = solve_triangular(factor, d * self._b, lower=True, check_finite=False)
            likelihood = explained @ explained / (2 * phi) - np.log(np.diag(factor)).sum()
            sd = sizes.sd[free]
            return float(likelihood + (np.log(sd) - sd / prior_mean).sum())

        lattice = _lattice(_NODES, int(free.sum()))
        standard, log_density = np.log(lattice / (1 - lattice)), np.log(lattice * (1 - lattice))
        centre, spread = self._first_guess(best, prior_mean)
        for _ in range(_ROUNDS):
            points = centre + standard @ np.linalg.cholesky(spread).T * 0.65  # a little too wide
            nodes = [sizes_at(point) for point in points]
            logs = np.array([log_posterior(sizes) for sizes in nodes]) - log_density.sum(axis=1)
            weights = np.exp(logs - logs.max())
            weights /= weights.sum()
            centre = weights @ points
            trust = 1 / (1 + 5 * weights @ weights)  # little, where few points have all the weight
            seen = (points - centre).T * weights @ (points - centre)
            spread = trust * seen + (1 - trust) * spread + 1e-9 * np.eye(len(centre))
        return nodes, weights

    def _first_guess(self, best: Sizes, prior_mean: Array) -> tuple[Array, Array]:
        """Guess the posterior mean and covariance of log λ from the Fisher information."""
        spread = self._root(*self._factor(best.ratios)) @ self._g
        precision = self._g - spread.T @ spread
        own = np.equal.outer(self.term, self.term)
        information = self._by_term((precision**2 * own).sum(axis=1))[self.estimated] / 2
        error = 1 / np.sqrt(information + (best.dispersion / prior_mean**2) ** 2)
        ratios = best.ratios[self.estimated] + error / 2
        return np.log(ratios), np.diag((error / ratios) ** 2)


def _lattice(count: int, dimensions: int) -> Array:
    """Points spread evenly over the unit cube, by multiples of the generalised golden ratio."""
    golden = 2.0
    for _ in range(50):
        golden = (1 + golden) ** (1 / (dimensions + 1))
    steps = golden ** -np.arange(1.0, dimensions + 1)
    ranks = ((0.5 + np.outer(np.arange(count), steps)) % 1).argsort(axis=0).argsort(axis=0)
    points: Array = (ranks + 0.5) / count
    return points
