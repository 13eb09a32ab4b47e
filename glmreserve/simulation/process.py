"""Process error: random outcomes about simulated means. Replicates lie on the last axis.

A negative mean gets the mirror image of the distribution for its absolute value.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..triangle.types import Array
from .engine import Draws
from .gamma import standard_gamma

_MAX_POISSON = 1e15  # NumPy stops at 9e18, and far below that a Poisson is its gamma twin


def noisy(rng: np.random.Generator, kind: str, mean: Array, variance: Array) -> Array:
    """Draw "gamma", scaled "poisson", "normal" or "lognormal" outcomes with these two moments."""
    if kind == "normal":
        return mean + np.sqrt(variance) * rng.standard_normal(mean.shape)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        scale = variance / mean
        shape = mean / scale
    certain = ~((shape > 0) & (shape < np.inf))  # no mean, or no variance
    shape[certain] = scale[certain] = 1.0
    if kind == "lognormal":
        spread = np.log1p(1 / shape)
        outcome = mean * np.exp(np.sqrt(spread) * rng.standard_normal(mean.shape) - spread / 2)
    else:
        outcome = unit_dispersed(rng, kind, shape)
        outcome *= scale
    np.copyto(outcome, mean, where=certain)
    return outcome


def unit_dispersed(rng: np.random.Generator, kind: str, mean: Array) -> Array:
    """Draw "gamma" or "poisson" outcomes whose variance equals their mean."""
    if kind == "poisson" and mean.max(initial=0) < _MAX_POISSON:
        return rng.poisson(mean).astype(float)
    return standard_gamma(rng, mean)


@dataclass(frozen=True)
class Means:
    """A block of simulated means: by origin, and by cell only when called for.

    `net` and `gross` are (origins, size) sums of the cells and of their absolute values.
    """

    net: Array
    gross: Array
    cells: Callable[[], Array]

    @classmethod
    def of_cells(cls, cells: Array) -> Means:
        """Wrap means of shape (origins, width, size)."""
        return cls(cells.sum(axis=1), np.abs(cells).sum(axis=1), lambda: cells)


def over_dispersed(
    rng: np.random.Generator, kind: str, means: Means, dispersion: float, cells: bool
) -> Draws:
    """Add "gamma" or "poisson" process error of variance dispersion × |mean| to every cell.

    Such variables add up, so an origin takes one draw for its positive cells and one for its
    negative cells. The cells, if wanted, then share out those same totals.
    """
    if dispersion == 0:
        return Draws(means.net, means.cells() if cells else None, means.net)
    up = means.gross + means.net
    up *= 0.5 / dispersion
    closed = next((i for i, row in enumerate(up) if row.any()), 0)  # old origins, with no future
    up[closed:] = unit_dispersed(rng, kind, up[closed:])
    falling = np.flatnonzero(means.gross > means.net)
    down = means.gross.ravel()[falling] - means.net.ravel()[falling]
    down = unit_dispersed(rng, kind, down * (0.5 / dispersion))
    split = None
    if cells:
        shapes = means.cells() / dispersion
        split = _share(rng, kind, up, np.maximum(shapes, 0))
        if falling.size:
            totals = np.zeros(up.shape)
            totals.put(falling, down)
            split -= _share(rng, kind, totals, np.maximum(-shapes, 0))
        split *= dispersion
    up.put(falling, up.take(falling) - down)
    up *= dispersion
    return Draws(up, split, means.net)


def _share(rng: np.random.Generator, kind: str, totals: Array, shapes: Array) -> Array:
    """Split totals along axis 1: multinomially for Poisson counts, else by Dirichlet draws."""
    counted = kind == "poisson" and totals.max() < _MAX_POISSON / 2
    weights = shapes
    if not counted:
        # In logarithms, since a gamma variable of tiny shape underflows to zero.
        logs, live = np.full(shapes.shape, -np.inf), shapes > 0
        a = shapes[live]
        logs[live] = np.log(rng.standard_gamma(a + 1)) - rng.standard_exponential(len(a)) / a
        weights = np.nan_to_num(np.exp(logs - logs.max(axis=1, keepdims=True)))
    total = weights.sum(axis=1, keepdims=True)
    shares: Array = weights / np.where(total > 0, total, 1.0)
    if counted:
        counts = rng.multinomial(totals.astype(np.int64), np.moveaxis(shares, 1, -1))
        return np.moveaxis(counts, -1, 1).astype(float)
    shares *= totals[:, None]
    return shares
