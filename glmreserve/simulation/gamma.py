"""Gamma variables for a whole array of shapes, in under half the time that NumPy takes.

The method is NumPy's own, Marsaglia and Tsang's (2000), which is exact. Here its first attempt is
made for all entries at once, and only the few that it rejects are left to NumPy.
"""

from __future__ import annotations

import math

import numpy as np

from ..triangle.types import Array

_FEW = 2000  # NumPy's loop is quicker for fewer variables than this
_IN_CACHE = 25_000


def standard_gamma(rng: np.random.Generator, shape: Array) -> Array:
    """Draw a gamma variable of scale 1 for each shape. A shape of zero gives zero."""
    if shape.size < _FEW:
        return rng.standard_gamma(shape)
    drawn = np.empty(shape.shape)
    pieces = math.ceil(shape.size / _IN_CACHE)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        for shapes, out in zip(
            np.array_split(shape.ravel(), pieces),
            np.array_split(drawn.ravel(), pieces),
            strict=True,
        ):
            _fill(rng, shapes, out)
    return drawn


def _fill(rng: np.random.Generator, shape: Array, out: Array) -> None:
    # The method needs a shape of at least 1. Below that, Gamma(a) = Gamma(a + 1)·U^(1/a).
    small = np.flatnonzero(shape < 1)
    d = shape - 1 / 3
    d[small] += 1
    # With x normal and v = (1 + x/√(9d))³, accept d·v where log U < x²/2 + d·(1 − v + log v).
    x = _normals(rng, len(shape))
    root = x / np.sqrt(9 * d)
    root += 1
    v = root * root
    v *= root
    np.multiply(d, v, out=out)
    bound = np.log(v, out=root)  # NaN, and so rejected, where v is negative
    v -= 1
    bound -= v
    bound *= d
    threshold = np.log(_uniforms(rng, len(shape)))
    threshold -= x * x / 2
    rejected = np.flatnonzero(~(threshold < bound))
    out[rejected] = rng.standard_gamma(d[rejected] + 1 / 3)
    out[small] *= np.exp(np.log(rng.random(len(small))) / np.abs(shape[small]))


def _uniforms(rng: np.random.Generator, count: int) -> Array:
    """Uniform variables above 0 and up to 1, in single precision from 31 random bits each."""
    bits = rng.bit_generator.random_raw(math.ceil(count / 2)).view(np.int32)[:count]
    uniforms: Array = bits.astype(np.float32)
    uniforms += 0.5
    uniforms *= 2.0**-31
    return np.abs(uniforms, out=uniforms)


def _normals(rng: np.random.Generator, count: int) -> Array:
    """Normal variables by the Box-Muller transform, which single precision makes quick."""
    pairs = math.ceil(count / 2)
    first, second = _uniforms(rng, 2 * pairs).reshape(2, pairs)
    radius, angle = np.sqrt(-2 * np.log(first)), 2 * np.pi * second
    normals: Array = np.concatenate([radius * np.cos(angle), radius * np.sin(angle)])
    return normals[:count]
