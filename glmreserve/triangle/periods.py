"""Read labels as time: dates, periods such as ``2021Q3``, and ages such as ``Dev 0`` or ``12m``.

A month is an integer, 12·year + (month − 1). What one label leaves open, such as the order of day
and month, is decided once for its whole column.
"""

from __future__ import annotations

import calendar
import datetime
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ..errors import Ambiguous, ReserveError
from .types import Array, Label

# The beginnings of month names in English, German, French, Spanish, Italian, Dutch and Portuguese.
_MONTH_NAMES = (
    "jan|ene|gen", "fe[bv]", "mar|mrz|mrt|maa|maer", "a[pbv]r", "ma[yigj]|mei", "jun|juin|giu",
    "jul|juil|lug", "au[gs]|aou|ago", "se[pt]", "o[ckut]t", "nov", "de[cz]|dic",
)  # fmt: skip
_MONTH_DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_TIME = re.compile(
    r"([ t,]+|(?<=\d{4}):)\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]m|z|utc|[+-]\d\d:?\d\d)?$"
)
_NUMERIC_DATE = re.compile(r"\D*(\d{1,4})([-/. ]) ?(\d{1,2})\2 ?(\d{1,4})\.?")
# A year in a cell that has the amounts' format, as in 2,018.
_GROUPED_YEAR = re.compile(r"(1[,.'’\s]9[5-9]\d|2[,.'’\s]0[0-7]\d)([.,]00)?")
_ROMAN = re.compile(r"^(iv|i{1,3})(?=\W+\d{4}$)|(?<=^\d{4}\W)(iv|i{1,3})$")
_PARTS = {3: r"q|t|k|qtr|quarter|quartal|kwartaal|trim|trimestre", 6: r"h|s|hy|hj|half|semestre"}
_UNITS = {1: r"m|mo|mos|mths?|mon\w*|mois|mes\w*|maand\w*", 3: _PARTS[3] + "|quarters"}


@dataclass(frozen=True)
class Periods:
    """The first and last month of each label and, if the labels are dates, the day."""

    first: Array
    last: Array
    day: Array | None = None

    @property
    def months(self) -> int:
        """The length of the longest period; 1 for dates."""
        return int((self.last - self.first).max()) + 1

    @property
    def at_month_ends(self) -> bool:
        """Whether these are dates that all end a month. The 28th ends any February."""
        return self.day is not None and bool((self.day >= _MONTH_DAYS[self.last % 12]).all())

    @property
    def are_regular(self) -> bool:
        """Whether the labels can stand for periods, unlike the dates of single events."""
        return self.day is None or self.at_month_ends or not np.ptp(self.day)


def fold(text: object) -> str:
    """Return text in lower case without accents, with a space where camelCase starts a word."""
    plain = str(text).strip()
    if not plain.isascii():
        letters = unicodedata.normalize("NFKD", plain)
        plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).casefold()


def plain_label(label: Any) -> Label:
    """Return a label as a Python integer if it is a whole number, and otherwise as text."""
    if type(label) is int:
        return label
    if type(label) is str and len(label) == 10 and label[4] == "-" and label == label.strip():
        return label  # the commonest label of all, a date
    if isinstance(label, datetime.date):
        return label.isoformat()[:10]
    if isinstance(label, int | float | np.number) and float(label).is_integer():
        return int(label)
    text = str(label).strip()
    if re.fullmatch(r"\d(\.\d+)?[eE]\+\d\d?", text):
        return plain_label(float(text)) if float(text).is_integer() else text
    if (year := _GROUPED_YEAR.fullmatch(text)) and text != "2.000":  # that one is an age
        return int(re.sub(r"\D", "", year[1]))
    whole = re.fullmatch(r"(0|[1-9][0-9]{0,8})([.,]00?)?", text)
    return int(whole[1]) if whole else text


def month_end(month: int) -> str:
    """Write the last day of a month."""
    year, number = divmod(month, 12)
    return f"{year}-{number + 1:02}-{calendar.monthrange(2000 + year % 400, number + 1)[1]}"


def period_label(first: int, months: int) -> Label:
    """Name the period that starts in month `first`."""
    year, month = divmod(int(first), 12)
    if months == 12:
        return f"{year}/{(year + 1) % 100:02}" if month else year
    if months == 1 or month % months:
        return f"{year}-{month + 1:02}"
    return f"{year}{'Q' if months == 3 else 'H'}{month // months + 1}"


