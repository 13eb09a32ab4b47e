"""Split text into cells, at the separator that leaves the most of it readable."""

from __future__ import annotations

import contextlib
import csv
import io
import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from ..errors import ReserveError
from ..triangle.periods import date_parts
from ..triangle.types import Array
from .amounts import is_amount
from .words import same, says

_SEPARATORS = ("\t", ";", "|", ",", " ")  # a tie goes to the earlier
_SAMPLE_LINES = 60
_MAX_COLUMNS = 5000
_LARGE = 1_000_000  # characters
_FEW = 30  # a column with no more distinct codes than this may name kinds of rows
_SAMPLED_ROWS = 2000


def split(
    text: str, decimal: str | None, named: Collection[str], is_cumulative: bool = False
) -> tuple[list[list[str]], pd.DataFrame, str]:
    """Return any first rows, the other rows, and the separator. There is a row for each line.

    Most claim numbers of a large listing of payments come back blank, unless their column is among
    those `named`.
    """
    declared = re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE)
    if declared:
        text = "\n" + text[declared.end() :]  # so that line numbers stay true
    head = [line[:2000] for line in text[:300_000].split("\n") if line.strip()][:_SAMPLE_LINES]
    separator = declared[1] if declared else max(_SEPARATORS, key=lambda s: _score(head, s))
    if separator == " ":
        lines = text.expandtabs().split("\n")
        rows = _aligned(lines) or [_words(line) for line in lines]
        _check_width(max(map(len, rows)))
        return (
            [],
            pd.DataFrame([dict(enumerate(row)) for row in rows], dtype=object).fillna(""),
            " ",
        )
    _refuse_truncated(text, head, separator)
    width = max((line.count(separator) for line in text[:100_000].split("\n")), default=0) + 1
    if len(text) > _LARGE and width < 60 and decimal != ",":
        with contextlib.suppress(ValueError):  # any surprise leaves it to the careful way below
            return *_parse_typed(text, separator, width, named, is_cumulative), separator
    try:
        try:
            return [], _parse(text, separator, width), separator
        except pd.errors.ParserError:  # perhaps a later line is wider
            width = max(line.count(separator) for line in text.split("\n")) + 1
            return [], _parse(text, separator, width), separator
    except (pd.errors.ParserError, pd.errors.EmptyDataError) as error:
        raise ReserveError(
            f"The text cannot be split into cells ({str(error).strip()}). The file may be empty or "
            "truncated, or have an unclosed quotation mark."
        ) from None


def _check_width(width: int) -> None:
    if width > _MAX_COLUMNS:
        raise ReserveError(f"A line has over {_MAX_COLUMNS:,} cells. Check the file's line ends.")


def _parse(text: str, separator: str, width: int) -> pd.DataFrame:
    _check_width(width)
    # A first line of full width tells pandas how many columns there are.
    cells = _read(f"{separator * (width - 1) or '.'}\n{text}".encode(), separator, dtype=object)
    if '"' in text and len(cells) <= text.rstrip("\n").count("\n") + 1:  # a cell spans lines
        for cell in cells.to_numpy().ravel():
            if (
                "\n" in cell
                and cell.count(separator) >= max(2, width - 1)
                and re.search(r"\n.*\d", cell)
            ):
                raise ReserveError(
                    f"A quotation mark at {cell[:30]!r} swallows the lines after it. Remove or "
                    "close it."
                )
    return cells.iloc[1:]


def _parse_typed(
    text: str, separator: str, width: int, named: Collection[str], is_cumulative: bool
) -> tuple[list[list[str]], pd.DataFrame]:
    """Let pandas convert a long listing's plain amounts and repeating dates: twice as fast."""
    sample = _parse(text[: text.rfind("\n", 0, 20_000)], separator, width).to_numpy()
    dated = np.array([[bool(date_parts(cell)) for cell in row] for row in sample[:_SAMPLE_LINES]])
    first = int((dated.sum(axis=1) > 1).argmax())
    kinds: dict[int, object] = dict.fromkeys(range(width), object)
    # Balances are followed from date to date for each claim, so they need every claim's number.
    balances = ("cumulative", "summed", "valuation", "incurred", "case", "reserve")
    has_balances = is_cumulative or any(
        says(x, y) for x in sample[:first].ravel() for y in balances
    )
    for k, cells in enumerate(sample[first:].T):
        heading = sample[max(first - 1, 0), k]
        is_reference = says(heading, "identifier") and not any(map(is_amount, cells[:9]))
        is_reference = is_reference and not has_balances and len(set(cells)) > _FEW
        has_cents = any(re.fullmatch(r".*\.\d\d?", cell) for cell in cells)
        is_whole = separator == "," and "." not in "".join(cells)
        if dated[first:, k].all() and ":" not in cells[0]:
            kinds[k] = "category"
        elif is_reference and not any(same(heading, x) or str(x).isdigit() for x in named):
            kinds[k] = "S1"  # a million distinct strings cost more than all the rest
        elif says(heading, "amount") and (has_cents or is_whole):
            kinds[k] = float
    data = text.encode()
    body = _read(data, separator, names=range(width), dtype=kinds, skiprows=first, low_memory=False)
    if (
        not first
        or first + len(body) < text.count("\n") - 1
        or not isinstance(body.index, pd.RangeIndex)
    ):
        raise ValueError("not a plain listing")
    if any("" in body[k].cat.categories for k, kind in kinds.items() if kind == "category"):
        raise ValueError("a row without dates may be a total, which its other cells will tell")
    if skipped := [k for k, kind in kinds.items() if kind == "S1"]:
        dates = [body[k].cat.codes.to_numpy() for k, kind in kinds.items() if kind == "category"]
        rows = _rows_of_some_dates(dates)
        ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))
        ends = np.append(ends, len(data))[first - 1 :]
        lines = [_fields(data[ends[k] + 1 : ends[k + 1]].decode(), separator) for k in rows]
        for k in skipped:
            column = np.full(len(body), None)
            column[rows] = [line[k] if k < len(line) else None for line in lines]
            body[k] = pd.Series(column, dtype=object)
    return sample[:first].tolist(), body


