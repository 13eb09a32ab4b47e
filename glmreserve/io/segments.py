"""Read a file of many triangles: by the values of some columns, or a sheet to each."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ..errors import ReserveError, listed
from ..triangle.periods import fold
from ..triangle.triangle import Triangle
from .contents import Contents, with_value
from .finish import Triangles, attempt
from .found import Found
from .options import Options
from .words import COUNTS, MONEY, measure_of, same, says, without_measure

T = TypeVar("T")


def read_segments(
    source: Any, by: str | Sequence[str] = (), **reading: Any
) -> tuple[dict[str, Triangle | ReserveError], list[str]]:
    """Read a triangle for each value of the columns `by`, or else for each sheet; and warnings.

    A segment that cannot be read holds its error. The decimal mark, the order of dates, the form
    and a listing's valuation date belong to the whole file.
    """
    by = _names(by)
    contents = Contents(source, Options.of(reading), by)
    contents.shares_premium = False
    pool, basis = contents.candidates(), contents.options.basis
    notes = contents.hidden_note(pool)
    if basis is None and {"paid", "incurred"} <= {each.measure for each in pool}:
        basis = "paid"
        notes.append("The file has paid and incurred amounts. The paid are read: see --basis.")
    if not by:
        segments = _by_sheet(contents, pool, basis)
        read = {*segments, *(x.region.name for x in contents.found if x.region.is_hidden)}
        if passed := [x.name for x in contents.sheets if x.name not in read and len(x)]:
            notes.append(f"The sheets {listed(passed, 20)} are not read as segments.")
    elif any(each.select.get("where") and not each.records for each in pool):
        segments = _by_tags(contents, pool, basis, by)
    else:
        tables = {each.records for each in pool if each.records}
        if len(tables) > 1 or not (tables or pool[0].refusal):
            raise _needs_long_table()
        segments = contents.triangles([x for x in pool if x.records] or pool, basis)
        if isinstance(error := segments.get(""), ReserveError):
            raise error
    return _without_totals(segments, notes), notes


def _names(by: str | Sequence[str]) -> Sequence[str]:
    return [name.strip() for name in by.split(",") if name.strip()] if isinstance(by, str) else by


def _needs_long_table() -> ReserveError:
    return ReserveError(
        "--by needs one long table or listing, with a column for each name. Choose its sheet with "
        "--sheet or, for a sheet per segment, leave --by out."
    )


def _one_of(contents: Contents, pool: list[Found], basis: str | None) -> Triangle | ReserveError:
    found = attempt(partial(contents.triangles, pool, basis))
    return found if isinstance(found, ReserveError) else found[""]


def _by_sheet(contents: Contents, pool: list[Found], basis: str | None) -> Triangles:
    """Read the sheets that hold the wanted measure. Case reserves may be on a sheet beside it."""
    measures = {each.measure for each in pool}
    wanted: tuple[str | None, ...] = {None: MONEY, "count": COUNTS}.get(basis, (basis, None))
    cases = [each for each in pool if each.measure == "case"]
    segments: Triangles = {}
    for name in dict.fromkeys(each.region.name for each in pool):
        own = [each for each in pool if each.region.name == name]
        near = [x for x in cases if same(without_measure(x.region.name), without_measure(name))]
        is_wanted = any(each.measure in wanted for each in own)
        if not is_wanted and near and basis == "incurred" and basis not in measures:
            is_wanted = any(each.measure == "paid" for each in own)
        # Beside sheets that are named for the basis, one that is not holds something else.
        has_named = basis is not None and any(measure_of(x.region.name) == basis for x in pool)
        if (is_wanted and not (has_named and {x.measure for x in own} == {None})) or own == pool:
            segments[name] = _one_of(contents, list(dict.fromkeys(own + near)), basis)
    if not segments:
        names = listed(sheet.name for sheet in contents.sheets)
        raise ReserveError(
            f"No {basis or 'paid or incurred'} triangle was found on the sheets {names}. Name one "
            "with --sheet."
        )
    return segments


def _by_tags(
    contents: Contents, pool: list[Found], basis: str | None, by: Sequence[str]
) -> Triangles:
    """Read a wide table that has columns of labels beside its origins."""
    groups: dict[str, list[Found]] = {}
    for each in pool:
        where = each.select.get("where", {})
        labels = [next((v for k, v in where.items() if same(k, name)), None) for name in by]
        if None in labels:
            raise _needs_long_table()
        groups.setdefault(" / ".join(map(str, labels)), []).append(each)
    return {name: _one_of(contents, own, basis) for name, own in groups.items()}


def _without_totals(segments: dict[str, T], notes: list[str]) -> dict[str, T]:
    """Leave out the segments that sum others, and add what is doubtful to `notes`."""
    parts = {part for name in segments for part in name.split(" / ") if not part.isdigit()}
    summing = {part for part in parts if says(part, "total") and not says(part, "write-off")}
    totals = [name for name in segments if summing and summing & set(name.split(" / "))]
    if 0 < len(totals) < len(segments):
        notes.append(f"{listed(totals)}: taken as a total of other segments, and left out.")
        segments = {name: each for name, each in segments.items() if name not in totals}
    folded = {name: fold(name) for name in segments}
    spellings = Counter(folded.values())
    if alike := [name for name in segments if spellings[folded[name]] > 1]:
        notes.append(f"{listed(alike)}: separate segments, though they differ only in spelling.")
    if len(views := [part for part in parts if says(part, "view")]) > 1 and not summing:
        notes.append(f"{listed(sorted(views))}: added as segments. Check that they do not overlap.")
    return segments


def find_segments(
    source: Any, by: str | Sequence[str] = (), notes: list[str] | None = None, **reading: Any
) -> dict[str, dict[str, Any]]:
    """Find a file's classes of business: by some columns, or else by its sheets or its titles.

    Return for each name the keywords that, with `reading`, make `read_book` read that class. A file
    of one class gives ``{"": {}}``. Any warnings are added to `notes`.
    """
    by = _names(by)
    contents = Contents(source, Options.of(reading))
    pool = contents.candidates()
    money = [each for each in pool if each.measure in (*MONEY, "case")] or pool
    if (spread := money[0].spread) and all(each.records is spread.records for each in money):
        records = spread.records
        rows = np.arange(len(records.rows))
        columns = [records.rows.named(name, "--by") for name in by] or spread.class_columns()
        keys = {records.rows.name(k): records.rows.key(k).at(rows) for k in columns}
        combinations = dict.fromkeys(zip(*keys.values(), strict=True))
        wheres = [dict(zip(keys, labels, strict=True)) for labels in combinations]
        found = {" / ".join(map(str, x.values())): {"where": x} for x in wheres}
    else:
        found = _by_names(contents, pool, money)
    for keywords in found.values():
        if "where" in keywords:
            keywords["where"] = contents.options.conditions | keywords["where"]
    if len(found) > 1 or (by and found):
        return _without_totals(found, [] if notes is None else notes)
    return {"": {}}


def _by_names(
    contents: Contents, pool: list[Found], money: list[Found]
) -> dict[str, dict[str, Any]]:
    """Group tables by what their sheets and titles say besides the measure."""

    def class_of(found: Found) -> tuple[str, str]:
        near = [x for x in money if x.region.name == found.region.name]
        is_repeated = len({x.measure for x in near}) < len(near) and not found.records
        where = found.select.get("where", {})
        own = " ".join(map(str, where.values())) if where else found.title
        sheet = found.region.name if found.region.in_workbook else ""
        return without_measure(sheet), without_measure(own) if is_repeated else ""

    groups: dict[tuple[str, str], list[Found]] = {}
    for each in money:
        groups.setdefault(class_of(each), []).append(each)
    has_sheets = len({sheet for sheet, _ in groups}) > 1
    found = {}
    for (sheet, title), own in groups.items():
        keywords: dict[str, Any] = {}
        if len({each.region.name for each in own}) > 1:
            keywords["value"] = title or sheet
        elif len(contents.sheets) > 1:
            keywords["sheet"] = own[0].region.name
        where = {
            k: v for k, v in own[0].select.get("where", {}).items() if not measure_of(str(v), True)
        }
        if title and where:
            keywords["where"] = where
        elif title and set(own) <= set(with_value(pool, title)):
            keywords["value"] = title
        elif title:
            keywords |= contents.selection(own[0])
        name = " / ".join(filter(None, [sheet if has_sheets else "", title]))
        found[name or own[0].region.name] = keywords
    return found
