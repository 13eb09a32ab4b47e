"""The analytic prediction error, as a model hands it to its `Fit`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..triangle.types import Array


@dataclass(frozen=True)
class Variances:
    """The two parts of the reserves' squared prediction error, for the author of a model.

    Parameters
    ----------
    process, parameter : ndarray
        An entry per origin, then the total's.
    newest : float, optional
        The parameter covariance of the newest origin's reserve with the total. Only a part year
        needs it. Without it, all origins are taken to be equally correlated.
    """

    process: Array
    parameter: Array
    newest: float | None = None


def newest_with_total(variances: Array) -> float:
    """Return the newest origin's covariance with the total, if all origins correlate equally."""
    own, sd = variances[:-1], np.sqrt(np.maximum(variances[:-1], 0))
    pairs = sd.sum() ** 2 - own.sum()
    correlation = (variances[-1] - own.sum()) / pairs if pairs > 1e-12 * own.sum() else 0.0
    return float(own[-1] + correlation * sd[-1] * sd[:-1].sum())
