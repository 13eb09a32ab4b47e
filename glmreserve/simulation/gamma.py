"""Gamma variables for a whole array of shapes, in a third of the time that NumPy takes.

The method is NumPy's own, Marsaglia and Tsang's (2000). For a shape a ≥ 1, let d = a − 1/3, x be
normal and y = x/√(9d). Then d·(1 + y)³ is accepted with probability exp(−t), where

    t = −3d·(log(1 + y) − y + y²/2 − y³/3)  ≤  x²y² / (12·min(1, 1 + y))

Here that attempt is made for all entries at once. The bound accepts nearly all without a logarithm,
and only the few that are rejected are left to NumPy. The normals have single precision.
"""

from __future__ import annotations

import math

import numpy as np

from ..triangle.types import Array

_FEW = 2000  # NumPy's loop is quicker for fewer variables than this
_IN_CACHE = 60_000
_LEVELS = 2**16  # of a uniform variable made from 16 random bits


def standard_gamma(rng: np.random.Generator, shape: Array) -> Array:
    """Draw a gamma variable of scale 1 for each shape. A shape of zero gives zero."""
    if shape.size < _FEW:
        return rng.standard_gamma(shape)
    shapes, drawn = shape.ravel(), np.empty(shape.size)
    piece = math.ceil(shape.size / math.ceil(shape.size / _IN_CACHE))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        for start in range(0, shape.size, piece):
            _fill(rng, shapes[start : start + piece], drawn[start : start + piece])
    return drawn.reshape(shape.shape)


def _fill(rng: np.random.Generator, shape: Array, out: Array) -> None:
    small = np.flatnonzero(shape < 1)  # for these, Gamma(a) = Gamma(a + 1)·U^(1/a)
    d = shape - 1 / 3
    d[small] += 1
    x = _normals(rng, len(d))
    y = d.astype(np.float32)
    y *= 9
    np.divide(x, np.sqrt(y, out=y), out=y)
    root = y.astype(float)
    root += 1
    np.multiply(root, root, out=out)
    out *= root
    out *= d

    # The first 16 bits of a uniform u settle most: u > t is enough, as t > 1 − exp(−t).
    leading = _bits(rng, len(d), np.uint16)
    x *= y
    x *= x
    x *= _LEVELS / 12
    y += 1
    unsure = np.flatnonzero(x >= leading * np.minimum(y, 1, out=y))
    u = (leading[unsure] + rng.random(len(unsure))) / _LEVELS
    y = root[unsure] - 1
    t = -3 * d[unsure] * (np.log1p(y) - y * (1 - y * (1 / 2 - y / 3)))  # NaN below y = −1
    rejected = unsure[~(u > -np.expm1(-t))]
    out[rejected] = rng.standard_gamma(d[rejected] + 1 / 3)

    out[small] *= np.exp(np.log(rng.random(len(small))) / np.abs(shape[small]))


def _bits(rng: np.random.Generator, count: int, kind: type[np.integer]) -> Array:
    words = math.ceil(count * np.dtype(kind).itemsize / 8)
    bits: Array = rng.bit_generator.random_raw(words).view(kind)[:count]
    return bits


def _normals(rng: np.random.Generator, count: int) -> Array:
    """Normal variables by the Box-Muller transform: a random radius at a random angle."""
    pairs = math.ceil(count / 2)
    uniform = np.abs(_bits(rng, pairs, np.int32).astype(np.float32) + 0.5)
    radius = np.sqrt(-2 * np.log(uniform * 2.0**-31))
    angle = _bits(rng, pairs, np.uint16) * np.float32(2 * np.pi / _LEVELS)
    normals = np.empty((2, pairs), np.float32)
    np.cos(angle, out=normals[0])
    np.sin(angle, out=normals[1])
    normals *= radius
    return normals.ravel()[:count]
