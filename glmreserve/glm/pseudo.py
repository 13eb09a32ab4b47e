"""Pseudo-data for the bootstrap: resampled residuals, or draws from the fitted family."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ..errors import ReserveError
from ..triangle.types import Array
from .dispersion import Dispersion
from .estimate import Estimate
from .family import Family
from .noise import Noise, Positions

# Makes the noise of a block, given a generator and the number of replicates.
Resampler: TypeAlias = Callable[[np.random.Generator, int], Noise]

_SHORT_TABLE = 8192  # up to here, 16 random bits choose an entry


def parametric(estimate: Estimate, family: Family, phi: Array) -> Resampler:
    """Draw the pseudo-data from the fitted family."""
    scale = (phi[estimate.cells[1]] / estimate.weights)[:, None]
    working = replace(family, logged=False)

    def resample(rng: np.random.Generator, size: int) -> Noise:
        def draw(cells: Positions) -> Array:
            mean = np.repeat(estimate.fitted[cells, None], size, axis=1)
            shift: Array = working.draw(rng, "family", mean, scale[cells]) - mean
            return shift

        return Noise(draw, np.ones(len(scale)))

    return resample


def squares(
    estimate: Estimate, family: Family, phi: Array, rng: np.random.Generator, size: int
) -> Array:
    """Draw cumulative amounts (origins, ages, size), taking the fitted model as the truth.

    A past cell that the fit does not describe, such as an excluded one, keeps its increment.
    """
    triangle, future = estimate.triangle, estimate.triangle.grid.future
    ages = len(triangle.ages)
    means = estimate.predict(phi)[0]
    scale = phi / estimate.future_weights
    past = estimate.fitted[:, None] + parametric(estimate, family, phi)(rng, size)(slice(None))
    changes = past - estimate.observed[:, None]
    if family.logged:  # the true mean is exp(η + σ²/2), whichever estimate of it the fit reports
        fit = estimate.regression()
        means = fit.grid(np.exp(fit.x_future @ fit.beta))
        means *= np.exp(fit.spec.offset + scale / 2) * fit.spec.growth
        changes = np.expm1(changes) * triangle.increments[estimate.cells][:, None]
    later = family.draw(rng, "family", np.repeat(means[..., None], size, axis=2), scale[..., None])
    if estimate.signs is not None:
        later *= estimate.signs.draw(rng, later.shape, True)
    added = later[:, :ages]
    added[estimate.cells] = changes
    known = np.where(future, triangle.latest[:, None], triangle.values)
    drawn: Array = known[..., None] + added.cumsum(axis=1)
    return drawn


def from_residuals(
    estimate: Estimate, family: Family, dispersion: Dispersion, kind: str, adjust: str
) -> Resampler:
    """Draw residuals with replacement, each from the pool of its dispersion group."""
    fitted, root = estimate.fitted[:, None], np.sqrt(estimate.weights)[:, None]
    by_deviance = kind == "deviance" and family.power != 0  # for the normal the two are the same
    residuals = _deviance_residuals(estimate, family) if by_deviance else dispersion.pearson
    # Deviance residuals have a negative mean, which their inversion expects.
    pools = dispersion.pools(residuals, adjust, centre=adjust == "hat" and not by_deviance)
    largest = max(np.abs(pool).max() for pool in pools) or 1.0
    urns = [Urn(pool / largest) for pool in pools]
    group = dispersion.group[estimate.cells[1]]
    widest = dispersion.spread.max() or 1.0

    def resample(rng: np.random.Generator, size: int) -> Noise:
        def residuals(cells: Positions) -> Array:
            groups = group[cells]
            if len(urns) == 1:
                return urns[0].draw(rng, len(groups), size)
            drawn = np.empty((len(groups), size), np.float32)
            for number, count in enumerate(np.bincount(groups)):
                drawn[groups == number] = urns[number].draw(rng, count, size)
            return drawn

        def inverted(cells: Positions) -> Array:
            amounts = family.amount_at(residuals(cells) * (largest / root[cells]), fitted[cells])
            shift: Array = amounts - fitted[cells]
            return shift

        if by_deviance:
            return Noise(inverted, np.ones(len(fitted)))
        return Noise(residuals, dispersion.spread / widest, largest * widest, np.float32)

    return resample


def _deviance_residuals(estimate: Estimate, family: Family) -> Array:
    observed = estimate.observed
    lacking = observed <= 0 if family.power >= 2 else observed < 0
    if lacking.any() or (estimate.fitted <= 0).any():
        raise ReserveError(
            "Deviance residuals do not exist for some of this fit's increments or means, which "
            "are zero or negative. Use Pearson residuals."
        )
    residuals: Array = family.deviance_residual(observed, estimate.fitted)
    residuals *= np.sqrt(estimate.weights)
    return residuals


class Urn:
    """Sampling with replacement, several times as fast as `Generator.choice`: the inner loop.

    An entry is chosen by the remainder of a few random bits. That favours some entries slightly, so
    each call starts counting from a random place, which makes all equally likely.
    """

    def __init__(self, values: Array) -> None:
        table = values.astype(np.float32)[:, None]
        if len(values) ** 2 <= _SHORT_TABLE:  # one choice can then fetch a pair of values
            table = np.hstack([table.repeat(len(table), axis=0), np.tile(table, (len(table), 1))])
        self._length, self._at_once = table.shape
        self._bits = np.dtype(np.uint16 if len(table) <= _SHORT_TABLE else np.uint32)
        # Shuffled, so that the entries favoured together have nothing in common.
        self._table = np.tile(np.random.default_rng(0).permutation(table), (2, 1))

    def draw(self, rng: np.random.Generator, rows: int, columns: int) -> Array:
        """Return an array of this shape, in single precision."""
        words = math.ceil(rows * columns / self._at_once * self._bits.itemsize / 8)
        raw = rng.bit_generator.random_raw(words + 1)
        start, picks = int(raw[-1]) % self._length, raw[:-1].view(self._bits)
        whole = picks // self._length  # many times faster than %
        whole *= self._length
        picks -= whole
        drawn: Array = self._table[start:].take(picks, axis=0, mode="wrap").ravel()
        return drawn[: rows * columns].reshape(rows, columns)
