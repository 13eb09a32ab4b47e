"""Gather the measures of a file into a book."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from ..errors import ReserveError, listed
from ..triangle.book import Book
from ..triangle.triangle import Triangle
from .combine import on_labels_of, refuse_mismatch
from .contents import Contents
from .finish import Triangles, attempt, form_of_file
from .found import Found
from .words import COUNTS, which, without_measure

_UNNAMED = ""  # the key of a triangle of money that nothing calls paid or incurred


def measures_in(contents: Contents, pool: list[Found]) -> dict[str, Triangle | ReserveError]:
    """Read each measure that some tables hold, the main one first, under its name in a Book."""
    basis, named = contents.options.basis, {each.measure for each in pool}
    money = [name for name in ("paid", "incurred") if name in named]
    counts = [name for name in ("reported_count", "closed_count") if name in named]
    found: dict[str, Triangle | ReserveError] = {}
    if basis in ("paid", "incurred"):
        return {basis: _only(contents.triangles(pool, basis))}
    if basis == "case":
        raise ReserveError("Case reserves alone make no book. Leave out basis, and use its .case.")
    if money and not basis:
        _refuse_strangers(contents, pool)
        for name in ("paid", "incurred") if "case" in named else money:
            usual = form_of_file(found.get("paid"))
            found[name] = attempt(partial(_measure, contents, pool, name, usual))
    elif not basis and (None in named or not counts):
        main = _only(contents.triangles(pool, None))
        found["reported_count" if main.basis == "count" else main.basis or _UNNAMED] = main
    for name in counts:
        usual = form_of_file(next(iter(found.values()), None))
        found[name] = attempt(partial(_measure, contents, pool, name, usual))
    return found or {"reported_count": _only(contents.triangles(pool, basis))}


def _only(triangles: Triangles) -> Triangle:
    (triangle,) = triangles.values()
    if isinstance(triangle, ReserveError):
        raise triangle
    return triangle


def _measure(contents: Contents, pool: list[Found], name: str, usual: str | None) -> Triangle:
    own = [each for each in pool if each.measure == name]
    if not own:
        return _only(contents.triangles(pool, name))
    options = replace(contents.options, basis="count" if name in COUNTS else name)
    # One flag cannot speak for measures whose own titles give different forms.
    if usual and len(own) == 1 and which(own[0].titles[:1], "cumulative", "incremental"):
        options = replace(options, cumulative=None)
    return _only(contents.one(own, options, usual))


def _refuse_strangers(contents: Contents, pool: list[Found]) -> None:
    """Refuse tables that may belong to different classes of business."""
    money = [each for each in pool if each.measure in ("paid", "incurred", "case")]
    unnamed = [each for each in pool if each.measure is None and each.records is None]
    classes = {without_measure(each.region.name).casefold() for each in money} - {""}
    if unnamed or len(classes) > 1:
        raise contents.ambiguity([each for each in pool if each in (*money, *unnamed)])
    refuse_mismatch([each for each in money if each.measure != "case"])


def book_of(found: dict[str, Triangle | ReserveError], notes: list[str], strict: bool) -> Book:
    """Make a book. A measure that cannot join it is left out with a warning, or else refused.

    Counts are never refused, since the amounts are of use without them.
    """
    (name, main), *others = found.items()
    if isinstance(main, ReserveError):
        raise main
    notes = list(notes)
    if name == _UNNAMED:
        notes.append("Nothing says what the amounts are, so they are taken as paid. Pass --basis.")
    kept = {name or "paid": main}
    for name, other in others:
        try:
            if isinstance(other, ReserveError):
                raise other
            other = on_labels_of(main, other)
            Book(**kept, **{name: other})
            kept[name] = other
        except ReserveError as error:
            if strict and name not in COUNTS:
                raise
            notes.append(f"The {name.replace('_', ' ')} triangle is left out. {error}")
    first = next(iter(kept))
    kept[first] = replace(main, warnings=(*main.warnings, *notes))
    return Book(**kept)


def unused_note(pool: list[Found]) -> list[str]:
    """Name the columns of amounts that a book has no place for."""
    if not any(each.measure in ("paid", "incurred") for each in pool):
        return []
    unused = [x.title for x in pool if x.measure in (None, "recovery", "count")]
    return [f"{listed(unused)}: not part of the book, and left out."] if unused else []
