"""The columns of a formula with penalised terms, in two forms.

The `design` has a column for each level of each penalised term. It is sparse, and serves for
predictions and for tables. The fit is made in other coefficients: free ones first, and then the
independent normal effects. `expand` turns those into the design's.
"""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from ..errors import ReserveError, listed
from ..triangle.triangle import Triangle, melt
from ..triangle.types import Array
from . import design
from .design import Design, Matrix
from .formula import columns_of
from .regression import Specification
from .terms import Basis, Term, split, values_of

_MAX_ENTRIES = 40_000_000
_MAX_EFFECTS = 1_500


@dataclass(frozen=True)
class _Block:
    """One penalised term, or one column's worth of it where it multiplies several."""

    term: int
    basis: Basis
    columns: Matrix  # (cells, levels)
    suffix: str


class Columns:
    """A formula laid out on the observed `cells` and the `future` ones.

    Attributes
    ----------
    terms : list of Term
        The penalised terms.
    ordinary, design : Design
        For the ordinary terms alone, and for all.
    expand : ndarray
        (the design's columns, free coefficients and then effects).
    free : int
        The number of free coefficients.
    term : ndarray
        Which of the `terms` each effect belongs to.
    """

    def __init__(
        self,
        triangle: Triangle,
        spec: Specification,
        cells: tuple[Array, ...],
        future: tuple[Array, ...],
        lenient: bool,
    ) -> None:
        formula, self.terms = split(spec.formula)
        shape, self._count = spec.growth.shape, len(cells[0])
        self._rows = np.append(*(np.ravel_multi_index(each, shape) for each in (cells, future)))
        # Levels come from all cells, so that a walk steps over a period that is left out.
        everywhere = melt(triangle, *np.nonzero(np.ones(shape)))
        self._held = everywhere.copy()
        if spec.hold_calendar:
            self._held["calendar"] = everywhere["calendar"].clip(upper=triangle.grid.valuation)
        self.ordinary = self._build(formula, lenient)
        blocks = []
        for k, term in enumerate(self.terms):
            # Stated inflation replaces a smooth's trend. Steps and shocks have none, and go on.
            blocks += self._blocks(k, self._held if term.kind == "smooth" else everywhere)
        sizes = [block.basis.effects.shape[1] for block in blocks]
        if sum(sizes) > _MAX_EFFECTS or self._count * sum(sizes) > _MAX_ENTRIES:
            raise ReserveError(
                f"The penalised terms have {sum(sizes):,} effects for {self._count:,} cells, which "
                "is too large. Use a longer grain, or fewer levels, as in walk(origin // 12)."
            )
        self.term = np.repeat([block.term for block in blocks], sizes)
        self.design = self._whole(blocks)
        own = self.ordinary.x.shape[1]
        free = linalg.block_diag(np.eye(own), *self._free(blocks))
        effects = linalg.block_diag(np.empty((own, 0)), *(block.basis.effects for block in blocks))
        self.free, self.expand = free.shape[1], np.hstack([free, effects])

    def _build(self, formula: str, lenient: bool) -> Design:
        cells = self._held.iloc[self._rows].reset_index(drop=True)
        return design.build(formula, cells.iloc[: self._count], cells.iloc[self._count :], lenient)

    def _blocks(self, k: int, cells: pd.DataFrame) -> list[_Block]:
        term = self.terms[k]
        values = values_of(term, cells)
        missing = ~np.isfinite(values) if values.dtype.kind == "f" else pd.isna(values)
        if len(bad := cells.iloc[self._rows[missing[self._rows]]]):
            named = "origin " + bad["origin_label"].astype(str) + " age " + bad["age"].astype(str)
            raise ReserveError(
                f"The term {term.name} is missing or infinite at {listed(named)}. Give its "
                "variable a value for every observed and future cell, or change the term."
            )
        if values.dtype.kind == "O":
            values = values.astype(str)
        basis = Basis.of(term, values[~missing], values[self._rows[: self._count]])
        where = np.arange(len(self._rows)), np.searchsorted(basis.levels, values[self._rows])
        multipliers, suffixes = np.ones((len(self._rows), 1)), [""]
        if term.by:
            by = self._build("0 + " + ":".join(term.by), lenient=True)
            multipliers = by.columns.toarray()
            suffixes = [f", {name}" for name in by.names] if len(by.names) > 1 else [""]
        shape = len(self._rows), len(basis.levels)
        return [
            _Block(k, basis, sparse.csr_array((multiplier, where), shape), suffix)
            for multiplier, suffix in zip(multipliers.T, suffixes, strict=True)
        ]

    def _whole(self, blocks: list[_Block]) -> Design:
        ordinary = self.ordinary
        names, terms = list(ordinary.names), list(ordinary.terms)
        for k, term in enumerate(self.terms):
            first = len(names)
            for block in (block for block in blocks if block.term == k):
                names += [f"{term.name}[{label}{block.suffix}]" for label in block.basis.labels]
            variables = _variables(term, ordinary.cells)
            terms.append(design.Term(term.name, np.arange(first, len(names)), variables, None))
        levels = sparse.hstack([block.columns for block in blocks], format="csr")
        x = sparse.hstack([sparse.vstack([ordinary.x, ordinary.x_future]), levels], format="csr")
        columns = sparse.hstack([ordinary.columns, levels], format="csr")
        basis = linalg.block_diag(ordinary.basis, np.eye(levels.shape[1]))
        past, future = x[: self._count], x[self._count :]
        return Design(ordinary.cells, columns, names, terms, basis, past, future)

    def _free(self, blocks: list[_Block]) -> list[Array]:
        """Each block's free level and slope, unless the columns before it can make them."""
        x, kept = sparse.vstack([self.ordinary.x, self.ordinary.x_future]).toarray(), []
        for block in blocks:
            needed = []
            for shape in block.basis.free.T:
                column = block.columns @ shape
                left = column - x @ np.linalg.lstsq(x[: self._count], column[: self._count])[0]
                is_new = np.abs(left) > 1e-7 * np.abs(column).max()
                if is_new[: self._count].any():
                    length = np.linalg.norm(column[: self._count])
                    x = np.column_stack([x, column / length])
                    needed.append(shape / length)
                elif is_new.any():
                    raise ReserveError(
                        f"The trend in {self.terms[block.term].name} is aliased with the other "
                        "terms: the observed cells cannot tell them apart, though they differ in "
                        "the future. Use walk() or random(), which have no trend, for one of them. "
                        "Origin, dev and calendar cannot all have a free trend, since any two fix "
                        "the third."
                    )
            kept.append(np.reshape(needed, (-1, len(block.basis.levels))).T)
        return kept


def _variables(term: Term, cells: pd.DataFrame) -> tuple[str, ...]:
    words = set(re.findall(r"\w+", " ".join([term.variable, *term.by])))
    return tuple(name for name in columns_of(cells) if name in words)
