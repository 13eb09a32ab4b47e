"""The residual bootstrap (England and Verrall), for any formula and family.

Each replicate adds resampled residuals to the fitted values, refits the model, and draws process
error about the refitted future means. No replicate is discarded or redrawn.

A refit divides by sums of pseudo-data. On a thin triangle those come near zero, so the textbook
bootstrap has no finite variance, and its moments hang on the seed. The *linearised* refit, on which
the analytic error rests, has no such division. So one rule serves every model: a refit may lie at
most `REACH` analytic errors from its linearisation, and is otherwise drawn back to that distance.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..simulation.engine import Draws, Sampler, block_for
from ..simulation.gamma import standard_gamma
from ..simulation.process import Means, over_dispersed
from ..triangle.types import Array
from . import pseudo
from .dispersion import Dispersion
from .estimate import Estimate, Refits
from .family import Family

REACH = 3.0
_TOLERATED = {"limited": 0.001}  # too few to move any figure by its Monte Carlo error
_EXPLAIN = {
    "zero volume": "have pseudo-data that add up to zero before some step, which then keeps its "
    "fitted factor.",
    "not converged": "have pseudo-data for which the refit did not converge. They use the "
    "linearised refit, as the analytic error does.",
    "limited": f"have a refit more than {REACH:g} analytic errors from its linearisation, and are "
    "held at that distance so that the range does not hang on the seed. The setting textbook "
    "turns this off.",
}


def sampler(
    estimate: Estimate,
    family: Family,
    dispersion: Dispersion,
    residuals: str,
    adjust: str,
    process: str,
    textbook: bool = False,
) -> Sampler:
    """Set up the bootstrap of a fitted model."""
    if textbook != dispersion.textbook:
        dispersion = Dispersion(estimate, family.power, dispersion.starts, textbook)
    phi = dispersion.by_period
    if residuals == "parametric":
        resample = pseudo.parametric(estimate, family, phi)
    else:
        resample = pseudo.from_residuals(estimate, family, dispersion, residuals, adjust)
    if process == "family" and family.power == 1:
        process = "gamma"  # the over-dispersed Poisson fixes only two moments
    future = estimate.triangle.grid.widened(len(phi)).future
    scale = (phi / estimate.future_weights)[future]
    adds_up = family.power == 1 and (scale == scale[:1]).all()
    # A gamma outcome is its mean times a variable that does not depend on the mean.
    multiplies = family.power == 2 and process in ("family", "gamma") and scale.all()
    reach = np.inf if textbook else _reach(estimate, phi)

    def draw(rng: np.random.Generator, size: int, cells: bool) -> Draws:
        means, counts = estimate.refit(resample(rng, size), size, phi)
        if isinstance(means, Refits):
            means, treated = held_within(means, reach)
            counts = counts | treated
        if process == "none" or not len(scale):
            draws = over_dispersed(rng, process, means, 0.0, cells)
        elif adds_up:
            draws = over_dispersed(rng, process, means, float(scale[0]), cells)
        else:
            outcomes = means.cells()
            if multiplies:
                shapes = np.repeat(1 / scale[:, None], size, axis=1)
                outcomes[future] *= standard_gamma(rng, shapes) * scale[:, None]
            else:
                outcomes[future] = family.draw(rng, process, outcomes[future], scale[:, None])
            draws = Draws.of_cells(outcomes, means.net)
        return replace(draws, counts=counts)

    block = estimate.block if adds_up else min(estimate.block, block_for(future.size))
    how = "parametric bootstrap"
    if residuals != "parametric":
        how = f"bootstrap of {residuals.capitalize()} residuals, adjustment: {adjust}"
    if textbook:
        how = f"textbook {how}"
    return Sampler(draw, f"{how}, process error: {process}", block, _EXPLAIN, tolerated=_TOLERATED)


def _reach(estimate: Estimate, phi: Array) -> float:
    """How far a refit may lie from its linearisation, in currency."""
    expected, variances = estimate.predict(phi)
    squared = variances.process + variances.parameter
    # Origins' errors can cancel in the total, and an exact fit still has its rounding error.
    error = np.sqrt(max(squared[-1], squared[:-1].sum()))
    return float(REACH * error + 1e-9 * np.abs(expected).sum())


def held_within(refits: Refits, reach: float) -> tuple[Means, dict[str, int]]:
    """Draw refits back towards their linearisations, until they lie within `reach` of them.

    The distance is the sum over origins of the absolute differences in reserve. A refit that has no
    solution goes all the way back.
    """
    gaps = refits.net - refits.linear
    distance = np.abs(gaps, out=gaps).sum(axis=0)
    unsolved = ~np.isfinite(distance)
    far = np.flatnonzero(unsolved | (distance > reach))
    if not len(far):
        return refits, {}
    linear = refits.linear_cells(far)
    pulled = linear + reach / distance[far] * (refits.exact_cells(far) - linear)
    held = np.where(unsolved[far], linear, pulled)
    net, gross = refits.net, refits.gross
    net[:, far], gross[:, far] = held.sum(axis=1), np.abs(held).sum(axis=1)

    def cells() -> Array:
        every = refits.cells()
        every[..., far] = held
        return every

    failures = int(unsolved.sum())
    return Means(net, gross, cells), {"not converged": failures, "limited": len(far) - failures}
