"""Look ahead under the drift model, for one anchor and some equally likely draws of θ.

Given θ, the growth of log(C + lift) is normal, so the future amounts have log-normal moments.
"""

from __future__ import annotations

import numpy as np

from ...triangle.types import Array
from .posterior import Posterior


class Forecast:
    """The normal posterior of the effects for each θ: `centre` + `root` × standard normals."""

    def __init__(self, posterior: Posterior, theta: Array) -> None:
        self.layout = layout = posterior.layout
        self.book = book = layout.book
        self.count, self.sigma = len(theta), posterior.sigma(theta)
        factor, sizes, known = posterior.factorise(theta), posterior.sizes(theta), book.known
        self.root = np.tile(np.eye(len(book.kind)), (len(theta), 1, 1))
        self.root[:, :known, :known] = np.linalg.inv(factor[:, :-1, :-1]).transpose(0, 2, 1)
        self.root *= sizes[:, :, None]
        self.centre = np.einsum("kij,kj->ki", self.root[:, :, :known], factor[:, -1, :-1])
        self._start = book.latest + layout.lift
        self._steps = [
            (j, np.flatnonzero(rows)) for j, rows in enumerate(book.future.T) if rows.any()
        ]

    def moments(self) -> tuple[Array, Array, Array, Array]:
        """Mean future increments, averaged over θ. Then for each θ, by origin and in total: the
        reserve's mean, its process variance and its parameter variance.
        """  # noqa: D205
        book, layout, n = self.book, self.layout, len(self._start)
        growth, noise, shared = np.zeros((3, self.count, n))
        loadings = np.zeros((self.count, n, len(book.kind)))
        level = np.tile(self._start, (self.count, 1))
        expected = np.zeros(book.triangle.shape)
        for j, rows in self._steps:
            sigma, scale = self.sigma[:, j, None], layout.scale[j]
            columns = layout.loaded(j)[rows] * np.where(book.kind == 2, sigma, 1.0)[:, None] / scale
            growth[:, rows] += layout.mean[j] / scale + (columns @ self.centre[..., None])[..., 0]
            loadings[:, rows] += columns @ self.root
            noise[:, rows] += (sigma / scale) ** 2 / book.weight[rows]
            shared[:, rows] += (sigma / scale) ** 2 / layout.volume[j]  # the error in μ[j]
            variance = (loadings**2).sum(axis=2) + noise + shared
            before, level = level, self._start * np.exp(growth + variance / 2)
            expected[:, j + 1] = (level - before).mean(axis=0)
        # Two origins share the errors in μ of the steps that the older has still to take.
        logs = loadings @ loadings.transpose(0, 2, 1) + np.minimum(
            shared[:, :, None], shared[:, None]
        )
        covariance = level[:, :, None] * level[:, None] * np.expm1(logs)
        own = np.einsum("kii->ki", covariance)
        process = (level**2 + own) * np.expm1(noise)

        def with_total(parts: Array, total: Array | None = None) -> Array:
            return np.column_stack([parts, parts.sum(axis=1) if total is None else total])

        parameter = with_total(own, covariance.sum(axis=(1, 2)))
        return expected, with_total(level - self._start), with_total(process), parameter

    def draw(self, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        """Draw future increments (origins, ages, size), and the reserves before process error."""
        book, layout = self.book, self.layout
        k = rng.integers(self.count, size=size)
        shocks = rng.standard_normal((size, len(book.kind), 1))
        effects = (self.centre[k] + (self.root[k] @ shocks)[..., 0]).T
        level = np.repeat(self._start[:, None], size, axis=1)
        means, cells = level.copy(), np.zeros((*book.triangle.shape, size))
        for j, rows in self._steps:
            sigma, scale = self.sigma[k, j], layout.scale[j]
            z = layout.loaded(j)[rows] @ (effects * np.where(book.kind[:, None] == 2, sigma, 1.0))
            z += layout.mean[j] + sigma / np.sqrt(layout.volume[j]) * rng.standard_normal(size)
            noise = sigma / scale / np.sqrt(book.weight[rows, None])
            step = level[rows] * np.expm1(z / scale + noise * rng.standard_normal(noise.shape))
            cells[rows, j + 1] = step
            level[rows] += step
            means[rows] *= np.exp(z / scale + noise**2 / 2)
        return cells, means - self._start[:, None]
