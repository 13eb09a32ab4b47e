"""Pseudo-data for the bootstrap: what is added to the fitted values, and its totals."""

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

# Given a generator, a number of replicates and a slice of the observations, it draws their `Noise`.
Resampler: TypeAlias = Callable[[np.random.Generator, int, slice], Array]

_SMALL_POOL = 90  # its pairs still fit in `_SHORT_TABLE`
_SHORT_TABLE = 8192  # up to here, 16 random bits choose an entry


def parametric(estimate: Estimate, family: Family, phi: Array) -> Resampler:
    """Draw the pseudo-data from the fitted family."""
    scale = (phi[estimate.cells[1]] / estimate.weights)[:, None]
    working = replace(family, logged=False)

    def resample(rng: np.random.Generator, size: int, cells: slice) -> Array:
        mean = np.repeat(estimate.fitted[cells, None], size, axis=1)
        shift: Array = working.draw(rng, "family", mean, scale[cells]) - mean
        return shift

    return resample


def from_residuals(
    estimate: Estimate, family: Family, dispersion: Dispersion, kind: str, adjust: str
) -> Resampler:
    """Draw residuals with replacement, each from the pool of its dispersion group."""
    fitted, root = estimate.fitted[:, None], np.sqrt(estimate.weights)[:, None]
    by_deviance = kind == "deviance" and family.power != 0  # for the normal the two are the same
    residuals = dispersion.pearson
    if by_deviance:
        observed = estimate.observed
        lacking = observed <= 0 if family.power >= 2 else observed < 0
        if lacking.any() or (estimate.fitted <= 0).any():
            raise ReserveError(
                "Deviance residuals do not exist for some of this fit's increments or means, "
                "which are zero or negative. Use Pearson residuals."
            )
        residuals = family.deviance_residual(observed, estimate.fitted) * root[:, 0]
    # Deviance residuals have a negative mean, which their inversion expects.
    pools = dispersion.pools(residuals, adjust, centre=adjust == "hat" and not by_deviance)
    pool, sizes = np.concatenate(pools), np.array([len(part) for part in pools])
    group = dispersion.group[estimate.cells[1], None]
    first = (sizes.cumsum() - sizes)[group]
    spread, urn = dispersion.spread[:, None], Urn(pool)

    def resample(rng: np.random.Generator, size: int, cells: slice) -> Array:
        shape = (len(fitted[cells]), size)
        if len(pools) == 1:
            drawn = urn.draw(rng, shape)
        else:
            drawn = pool[first[cells] + rng.integers(sizes[group[cells]], size=shape)]
        if by_deviance:
            drawn = family.amount_at(drawn / root[cells], fitted[cells]) - fitted[cells]
        else:
            drawn *= spread[cells]
        return drawn

    return resample


class Urn:
    """Sampling with replacement, in half the time of `Generator.choice`: the inner loop.

    An entry is chosen by the remainder of a few random bits. That favours some entries slightly, so
    each call starts counting from a random place, which makes all equally likely.
    """

    def __init__(self, values: Array) -> None:
        # From a small pool, one choice fetches two values: a pair held as a complex number.
        self._at_once = 2 if len(values) <= _SMALL_POOL else 1
        table = np.add.outer(values, 1j * values).ravel() if self._at_once == 2 else values
        self._length = len(table)
        self._bits = np.dtype(np.uint16 if len(table) <= _SHORT_TABLE else np.uint32)
        # Shuffled, so that the entries favoured together have nothing in common.
        self._table = np.tile(np.random.default_rng(0).permutation(table), 2)

    def draw(self, rng: np.random.Generator, shape: tuple[int, int]) -> Array:
        """Return an array of this shape."""
        count = shape[0] * shape[1]
        words = math.ceil(count / self._at_once * self._bits.itemsize / 8)
        raw = rng.bit_generator.random_raw(words + 1)
        start, picks = int(raw[0]) % self._length, raw[1:].view(self._bits)
        picks -= picks // self._length * self._length  # many times faster than %
        drawn: Array = self._table[start:].take(picks, mode="wrap").view(np.float64)
        return drawn[:count].reshape(shape)
