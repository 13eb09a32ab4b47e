"""Give segments a rank correlation by reordering each one's draws to follow a Gaussian copula.

A rank correlation r needs normal scores with correlation 2·sin(πr/6). The scores are made again
from their seeds when needed, so that they are never all held at once.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..errors import ReserveError, check_number, listed
from ..triangle.types import Array
from .workers import seed_for

_CHUNK = 32


class Copula:
    """The dependence among segments: one rank correlation for all pairs, or a matrix.

    An unlabelled matrix follows the order of `names`.
    """

    def __init__(self, correlation: Any, names: list[str]) -> None:
        self.names, self.warnings = sorted(names), list[str]()
        self._common, self._root = 0.0, None
        self._rank: float | Array = 0.0
        if np.ndim(correlation) == 0:
            r = check_number("correlation", correlation, -1, 1)
            self.description = f"rank correlation {r:g}" if r else "independent"
            self._common = min(2 * np.sin(np.pi * r / 6), 1.0)
            self._rank = r
            if r >= 0:
                return
            correlation = np.where(np.eye(len(names)), 1.0, r)
        else:
            self.description = "a matrix of rank correlations"
        self._rank = _checked(correlation, names)
        size, axes = np.linalg.eigh(2 * np.sin(np.pi * self._rank / 6))
        if size[0] < -1e-9:
            self.warnings.append(
                "No Gaussian copula has exactly these rank correlations, so a close one is used."
            )
        root = axes * np.sqrt(np.maximum(size, 0)) @ axes.T
        self._root = root / np.linalg.norm(root, axis=1, keepdims=True)

    def combined(self, errors: pd.Series) -> float:
        """Return the error of a sum of segments, with the correlations taken as linear ones."""
        se = errors.reindex(self.names, fill_value=0.0).to_numpy(float)
        if np.ndim(self._rank) == 0:
            return float(np.sqrt((1 - self._rank) * se @ se + self._rank * se.sum() ** 2))
        return float(np.sqrt(max(se @ self._rank @ se, 0.0)))

    def scores(self, sims: int, seed: int) -> Iterator[Array | None]:
        """Yield each segment's normal scores in order of name; None if independent."""

        def normals(name: str) -> Array:
            return np.random.default_rng([seed_for(seed, name), 1]).standard_normal(sims)

        if not sims:
            yield from [None] * len(self.names)
            return
        if self._root is None:
            shared = np.sqrt(self._common) * np.random.default_rng([seed, 2]).standard_normal(sims)
            for name in self.names:
                yield shared + np.sqrt(1 - self._common) * normals(name) if self._common else None
            return
        parts = [slice(k, k + _CHUNK) for k in range(0, len(self.names), _CHUNK)]
        for rows in parts:
            scores = np.zeros((len(self.names[rows]), sims))
            for columns in parts:
                scores += self._root[rows, columns] @ [
                    normals(name) for name in self.names[columns]
                ]
            yield from scores


def _checked(correlation: Any, names: list[str]) -> Array:
    """Return a valid matrix, in order of name."""
    try:
        table = pd.DataFrame(correlation).astype(float).rename(index=str, columns=str)
        if not isinstance(correlation, pd.DataFrame):
            table = table.set_axis(names, axis=0).set_axis(names, axis=1)
        matrix: Array = table.reindex(index=sorted(names), columns=sorted(names)).to_numpy()
    except (TypeError, ValueError):
        matrix = np.full((1, 1), np.nan)
    if np.isnan(matrix).any():
        raise ReserveError(
            "The correlation matrix needs numbers in one row and one column for each of "
            f"{listed(names)}."
        )
    if not (np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1)):
        raise ReserveError("The correlation matrix must be symmetric, with 1 on its diagonal.")
    if np.linalg.eigvalsh(matrix)[0] < -1e-8:
        raise ReserveError(
            "These correlations are impossible together: their matrix is not positive "
            "semi-definite. Move them towards zero."
        )
    return matrix
