"""Stepwise least squares on cross-products, so that a step's cost is the same for any triangle."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from ..triangle.types import Array

_NULL_DRAWS = 2000


class Products:
    """The cross-products of some columns and of the response, which comes last."""

    def __init__(self, matrix: Array, lengths: Array | None = None) -> None:
        self.matrix = matrix
        self._lengths = np.diag(matrix) if lengths is None else lengths

    @property
    def residual(self) -> float:
        """The response's sum of squares."""
        return max(float(self.matrix[-1, -1]), self._rounding)

    @property
    def _rounding(self) -> float:
        return 1e-11 * float(self._lengths[-1]) + 1e-20

    @property
    def is_exact(self) -> bool:
        """Whether nothing but rounding is left of the response."""
        return self.residual == self._rounding

    @property
    def is_new(self) -> Array:
        """Which columns are more than a combination of those that have been taken out."""
        is_new: Array = (np.diag(self.matrix) > 1e-9 * self._lengths)[:-1]
        return is_new

    def given(self, columns: Iterable[int]) -> Products:
        """Return what is left after a regression on these columns."""
        matrix = np.array(self.matrix)
        for k in columns:
            if matrix[k, k] > 1e-9 * self._lengths[k]:
                matrix -= np.outer(matrix[k], matrix[k] / matrix[k, k])
        return Products(matrix, self._lengths)

    def only(self, columns: Sequence[int], given: Sequence[int] = ()) -> Products:
        """Return the products of these columns and the response, after a regression on others."""
        kept, first = [*given, *columns, -1], len(given)
        left = Products(self.matrix[np.ix_(kept, kept)], self._lengths[kept]).given(range(first))
        return Products(left.matrix[first:, first:], self._lengths[kept[first:]])

    def gains(self) -> Array:
        """Return how far each column would lower the residual sum of squares."""
        lengths = np.where(self.is_new, np.diag(self.matrix)[:-1], np.inf)
        gains: Array = self.matrix[-1, :-1] ** 2 / lengths
        return gains

    def evidence(self, freedom: float) -> Array:
        """Return each column's likelihood ratio statistic; −∞ for one that adds nothing."""
        return np.where(self.is_new, _statistic(self.gains() / self.residual, freedom), -np.inf)

    def chance(self, observed: float, freedom: int, handicaps: Array) -> float:
        """The probability that, in pure noise, some column's evidence less handicap is as high.

        The columns are strongly correlated, so the largest of their statistics is simulated.
        """
        live = np.flatnonzero(self.is_new & np.isfinite(handicaps))
        lengths = np.sqrt(np.diag(self.matrix)[live])
        values, vectors = np.linalg.eigh(
            self.matrix[np.ix_(live, live)] / np.outer(lengths, lengths)
        )
        kept = np.flatnonzero(values > 1e-7)[-freedom:]
        values, vectors = values[kept], vectors[:, kept]
        rng = np.random.default_rng(0)  # the search must give the same formula every time
        noise = rng.standard_normal((_NULL_DRAWS, len(live))) @ vectors
        total = (noise**2).sum(axis=1) + 2 * rng.standard_gamma(
            (freedom - len(kept)) / 2, len(noise)
        )
        shares = ((noise * np.sqrt(values)) @ vectors.T) ** 2 / total[:, None]
        needed = -np.expm1(-(observed + handicaps[live]) / freedom)
        return float((1 + (shares >= needed).any(axis=1).sum()) / (1 + _NULL_DRAWS))

    def best_subset(self, costs: Array, most: int) -> tuple[list[int], float]:
        """Add, drop and swap columns while that lowers the residual sum of squares plus costs."""
        held, score = list[int](), self.residual
        while True:
            moves: list[tuple[float, list[int]]] = []
            for kept in [held, *([k for k in held if k != out] for out in held)]:
                left = self.given(kept)
                base = left.residual + costs[kept].sum()
                moves.append((base, kept))
                if len(kept) < most:
                    net = np.where(left.is_new, left.gains() - costs, -np.inf)
                    moves.append((base - net.max(), [*kept, first_best(net)]))
            lowest, subset = moves[first_best(-np.array([move[0] for move in moves]))]
            if lowest >= score - 1e-6 * abs(score):
                return sorted(held), score
            held, score = subset, lowest


def first_best(values: Array) -> int:
    """The position of the largest value. Of equals it is the first, whatever the rounding."""
    top = values.max()
    return int(np.argmax(values >= top - 1e-7 * abs(top)))


def _statistic(share: Array, freedom: float) -> Array:
    statistic: Array = -freedom * np.log1p(-np.minimum(share, 1 - 1e-12))
    return statistic
