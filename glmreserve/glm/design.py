"""Turn a formula into design matrices for the observed and the future cells.

A formula is refused, with the term named, if the observed cells cannot tell two terms apart or if a
future cell needs an effect that was never observed.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..errors import ReserveError, listed
from ..triangle.types import Array

DEFAULT_FORMULA = "increment ~ C(origin) + C(dev)"
_MAX_ENTRIES = 60_000_000


@dataclass(frozen=True)
class Design:
    """The matrices, a row per cell, and the names of their columns."""

    past: Array
    future: Array
    names: list[str]


def parse(formula: str) -> list[Any]:
    """Return the terms on the right of a formula for the increments."""
    if not isinstance(formula, str):
        raise ReserveError(f"The formula must be text, such as {DEFAULT_FORMULA!r}.")
    try:
        parsed = patsy.ModelDesc.from_formula(formula)
    except Exception as error:  # patsy lets its tokenizer's errors through
        raise ReserveError(f"The formula {formula!r} cannot be read: {error}") from None
    if [term.name() for term in parsed.lhs_termlist] not in ([], ["increment"]):
        raise ReserveError(
            "The left of the formula must be 'increment'. For logarithms use the lognormal family, "
            "and for amounts per unit of exposure use the offset option."
        )
    if not parsed.rhs_termlist:
        raise ReserveError(f"The formula has no terms. Try {DEFAULT_FORMULA!r}.")
    return list(parsed.rhs_termlist)


def is_cross_classified(formula: str) -> bool:
    """Whether the formula is the default one, however it is written."""
    return {term.name() for term in parse(formula)} - {"Intercept"} == {"C(origin)", "C(dev)"}


def uses(formula: str, column: str) -> bool:
    """Whether any term mentions a column."""
    codes = [factor.code for term in parse(formula) for factor in term.factors]
    return any(column in set(patsy.eval.ast_names(code)) for code in codes)


def evaluate(expression: str, cells: pd.DataFrame) -> Array:
    """Compute an expression in the formula's columns, for each cell."""
    try:
        with np.errstate(all="ignore"):
            value = _scope().eval(expression, inner_namespace=_columns(cells))
        return np.array(np.broadcast_to(value, len(cells)), dtype=float)
    except Exception as error:  # the expression is the caller's code
        raise _unevaluable(expression, error, cells) from None


def build(formula: str, past: pd.DataFrame, future: pd.DataFrame) -> Design:
    """Build the matrices. Levels and spline knots come from the observed cells alone."""
    terms, data = parse(formula), _columns(past)
    try:
        with np.errstate(all="ignore"):
            (info,) = patsy.design_matrix_builders([terms], lambda: iter([data]), _scope(), "raise")
    except Exception as error:  # the formula is the caller's code
        raise _unevaluable(formula, error, past) from None
    if (len(past) + len(future)) * len(info.column_names) > _MAX_ENTRIES:
        raise ReserveError(
            f"The formula has {len(info.column_names):,} parameters for {len(past):,} cells, "
            "which is too large. Use curves for factors, a longer grain, or the default odp model."
        )
    matrices = [_matrix(info, cells, cells is future) for cells in (past, future)]
    names = [
        re.sub(r"np\.\w+\d\((.*?)\)(?=\])", r"\1", x) for x in info.column_names
    ]  # np.int64(2)
    design = Design(matrices[0], matrices[1], names)
    _check_rank(design, info)
    return design


def _scope() -> Any:
    return patsy.EvalEnvironment([{"np": np}])


def _columns(cells: pd.DataFrame) -> dict[str, Array]:
    """The amounts are left out: a future cell has none to be explained by."""
    names = cells.columns.drop(["increment", "cumulative"])
    return {name: cells[name].to_numpy() for name in names}


def _unevaluable(code: str, error: Exception, cells: pd.DataFrame) -> ReserveError:
    reason = str(getattr(error, "message", error)).rstrip(".")
    return ReserveError(
        f"{code!r} cannot be evaluated: {reason}. It can use {listed(_columns(cells), 20)}, np and "
        "patsy's functions."
    )


def _matrix(info: Any, cells: pd.DataFrame, is_future: bool) -> Array:
    """Build term by term, so that a failure has a name."""
    matrix = np.empty((len(cells), len(info.column_names)))
    for term, columns in info.term_name_slices.items() if len(cells) else ():
        try:
            with np.errstate(all="ignore"):
                keep_missing = patsy.NAAction(NA_types=[])
                built = (
                    patsy.build_design_matrices(
                        [info.subset([term])], _columns(cells), NA_action=keep_missing
                    )[0]
                    if term != "Intercept"
                    else 1.0
                )
            matrix[:, columns] = built
        except (patsy.PatsyError, NotImplementedError, ValueError) as error:
            if not is_future:
                raise _unevaluable(term, error, cells) from None
            raise ReserveError(
                f"The term {term} has no estimate for some future cells, which lie outside what "
                f"was observed. {_way_out(term)}"
            ) from None
        if len(bad := cells[~np.isfinite(matrix[:, columns].sum(axis=1))]):
            named = "origin " + bad["origin_label"].astype(str) + " age " + bad["age"].astype(str)
            raise ReserveError(
                f"The term {term} is missing or infinite at {listed(named)}. Give its covariates "
                "a value for every observed and future cell, or change the term."
            )
    return matrix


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


def _check_rank(design: Design, info: Any) -> None:
    """Name the first term that is a combination of those before it."""
    lengths = np.linalg.norm(design.past, axis=0)
    unit = design.past / np.where(lengths > 0, lengths, 1.0)
    pivots = np.abs(np.diag(np.linalg.qr(unit, mode="r")))
    aliased = np.flatnonzero(np.append(pivots, np.zeros(unit.shape[1] - len(pivots))) < 1e-9)
    if not aliased.size:
        return
    first = aliased[0]
    terms = np.array([t for t, s in info.term_name_slices.items() for _ in range(s.start, s.stop)])
    if lengths[first] == 0:
        raise ReserveError(
            f"The term {terms[first]} cannot be estimated: its column {design.names[first]} is "
            "zero in every observed cell. Remove it from the formula, or merge levels."
        )
    mix = np.linalg.lstsq(unit[:, :first], unit[:, first])[0]
    partners = dict.fromkeys(terms[:first][np.abs(mix) > 1e-7])
    raise ReserveError(
        f"The term {terms[first]} is aliased with {listed(partners)}: the observed cells cannot "
        "tell their effects apart. Remove one of them, or merge levels. Origin, dev and calendar "
        "cannot all have a free trend, since any two fix the third."
    )
