"""A GLM with penalised terms, by penalised quasi-likelihood (Breslow and Clayton, 1993).

Two steps alternate until they agree. Given the sizes of the terms, solve the GLM with a penalty on
the effects. Given that fit, estimate the sizes by REML in the linearised model (see `reml`).

The fitted values and the reserve are those at the REML sizes. The coefficients' covariance is their
mean squared error over all sizes that the data allow, and covers the effects yet to come, such as a
walk's future steps. All errors and draws follow from it.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import ReserveError, listed
from ..triangle.types import Array
from .columns import Columns
from .design import Design, gram, quadratic
from .levels import Levels
from .lognormal import LogNormal
from .quasi import Response
from .regression import NOTHING_TO_FIT, Regression
from .reml import MixedModel, Sizes

_ROUNDS = 50
_PLAIN_ROUNDS = 12  # after which the two steps may be going in a circle, and are damped
_DWARFED = 100  # times its mean
_FLOOR = 0.2  # of an origin's average increment


class _Solved(NamedTuple):
    response: Response
    theta: Array  # the free coefficients, then the effects that some observed cell has
    mixed: MixedModel  # the linearised model at that fit
    sizes: Sizes
    is_settled: bool
    follows: bool  # false where a negative amount has dragged its mean to nearly zero


class Penalised(Regression):
    """A regression whose design has a column for each level of each penalised term."""

    def solve(self) -> None:
        """Find the sizes and the coefficients, and what follows from them."""
        solved = self._best_attempt()
        response, self._mixed, self.sizes = solved.response, solved.mixed, solved.sizes
        self._theta = np.zeros(len(self._seen))
        self._theta[self._seen] = solved.theta
        self.beta = self.columns.expand @ self._theta
        eta = self.x @ self.beta + self.offset
        self.fitted = self.sign * response.mean(eta)
        self.informative, self.is_signed = np.ones(len(eta), bool), bool(len(self._negative))
        self._working = response.working(eta)[0] ** 2
        # Any floor goes into the weights, so that Var(y) = φ·|mean|^power / weight still holds.
        slope = np.exp(eta) if self.family.log_link else 1.0
        self.lever = self._working / slope
        self.weights = self._working * slope ** (self.family.power - 2)
        plain = self._mixed.covariance([self.sizes], np.ones(1), self.sizes)
        self.inverse = self._in_levels(plain) / self.sizes.dispersion
        self.leverage = self._working * quadratic(self.x, self.inverse)
        self.warnings += self._cautions(solved)

    def build_design(self, lenient: bool) -> Design:
        """Return the formula's columns for the present `cells` and `future`."""
        if not self.triangle.increments[self.cells].any():
            raise ReserveError(NOTHING_TO_FIT)
        self.columns = Columns(self.triangle, self.spec, self.cells, self.future, lenient)
        return self.columns.design

    @cached_property
    def levels(self) -> Levels:
        """The groups of cells whose means the formula can scale at no cost in the penalty."""
        return Levels.of(self.columns.ordinary)

    def _give_signs(self, power: float) -> Response:
        """Let each free level take the sign of its total, and return what is then to be fitted.

        With a `power` other than the family's, the difference is put into fixed weights.
        """
        self.sign, self.future_sign = np.ones(len(self.observed)), np.ones(len(self.future[0]))
        self._negative = np.array([], str)
        weights = self.weights
        if power != self.family.power:
            weights = weights * np.maximum(*self._usual_amounts()) ** (power - self.family.power)
        if self.family.log_link and (self.observed < 0).any():
            levels, amounts = self.levels, weights * self.observed
            signs, gross = np.ones(len(levels.names)), levels.past @ np.abs(amounts)
            for _ in range(3):  # an age's sign can change that of an origin's total
                for members in levels.sets:
                    totals = (levels.past @ (levels.signs(signs) * amounts))[members]
                    signs[members] *= np.sign(totals) * (np.abs(totals) > 1e-12 * gross[members])
            self.sign, self.future_sign = levels.signs(signs), levels.signs(signs, future=True)
            self._negative = levels.names[signs < 0]
            if (signs == 0).any():
                self.warnings.append(
                    f"The increments add up to zero for {listed(levels.names[signs == 0])}, so "
                    "their fitted and future means are zero, and they have no coefficient."
                )
                self.cells = tuple(index[self.sign != 0] for index in self.cells)
                self.future = tuple(index[self.future_sign != 0] for index in self.future)
                self.lay_out()
                return self._give_signs(power)
        y = self.sign * self.observed
        return Response(y, weights, self.offset, power, self.family.log_link)

    def _usual_amounts(self) -> tuple[Array, Array]:
        """For each observation, the usual size at its origin and age, and a floor for its mean."""
        origins, ages = self.cells
        sizes = np.abs(self.observed)
        by_age = np.bincount(ages, sizes) / np.maximum(np.bincount(ages), 1)
        run = np.bincount(origins, by_age[ages])
        relative = (np.bincount(origins, sizes) / np.where(run > 0, run, 1))[origins]
        relative = np.where(relative > 0, relative, 1)
        return relative * by_age[ages], relative * _FLOOR * by_age[np.unique(ages)].mean()

    def _attempts(self) -> list[tuple[float, bool]]:
        """The variance powers to fit with, and whether with a floor, in order of preference."""
        power = self.family.power
        if not self.family.log_link:
            return [(power, False)]
        attempts = [(power, False), (power, True), (1.0, False), (1.0, True)]
        if power > 1 and (self.observed < 0).any():  # a mean near zero would get a huge weight
            attempts.remove((power, False))
        return [each for each in dict.fromkeys(attempts) if each != (0.0, True)]

    def _best_attempt(self) -> _Solved:
        """Return the first solution that settles or, failing that, the first there is."""
        unsettled = []
        for power, has_floor in self._attempts():
            solved = self._attempt(power, has_floor)
            if not (solved and solved.is_settled and solved.follows) and self._free_falling_ages():
                return self._best_attempt()
            if solved and solved.is_settled:
                return solved
            if solved:
                unsettled.append((power, has_floor))
        if unsettled and (solved := self._attempt(*unsettled[0])):
            return solved
        raise ReserveError(
            "The log link has no solution for this formula: zero or negative increments take some "
            "means to zero. Use the default formula, or normal with the identity link."
        )

    def _falling_ages(self, weights: Array) -> Array:
        """Mark the ages whose increments add up to less than zero, and that have no free level."""
        totals = np.bincount(self.cells[1], weights * self.observed, len(self.triangle.ages))
        if not self.family.log_link or (totals >= 0).all():
            return np.zeros(len(totals), bool)
        falling: Array = (totals < 0) & ~self.has_own_level
        return falling

    def _free_falling_ages(self) -> bool:
        """Give each such age an effect of its own, and so a sign. Say whether there were any."""
        falling = self._falling_ages(self.weights) & ~self.freed
        if not falling.any():
            return False
        self.free_ages(falling)
        self.warnings.append(
            "The formula cannot follow the negative increments, so each of these ages gets an "
            f"effect of its own: {self.triangle.grid.name_ages(falling)}."
        )
        return True

    def _attempt(self, power: float, has_floor: bool) -> _Solved | None:
        response = self._give_signs(power)
        if has_floor:
            response = replace(response, floor=self._usual_amounts()[1])
        x = self.x @ self.columns.expand
        self._seen = x.any(axis=0) | (np.arange(x.shape[1]) < self.columns.free)
        return self._alternate(response, x[:, self._seen])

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
                follows = bool((_DWARFED * response.mean(eta + change) > -response.y).all())
                return _Solved(response, theta, final, sizes, is_settled, follows)
            eta = eta + change * (1.0 if count < _PLAIN_ROUNDS else 0.4)
        return None

    def _check(self, mixed: MixedModel) -> None:
        """Refuse a size that the observed cells say nothing about."""
        if mixed.freedom < 2:
            raise ReserveError(
                "The formula leaves too few residuals to tell penalised effects from noise. It "
                "takes a larger triangle, or a formula with fewer ordinary terms."
            )
        # Effects that ages were given on account of their signs are no fault of the formula's.
        if self.freed.any():
            return
        for k, term in enumerate(self.columns.terms):
            if term.sd is None and not mixed.is_visible[k] and (self.columns.term == k).any():
                raise ReserveError(
                    f"The size of {term.name} cannot be estimated: in the observed cells, the "
                    "formula's other terms can already do all that it does. Remove one of them, "
                    f"or state the size, as in {term.kind}({term.variable}, sd=0.05)."
                )

    def _cautions(self, solved: _Solved) -> Iterator[str]:
        """Say how zero and negative increments have been treated."""
        if self.is_signed:
            yield (
                f"The increments add up to less than zero for {listed(self._negative)}. Their "
                "means take that sign, and variances follow the absolute mean."
            )
        if solved.response.power != self.family.power:
            yield (
                "The family's own weights leave no solution for these zero or negative increments, "
                "so each cell is weighted by the usual size of those at its origin and age."
            )
        if np.any(np.abs(self.fitted) < solved.response.floor):
            yield (
                "Beside zero or negative increments, a small mean would outweigh all others. In "
                f"weights and residuals, a mean counts for at least {_FLOOR:.0%} of its origin's "
                "average increment."
            )
        if not solved.is_settled:
            yield (
                "The REML sizes do not settle, as can happen with large negative increments, so "
                "the median of their last values is used. To choose a size, state it with sd=."
            )
        if (falling := self._falling_ages(solved.response.weights)).any():
            yield (
                f"The increments at age {self.triangle.grid.name_ages(falling)} add up to less "
                "than zero, but their means are positive. If amounts really fall at those ages, "
                "the reserve is too high: use C(dev), whose levels can take a sign."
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
        excess = self.score_variances(dispersion) - self._working * self.sizes.dispersion
        covariance: Array = self._covariance + gram(self.x @ self.inverse, excess)
        return covariance

    def doubts(self, dispersion: Array, expected: Array) -> list[str]:
        """Say what should be known of the `expected` increments, which `predict` gave."""
        notes = super().doubts(dispersion, expected)
        error = np.sqrt(self.predict(dispersion)[1].parameter[-1])
        if error > max(abs(expected.sum()), np.nansum(np.abs(self.triangle.increments))):
            notes.append(
                "The data say too little about the penalised effects: the parameter error exceeds "
                "both the reserve and all amounts so far. Use fewer terms or a shorter tail, or "
                "state the sizes with sd=."
            )
        return notes

    def follow(self, values: Array) -> Array:
        """Return the coefficients with which the fit would follow these values of η."""
        coefficients: Array = self.inverse @ (self.x.T @ (self._working * values))
        return coefficients

    def redrawn(self, rng: np.random.Generator, size: int) -> Array:
        """Return coefficients (p, size) with new effects for random() and walk(), at their sizes.

        A smooth is a curve, and stays as it was fitted.
        """
        columns, theta = self.columns, np.repeat(self._theta[:, None], size, axis=1)
        for k, term in enumerate(columns.terms):
            if term.kind != "smooth":
                own = columns.free + np.flatnonzero(columns.term == k)
                theta[own] = self.sizes.sd[k] * rng.standard_normal((len(own), size))
        beta: Array = columns.expand @ theta
        return beta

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
