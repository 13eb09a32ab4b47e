"""Put together the triangles of one file: paid and case reserves, and the measures of a book."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np

from ..errors import ReserveError
from ..triangle.triangle import Triangle
from .amounts import currencies_in
from .finish import Triangles, attempt
from .found import Found
from .words import LINES, SCALES, VIEWS, says


def refuse_mismatch(tables: list[Found]) -> None:
    """Refuse to join measures whose titles say that they are of different things."""
    if len({each.measure for each in tables}) < len(tables):
        return  # one of them is yet to be chosen
    for first, second in combinations(tables, 2):
        for what, stated in (
            ("classes of business", partial(_meanings, LINES)),
            ("views of reinsurance", partial(_meanings, VIEWS)),
            ("currencies", currencies_in),
            ("units", _scales),
        ):
            # The nearest title that speaks of it decides.
            ours, theirs = (next(filter(stated, x.names), "") for x in (first, second))
            if ours and theirs and not stated(ours) & stated(theirs):
                raise ReserveError(
                    f"{ours!r} and {theirs!r} are different {what} by their titles, so they cannot "
                    "be used together. Make them alike, or read one of them alone with --basis "
                    f"{next(x.measure for x in (first, second) if x.measure != 'case')}."
                )


def _meanings(meanings: tuple[str, ...], title: str) -> set[str]:
    return {meaning for meaning in meanings if says(title, meaning)}


def _scales(title: str) -> set[str]:
    """A title that names a currency and no multiple of it is in single units."""
    return _meanings(SCALES, title) or ({"ones"} if currencies_in(title) else set())


def on_labels_of(model: Triangle, other: Triangle) -> Triangle:
    """Give a triangle another's labels, if its own are the same periods spelled otherwise."""
    ours, theirs = model.grid, other.grid
    are_dated = None not in (ours.first_month_end, theirs.first_month_end)
    is_same_time = ours.first_month_end == theirs.first_month_end and are_dated
    is_same_shape = model.shape == other.shape and ours.ratio == theirs.ratio
    if is_same_shape and (is_same_time or (model.origins == other.origins and not are_dated)):
        return replace(other, origins=model.origins, ages=model.ages)
    return other


def combined_with_case(main: Triangles, cases: Triangles, basis: str) -> Triangles:
    """For each segment, add case reserves to paid amounts, or take them from incurred ones."""
    lost = cases.get("", ReserveError("This segment has no case reserves."))
    return {
        name: attempt(partial(_with_case, each, cases.get(name, lost), basis))
        for name, each in main.items()
    }


def _with_case(
    main: Triangle | ReserveError, case: Triangle | ReserveError, basis: str
) -> Triangle:
    if isinstance(main, ReserveError):
        raise main
    if isinstance(case, ReserveError):
        raise case
    case = on_labels_of(main, case)
    if case.origins != main.origins or case.ages != main.ages[: len(case.ages)]:
        raise ReserveError(
            f"The case reserves and the {main.basis} amounts differ in their origins or ages, so "
            "they cannot be combined. Give both the same."
        )
    missing = ((0, 0), (0, len(main.ages) - len(case.ages)))
    open_amounts = np.pad(case.values, missing, constant_values=np.nan)
    if (blank := np.isnan(open_amounts) & (main.grid.ahead == 0)).any():
        raise ReserveError(
            f"The case reserve at {main.grid.name_cells(blank)} is blank. Enter 0 if there is none."
        )
    if (np.isfinite(open_amounts) & main.grid.future).any():
        raise ReserveError(
            f"The case reserves run to a later date than the {main.basis} amounts. Pass "
            "--valuation-date with the earlier of the two."
        )
    if np.nansum(main.values) * np.nansum(open_amounts) < 0:
        raise ReserveError(
            f"The case reserves and the {main.basis} amounts have opposite signs, as in a ledger. "
            "Give both as positive amounts."
        )
    how = "paid plus case reserves" if basis == "incurred" else "incurred less case reserves"
    return replace(
        main,
        values=main.values + (open_amounts if basis == "incurred" else -open_amounts),
        basis=basis,
        exposure=case.exposure if main.exposure is None else main.exposure,
        warnings=tuple(dict.fromkeys(main.warnings + case.warnings)),
        source=main.source | {"form": f"{main.source['form']}, as {how}"},
    )