def _quarter(roman: re.Match[str]) -> str:
    return f"q{['i', 'ii', 'iii', 'iv'].index(roman[0]) + 1}"


def _year(digits: str) -> int:
    return int(digits) if len(digits) > 2 else int(digits) + (2000 if int(digits) < 69 else 1900)


def _named_month(words: Sequence[str]) -> int | None:
    names = (m for word in words for m, name in enumerate(_MONTH_NAMES, 1) if re.match(name, word))
    return next(names, None)


def date_parts(label: object, order: str | None = None) -> tuple[int, int, int, bool] | None:
    """Split a date into year, month and day, and say if the last two may be the other way round."""
    return _date_parts(str(label), order)


@lru_cache(maxsize=65_536)  # a listing's dates come up in both of its columns, several times
def _date_parts(label: str, order: str | None) -> tuple[int, int, int, bool] | None:
    text = _TIME.sub("", fold(label))
    if match := _NUMERIC_DATE.fullmatch(text):
        a, mark, b, c = match.groups()
        if len(a) == 4 or (order == "ymd" and len(c) <= 2):
            return _year(a), int(b), int(c), False
        return (_year(c), int(b), int(a), mark != ".") if len(c) in (2, 4) else None
    if match := re.fullmatch(r"((?:19|2\d)\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])", text):
        return int(match[1]), int(match[2]), int(match[3]), False
    digits = re.findall(r"\d+", text)
    if len(digits) == 2 and (month := _named_month(re.findall(r"[a-z]{3,}", text))):
        day, year = digits[::-1] if len(digits[0]) == 4 else digits
        return _year(year), month, int(day), False
    return None


def date_order(labels: Sequence[object]) -> str | None:
    """Return "dmy" or "mdy" if the dates themselves show which, and None if they do not."""
    proof = {}
    for label in labels:
        if (parts := date_parts(label)) and parts[3] and max(parts[1:3]) > 12:
            proof["dmy" if parts[2] > 12 else "mdy"] = label
    if len(proof) > 1:
        raise ReserveError(
            f"The dates {proof['dmy']} and {proof['mdy']} put day and month in different orders. "
            "Write all dates of a column in one way."
        )
    return next(iter(proof), None)


def _read_dates(labels: Sequence[object], order: str | None) -> Periods | None:
    found = [date_parts(label, order) for label in labels]
    if not all(found):
        return None
    year, month, day, loose = np.array(found).T
    if (doubtful := (loose == 1) & (month != day)).any():
        order = order or date_order(labels)
        if order is None and ((day == 1).all() or (month == 1).all()):
            order = "dmy" if (day == 1).all() else "mdy"  # the starts of periods
        if order is None:
            raise Ambiguous(
                f"The date {labels[int(doubtful.argmax())]} could have its day or its month "
                "first, and no other settles it. Pass --date-order dmy or mdy."
            )
        if order == "mdy":
            month, day = np.where(loose, (day, month), (month, day))
    for label, y, m, d in zip(labels, year.tolist(), month.tolist(), day.tolist(), strict=True):
        if not (
            1800 < y < 2300
            and 1 <= m <= 12
            and (1 <= d <= 28 or 1 <= d <= calendar.monthrange(y, m)[1])
        ):
            raise ReserveError(f"{label} is not a possible date. Correct it, or see --date-order.")
    return Periods(12 * year + month - 1, 12 * year + month - 1, day)


def _read_period(text: str, year_end: int) -> tuple[int, int] | None:
    """Return the first month and the length of one period."""
    digits, words = re.findall(r"\d+", text), re.findall(r"[a-z]+", text)
    shift = year_end - 12  # a fiscal year goes by the year in which it ends
    if len(digits) == 1 and re.fullmatch(r"(19|20)\d\d\d\d?", digits[0]):
        digits = [digits[0][:4], digits[0][4:]] if len(digits[0]) == 6 else []
    if len(digits) == 1 and len(digits[0]) in (2, 4):
        year = _year(digits[0])
        if month := _named_month([word for word in words if len(word) > 2]):
            return 12 * year + month - 1, 1
        if len(digits[0]) == 4 or {"ay", "uy", "fy", "py", "cy", "uwy"} & set(words):
            return 12 * year + shift, 6 if "ytd" in words else 12
    if len(digits) == 2:
        year_text, part = digits if len(digits[0]) > len(digits[1]) else digits[::-1]
        for months, names in _PARTS.items():
            if any(re.fullmatch(names, word) for word in words) and len(year_text) in (2, 4):
                start = 12 * _year(year_text) + shift + months * (int(part) - 1)
                return (start, months) if 1 <= int(part) <= 12 // months else None
        if len(year_text) == 4 and 1 <= int(part) <= 12:
            return 12 * int(year_text) + int(part) - 1, 1
    return None


