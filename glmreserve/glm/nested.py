"""The quasi-likelihood F test of one formula against another that contains it.

    F = 2·(Q₁ − Q₀) / (extra parameters) / φ₁,    Q = Σ w·∫ (y − t)/V(t) dt up to the fitted mean

Unlike a difference of deviances, a difference of Q exists where an increment is negative. But it
needs one dispersion, and positive means. Otherwise the test is of U, the score of the extra columns
at the smaller fit, with the variance that the larger fit's dispersions give it:

    F = U'·Var(U)⁻¹·U / (extra parameters)

Its degrees of freedom are then Satterthwaite's, by each dispersion's share of that variance.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..errors import ReserveError
from ..triangle.types import Array, Label
from .dispersion import Dispersion
from .estimate import Estimate
from .family import Family

if TYPE_CHECKING:
    from .regression import Regression


class FTest(NamedTuple):
    """A test of nested formulas. A small `p_value` says that the larger one is needed."""

    statistic: float
    extra_parameters: int
    df_residual: int
    p_value: float
    smaller: str
    larger: str
    is_larger: bool  # whether the fit that was tested has the larger formula


def f_test(family: Family, groups: Sequence[Label], *fits: tuple[str, Estimate]) -> FTest:
    """Test two fits of one family, each given with its formula, in either order.

    `groups` are the ages at which a new dispersion starts.
    """
    from scipy.special import fdtrc

    regressions = [(name, estimate.regression()) for name, estimate in fits]
    (small_name, small), (large_name, large) = sorted(regressions, key=lambda x: len(x[1].beta))
    same = np.array_equal(small.cells, large.cells) and np.array_equal(
        small.spec.weights[small.cells], large.spec.weights[large.cells]
    )
    if not (same and np.allclose(small.observed, large.observed, 1e-12, 0)):
        raise ReserveError(
            "Nested formulas must be fitted to the same cells with the same weights."
        )
    extra = len(large.beta) - len(small.beta)
    # One irregular mix of the smaller formula's columns stands for them all.
    mix = small.x @ np.sqrt(np.arange(len(small.beta)) + np.pi)
    inner = np.column_stack([mix, small.offset - large.offset])
    if not extra or np.abs(large.x @ large.design.least_squares(inner) - inner).max() > 1e-7:
        raise ReserveError(
            f"{small_name!r} is not a special case of {large_name!r}. Rank them by hold-out "
            "instead."
        )
    dispersion = Dispersion(large, family.power, groups)
    if not dispersion.by_period.all():
        raise ReserveError(f"{large_name!r} fits exactly, which leaves nothing to test against.")
    if dispersion.group.any() or small.is_signed or large.is_signed:
        chi_square, dof = _score_test(small, large, extra, dispersion)
    else:
        gain = large.weights * (_quasi(large, family.power) - _quasi(small, family.power))
        chi_square = 2 * gain[large.informative].sum() / dispersion.by_period[0]
        dof = round(dispersion.freedom[0])
    statistic = max(float(chi_square / extra), 0.0)
    p_value = float(fdtrc(extra, dof, statistic))
    is_larger = large is regressions[0][1]
    return FTest(statistic, extra, round(dof), p_value, small_name, large_name, is_larger)


def _quasi(estimate: Estimate, power: float) -> Array:
    def integral(k: float) -> Array:
        return estimate.fitted**k / k if k else np.log(estimate.fitted)

    quasi: Array = estimate.observed * integral(1 - power) - integral(2 - power)
    return quasi


def _score_test(
    small: Regression, large: Regression, extra: int, dispersion: Dispersion
) -> tuple[float, float]:
    """Return U'·Var(U)⁻¹·U, and the degrees of freedom of that variance."""
    shared = (large.x.T @ small.x) @ small.design.least_squares(large.x)
    new = large.x @ np.linalg.eigh((large.x.T @ large.x).toarray() - shared)[1][:, -extra:]
    slope = small.fitted[:, None] if small.family.log_link else 1.0
    new -= small.x @ small.linear(slope * new)  # what the smaller fit cannot take up
    score = new.T @ (small.lever * (small.observed - small.fitted))
    variances = small.score_variances(dispersion.by_period)
    inverse = np.linalg.pinv((new.T * variances) @ new, hermitian=True)
    by_cell = variances * ((new @ inverse) * new).sum(axis=1) / extra
    shares = np.bincount(dispersion.group[small.cells[1]], by_cell, len(dispersion.freedom))
    return float(score @ inverse @ score), float(1 / (shares**2 / dispersion.freedom).sum())
