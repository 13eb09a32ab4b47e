"""What the spare columns of a long table say of its rows: their claim, kind, currency or segment.

Rows are added together only if no column says that they are different things.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..errors import ReserveError, listed
from ..triangle.types import Array, Label
from .amounts import currencies_in, is_currency
from .keys import Key, LongRows, combined, count_distinct
from .options import Options, as_flags
from .words import measure_of, same, says

_FEW = 25  # a column with more distinct values names no kinds


@dataclass(frozen=True, eq=False)
class Part:
    """A column of amounts, or those of its rows that are of one kind."""

    column: int
    titles: list[str]
    measure: str | None
    select: dict[str, Any] = field(default_factory=dict)  # the keywords that choose it
    rows: Array | None = None  # a mask


class Kinds:
    """The spare columns of some rows, whose origins and developments have these codes."""

    def __init__(
        self, rows: LongRows, spare: list[int], origin: Array, dev: Array, options: Options
    ) -> None:
        self._rows, self._origin, self._dev = rows, origin, dev
        self._codes = {k: pd.factorize(rows.body.iloc[:, k])[0] for k in spare}  # -1 for a blank
        self._keys = {k: rows.key(k) for k, codes in self._codes.items() if codes.max() < 2 * _FEW}
        self._codes |= {k: key.codes for k, key in self._keys.items()}
        names = {k: rows.name(k) for k in spare}
        self._settled = {k for k in spare if any(same(names[k], x) for x in options.conditions)}

    @cached_property
    def _claim_column(self) -> int | None:
        """The column that names claims: each of its labels belongs to one origin."""
        found = []
        for k, codes in self._codes.items():
            name, stated = self._rows.names[k], codes >= 0
            count = int(codes.max()) + 1
            is_plural = name.lower().endswith("s")  # "Claims" counts them
            is_lone = len(name.split()) == 1 and not is_plural
            is_named = says(name, "claim") and (says(name, "identifier") or is_lone)
            if says(name, "description") or says(name, "kind") or says(name, "currency"):
                continue
            if is_named:
                found.append((0, count, k))
            elif count > max(3, count_distinct(self._origin[stated]) - 1):
                is_nested = count_distinct(codes[stated], self._origin[stated]) == count
                if is_nested and (count < stated.sum() or not says(name, "identifier")):
                    found.append((1, count, k))
        return min(found)[2] if found else None

    @cached_property
    def claims(self) -> Array | None:
        """A code for each row's claim, or -1 where it has none."""
        if self._claim_column is None:
            return None
        codes = self._codes[self._claim_column]
        stated, claims = codes >= 0, np.full(len(codes), -1)
        claims[stated] = combined(codes[stated], self._origin[stated])  # numbers may start anew
        return claims

    def has_a_row_for_each_claim(self, surely: bool = False) -> bool:
        """Whether no claim has two rows. It is sure only of a column headed as the claim's."""
        k = self._claim_column
        if k is None or self.claims is None or (surely and not says(self._rows.names[k], "claim")):
            return False
        stated = self.claims[self.claims >= 0]
        return 0 < len(stated) == count_distinct(stated)

    def _labelling(self) -> dict[int, Key]:
        return {k: key for k, key in self._keys.items() if k != self._claim_column}

    def parts(self, column: int, is_only_money: bool) -> list[Part]:
        """Split a column of amounts by the measure that another column gives to each row."""
        heading = self._rows.names[column]
        own = measure_of(heading, True)
        select = {"value": self._rows.name(column)}
        for k, key in self._labelling().items() if is_only_money else ():
            name, measures = self._rows.name(k), self._measures(k)
            named = set(measures.values())
            if len(key.labels) == 1 or k in self._settled:
                measure = "incurred" if named == {"paid", "case"} else named.pop()
                if (
                    measure
                    and (measure == "incurred" or not named)
                    and (not own or measure != "paid")
                ):
                    return [Part(column, [*map(str, key.labels), heading], measure, select)]
            elif self._can_split(measures):
                groups = {m: [x for x in measures if measures[x] == m] for m in measures.values()}
                return [
                    Part(
                        column,
                        [*map(str, labels), heading],
                        measure,
                        {"where": {name: labels}},
                        key.where(labels.__contains__),
                    )
                    for measure, labels in groups.items()
                ]
        return [Part(column, [heading], own, select)]

    def _measures(self, k: int) -> dict[Label, str | None]:
        """What each label of a column says that the amounts are."""
        name, labels = self._rows.names[k], self._keys[k].labels
        found = {label: measure_of(str(label), True) for label in labels}
        named = set(found.values())
        if says(name, "description") and not ("paid" in named and named & {"case", "recovery"}):
            return dict.fromkeys(labels)  # a status of "Reported" or "Paid" names no measure
        if "case" in found.values() or "paid" in found.values():
            return {x: m or ("paid" if says(x, "cost") else None) for x, m in found.items()}
        return found

    @staticmethod
    def _can_split(measures: dict[Label, str | None]) -> bool:
        """Whether every label is understood, and those of one measure can be added together."""
        named = list(measures.values())
        if len(set(named)) < 2 or None in named or "recovery" in named:
            return False
        shared = [label for label, measure in measures.items() if named.count(measure) > 1]
        overlaps = ("view", "cumulative", "summed", "projected")
        return all(
            measures[label] in ("paid", "case", "other")
            and not any(says(label, x) for x in overlaps)
            for label in shared
        )

    def check(self, part: Part, rows: Array, amounts: Array, is_summed: bool) -> list[str]:
        """Refuse rows that are different things. Return what is to be said of those added up."""
        notes = []
        for k, key in self._labelling().items():
            name, used = self._rows.name(k), np.flatnonzero(np.bincount(key.codes[rows]))
            labels = [key.labels[code] for code in used]
            if len(labels) < 2 or k in self._settled or name in part.select.get("where", ()):
                continue
            heading = part.titles[-1]
            is_converted = currencies_in(heading) or says(heading, "converted")
            if are_currencies(name, labels) and is_converted:
                continue  # as in "Amount EUR"
            if are_currencies(name, labels):
                raise self._refusal(k, labels, "Amounts in different currencies cannot be added")
            if any(says(x, "projected") and len(str(x).split()) == 1 for x in labels):
                raise self._refusal(k, labels, "Only actual amounts make a triangle")
            if is_summed and self._could_be_kinds(k, labels, part, rows, amounts):
                why = "These may be different things, and are added only if each is chosen"
                raise self._refusal(k, labels, why)
            if is_summed and len(labels) <= _FEW and not says(name, "status"):
                notes.append(f"all of {name} together")
        return notes

    def _could_be_kinds(
        self, k: int, labels: list[Label], part: Part, rows: Array, amounts: Array
    ) -> bool:
        name, codes = self._rows.names[k], self._keys[k].codes[rows]
        if any(says(label, "view") for label in labels):
            return True
        by_label = self._measures(k)
        measures = {by_label[label] for label in labels}
        if measures == {None} and (says(name, "description") or len(labels) > _FEW):
            return False
        if all(says(label, "cost") for label in labels) and measures <= {None, "paid"}:
            return False
        if measures <= {"paid", "case"} and (part.measure or measures == {"paid"}):
            return False  # each measure has its own column
        if measures - {None} or says(name, "kind") or measure_of(name, True):
            return True
        # In any language: a kind changes within a claim, or is negative where others are not.
        sizes, negative = np.bincount(codes), np.bincount(codes, amounts < 0)
        shares = negative[sizes > 0] / sizes[sizes > 0]
        if negative.sum() > 2 and shares.max() > 0.3 and shares.min() < 0.05:
            return True
        are_codes = any(len(str(label)) <= 3 for label in labels)
        if measure_of(self._rows.names[part.column], True) == "paid" and not are_codes:
            return False  # the heading says that every row is a payment, and no word denies it
        if self.claims is None and len(labels) <= 8:  # rows with the same two dates are one claim's
            dates = combined(self._origin[rows], self._dev[rows])
            cells = count_distinct(dates)
            return cells > len(rows) / 3 and count_distinct(dates, codes) > 1.2 * cells
        return len(labels) <= 8 and self.varies_within_claims(k, rows)

    def varies_within_claims(self, k: int, rows: Array) -> bool:
        """Whether some claim has rows with different labels in a column."""
        if self.claims is None:
            return False
        rows = rows[self.claims[rows] >= 0]
        claims = self.claims[rows]
        return count_distinct(claims, self._codes[k][rows]) > count_distinct(claims)

    def accounts(self, rows: Array) -> Array:
        """Number the claims of some snapshots, and apart where one has a row for each cover."""
        assert self.claims is not None
        owners, dates = self.claims[rows], self._dev[rows]
        for k in self._labelling():
            finer = combined(owners, self._codes[k][rows])
            if count_distinct(finer, dates) > count_distinct(owners, dates):
                owners = finer
        return owners

    def check_balances(self, rows: Array) -> None:
        """Refuse a claim that has several balances at once, as one for each kind of cover."""
        for k, key in self._labelling().items():
            if not says(self._rows.names[k], "status") and self.varies_within_claims(k, rows):
                labels = list(dict.fromkeys(key.at(rows)))
                raise self._refusal(k, labels, "A claim may have a balance for each of them")

    def _refusal(self, k: int, labels: list[Label], why: str) -> ReserveError:
        name = self._rows.name(k)

        def is_unlikely(label: Label) -> tuple[bool, bool]:
            return says(label, "projected"), measure_of(str(label), True) != "paid"

        flags = as_flags({"where": {name: min(labels, key=is_unlikely)}})
        shown = listed(label if label != "" else "blanks" for label in labels)
        return ReserveError(f"The column {name!r} holds {shown}. {why}. Choose, as with {flags}.")

    def segment_columns(self, rows: Array) -> list[int]:
        """The fewest columns that leave one row for each cell; none if no columns do."""
        cells, chosen = combined(self._origin[rows], self._dev[rows]), []
        free = [k for k in self._codes if k != self._claim_column]
        free = [k for k in free if count_distinct(self._codes[k][rows]) <= len(rows) / 2]
        free.sort(key=lambda k: says(self._rows.names[k], "identifier"))  # a name before its code
        while free and (known := count_distinct(cells)) < len(rows):
            best = max(free, key=lambda k: count_distinct(cells, self._codes[k][rows]))
            cells = combined(cells, self._codes[best][rows])
            if count_distinct(cells) == known:
                break
            chosen.append(best)
            free.remove(best)
        return sorted(chosen) if count_distinct(cells) > 0.9 * len(rows) else []

    def class_columns(self) -> list[int]:
        """The columns of a listing that are headed as its classes of business."""
        keys = self._labelling()
        return [k for k in keys if says(self._rows.names[k], "segment") and len(keys[k].labels) > 1]


def are_currencies(name: str, labels: list[Label]) -> bool:
    """Whether a column with this heading and these labels names currencies."""
    is_named = says(name, "currency") and not all(map(_is_number, labels))  # as a rate would be
    return is_named or sum(is_currency(x) or says(x, "currency name") for x in labels) > 1


def _is_number(label: Label) -> bool:
    return bool(re.fullmatch(r"\d*[.,]\d+", str(label)))
