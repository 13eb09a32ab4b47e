"""The segments of a portfolio or a backtest: named triangles, from a file or as given."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeAlias

from ..errors import ReserveError, listed
from ..io.read import read_segments
from ..triangle.book import Book, main_triangle
from ..triangle.periods import month_end
from ..triangle.triangle import Triangle

# A segment that could not be read holds its error, so that it does not stop the others.
Segments: TypeAlias = Mapping[str, Triangle | Book | ReserveError]


def segments_of(source: Any, by: Any, reading: Mapping[str, Any]) -> tuple[Segments, list[str]]:
    """Read a source's segments, with any warnings, or take a mapping of triangles as it is."""
    if not isinstance(source, Mapping):
        return read_segments(source, by, **reading)
    is_data = all(isinstance(x, Triangle | Book | ReserveError) for x in source.values())
    if by or reading or not is_data:
        raise ReserveError(
            "A mapping must hold a Triangle or a Book for each name, and takes no reading options."
        )
    segments = {
        " / ".join(map(str, k)) if isinstance(k, tuple) else str(k): x for k, x in source.items()
    }
    if not segments or len(segments) < len(source):
        raise ReserveError("Give at least one triangle, and a different name to each.")
    return segments, []


def triangles_of(segments: Segments) -> dict[str, Triangle]:
    """Return the main triangle of each segment that could be read."""
    return {
        name: main_triangle(data)
        for name, data in segments.items()
        if not isinstance(data, ReserveError)
    }


def doubts(segments: Segments) -> list[str]:
    """Say what speaks against adding these segments up."""
    triangles, notes = triangles_of(segments), []
    ends = {name: triangle.grid.valuation_month for name, triangle in triangles.items()}
    latest = max((end for end in ends.values() if end is not None), default=0)
    if early := [name for name, end in ends.items() if end is not None and end < latest]:
        notes.append(
            f"{listed(early)}: the data stop before {month_end(latest)}, unlike the others'. If "
            "increments since then are zero, pass --valuation-date."
        )
    if len(bases := sorted({each.basis for each in triangles.values() if each.basis})) > 1:
        notes.append(
            f"The total adds {' and '.join(bases)} triangles. Check that they are different books."
        )
    return notes
