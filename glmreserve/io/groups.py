"""Split a wide block that holds several triangles under one header, and choose among its rows."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from ..errors import ReserveError, listed
from ..triangle.periods import plain_label
from ..triangle.types import Array
from .block import Block, titles_in
from .cells import Cell
from .layout import filled_down, header_run, is_word, matches
from .options import Options
from .words import measure_of, same, says

# A triangle's block, the titles that are its alone, and the keywords that choose it.
Group: TypeAlias = tuple[Block, list[str], dict[str, Any]]


def rows_where(block: Block, options: Options) -> Block | None:
    """Keep the rows that `where` allows; None if the block lacks a column that it names."""
    kept = np.ones(len(block.rows), bool)
    if len({*block.rows} - {""}) < 0.6 * len(block.rows) and block.tags:
        block = replace(block, rows=list(filled_down(np.array(block.rows, dtype=object))))
    for name, values in options.conditions.items():
        columns = [*block.tags, (block.corner, np.array(block.rows, dtype=object))]
        cells = next((cells for heading, cells in columns if same(heading, name)), None)
        if cells is None:
            return None
        kept &= [matches(cell, values) for cell in cells]
        if not kept.any():
            held = listed(dict.fromkeys(map(plain_label, cells)))
            raise ReserveError(f"No row has {name}={listed(values)}. That column holds {held}.")
    return block.only(np.flatnonzero(kept), [])


def groups(block: Block) -> list[Group]:
    """Split a block by the measures of its columns, by a column of labels, or at subtitles."""
    if interleaved := _by_columns(block):
        return interleaved
    labels = [x for x in block.rows if x != "" and not says(x, "total")]
    constant = [str(x[0]) for _, x in block.tags if len(set(x)) == 1 and is_word(x[0])]
    block = replace(block, titles=[*constant, *block.titles])
    if len(labels) - len(set(labels)) < max(2, 0.25 * len(labels)):
        return [(block, block.titles, {})]
    tags: list[tuple[str, Array]] = []

    def count(columns: list[tuple[str, Array]]) -> int:
        return len(set(zip(block.rows, *(cells for _, cells in columns), strict=True)))

    for tag in sorted(block.tags, key=lambda tag: len(set(tag[1]))):
        if len(set(tag[1])) <= len(block.rows) / 2 and count([*tags, tag]) > count(tags):
            tags.append(tag)
    if not tags:
        return _at_subtitles(block)
    keys = list(zip(*(map(plain_label, cells) for _, cells in tags), strict=True))
    parts = []
    for key in dict.fromkeys(keys):
        own = [str(label) for label in key]
        where = {heading: label for (heading, _), label in zip(tags, key, strict=True)}
        rows = np.flatnonzero([each == key for each in keys])
        parts.append((block.only(rows, own), own, {} if "" in where else {"where": where}))
    return parts


def _at_subtitles(block: Block) -> list[Group]:
    starts, seen = [0], set[Cell]()
    for k, label in enumerate(block.rows):
        if label in seen and label != "" and not says(label, "total"):
            starts.append(k)
            seen = set()
        seen.add(label)
    at = block.rows_at
    if any(at[k] == at[k - 1] + 1 for k in starts[1:]):
        return [(block, block.titles, {})]  # nothing sets them apart, so they are repeated origins
    parts: list[Group] = []
    shared = replace(block, titles=block.titles[block.subtitles :])
    for a, b in zip(starts, [*starts[1:], len(at)], strict=True):
        own = titles_in(block.region.cells[at[a - 1] + 1 : at[a]]) if a else block.titles
        parts.append(((shared if a else block).only(np.arange(a, b), own if a else []), own, {}))
    return parts


def _by_columns(block: Block) -> list[Group]:
    """Split a block that has a column for each measure below each age; else return nothing."""
    labels, headings = _ages_and_measures(block)
    repeated = [x for x in dict.fromkeys(headings) if is_word(x) and headings.count(x) > 2]
    if len(repeated) < 2 or not any(measure_of(x, True) for x in repeated):
        return []
    shared = [title for title in block.titles if title not in headings]
    parts: list[Group] = []
    for name in repeated:
        own = [j for j, x in enumerate(headings) if x == name or x not in repeated]
        part = replace(
            block,
            columns_at=block.columns_at[own],
            columns=[labels[j] for j in own],
            titles=[name, *shared],
        )
        parts.append((part, [name], {"value": name}))
    return parts


def _ages_and_measures(block: Block) -> tuple[list[Cell], list[str]]:
    """Each column's age and words: from two rows of the header, or from one as in "Paid 12"."""
    top = block.rows_at[0]
    if top >= 2:
        ages, names = block.region.cells[top - 2 : top, block.columns_at]
        if len(header_run(ages)) > 2 and all(map(is_word, names)):
            pairs = zip(filled_down(ages), names, strict=True)
            return [name if age == "" else age for age, name in pairs], list(map(str, names))
    return block.columns, [re.sub(r"[\d_]+", " ", str(x)).strip() for x in block.columns]
