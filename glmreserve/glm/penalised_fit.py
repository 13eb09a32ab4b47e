"""The fit of a formula with penalised terms: its sizes, and its draws.

Resampled residuals would hold the effects fixed, and could not draw those that are yet to come. So
the coefficients are drawn from a normal distribution with the estimate's covariance, and process
error is added about the means that they give.

With a log link, let a future cell's η have variance v. Its mean is multiplied by a log-normal
factor of mean 1 and variance v. The draws then have the reserve as their mean and the delta
method's variance in each cell. They stay sane where v is large, as it is for a mean near zero.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..core.fit import Fit
from ..errors import ReserveError, listed
from ..simulation.engine import Draws, Sampler
from ..triangle.types import Array
from .design import Matrix, quadratic
from .nested import FTest
from .penalised import Penalised
from .results import GLMFit


class PenalisedFit(GLMFit):
    """A `GLMFit` with the sizes of its penalised terms."""

    estimate: Penalised

    @property
    def penalised(self) -> pd.DataFrame:
        """Each penalised term's size and ``effective_parameters``.

        ``sd`` is the REML estimate, or what was stated. ``sd_in_errors`` is the root mean square of
        the sizes that the data allow, which the prediction error averages over.
        """
        return self.estimate.term_table()

    def details(self) -> dict[str, pd.DataFrame]:
        """Return the penalised terms' sizes, the coefficients and the dispersion.

        Returns
        -------
        dict of DataFrame
        """
        return {"Penalised terms": self.penalised, **super().details()}

    @property
    def remarks(self) -> tuple[str, ...]:
        """Sentences that belong with the result, and are not warnings."""
        terms, said = self.estimate.columns.terms, []
        if estimated := [term.name for term in terms if term.sd is None]:
            said.append(
                f"The reserve uses the REML size of {listed(estimated)}. The prediction error and "
                "the range allow for its uncertainty, by averaging over sizes that the data allow."
            )
        if stated := [term.name for term in terms if term.sd is not None]:
            said.append(f"The size of {listed(stated)} is taken as known.")
        return (*super().remarks, *said)

    def nested_test(self, other: Fit | None) -> FTest:
        """Refuse: penalised formulas are not nested."""
        raise ReserveError(
            "A formula with penalised terms has no F test. Rank formulas by compare or holdout."
        )

    def draw_squares(self, rng: np.random.Generator, size: int) -> Array:
        """Draw cumulative amounts (origins, ages, size), each with new effects, past and future.

        A past cell that the fit does not describe, such as an excluded one, keeps its increment.
        """
        estimate, family, triangle = self.estimate, self.family, self.triangle
        beta, noise = estimate.redrawn(rng, size), self._phi() / estimate.future_weights

        def amounts(x: Matrix, cells: tuple[Array, ...], scale: Array) -> Array:
            eta, phi = x @ beta + estimate.spec.offset[cells][:, None], noise[cells][:, None]
            if family.logged:
                eta += phi / 2
            means = np.exp(eta) if family.log_link or family.logged else eta
            return family.draw(rng, "family", means * scale[:, None], phi)

        sign = np.sign(triangle.increments[estimate.cells]) if family.logged else estimate.sign
        past = amounts(estimate.x, estimate.cells, sign)
        growth = estimate.future_sign * estimate.spec.growth[estimate.future]
        added = estimate.grid(amounts(estimate.x_future, estimate.future, growth))
        if estimate.signs is not None:
            added *= estimate.signs.draw(rng, added.shape, True)
        added[estimate.cells] = past - triangle.increments[estimate.cells][:, None]
        known = np.where(triangle.grid.future, triangle.latest[:, None], triangle.values)
        squares: Array = known[..., None] + added[:, : len(triangle.ages)].cumsum(axis=1)
        return squares

    @cached_property
    def _uncertainty(self) -> tuple[Array, Array]:
        """A root of the coefficients' covariance, and the variance of each future cell's η."""
        covariance = self.estimate.covariance(self._phi())
        scale = np.sqrt(np.where(np.diag(covariance) > 0, np.diag(covariance), 1.0))
        values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
        # The symmetric root is the only one that rounding cannot flip or rotate.
        root = scale[:, None] * (vectors * np.sqrt(np.where(values > 1e-13, values, 0)) @ vectors.T)
        return root, np.maximum(quadratic(self.estimate.x_future, root @ root.T), 1e-300)

    def sampler(self, **options: Any) -> Sampler:
        """Say how the fit simulates."""
        model = replace(self.model, **options) if options else self.model
        if model.residuals == "deviance" or model.adjust != "hat":
            raise ReserveError(
                "A formula with penalised terms is simulated by drawing its effects, and not by "
                "resampling residuals. Leave out residuals and adjust, or use ordinary terms."
            )
        estimate, family, phi = self.estimate, self.family, self._phi()
        process = "gamma" if model.process == "family" and family.power == 1 else model.process
        root, variance = self._uncertainty
        centre, noise = estimate.means(estimate.beta[:, None], phi), estimate.noise(phi)[:, None]
        log_variance = np.log1p(variance)[:, None]
        damping = np.sqrt(log_variance / variance[:, None])

        def draw(rng: np.random.Generator, size: int, cells: bool) -> Draws:
            change = root @ rng.standard_normal((len(root), size))
            if family.log_link:
                means = centre * np.exp(damping * (estimate.x_future @ change) - log_variance / 2)
            else:
                means = estimate.means(estimate.beta[:, None] + change, phi)
            outcomes = means if process == "none" else family.draw(rng, process, means, noise)
            return Draws.of_cells(estimate.grid(outcomes), estimate.grid(means).sum(axis=1))

        sampler = Sampler(draw, f"draws of the effects, process error: {process}")
        signs = estimate.signs
        return sampler if signs is None else signs.applied(sampler, process != "none")
