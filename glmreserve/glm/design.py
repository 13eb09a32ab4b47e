"""Turn a formula into design matrices for the observed and the future cells.

A formula is refused, with the term named, if the observed cells cannot tell two terms apart or if a
future cell needs an effect that was never observed.

The matrices are sparse, and a term is evaluated only once for each value of its variables. So a
factor costs in step with the cells, however many levels it has.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import patsy
from scipy import linalg, sparse

from ..errors import ReserveError, listed
from ..triangle.types import Array
from .formula import Scope, columns_of, parse, unevaluable

Matrix: TypeAlias = Any  # a NumPy array or a SciPy sparse array, with a row per cell

_MAX_PARAMETERS = 4_000
_MAX_ENTRIES = 60_000_000  # of a matrix that is held with its zeros
_CHUNK = 500_000  # entries worked on at a time
# The length of what a column of length 1 adds to those before it:
_ALIASED = 1e-9
_WEAK = 3e-3


@dataclass(frozen=True)
class Term:
    """A term's `columns`, the `variables` that it depends on, and its `levels` if it has any.

    `levels` numbers the term's distinct rows, for each observed and then each future cell.
    """

    name: str
    columns: Array
    variables: tuple[str, ...]
    levels: Array | None


@dataclass(frozen=True)
class Design:
    """A formula's own columns, and the well-conditioned ones in which it is solved."""

    cells: pd.DataFrame  # the observed cells, then the future ones
    columns: Matrix  # the formula's own, for all of those cells
    names: list[str]
    terms: list[Term]
    basis: Array  # columns @ basis is x above x_future
    x: Matrix
    x_future: Matrix

    @cached_property
    def past(self) -> Array:
        """The formula's own columns for the observed cells, as an ordinary array."""
        return self._with_zeros(self.columns[: self.x.shape[0]])

    @cached_property
    def future(self) -> Array:
        """The same for the future cells."""
        return self._with_zeros(self.columns[self.x.shape[0] :])

    def _with_zeros(self, rows: Matrix) -> Array:
        if np.prod(rows.shape) > _MAX_ENTRIES:
            raise _too_large(len(self.names), self.x.shape[0])
        return _dense(rows)

    def least_squares(self, values: Matrix) -> Array:
        """Return the coefficients of `x` that come nearest to values for the observed cells."""
        coefficients: Array = linalg.cho_solve(self._cholesky, _dense(self.x.T @ values))
        return coefficients

    @cached_property
    def _cholesky(self) -> Any:
        return linalg.cho_factor(gram(self.x))


def gram(x: Matrix, weights: Array | None = None) -> Array:
    """Return X'·diag(weights)·X."""
    return _dense((x.T if weights is None else x.T * weights) @ x)


def _dense(matrix: Matrix) -> Array:
    dense: Array = matrix.toarray() if sparse.issparse(matrix) else matrix
    return dense


def quadratic(x: Matrix, matrix: Array) -> Array:
    """Return the diagonal of X·matrix·X', without the rest of it."""
    diagonal = np.zeros(x.shape[0])
    for rows in _chunks(*x.shape):
        diagonal[rows] = (x[rows] * (x[rows] @ matrix)).sum(axis=1)
    return diagonal


