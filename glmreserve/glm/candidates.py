"""The terms that the search may add, each with what it means and what it assumes of the future.

A *shape* is a function of origin alone or of age alone, and can stand in for that factor. A
*change* is something that the two factors cannot show: a calendar effect, or an interaction.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..triangle.triangle import Triangle

_MOST_KNOTS = 40  # along one axis; a longer one has them evenly spread
_LARGE = 5_000  # cells, beyond which there are half as many
_EARLY_AGES = 3  # which may change on their own
# How a change of speed varies with age. Recent origins show only their early ages, where these look
# alike, so one that goes on growing at late ages needs more evidence.
_SPEEDS = (
    ("np.minimum(dev - 1, 2)", "in the first three ages", 0.0),
    ("np.log(dev)", "mostly at early ages", 2.0),
    ("(dev - 1)", "at all ages alike", 2.0),
)


@dataclass(frozen=True)
class Candidate:
    """A term of one parameter.

    In `meaning`, {change} stands for the percentage that its {coefficient} amounts to, and {speed}
    for "faster" or "slower". The more candidates a `kind` has, the more each must show, and
    `reach` adds to that, in units of 2·log likelihood.
    """

    code: str
    kind: str
    meaning: str
    future: str
    reach: float = 0.0

    def in_words(self, coefficient: float) -> str:
        """Say what the term means, given its coefficient."""
        meaning = self.meaning.replace("{change}", f"{np.expm1(coefficient):+.1%}")
        meaning = meaning.replace("{coefficient}", f"{coefficient:.2f}")
        return meaning.replace("{speed}", "slower" if coefficient > 0 else "faster")


BASE = "base"  # the kind of a shape that is always there once its factor has gone
ORIGIN_FACTOR = Candidate(
    "C(origin)",
    "factor",
    "Each origin has a level of its own.",
    "An origin's future is in proportion to its own amounts so far, as in the chain ladder.",
)
AGE_FACTOR = Candidate(
    "C(dev)",
    "factor",
    "Each age has a share of its own.",
    "Young origins will have the shares that older ones had, and nothing after the last age.",
)


def _knots(triangle: Triangle, first: int, last: int) -> list[int]:
    most = _MOST_KNOTS if triangle.values.size <= _LARGE else _MOST_KNOTS // 2
    count = min(max(last - first + 1, 0), most)
    return [int(knot) for knot in np.linspace(first, last, count).round()]


def calendar_label(triangle: Triangle, period: int) -> str:
    """Name a calendar period by its number in formulas and, where it is known, its last month."""
    if triangle.first_month_end is None:
        return f"calendar period {period}"
    year, month = divmod(triangle.first_month_end + (period - 1) * triangle.dev_months, 12)
    return f"calendar period {period} (to {year}-{month + 1:02})"


def changes(triangle: Triangle) -> Iterator[Candidate]:
    """Changes of inflation and of the speed of settlement."""
    yield from _calendar_changes(triangle)
    origins = triangle.origins
    stays = "These origins keep their own pattern at ages that they have not yet reached."
    drifts = "Each origin keeps its own pattern, so the newest differs most from the oldest."
    for age, how, reach in _SPEEDS:
        yield Candidate(
            f"I(origin * {age})",
            "lasting trend",
            f"Each origin settles {{speed}} than the one before, {how}.",
            drifts,
            reach,
        )
        for k in _knots(triangle, 2, len(origins) - 2):
            yield Candidate(
                f"I((origin > {k}) * {age})",
                f"step in speed {how}",
                f"Origins from {origins[k]} on settle {{speed}} than earlier ones, {how}.",
                stays,
                reach,
            )
        for k in _knots(triangle, 2, len(origins) - 3):
            yield Candidate(
                f"I(np.maximum(origin - {k}, 0) * {age})",
                "drift in speed",
                f"After {origins[k - 1]}, each origin settles {{speed}} than the last, {how}.",
                drifts,
                reach,
            )
    for j, label in enumerate(triangle.ages[:_EARLY_AGES], start=1):
        only = f"It holds for origins that have yet to reach age {label}, and at no other age."
        yield Candidate(
            f"I(origin * (dev == {j}))",
            "change at one age",
            f"Against other ages, the amount at age {label} moves by {{change}} an origin period.",
            only,
        )
        for k in _knots(triangle, 2, len(origins) - 2):
            yield Candidate(
                f"I((origin > {k}) * (dev == {j}))",
                "change at one age",
                f"Against other ages, the amount at age {label} moves by {{change}} from origin "
                f"{origins[k]} on.",
                only,
            )


def _calendar_changes(triangle: Triangle) -> Iterator[Candidate]:
    latest = triangle.grid.valuation
    for k in _knots(triangle, 3, latest - 2):
        yield Candidate(
            f"np.maximum(calendar - {k}, 0)",
            "lasting trend",
            f"After {calendar_label(triangle, k)}, inflation changes by {{change}} a period.",
            "The new rate goes on for ever. To end it, refit the formula with a stated inflation.",
        )
    for k in _knots(triangle, 3, latest - 2):
        yield Candidate(
            f"I(calendar > {k})",
            "calendar step",
            f"After {calendar_label(triangle, k)}, all amounts move by {{change}}.",
            "Amounts stay at the new level, and no such step comes again.",
        )
    for k in _knots(triangle, 3, latest):
        doubt = " The data cannot yet tell this from a lasting change." if k == latest else ""
        yield Candidate(
            f"I(calendar == {k})",
            "calendar shock",
            f"In {calendar_label(triangle, k)} alone, all amounts move by {{change}}.",
            f"It was a single event, and does not come again.{doubt}",
        )


def age_shapes(triangle: Triangle) -> Iterator[Candidate]:
    """Pieces of a development pattern."""
    ages = triangle.ages
    curve = "Young origins follow the same curve, up to the last age."
    yield Candidate("dev", BASE, "Apart from other terms, amounts move by {change} an age.", curve)
    bends = "The pattern bends, most at the early ages."
    yield Candidate("np.log(dev)", "curve", bends, curve)
    yield Candidate("I(1 / dev)", "curve", bends, curve)
    for k in _knots(triangle, 2, len(ages) - 2):
        meaning = f"After age {ages[k - 1]}, the trend with age changes by {{change}} a period."
        yield Candidate(f"np.maximum(dev - {k}, 0)", "break", meaning, curve)
    for j, label in enumerate(ages[:_EARLY_AGES], start=1):
        meaning = f"Age {label} lies {{change}} off the curve."
        yield Candidate(f"I(dev == {j})", "early age", meaning, "So it will for every origin.")


def origin_shapes(triangle: Triangle, with_exposure: bool) -> Iterator[Candidate]:
    """Pieces of the origins' levels."""
    origins = triangle.origins
    line = "The newest origins take their level from this, more than from their own few cells."
    if with_exposure:
        yield Candidate(
            "np.log(exposure)", BASE, "Amounts go with exposure to the power {coefficient}.", line
        )
    yield Candidate(
        "origin", BASE, "Apart from other terms, amounts move by {change} an origin.", line
    )
    yield Candidate("I(origin**2)", "curve", "The trend over origins bends steadily.", line)
    for k in _knots(triangle, 2, len(origins) - 2):
        meaning = f"After origin {origins[k - 1]}, the trend changes by {{change}} a period."
        yield Candidate(f"np.maximum(origin - {k}, 0)", "break", meaning, line)
    for k in _knots(triangle, 1, len(origins) - 1):
        meaning = f"From origin {origins[k]} on, amounts move by {{change}}."
        yield Candidate(f"I(origin > {k})", "step", meaning, "That holds at all future ages too.")
