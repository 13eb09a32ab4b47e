"""The residual bootstrap (England and Verrall), for any formula and family.

Each replicate adds resampled residuals to the fitted values, refits the model, and draws process
error about the refitted future means. No replicate is discarded or redrawn.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..errors import ReserveError
from ..simulation.engine import Draws, Sampler, block_for
from ..simulation.process import over_dispersed
from ..triangle.types import Array
from .dispersion import Dispersion
from .estimate import Estimate
from .family import Family

_LINEAR = "They use the linearised refit, as the analytic error does."
_EXPLAIN = {
    "zero volume": "have pseudo-data that add up to zero before some step, which then keeps its "
    "fitted factor.",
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
            future = estimate.triangle.grid.widened(len(phi)).future
            outcomes[future] = family.draw(rng, process, outcomes[future], scale[future][:, None])
            draws = Draws.of_cells(outcomes, means.net)
        return replace(draws, counts=counts)

    block = estimate.block if adds_up else min(estimate.block, block_for(scale.size))
    how = "parametric bootstrap"
    if residuals != "parametric":
        how = f"bootstrap of {residuals.capitalize()} residuals, adjustment: {adjust}"
    return Sampler(draw, f"{how}, process error: {process}", block, _EXPLAIN)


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
    # From a small pool, one random index fetches two residuals: a pair held as a complex number.
    table = np.add.outer(pool, 1j * pool).ravel() if len(pool) <= 128 else pool

    def resample(rng: np.random.Generator, size: int, cells: slice) -> Array:
        shape = (len(fitted[cells]), size)
        if len(pools) == 1:
            drawn = _sample(rng, table, shape)
        else:
            drawn = pool[first[cells] + rng.integers(sizes[group[cells]], size=shape)]
        if by_deviance:
            drawn = family.amount_at(drawn / root[cells], fitted[cells]) - fitted[cells]
        else:
            drawn *= spread[cells]
        return drawn

    return resample


def _sample(rng: np.random.Generator, table: Array, shape: tuple[int, int]) -> Array:
    """Sample a table of residuals, or of pairs of them, with replacement: the inner loop.

    An index takes 32 random bits. Without the rejection step of `Generator.integers`, which takes
    twice as long, probabilities are uneven by at most one part in 2³² / len(table).
    """
    count = shape[0] * shape[1]
    words = -(-count * 4 // table.itemsize)
    picks = rng.bit_generator.random_raw(words).view(np.uint32).astype(np.int64)
    picks *= len(table)
    picks >>= 32
    return table.take(picks, mode="wrap").view(np.float64)[:count].reshape(shape)