def _chunks(rows: int, width: int) -> list[slice]:
    step = max(_CHUNK // max(width, 1), 1)
    return [slice(first, min(first + step, rows)) for first in range(0, rows, step)]


def build(formula: str, past: pd.DataFrame, future: pd.DataFrame, lenient: bool = False) -> Design:
    """Build the matrices. Levels, spline knots and summaries come from the observed cells alone.

    If `lenient`, a column that adds nothing in any cell, observed or future, is left out.
    """
    scope, data = Scope(past), columns_of(past)
    settled = scope.terms(parse(formula))
    try:
        with np.errstate(all="ignore"):
            (info,) = patsy.design_matrix_builders(
                [settled], lambda: iter([data]), scope.environment, "raise"
            )
    except Exception as error:  # the formula is the caller's code
        raise unevaluable(formula, error, past) from None
    if len(info.column_names) > _MAX_PARAMETERS:
        raise _too_large(len(info.column_names), len(past))
    cells = pd.concat([past, future] if len(future) else [past], ignore_index=True)
    blocks, terms = [], []
    for term, span in info.term_slices.items():
        if span.stop > span.start:
            block, variables, levels = _term_columns(info, term, cells, len(past))
            blocks.append(block)
            terms.append(Term(term.name(), np.arange(span.start, span.stop), variables, levels))
    if not blocks:
        raise ReserveError(f"{formula!r} has no column for these cells. Give it an intercept.")
    columns = sparse.hstack(blocks, format="csr")
    # NumPy writes a level as np.int64(2).
    names = [re.sub(r"np\.\w+\d\((.*?)\)(?=\])", r"\1", name) for name in info.column_names]
    basis, x = _well_conditioned(columns, len(past), names, terms, lenient)
    return Design(cells, columns, names, terms, basis, x[: len(past)], x[len(past) :])


def _too_large(parameters: int, cells: int) -> ReserveError:
    return ReserveError(
        f"The formula has {parameters:,} parameters for {cells:,} cells, which is too large. Use "
        "curves in place of factors, or a longer grain."
    )


def _term_columns(
    info: Any, term: Any, cells: pd.DataFrame, observed: int
) -> tuple[Matrix, tuple[str, ...], Array | None]:
    """Build one term, so that a failure has a name. Return its columns, variables and levels."""
    name, data = term.name(), columns_of(cells)
    if not term.factors:
        return sparse.csr_array(np.ones((len(cells), 1))), (), None
    variables = tuple(v for v in data if re.search(rf"(?<!\w){re.escape(str(v))}(?!\w)", name))
    key = np.zeros(len(cells), int)
    for variable in variables:
        codes, values = pd.factorize(data[variable], use_na_sentinel=False)
        key = pd.factorize(key * len(values) + codes)[0]
    first = np.unique(key, return_index=True)[1]
    own = info.subset([term])

    def rows(chosen: Array) -> Matrix:
        parts = []
        for chunk in _chunks(len(chosen), len(own.column_names)):
            values = {variable: column[chosen[chunk]] for variable, column in data.items()}
            with np.errstate(all="ignore"):
                keep_missing = patsy.NAAction(NA_types=[])
                (built,) = patsy.build_design_matrices([own], values, NA_action=keep_missing)
            if len(built) != len(chosen[chunk]):
                raise ValueError("it does not give one value for each cell")
            parts.append(sparse.csr_array(np.asarray(built)))
        return sparse.vstack(parts, format="csr") if len(parts) > 1 else parts[0]

    try:
        distinct = rows(first)
    except (patsy.PatsyError, NotImplementedError, ValueError):
        try:
            rows(first[first < observed])
        except (patsy.PatsyError, NotImplementedError, ValueError) as error:
            raise unevaluable(name, error, cells) from None
        raise ReserveError(
            f"The term {name} has no estimate for some future cells, which lie outside what was "
            f"observed. {_way_out(name)}"
        ) from None
    if len(bad := cells[~np.isfinite(distinct.sum(axis=1))[key]]):
        named = "origin " + bad["origin_label"].astype(str) + " age " + bad["age"].astype(str)
        raise ReserveError(
            f"The term {name} is missing or infinite at {listed(named)}. Give its covariates "
            "a value for every observed and future cell, or change the term."
        )
    some = np.arange(len(first))[::-2]
    is_plain = re.fullmatch(r"\w+|C\(\w+\)", name)
    if not is_plain and abs(rows(first[some]) - distinct[some]).max() > 1e-9 * abs(distinct).max():
        raise ReserveError(
            f"The term {name} gives a cell a value that depends on which other cells come with "
            "it, so it has no meaning for the future ones. Work it out beforehand, as a covariate."
        )
    return distinct[key], variables, _levels(distinct, key)


def _levels(distinct: Matrix, key: Array) -> Array | None:
    """Number the different rows, if they are few enough for each to have an effect of its own."""
    fingerprint = distinct @ np.sqrt(np.arange(distinct.shape[1]) + np.pi)
    values, level = np.unique(fingerprint, return_inverse=True)
    return level[key] if len(values) <= distinct.shape[1] + 1 else None


def _way_out(term: str) -> str:
    if "origin" in term:
        return "Keep a cell of every origin, or use a trend or the exposure in place of this term."
    if "calendar" in term:
        return (
            "State the future inflation (inflation=0.03 or --inflation 0.03; 0 keeps the latest "
            "level), or use a trend: calendar in place of C(calendar)."
        )
    return (
        "Use a curve that extends to them, such as dev + np.log(dev) or cr(dev, df=4); or merge "
        "levels, as in C(np.minimum(dev, 8)); or exclude fewer cells."
    )


def _well_conditioned(
    columns: Matrix, observed: int, names: list[str], terms: list[Term], lenient: bool
) -> tuple[Array, Matrix]:
    """Return a basis in which to solve, and the columns in it. Refuse aliased ones.

    Every column is scaled to length 1. One that nearly repeats those before it, as the square of a
    year does, is replaced by what it adds to them. The others keep their zeros.
    """
    lengths = np.sqrt((columns[:observed] ** 2).sum(axis=0))
    scale = 1 / np.where(lengths > 0, lengths, 1.0)
    basis, x, own = np.diag(scale), sparse.csc_array(columns * scale), list(range(len(names)))
    while True:
        past = x[:observed]
        root, failed = linalg.lapack.dpotrf(gram(past))
        pivots = np.diag(root)[: failed - 1] if failed else np.diag(root)
        k = int(np.argmax(np.append(pivots, 0.0) < _WEAK))
        if k == len(own):
            return basis, x.tocsr()
        added, mix = x[:, [k]].toarray()[:, 0], np.zeros(k)
        for _ in range(2 if k else 0):  # the second pass takes out the rounding of the first
            step = linalg.cho_solve((root[:k, :k], False), past[:, :k].T @ added[:observed])
            added, mix = added - x[:, :k] @ step, mix + step
        length = np.linalg.norm(added[:observed])
        if length > _ALIASED:
            basis[:, k] = (basis[:, k] - basis[:, :k] @ mix) / length
            replaced = sparse.csc_array(added[:, None] / length)
            x = sparse.hstack([x[:, :k], replaced, x[:, k + 1 :]], format="csc")
        elif lenient and len(own) > 1 and np.abs(added).max() < 100 * _ALIASED:
            others = np.arange(len(own)) != k
            basis, x = basis[:, others], x[:, others]
            del own[k]
        else:
            raise _aliased(own[k], basis[:, :k] @ mix * lengths, names, terms)


def _aliased(column: int, mix: Array, names: list[str], terms: list[Term]) -> ReserveError:
    """Name a column's term, and those whose columns it is a `mix` of."""
    term = next(term.name for term in terms if column in term.columns)
    partners = [other.name for other in terms if np.abs(mix[other.columns]).max() > 1e-7]
    if not partners:
        return ReserveError(
            f"The term {term} cannot be estimated: its column {names[column]} is zero in every "
            "observed cell. Remove it from the formula, or merge levels."
        )
    return ReserveError(
        f"The term {term} is aliased with {listed(partners)}: the observed cells cannot tell "
        "their effects apart. Remove one of them, or merge levels. Origin, dev and calendar "
        "cannot all have a free trend, since any two fix the third."
    )
