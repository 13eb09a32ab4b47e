"""The segments of a portfolio or a backtest: named triangles, from a file or as given."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeAlias

from ..errors import ReserveError
from ..io.read import read_segments
from ..triangle.book import Book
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
