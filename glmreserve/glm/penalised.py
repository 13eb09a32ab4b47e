"""A GLM with penalised terms, by penalised quasi-likelihood (Breslow and Clayton, 1993).

Two steps alternate until they agree. Given the sizes of the terms, solve the GLM with a penalty on
the effects. Given that fit, estimate the sizes by REML in the linearised model (see `reml`).

The fitted values and the reserve are those at the REML sizes. The coefficients' covariance is their
mean squared error over all sizes that the data allow, and covers the effects yet to come, such as a
walk's future steps. All errors and draws follow from it.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import ReserveError, listed
from ..triangle.triangle import Triangle
from ..triangle.types import Array
from .columns import Columns
from .design import gram, quadratic
from .levels import Levels
from .lognormal import LogNormal
from .quasi import Response
from .regression import Regression, Specification
from .reml import MixedModel, Sizes

_ROUNDS = 50
_PLAIN_ROUNDS = 12  # after which the two steps may be going in a circle, and are damped
_FLOOR = 0.2  # of an origin's average increment


class _Solved(NamedTuple):
    theta: Array  # the free coefficients, then the effects that some observed cell has
    mixed: MixedModel  # the linearised model at that fit
    sizes: Sizes
    is_settled: bool


class Penalised(Regression):
    """A regression whose design has a column for each level of each penalised term."""

    def __init__(self, triangle: Triangle, spec: Specification) -> None:
        self.triangle, self.spec, self.family = triangle, spec, spec.family
        self.warnings, self.future_weights = [], spec.weights
        self.cells = np.nonzero(spec.used)
        self.future = np.nonzero(triangle.grid.widened(spec.growth.shape[1]).future)
        self.lay_out(lenient=False)
        self.prepare()
        self._give_signs()
        self.informative = np.ones(len(self.observed), bool)
        self._fit()

    def lay_out(self, lenient: bool = True) -> None:
        """Build the design for the present `cells` and `future`."""
        if not len(self.cells[0]):
            raise ReserveError(
                "Every increment is zero or has no weight. Use the default odp model."
            )
        self.columns = Columns(self.triangle, self.spec, self.cells, self.future, lenient)
        self.design = self.columns.design
        self.x, self.x_future = self.design.x, self.design.x_future
        self.observed = self.triangle.increments[self.cells]
        self.weights, self.offset = self.spec.weights[self.cells], self.spec.offset[self.cells]
        self.__dict__.pop("levels", None)

    @cached_property
    def levels(self) -> Levels:
        """The groups of cells whose means the formula can scale at no cost in the penalty."""
        return Levels.of(self.columns.ordinary)

    def _give_signs(self) -> None:
        """Let each free level take the sign of its total, or a mean of zero if that is zero."""
        self.sign, self.future_sign = np.ones(len(self.observed)), np.ones(len(self.future[0]))
        self.is_signed = False
        if not self.family.log_link or (self.observed >= 0).all():
            return
        levels, amounts = self.levels, self.weights * self.observed
        signs, gross = np.ones(len(levels.names)), levels.past @ np.abs(amounts)
        for _ in range(3):  # an age's sign can change that of an origin's total
            for members in levels.sets:
                totals = (levels.past @ (levels.signs(signs) * amounts))[members]
                signs[members] *= np.sign(totals) * (np.abs(totals) > 1e-12 * gross[members])
        if (signs == 0).any():
            self.warnings.append(
                f"The increments add up to zero for {listed(levels.names[signs == 0])}, so their "
                "fitted and future means are zero, and they have no coefficient."
            )
            self.cells = tuple(index[levels.signs(signs) != 0] for index in self.cells)
            self.future = tuple(index[levels.signs(signs, True) != 0] for index in self.future)
            self.lay_out()
            self._give_signs()
        elif (signs < 0).any():
            self.sign, self.future_sign = levels.signs(signs), levels.signs(signs, future=True)
            self.is_signed = True
            self.warnings.append(
                f"The increments add up to less than zero for {listed(levels.names[signs < 0])}. "
                "Their means take that sign, and variances follow the absolute mean."
            )

    def _fit(self) -> None:
        columns, family = self.columns, self.family
        x = self.x @ columns.expand
        self._seen = np.append(np.ones(columns.free, bool), x[:, columns.free :].any(axis=0))
        x = x[:, self._seen]
        y = self.sign * self.observed
        response = Response(y, self.weights, self.offset, family.power, family.log_link)
        # Above power 1, a mean near zero would give a negative amount a huge weight.
        solved = None if family.power > 1 and (y < 0).any() else self._alternate(response, x)
        if family.power > 0 and not (solved and solved.is_settled):
            floored = replace(response, floor=self._floor())
            again = self._alternate(floored, x)
            if again and (again.is_settled or not solved):
                response, solved = floored, again
                self.warnings.append(
                    "Some means come near zero, where their cells would outweigh all others. In "
                    f"weights and residuals, a mean counts for at least {_FLOOR:.0%} of its "
                    "origin's average increment."
                )
        if solved is None:
            raise ReserveError(
                "The log link has no solution for this formula: zero or negative increments take "
                "some means to zero. Use C(dev) for the ages, whose levels can have any sign, or "
                "normal with the identity link."
            )
        if not solved.is_settled:
            self.warnings.append(
                "The REML sizes do not settle, as can happen with large negative increments, so "
                "the median of their last values is used. To choose a size, state it with sd=."
            )
        theta, self._mixed, self.sizes = solved.theta, solved.mixed, solved.sizes
        eta = x @ theta + self.offset
        self.beta = columns.expand[:, self._seen] @ theta
        self.fitted = self.sign * response.mean(eta)
        if np.any(response.floor):
            self.weights = (
                self.weights * np.minimum(np.exp(eta) / response.floor, 1) ** family.power
            )
        self._working = response.working(eta)[0] ** 2
        plain = self._mixed.covariance([self.sizes], np.ones(1), self.sizes)
        self.inverse = self._in_levels(plain) / self.sizes.dispersion
        self.leverage = self._working * quadratic(self.x, self.inverse)
        self._warn_of_falling_ages()

    def _floor(self) -> Array:
        """The least mean for each observation: a share of its origin's average increment."""
        origins, ages = self.cells
        sizes = np.abs(self.observed)
        by_age = np.bincount(ages, sizes) / np.maximum(np.bincount(ages), 1)
        run = np.bincount(origins, by_age[ages])
        relative = (np.bincount(origins, sizes) / np.where(run > 0, run, 1))[origins]
        floor: Array = _FLOOR * np.where(relative > 0, relative, 1) * by_age[np.unique(ages)].mean()
        return floor

    def _linearised(self, response: Response, x: Array, eta: Array) -> MixedModel:
        free, term = self.columns.free, self.columns.term[self._seen[self.columns.free :]]
        stated = np.array([np.nan if each.sd is None else each.sd for each in self.columns.terms])
        root, pearson = response.working(eta)
        rows, y = x * root[:, None], root * (eta - self.offset) + pearson
        return MixedModel(y, rows[:, :free], rows[:, free:], term, stated)

    def _solve(self, response: Response, x: Array, eta: Array, shrinkage: Array) -> Array | None:
        """Return the coefficients for given sizes, if the means stay away from zero."""
        scale = np.append(np.ones(self.columns.free), shrinkage)
        unit = response.solve(x * scale, eta, penalty=np.arange(len(scale)) >= self.columns.free)
        if unit is None or (response.log_link and np.ptp(x @ (scale * unit)) > 300):
            return None
        theta: Array = scale * unit
        return theta

    def _alternate(self, response: Response, x: Array) -> _Solved | None:
        """Estimate the sizes and the coefficients in turn, until they agree."""
        eta, history = response.start(), list[Sizes]()
        for count in range(_ROUNDS + 1):
            try:
                mixed = self._linearised(response, x, eta)
                if not history:
                    self._check(mixed)
                sizes = mixed.estimate(history[-1] if history else None)
            except np.linalg.LinAlgError:
                return None
            history.append(sizes)
            if count == _ROUNDS:
                last = history[_PLAIN_ROUNDS:]
                phi = float(np.median([each.dispersion for each in last]))
                sizes = Sizes(phi, np.median([each.sd**2 for each in last], axis=0) / phi)
            theta = self._solve(response, x, eta, mixed.shrinkage(sizes))
            if theta is None:
                return None
            change = x @ theta + self.offset - eta
            moved = np.linalg.norm(response.working(eta)[0] * change) / np.sqrt(sizes.dispersion)
            is_settled = not response.log_link or moved < 1e-5 or np.abs(change).max() < 1e-7
            if is_settled or count == _ROUNDS:
                final = self._linearised(response, x, eta + change)
                return _Solved(theta, final, sizes, is_settled)
            eta = eta + change * (1.0 if count < _PLAIN_ROUNDS else 0.4)
        return None

    def _check(self, mixed: MixedModel) -> None:
        """Refuse a size that the observed cells say nothing about."""
        if mixed.freedom < 2:
            raise ReserveError(
                "The formula leaves too few residuals to tell penalised effects from noise. It "
                "takes a larger triangle, or a formula with fewer ordinary terms."
            )
        for k, term in enumerate(self.columns.terms):
            if term.sd is None and not mixed.is_visible[k] and (self.columns.term == k).any():
                raise ReserveError(
                    f"The size of {term.name} cannot be estimated: in the observed cells, the "
                    "formula's other terms can already do all that it does. Remove one of them, "
                    f"or state the size, as in {term.kind}({term.variable}, sd=0.05)."
                )

    def _warn_of_falling_ages(self) -> None:
        if not self.family.log_link:
            return
        width, ages = len(self.triangle.ages), self.cells[1]
        totals = np.bincount(ages, self.weights * self.observed, width)
        falling = (totals < 0) & (np.bincount(ages, self.fitted, width) > 0)
        if falling.any():
            self.warnings.append(
                f"The increments at age {self.triangle.grid.name_ages(falling)} add up to less "
                "than zero, but this formula's means there can only be positive. If amounts really "
                "fall at those ages, the reserve is too high: use C(dev), whose levels take a sign."
            )

    def _in_levels(self, covariance: Array) -> Array:
        """Turn a covariance of the fitted coefficients into one of the design's."""
        expand = self.columns.expand[:, self._seen]
        in_levels: Array = expand @ covariance @ expand.T
        return in_levels

    @cached_property
    def _plausible(self) -> tuple[list[Sizes], Array]:
        """The sizes that the data allow, and their weights."""
        typical = []
        for term in self.design.terms[-len(self.columns.terms) :]:
            squares = (self.design.columns[: len(self.observed), term.columns] ** 2).sum(axis=1)
            typical.append(np.sqrt(self.sizes.dispersion / np.mean(self._working * squares)))
        return self._mixed.plausible(self.sizes, np.array(typical))

    @cached_property
    def _variances(self) -> Array:
        """Each term's variance, averaged over the sizes that the data allow."""
        nodes, weights = self._plausible
        variances: Array = weights @ [sizes.sd**2 for sizes in nodes]
        return variances

    @cached_property
    def _covariance(self) -> Array:
        unseen = ~self._seen
        spread = np.sqrt(self._variances[self.columns.term[unseen[self.columns.free :]]])
        to_come = self.columns.expand[:, unseen] * spread
        past = self._mixed.covariance(*self._plausible, self.sizes)
        covariance: Array = self._in_levels(past) + to_come @ to_come.T
        return covariance

    def covariance(self, dispersion: Array) -> Array:
        """The mean squared error of `beta`. Dispersion groups change the part due to noise."""
        if np.allclose(dispersion, self.sizes.dispersion, rtol=1e-4, atol=0):
            return self._covariance
        excess = gram(self.x, self._working * (dispersion[self.cells[1]] - self.sizes.dispersion))
        covariance: Array = self._covariance + self.inverse @ excess @ self.inverse
        return covariance

    def follow(self, values: Array) -> Array:
        """Return the coefficients with which the fit would follow these values of η."""
        coefficients: Array = self.inverse @ (self.x.T @ (self._working * values))
        return coefficients

    def term_table(self) -> pd.DataFrame:
        """Each term's REML ``sd``, the ``sd_in_errors`` and its ``effective_parameters``."""
        has_effects = np.isin(np.arange(len(self.columns.terms)), self.columns.term)
        table = {
            "sd": np.where(has_effects, self.sizes.sd, np.nan),
            "sd_in_errors": np.where(has_effects, np.sqrt(self._variances), np.nan),
            "effective_parameters": self._mixed.effective_parameters(self.sizes),
        }
        names = [term.name for term in self.columns.terms]
        return pd.DataFrame(table, pd.Index(names, name="term"))

    def regression(self) -> Regression:
        """Refuse: a penalised fit has no unpenalised twin."""
        raise ReserveError(
            "A formula with penalised terms has no statsmodels result and no F test. See "
            "fit.coefficients and fit.penalised, and rank formulas by compare or holdout."
        )


class PenalisedLogNormal(Penalised, LogNormal):
    """The same on the logarithms, with the log-normal model's exact moments."""
