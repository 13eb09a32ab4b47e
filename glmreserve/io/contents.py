"""All that a file holds, and the choice among it of the triangle or the book that is wanted.

A flag chooses first, and then a title. Where more than one table could be meant, none is chosen.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePath
from typing import Any

import numpy as np

from ..errors import ReserveError, listed
from ..triangle.triangle import Triangle
from ..triangle.types import Array
from .block import titles_in
from .cells import Sheet
from .combine import combined_with_case, refuse_mismatch
from .evidence import form_of
from .finish import Triangles, attempt, finish, form_of_file
from .form import UnclearForm, case_refusal
from .found import Found, Survey
from .layout import Table
from .lending import lend_premium
from .options import Area, Options, as_flags
from .premium import Premium
from .source import open_source
from .words import COUNTS, MONEY, measure_of, same, says, which, without_measure


class Contents:
    """The tables of a source, within any sheet and range that the options name.

    Attributes
    ----------
    sheets : list of Sheet
        Those that were looked at.
    found : list of Found
    premiums : list of Premium
        Those that have a table of their own.
    """

    def __init__(self, source: Any, options: Options, by: Sequence[str] = ()) -> None:
        self.options = options
        self._all_sheets, self.source = open_source(source, options, by)
        self.sheets = _chosen_sheets(self._all_sheets, options)
        self.found: list[Found] = []
        self.premiums: list[Premium] = []
        self.shares_premium = True  # whether a sheet of premium may serve another's triangle
        for sheet in self._all_sheets:
            if sheet in self.sheets:
                part, above = _within(sheet, options.area)
                survey = Survey(options, by, self._outer_measure(sheet), above)
                survey.look_at(part)
                self.found += survey.found
                self.premiums += survey.premiums
            elif measure_of(sheet.name) == "premium" and not sheet.is_hidden:
                survey = Survey(options)
                survey.look_at(sheet)
                self.premiums += survey.premiums
        self.found = [self._despite_file_name(each) for each in self.found]

    def _despite_file_name(self, found: Found) -> Found:
        """Any reserving file may be called "outstanding claims". Case reserves would fall."""
        if found.measure != "case" or found.case_title:
            return found
        plain = replace(found, measure=None)
        triangle = self._first(plain)
        if not isinstance(triangle, Triangle) or form_of_file(triangle) != "cumulative":
            return found
        return plain if form_of(triangle.values) == "cumulative" else found

    def _outer_measure(self, sheet: Sheet) -> str | None:
        """What a sheet's name, or else the file's, says. "Reserves" may be any reserving work."""
        has_others = any(measure_of(x.name) in ("paid", "incurred") for x in self._all_sheets)
        names = [PurePath(self.source["name"]).stem]
        if sheet.in_workbook:
            names.insert(0, sheet.name)
        for name in names:
            measure, is_sheet = measure_of(name), sheet.in_workbook and name == sheet.name
            if measure == "case" and not (says(name, "case") or (is_sheet and has_others)):
                continue
            if measure and (is_sheet or measure in (*MONEY, *COUNTS, "case")):
                return measure
        return None

    def candidates(self, found: Sequence[Found] | None = None) -> list[Found]:
        """Return the tables that could be meant: triangles in view, with the `value` asked for."""
        everything = list(self.found if found is None else found)
        pool = [each for each in everything if each.is_triangle]
        if not pool and len({each.region.name for each in everything}) > 1:
            pool = [each for each in everything if isinstance(self._first(each), Triangle)]
            if not pool:
                names = listed(sheet.name for sheet in self.sheets)
                raise ReserveError(
                    f"No triangle was found on the sheets {names}. Name one with --sheet."
                )
        pool = pool or sorted(everything, key=lambda each: -len(each.region))[:1]
        if not pool and self.options.range:
            raise ReserveError(f"The cells {self.options.range} are empty. See glmreserve inspect.")
        if not pool:
            raise ReserveError(
                f"No triangle was found in {self.source['name']}. See the layouts in the manual."
            )
        pool = [each for each in pool if not each.region.is_hidden] or pool
        value = self.options.value
        if value is None:
            return pool
        if named := with_value(pool, value):
            return named
        if pool[0].refusal:
            raise pool[0].refusal
        if records := pool[0].records:
            records.rows.named(value, "--value")
        titles = listed(repr(each.title) for each in pool)
        raise ReserveError(f"No table has {value!r} in its title. The titles are {titles}.")

    def _first(self, found: Found) -> Triangle | ReserveError:
        return next(iter(self.read(found, replace(self.options, basis=None)).values()))

    def read(
        self, found: Found, options: Options | None = None, usual: str | None = None
    ) -> Triangles:
        """Read a table, which has a triangle for each segment, or one under the name ""."""
        tables = attempt(found.read)
        if isinstance(tables, ReserveError):
            return {"": tables}
        region, options = found.region, options or self.options
        single = [table for table in tables.single.values() if isinstance(table, Table)]
        for table in (*single, *(stack.model for stack in tables.stacks)):
            table.measure = found.measure
            if found.measure not in (*MONEY, *COUNTS, "case"):
                table.measure = which(found.titles, "paid", "incurred")
            table.hints.append(region.name if region.in_workbook else "")
            table.is_alone = len(tables.single) == 1 and self.shares_premium
            table.grid.warnings += region.warnings
            table.remarks += region.remarks
            if self._has_neighbours(found) and not found.records:
                table.remarks.append(f"cells {found.cells or region.extent}")
            if list(tables.single) == [""] and table.exposure is None and table.premium is None:
                lend_premium(table, found, self.premiums, self.options, self._is_for_all)
        return finish(tables, options, self.source, usual)

    def _has_neighbours(self, found: Found) -> bool:
        return any(
            x is not found and x.is_triangle and x.region.name == found.region.name
            for x in self.found
        )

    def _is_for_all(self, premium: Premium, found: Found) -> bool:
        """Whether a premium on another sheet is that of the workbook's one class of business."""
        names = [x.name for x in self._all_sheets if not x.is_hidden and len(x) > 2]
        with_triangles = {x.region.name for x in self.found if x.is_triangle}
        if self.options.sheet is None:
            names = [name for name in names if name in with_triangles]
        classes = {without_measure(name) for name in (*names, found.region.name)} - {""}
        home = premium.sheet.name
        is_apart = home not in with_triangles or not without_measure(home)
        return self.shares_premium and is_apart and len(classes) < 2

    def triangles(self, pool: list[Found], basis: str | None) -> Triangles:
        """Read the one measure of `pool` that is meant: a triangle for each segment."""
        options = replace(self.options, basis=basis)

        def having(*measures: str | None) -> list[Found]:
            return [each for each in pool if each.measure in measures]

        cases, others = having("case"), having("recovery", "other", "premium")
        if basis is None:
            chosen = having(*MONEY) or having(*COUNTS) + others
            # Of a long table's columns, one that is headed as an amount goes before "Reported".
            if all(set(x.select) == {"value"} and x.records is chosen[0].records for x in chosen):
                chosen = [x for x in chosen if says(x.select["value"], "amount")] or chosen
        elif basis in ("paid", "incurred"):
            chosen = having(basis)
            other = "paid" if basis == "incurred" else "incurred"
            if not chosen and cases and having(other):
                main, case = self.triangles(having(other), other), self.triangles(cases, "case")
                refuse_mismatch(having(other, "case"))
                if says(title := cases[0].case_title, "with ibnr"):
                    raise ReserveError(
                        f"{title!r} holds more than case reserves. Give them without the IBNR."
                    )
                return combined_with_case(main, case, basis)
            chosen = chosen or having(None)
        else:
            chosen = having(*COUNTS) if basis == "count" else cases
        if not chosen and cases and not (basis and self.options.range):
            raise case_refusal(cases[0].case_title or self.source["name"])
        if not chosen and len(pool) > 1 and basis:
            raise ReserveError(f"No {basis} triangle was found. There are {self._menu(pool)}.")
        is_titled = any(says(text, "factors") for text in (*pool[0].titles, pool[0].region.name))
        is_named = options.range or options.value
        if not chosen and pool[0].measure == "factors" and is_titled and not is_named:
            raise ReserveError("The table holds development factors. Give the amounts instead.")
        read = self.one(chosen or pool, options)
        is_unclear = all(isinstance(each, UnclearForm) for each in read.values())
        if is_unclear and basis in ("incurred", "count") and len(paid := having("paid")) == 1:
            read = self.one(chosen or pool, options, form_of_file(self._first(paid[0])))
        return read

    def one(self, pool: list[Found], options: Options, usual: str | None = None) -> Triangles:
        """Read the only table of `pool`. The same amounts in two forms count as one."""
        # A table that is worked out from another gives way to it.
        derived = ("projected", "loss ratio")
        pool = [x for x in pool if not any(says(x.title, word) for word in derived)] or pool
        if options.cumulative is not None and len({each.measure for each in pool}) == 1:
            form = "cumulative" if options.cumulative else "incremental"
            other = "incremental" if options.cumulative else "cumulative"
            forms = [which([*x.titles, x.region.name], form, other) for x in pool]
            if form in forms or forms.count(None) == 1:
                wanted = form if form in forms else None
                pool = [each for each, own in zip(pool, forms, strict=True) if own == wanted]
        if len(pool) == 1:
            return self.read(pool[0], options, usual)
        if len(pool) == 2 and len({each.measure for each in pool} - {None}) < 2:
            first, second = (self.read(each, options, usual) for each in pool)
            if _are_two_forms(first, second):
                return first
        raise self.ambiguity(pool)

    def ambiguity(self, pool: list[Found]) -> ReserveError:
        """Say that several tables could be meant, with the flags for each."""
        sheets = list(dict.fromkeys(each.region.name for each in pool))
        if len(sheets) == len(pool):
            return ReserveError(
                f"There are triangles on the sheets {listed(sheets, 20)}. Choose one with --sheet."
            )
        if all(x.records is pool[0].records and set(x.select) == {"value"} for x in pool):
            names = listed((each.select["value"] for each in pool), 20)
            return ReserveError(
                f"It is not clear which column holds the amounts: {names}. Pass --value."
            )
        return ReserveError(
            f"There are {len(pool)} tables that could be meant. Choose one: {self._menu(pool)}."
        )

    def _menu(self, pool: list[Found]) -> str:
        def entry(found: Found) -> str:
            flags = as_flags(keywords := self.selection(found))
            if "range" not in keywords and "range" in self.selection(found, by_cells=True):
                flags += f" or --range {found.region.extent}"
            return f"{found.title!r} with {flags}" if found.title else flags

        return "; ".join(map(entry, pool[:8])) + ("; or see glmreserve inspect" if pool[8:] else "")

    def selection(self, found: Found, by_cells: bool = False) -> dict[str, Any]:
        """Return the keywords that choose a table among all that were found.

        A title still serves when the table has grown, so it goes first unless `by_cells`.
        """
        keywords: dict[str, Any] = {}
        if len(self.sheets) > 1:
            keywords["sheet"] = found.region.name
        near = [x for x in self.found if x.region.name == found.region.name and x.is_triangle]
        if not any(each is not found for each in near):
            return keywords
        is_alone = all(each.region is found.region for each in near)
        if found.select:
            is_needed = sum(each.region is found.region for each in near) > 1
            where = {} if is_alone else {"range": found.region.extent}
            return keywords | where | (found.select if is_needed else {})
        is_whole = not (found.cells or found.region.borrowed)
        for title in [] if by_cells and is_whole else found.titles[:3]:
            if with_value(near, title) == [found] and len(title) < 40 and not says(title, "origin"):
                return keywords | {"value": title}
        return keywords | {"range": found.cells or found.region.extent}

    def hidden_note(self, pool: list[Found]) -> list[str]:
        """Name the hidden sheets whose triangles were passed over, or that were read."""
        hidden = dict.fromkeys(
            x.region.name for x in self.found if x.is_triangle and x.region.is_hidden
        )
        if not hidden or self.options.sheet is not None:
            return []
        if any(each.region.is_hidden for each in pool):
            return [f"The sheet {listed(hidden)} is hidden, but no other has a triangle."]
        return [f"The hidden sheet {listed(hidden)} is left out. To read it, name it with --sheet."]


