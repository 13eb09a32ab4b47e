"""The residual bootstrap (England and Verrall), for any formula and family.

Each replicate adds resampled residuals to the fitted values, refits the model, and draws process
error about the refitted future means. No replicate is discarded or redrawn.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .._engine import Draws, Sampler
from .._process import over_dispersed
from .._settings import check_choice
from .._types import Array
from ..errors import ReserveError
from .dispersion import Dispersion
from .estimate import Estimate
from .family import Family

RESIDUALS = ("pearson", "deviance", "parametric")
ADJUSTMENTS = ("hat", "dof", "none")
PROCESSES = ("family", "gamma", "poisson", "none")

_LINEAR = "They use the linearised refit, as the analytic error does."
_EXPLAIN = {
    "zero level": "have pseudo-data that add up to zero or less in some origin or period, whose "
    "mean is then its limit, zero. This lifts the bootstrap mean a little.",
    "not converged": f"have pseudo-data for which the refit did not converge. {_LINEAR}",
    "refit exploded": f"have a refit over 1,000 times all amounts together. {_LINEAR}",
}

_Resampler = Callable[[np.random.Generator, int, slice], Array]


def sampler(
    estimate: Estimate,
    family: Family,
    dispersion: Dispersion,
    residuals: str = "pearson",
    adjust: str = "hat",
    process: str = "family",
) -> Sampler:
    """Set up the bootstrap of a fitted model."""
    check_choice("residuals", residuals, RESIDUALS)
    check_choice("adjust", adjust, ADJUSTMENTS)
    check_choice("process", process, PROCESSES)
    phi = dispersion.by_period
    if residuals == "parametric":
        resample = _parametric(estimate, family, phi)
    else:
        resample = _from_pools(estimate, family, dispersion, residuals, adjust)
    if process == "family" and family.power == 1:
        process = "gamma"  # the over-dispersed Poisson fixes only two moments
    scale = phi / estimate.future_weights
    adds_up = family.power == 1 and (scale == scale.flat[0]).all()

    def draw(rng: np.random.Generator, size: int, cells: bool) -> Draws:
        means, counts = estimate.refit(partial(resample, rng, size), size, phi)
        if process == "none" or adds_up:
            common = 0.0 if process == "none" else float(scale.flat[0])
            draws = over_dispersed(rng, process, means, common, cells)
        else:
            outcomes = np.array(means.cells())
            future = estimate.triangle._future(len(phi))
            outcomes[future] = family.draw(rng, process, outcomes[future], scale[future][:, None])
            draws = Draws.of_cells(outcomes, means.net)
        return replace(draws, counts=counts)

    how = "parametric bootstrap"
    if residuals != "parametric":
        how = f"bootstrap of {residuals.capitalize()} residuals, adjustment: {adjust}"
    return Sampler(draw, f"{how}, process error: {process}", estimate.block, _EXPLAIN)


def _parametric(estimate: Estimate, family: Family, phi: Array) -> _Resampler:
    scale = (phi[estimate.cells[1]] / estimate.weights)[:, None]
    working = replace(family, logged=False)

    def resample(rng: np.random.Generator, size: int, cells: slice) -> Array:
        mean = np.repeat(estimate.fitted[cells, None], size, axis=1)
        shift: Array = working.draw(rng, "family", mean, scale[cells]) - mean
        return shift

    return resample


def _from_pools(
    estimate: Estimate, family: Family, dispersion: Dispersion, kind: str, adjust: str
) -> _Resampler:
    fitted, root = estimate.fitted[:, None], np.sqrt(estimate.weights)[:, None]
    by_deviance = kind == "deviance" and family.power != 0  # for the normal the two are the same
    residuals = dispersion.pearson
    if by_deviance:
        if (estimate.observed < 0).any() or (estimate.fitted <= 0).any():
            raise ReserveError(
                "Deviance residuals do not exist for negative increments or means of zero or "
                "less, which this fit has. Use Pearson residuals."
            )
        residuals = family.deviance_residual(estimate.observed, estimate.fitted) * root[:, 0]
    # Deviance residuals have a negative mean, which their inversion expects.
    pools = dispersion.pools(residuals, adjust, centre=adjust == "hat" and not by_deviance)
    pool, sizes = np.concatenate(pools), np.array([len(part) for part in pools])
    group = dispersion.group[estimate.cells[1], None]
    first = (sizes.cumsum() - sizes)[group]
    spread = dispersion.spread[:, None]

    def resample(rng: np.random.Generator, size: int, cells: slice) -> Array:
        shape = (len(fitted[cells]), size)
        if len(pools) == 1:
            picks = _indices(rng, len(pool), shape)
        else:
            picks = first[cells] + rng.integers(sizes[group[cells]], size=shape)
        drawn: Array = pool.take(picks, mode="wrap")
        if by_deviance:
            drawn = family.amount_at(drawn / root[cells], fitted[cells]) - fitted[cells]
        else:
            drawn *= spread[cells]
        return drawn

    return resample


def _indices(rng: np.random.Generator, high: int, shape: tuple[int, int]) -> Array:
    """Uniform indices below `high`, two from each 64 random bits: the bootstrap's inner loop.

    Without `Generator.integers`' rejection step, probabilities are uneven by at most high/2³².
    """
    count = shape[0] * shape[1]
    halves = rng.bit_generator.random_raw((count + 1) // 2).view(np.uint32)[:count]
    picks = halves.astype(np.int64)
    picks *= high
    picks >>= 32
    return picks.reshape(shape)
