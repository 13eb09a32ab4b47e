"""What a fit may override: how it draws, and what the checks and plots can ask of it.

Each hook has a default, which gives nothing or says why the model cannot answer.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import ReserveError
from ..simulation.engine import Draws, Sampler
from ..triangle.triangle import Triangle
from ..triangle.types import Array

if TYPE_CHECKING:
    from .fit import Fit
    from .model import Model


class Residuals(NamedTuple):
    """Fitted increments and standardised residuals on a triangle's grid; NaN where none."""

    fitted: Array
    values: Array
    dof: Array | float  # of the variance that each residual is divided by
    total_dof: float  # of all the residuals together
    pooled: bool  # whether several development periods share that variance
    skewness: Array | float = 0.0  # that each residual has under the model


class Hooks:
    """The part of `Fit` that a model overrides, as far as it can."""

    model: Model[Any]
    triangle: Triangle
    _own_shape: tuple[int, ...]  # of the expected increments that the model gave

    def draw_future(self, rng: np.random.Generator, size: int) -> Array:
        """Draw outcomes of the increments. A model that overrides this has a range.

        Parameters
        ----------
        rng : numpy.random.Generator
            The only source of randomness to use.
        size : int
            The number of draws.

        Returns
        -------
        ndarray
            Shaped like the ``expected`` that the model gave, with a last axis of `size`. Only the
            future cells count.
        """
        raise ReserveError(
            f"The {self.model.name} model gives a point estimate and no distribution. To simulate, "
            "use a stochastic model, such as odp, mack or drift. For a range about this estimate, "
            "use calibrated() or --calibrated."
        )

    def draw_squares(self, rng: np.random.Generator, size: int) -> Array:
        """Draw past and future cumulative amounts (origins, ages, size), with the fit as truth."""
        raise ReserveError(
            f"The {self.model.name} model cannot simulate a whole triangle. Use a GLM or mack."
        )

    def sampler(self) -> Sampler:
        """Say how the fit simulates. By default that is `draw_future`; a model may be quicker."""
        shape = self.draw_future(np.random.default_rng(0), 2).shape
        if shape != (*self._own_shape, 2):
            raise ReserveError(
                f"draw_future gave the shape {shape} for 2 draws. Return (origins, ages, draws)."
            )
        future = self.triangle.grid.widened(shape[1]).future[..., None]

        def draw(rng: np.random.Generator, size: int, cells: bool) -> Draws:
            return Draws.of_cells(np.where(future, self.draw_future(rng, size), 0.0))

        return Sampler(draw, f"draws from the {self.model.name} model")

    def nested_test(self, other: Fit | None) -> Any:
        """Test the formula against another fit's or, without one, against a richer one."""
        raise ReserveError(f"The {self.model.name} model has no formula to compare.")

    def one_year_basis(self) -> Any:
        """Return the fit itself, if one-year risk can be worked out from it."""
        return None

    def effects(self) -> dict[str, pd.DataFrame]:
        """Return each effect in the model's formula, with its standard error, by its title."""
        return {}

    def fitted_increments(self) -> Array:
        """Return the expected increments of the observed cells; NaN where the model has none."""
        return self.residual_grid().fitted

    def goodness(self) -> Any:
        """Return what `compare` needs to score a regression, or None for another model."""
        return None

    def residual_grid(self) -> Residuals:
        """Return the fitted increments and standardised residuals on the triangle's grid."""
        raise ReserveError(f"The {self.model.name} model has no residuals. Use odp or mack.")