def with_value(pool: list[Found], value: str) -> list[Found]:
    """The tables with this heading or title, or else with these words in one."""

    def is_column(found: Found) -> bool:
        return found.spread is not None and str(found.spread.part.column + 1) == str(value)

    exact = [x for x in pool if is_column(x) or any(same(title, value) for title in x.titles[:2])]
    words = str(value).casefold()
    within = [x for x in pool if any(words in title.casefold() for title in x.titles)]
    on_sheet = [x for x in pool if x.region.in_workbook and words in x.region.name.casefold()]
    return exact or within or on_sheet


def _are_two_forms(first: Triangles, second: Triangles) -> bool:
    def are_same(a: Triangle | ReserveError | None, b: Triangle | ReserveError | None) -> bool:
        if not (isinstance(a, Triangle) and isinstance(b, Triangle)) or a.shape != b.shape:
            return False
        if form_of_file(a) == form_of_file(b):
            return False
        return a.origins == b.origins and np.allclose(a.values, b.values, 1e-9, 0, equal_nan=True)

    return all(are_same(first.get(name), second.get(name)) for name in first | second)


def _chosen_sheets(sheets: list[Sheet], options: Options) -> list[Sheet]:
    name = options.area.sheet if options.area and options.area.sheet else options.sheet
    if name is None:
        return sheets
    chosen = [sheet for sheet in sheets if sheet.name == str(name)]
    chosen = chosen or [sheet for sheet in sheets if same(sheet.name, name)]
    chosen = chosen or [sheet for k, sheet in enumerate(sheets, 1) if str(k) == str(name)]
    if not chosen:
        names = listed((sheet.name for sheet in sheets), 20)
        raise ReserveError(f"There is no sheet {name!r}. Choose from {names}.")
    return chosen[:1]


def _within(sheet: Sheet, area: Area | None) -> tuple[Sheet, list[str]]:
    """Return the cells of a range, and any title that stands right above them."""
    if area is None:
        return sheet, []

    def inside(numbers: Array, span: range) -> Array:
        return np.flatnonzero((numbers >= span.start) & (numbers < span.stop))

    rows, columns = inside(sheet.places[0], area.rows), inside(sheet.places[1], area.columns)
    over = sheet.part(inside(sheet.places[0], range(area.rows.start - 2, area.rows.start)), columns)
    last_with_numbers = np.flatnonzero(over.numbers.any(axis=1)).max(initial=-1)
    return sheet.part(rows, columns), titles_in(over.cells[last_with_numbers + 1 :])
