"""The quasi-likelihood F test of one formula against another that contains it.

    F = 2·(Q₁ − Q₀) / (extra parameters) / φ₁,    Q = Σ w·∫ (y − t)/V(t) dt up to the fitted mean

Unlike a difference of deviances, a difference of Q exists where an increment is negative.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..errors import ReserveError
from ..triangle.types import Array
from .dispersion import Dispersion
from .estimate import Estimate
from .family import Family


class FTest(NamedTuple):
    """A test of nested formulas. A small `p_value` says that the larger one is needed."""

    statistic: float
    extra_parameters: int
    df_residual: int
    p_value: float
    smaller: str
    larger: str
    is_larger: bool  # whether the fit that was tested has the larger formula


def f_test(family: Family, *fits: tuple[str, Estimate]) -> FTest:
    """Test two fits of one family, each given with its formula, in either order."""
    from scipy.special import fdtrc

    (small_name, small), (large_name, large) = sorted(fits, key=lambda fit: fit[1].leverage.sum())
    x, z = (each.regression().x for each in (small, large))
    same = len(x) == len(z) and np.array_equal(small.weights, large.weights)
    if not (same and np.allclose(small.observed, large.observed, 1e-12, 0)):
        raise ReserveError(
            "Nested formulas must be fitted to the same cells with the same weights."
        )
    offsets = small.regression().offset - large.regression().offset
    inner = np.column_stack([x / np.abs(x).max(axis=0), offsets])
    extra, dof = z.shape[1] - x.shape[1], len(z) - z.shape[1]
    if not extra or np.abs(z @ np.linalg.lstsq(z, inner)[0] - inner).max() > 1e-7:
        raise ReserveError(
            f"{small_name!r} is not a special case of {large_name!r}. Rank them by hold-out "
            "instead."
        )
    phi = Dispersion(large, family.power, ()).by_period[0]
    if not phi:
        raise ReserveError(f"{large_name!r} fits exactly, which leaves nothing to test against.")
    gain = large.weights @ (_quasi(large, family.power) - _quasi(small, family.power))
    statistic = max(float(2 * gain / extra / phi), 0.0)
    p_value = float(fdtrc(extra, dof, statistic))
    return FTest(statistic, extra, dof, p_value, small_name, large_name, large is fits[0][1])


def _quasi(estimate: Estimate, power: float) -> Array:
    def integral(k: float) -> Array:
        return estimate.fitted**k / k if k else np.log(estimate.fitted)

    quasi: Array = estimate.observed * integral(1 - power) - integral(2 - power)
    return quasi