def _spelled_out(labels: list[Label]) -> list[Label]:
    """Rewrite numbers that only a whole column shows to be periods: 20234, or the day 45291."""
    numbers = [label for label in labels if isinstance(label, int) and 19_000 < label < 210_000]
    if len(numbers) < max(2, len(labels)):
        return labels
    texts = [str(number) for number in numbers]
    if all(re.fullmatch(r"(19[5-9]|20[0-6])\d([1-9]|1[0-2])", text) for text in texts):
        parts = {int(text[4:]) for text in texts}
        if max(parts) > 4:
            return [f"{text[:4]}-{text[4:]:0>2}" for text in texts]
        is_halves = parts == {1, 2} and len({text[:4] for text in texts}) > 1
        return [f"{text[:4]}{'H' if is_halves else 'Q'}{text[4:]}" for text in texts]
    if max(numbers) < 80_000:
        days = [serial_day(number) for number in numbers]
        if {day[8:] for day in days} == {"01"} or {serial_day(x + 1)[8:] for x in numbers} == {
            "01"
        }:
            return list(days)
    return labels


def serial_day(number: int) -> str:
    """Write the date for which a spreadsheet stores this number."""
    return str(np.datetime64("1899-12-30") + number)


def read_periods(
    labels: Sequence[object], order: str | None = None, year_end: int = 12
) -> Periods | None:
    """Read labels as dates or periods; None unless all of them are."""
    plain = _spelled_out([plain_label(label) for label in labels])
    if not plain or (dates := _read_dates(plain, order)):
        return dates if plain else None
    texts = [_ROMAN.sub(_quarter, fold(label)) for label in plain]
    spans = [re.fullmatch(r"\D*(\d{4}|\d\d) ?[-/–] ?(\d{4}|\d\d)\D*", text) for text in texts]
    years = [_year(s[1]) for s in spans if s and (int(s[1]) + 1 - int(s[2])) % 100 == 0]
    if len(years) == len(texts):
        first = 12 * np.array(years) + year_end % 12
        return Periods(first, first + 11)
    found = [_read_period(text, year_end) for text in texts]
    if not all(found):
        return None
    first, months = np.array(found).T
    if not 1800 < first.min() // 12 <= first.max() // 12 < 2300:
        return None
    # 202104 and 2021.4 are quarters if no label goes past 4, and the next year follows.
    bare = all(re.fullmatch(r"\d{4}(0|\W)\d", text) for text in texts) and (first % 12 < 4).all()
    if bare and 9 in np.diff(np.sort(first)):
        first, months = first // 12 * 12 + first % 12 * 3, months * 3
    return Periods(first, first + months - 1)


def read_ages(labels: Sequence[object]) -> tuple[Array, int | None] | None:
    """Read labels as whole ages, with their unit in months where known; None unless all are."""
    texts = [fold(plain_label(label)) for label in labels]
    pattern = r"[^\d=#-]*(?:\d+ ?(?:-|–|to) ?|(?<=[a-z])-)?(\d{1,5}(?:[.,]\d+)?)\D*"
    matches = [match for text in texts if (match := re.fullmatch(pattern, text))]
    if not texts or len(matches) < len(texts):
        return None
    ages = np.array([float(match[1].replace(",", ".")) for match in matches])
    if (ages % 1).any():  # fractions of a year
        whole = np.abs(12 * ages - np.round(12 * ages)).max() < 0.05 and ages.max() <= 100
        return (np.round(12 * ages).astype(int), 1) if whole else None
    words = re.findall(r"[a-z]+", texts[-1])
    units = (unit for unit, names in _UNITS.items() for word in words if re.fullmatch(names, word))
    return ages.astype(int), next(units, None) if words != ["t"] and words != ["k"] else None


def continued(labels: tuple[Label, ...], more: int) -> list[Label]:
    """Return labels followed by `more` that carry on from them."""
    last, before = labels[-1], labels[-2] if len(labels) > 1 else None
    if isinstance(last, int):
        step = last - before if isinstance(before, int) else 1
        return [*labels, *(last + step * k for k in range(1, more + 1))]
    return [*labels, *(f"{last}+{k}" for k in range(1, more + 1))]