def _rows_of_some_dates(columns: list[Array]) -> Array:
    """Pick every row of a few dates in each column. Those of a date of loss are whole claims."""
    picked = [np.zeros(0, int)]
    for codes in columns:
        step = max(1, len(codes) // _SAMPLED_ROWS)
        is_picked = np.arange(int(codes.max()) + 1) % step == 0
        picked.append(np.flatnonzero(is_picked[codes])[: 2 * _SAMPLED_ROWS])
    return np.unique(np.concatenate(picked))


def _read(data: bytes, separator: str, **options: object) -> pd.DataFrame:
    literal = {"header": None, "na_filter": False, "skip_blank_lines": False}
    stream = io.BytesIO(data)
    return pd.read_csv(stream, sep=separator, skipinitialspace=True, **literal, **options)


def _fields(line: str, separator: str) -> list[str]:
    if separator == " ":
        return _words(line)
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def _words(line: str) -> list[str]:
    """Split at spaces, keeping a leading label such as "AY 2019" or "Accident year" whole."""
    words = [word.strip('"') for word in re.findall(r'"[^"]*"(?!\S)|[^ \t]+', line)]
    numbers = [k for k, word in enumerate(words) if is_amount(word)]
    if not numbers or not numbers[0]:
        return words
    end = numbers[0] + (words[0].upper() in ("AY", "UY", "FY", "PY"))
    return [" ".join(words[:end]), *words[end:]]


def _score(lines: list[str], separator: str) -> float:
    """Count the digits that end up in a number or a date, or at least in a short label."""
    if separator == " " and any(_heads_the_rest(lines, other) for other in _SEPARATORS[:-1]):
        return 0.0  # the spaces are inside labels, such as "12 months"
    score = 0.0
    for line in lines:
        if len(fields := _fields(line, separator)) > 1:
            for field in fields:
                digits = sum(map(str.isdigit, field))
                is_whole = digits and (is_amount(field) or date_parts(field))
                score += digits if is_whole else 0.1 * min(digits, 4) * (separator != " ")
    return score * (0.6 if separator == " " else 1)  # spaces also mark thousands


def _heads_the_rest(lines: list[str], separator: str) -> bool:
    """Whether a line of words has three fields or more, and most lines have as many."""
    counts = [len(_fields(line, separator)) for line in lines]
    headings = {n for n, line in zip(counts, lines, strict=True) if not re.search(r"\d", line)}
    return any(n > 2 and counts.count(n) > len(lines) / 2 for n in headings)


def _aligned(lines: list[str]) -> list[list[str]] | None:
    """Cut fixed-width text at the gaps that all its lines share, so blanks keep their place."""
    in_table = [sum(map(is_amount, line.split()[:50])) >= 2 for line in lines]
    table = [line for line, inside in zip(lines, in_table, strict=True) if inside]
    if not any(re.search(r"\S {2,}\S", line) for line in table):
        return None
    inked = np.zeros(max(map(len, table)), bool)
    for line in table:
        inked[: len(line)] |= np.array(list(line)) != " "
    profile = "".join(np.where(inked, "x", " "))
    for column in (r"x+( x+)*", r"x+"):  # first let single spaces stand within a cell
        ends = [match.end() for match in re.finditer(column, profile)][:-1]
        spans = list(zip([0, *ends], [*ends, None], strict=True))
        cells = [line[a:b].strip() for line in table for a, b in spans]
        if ends and not any(re.search(r"\d +[-(]?\d", x) and not is_amount(x) for x in cells):
            rows = [[line[a:b].strip() for a, b in spans] for line in lines]
            cuts_a_word = [any(x[b - 1 : b + 1].strip()[1:] for b in ends) for x in lines]
            return [
                _words(line) if cut else row
                for line, row, cut in zip(lines, rows, cuts_a_word, strict=True)
            ]
    return None


def _refuse_truncated(text: str, head: list[str], separator: str) -> None:
    """A last line that lacks its end, and cells that all the others have, was cut short."""
    last = text[text.rfind("\n") + 1 :]
    cells = _fields(last[:100_000], separator)
    widths = {len(_fields(line, separator)) for line in head[-4:-1] if len(line) < 2000}
    holds_data = any(is_amount(cell) or date_parts(cell) for cell in cells)
    if holds_data and len(head) > 3 and len(widths) == 1 and len(cells) < widths.pop():
        raise ReserveError(
            f"The file looks truncated: its last line, {last[:60]!r}, stops short. Export it "
            "again or, if it is whole, end that line with a line break."
        )
