"""Give each row and column of a wide table its role, such as origin, premium or total."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from ..errors import ReserveError
from ..triangle.periods import fold, read_ages
from ..triangle.types import Array
from .amounts import (
    is_amount,
    is_zero,
)
from .block import Block
from .cells import Cell
from .layout import are_periods, skeleton
from .options import Options
from .words import same, says


@dataclass
class Side:
    """The rows or the columns of a block: their labels, and the role of each."""

    labels: list[Cell]
    roles: Array

    def having(self, role: str) -> Array:
        """The positions of those with a role."""
        return np.flatnonzero(self.roles == role)

    def named(self, role: str) -> list[Cell]:
        """The labels of those with a role."""
        return [self.labels[k] for k in self.having(role)]


def sides_of(block: Block, options: Options) -> tuple[Side, Side]:
    """Give a block's rows and columns their roles: by their labels, and then by its shape."""
    cells = block.cells
    rows, columns = (_side(labels, options) for labels in (block.rows, block.columns))
    _judge(cells[:, columns.having("axis")], rows, is_rows=True)
    _judge(cells[rows.having("axis")].T, columns, is_rows=False)
    _end_at_summary(cells[:, columns.having("axis")], rows)
    _end_at_summary(cells[rows.having("axis")].T, columns)
    return rows, columns


def _side(labels: list[Cell], options: Options) -> Side:
    """Give each label its role. Accounts count ages in words, as in "Two years later"."""
    roles = _roles(labels, options)
    later = [k for k, label in enumerate(labels) if says(label, "later")]
    if len(later) < 2 or later != list(range(later[0], later[-1] + 1)):
        return Side(labels, roles)
    first = later[0]
    if first > 0 and roles[first - 1] != "exposure":
        first -= 1  # "At the end of the year"
    ages = range(first, later[-1] + 1)
    roles[roles != "exposure"] = "other"
    roles[ages] = "axis"
    return Side([f"dev {k - first + 1}" if k in ages else x for k, x in enumerate(labels)], roles)


def _roles(labels: list[Cell], options: Options) -> Array:
    """By its label, each is of the "axis", "exposure", "total", "prior", "unlabelled" or "odd"."""
    usual = Counter(map(skeleton, labels)).most_common(1)[0][0]
    are_names = "0" not in usual and usual not in ("date", "")

    def role(label: Cell) -> str:
        if isinstance(options.exposure, str) and same(label, options.exposure):
            return "exposure"
        if says(label, "exposure"):
            return "exposure" if options.exposure is None else "total"
        if says(label, "total"):
            return "total"
        is_open_ended = label == labels[0] and re.fullmatch(r"\d{4} ?\+", str(label))
        if (says(label, "prior") or is_open_ended) and not are_names:
            return "prior"
        if skeleton(label) == usual and (label != "" or not are_names):
            return "axis"
        if _spans_earlier_years(label, labels):
            return "prior"
        if says(label, "derived"):
            return "other"
        return "unlabelled" if label == "" else "axis" if are_names or not usual else "odd"

    return np.array([role(label) for label in labels], dtype=object)


def _spans_earlier_years(label: Cell, labels: list[Cell]) -> bool:
    """Whether a label such as "2005-2014" stands for the years before all the others."""
    span = re.fullmatch(r"\D*\d{4} ?(?:[-–/]|[a-zà]+) ?(\d{4})", str(label))
    if not span:
        return False
    years = [int(y) for x in labels if x != label for y in re.findall(r"\d{4}", str(x))]
    return int(span[1]) < min(years, default=0)


def _judge(cells: Array, side: Side, is_rows: bool) -> None:
    """Take an oddly labelled row into the axis if it fits the staircase; else it is "other"."""
    if not len(side.having("odd")):
        return
    held = np.array([[is_amount(x) and not is_zero(x) for x in row] for row in cells], bool)
    counts, axis = held.reshape(len(cells), -1).sum(axis=1), side.having("axis")
    for k in side.having("odd"):
        label, before, after = side.labels[k], axis[axis < k][-1:], axis[axis > k][:1]
        steps = np.diff(counts[[*axis[axis < k][-2:], k, *axis[axis > k][:2]]])
        beside = np.abs(counts[[*before, *after]] - counts[k])
        in_step = counts[k] and ((steps <= 0).all() or (steps >= 0).all())
        is_oldest = is_rows and counts[k] == counts.max() and not len(before)
        is_age = not is_rows and read_ages([label]) and len(before)
        if is_rows and counts[k] and says(label, "origin") and not re.search(r"\d", fold(label)):
            raise ReserveError(
                f"The row {label!r} looks like a header, but does not count off ages or periods. "
                "Label the columns 1, 2, 3 or 12, 24, 36."
            )
        fits = (len(before) and len(after)) or (in_step and (beside.all() or is_oldest))
        is_note = not len(after) and len(str(label).split()) > 1 and not in_step
        keep = (
            fits or is_age or (are_periods([label]) and not is_note and (in_step or beside.all()))
        )
        if not (keep or is_rows) and k + 1 in axis[:1] and (held[k] & ~held[axis].any(0)).any():
            raise ReserveError(
                f"The column {label!r} holds an origin's only amount, so it may be the first age. "
                "Label it like the other ages, name it with --exposure, or remove it."
            )
        side.roles[k] = "axis" if keep else "other"
        if keep and is_rows and are_periods(side.named("axis")[-2:]):
            side.roles[k] = _role_among_periods(
                str(label), counts[k], counts[before], counts[axis[axis > k][:2]]
            )


def _role_among_periods(label: str, count: int, before: Array, after: Array) -> str:
    """A row that is no plain period, and takes no step of the staircase, is no origin.

    `count` is the number of its amounts, and `before` and `after` are those of the origins near it.
    """
    is_undated = not re.search(r"\d", label)
    is_qualified = re.search(r"\d{4}.*[^\W\d]{4}", label)  # as "2015 og tidligere"
    if not len(before) and len(after) == 2 and count == after[0]:
        return "prior" if is_undated or (is_qualified and after[0] > after[1]) else "axis"
    return "other" if is_undated and count in (*before, *after[:1]) else "axis"


def _end_at_summary(cells: Array, side: Side) -> None:
    """Where labels are words, only the shape tells: full rows after a staircase sum it up."""
    axis = side.having("axis")
    if all(re.search(r"\d", str(label)) or label == "" for label in side.named("axis")):
        return
    counts = (cells[axis] != "").sum(axis=1)
    for k in range(3, len(axis)):
        if (np.diff(counts[:k]) < 0).all() and counts[k] >= counts[0]:
            side.roles[axis[k:]] = "other"
            return
