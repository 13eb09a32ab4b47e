"""Stage 4: what a table's amounts are, and whether they are cumulative or incremental."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ..errors import ReserveError
from ..triangle.types import Array
from .evidence import forms_of
from .layout import Table
from .options import Options
from .words import COUNTS, says, which


class UnclearForm(ReserveError):
    """Neither a title nor the amounts settle whether they are cumulative."""


def case_refusal(title: str) -> ReserveError:
    """Say that case reserves alone cannot be projected."""
    return ReserveError(
        f"By its title, {title!r} holds case reserves: amounts outstanding at each date, which are "
        "neither cumulative nor incremental. Put the paid amounts in the same file, and read the "
        "two together as incurred. If these are payments, say so in the title."
    )


def basis_of(table: Table, options: Options) -> str | None:
    """What the amounts are, as the user says or else as the names do."""
    named = "count" if table.measure in COUNTS else table.measure
    return options.basis or (named if named in ("paid", "incurred", "case", "count") else None)


def decide_form(
    table: Table, stacks: Sequence[Array], options: Options, usual: str | None = None
) -> tuple[str, list[str]]:
    """Return the form of all the amounts of one measure, and a warning or "" for each triangle.

    `stacks` are arrays of triangles, and `table` is any one of them. `usual` is the form of the
    file's other measures, which settles what these leave open.
    """
    count = sum(map(len, stacks))
    if table.form:
        return table.form, [""] * count
    if table.measure == "case":  # balances, unless they are said to be their changes
        is_change = any(says(x, "movement") or says(x, "incremental") for x in table.hints[:1])
        return "incremental" if is_change else "cumulative", [""] * count
    basis = basis_of(table, options)
    shown = [form for stack in stacks for form in forms_of(stack, basis)]
    sizes = [np.count_nonzero(np.nan_to_num(stack)) * (stack.shape[2] > 1) for stack in stacks]
    votes = Counter(filter(None, shown))
    evident = next((form for form in votes if votes[form] > 0.8 * votes.total()), None)
    named = which(table.hints, "cumulative", "incremental")
    said = {True: "cumulative", False: "incremental", None: None}[options.cumulative]
    if not (said or named or basis or evident == "cumulative"):
        for title in table.hints:
            if says(title, "reserve") and not says(title, "report"):
                raise case_refusal(title)
    form = said or named or evident or usual or (None if any(sizes) else "cumulative")
    if not form or (not said and evident not in (None, form)):
        doubt = f": the file says {named}, but they look {evident}" if form else ""
        raise UnclearForm(
            f"It is not clear whether the amounts are cumulative or incremental{doubt}. Pass "
            "--cumulative or --incremental (cumulative=True or False in Python)."
        )
    why = "as declared" if said or named else "like the rest of the file"
    notes = [
        ""
        if own in (None, form)
        else f"The amounts are read as {form}, {why}, but they look {own}. If they are, read them "
        f"with --{own}."
        for own in shown
    ]
    if not (said or named or notes[0]) and count == 1 and 0 < sizes[0] < 10:
        notes[0] = (
            f"The amounts look {form}, but there are few of them. Pass --cumulative or "
            "--incremental to be sure."
        )
    return form, notes
