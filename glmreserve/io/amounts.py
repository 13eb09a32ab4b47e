"""Read amounts as people write them. The decimal mark is decided once for a whole table.

The cells are joined into one text, so that each rule is one pass of a regular expression.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from ..errors import Ambiguous, ReserveError
from ..triangle.types import Array

_lines = partial(re.compile, flags=re.MULTILINE)
_CODES = "USD|EUR|GBP|CHF|AUD|CAD|NZD|JPY|CNY|SEK|NOK|DKK|PLN|ZAR|INR|BRL|MXN|SGD|HKD"
_RARER_CODES = frozenset(
    re.findall(r"\w+", "CZK HUF RON BGN HRK RUB UAH TRY ISK ILS AED SAR KRW TWD THB MYR IDR PHP")
)
_CURRENCY = (
    r"(?:US|AU|NZ|HK|CA|[ACRS])?\$|[€£¥₹₩₽₺₪¤]|zł|Kč|\b(?:kr|Fr|Rs)\b\.?|(?<![A-Za-z])"
    rf"(?:{_CODES})(?![A-Za-z])"
)
_CURRENCY_SIGN = rf"[$€£¥]|(?<![A-Za-z])(?:{_CODES})(?![A-Za-z])"
_SIGNS = {"USD": "$", "EUR": "€", "GBP": "£", "JPY": "¥"}
_CODES_OF_SIGN = {
    "$": ["USD", "AUD", "CAD", "NZD", "SGD", "HKD", "MXN", "BRL"],
    "€": ["EUR"],
    "£": ["GBP"],
    "¥": ["JPY", "CNY"],
}
_PLAIN = str.maketrans("\xa0\u202f\u2009’‘´−–—‐‑‒", "   '''------")
_TIDY = [
    (_lines(_CURRENCY), ""),
    (_lines(r"^[ \t']+|[ \t]+$"), ""),
    (_lines(r'^="(.*)"$'), r"\1"),
    (_lines(r"^(?i:#?n/?a|#nv|n\.[ad]\.?|nan|null|none|nat|<na>|\\N|missing|x+|\?|\.+)$"), ""),
    (_lines(r"^(?i:--?|nil)$"), "0"),
    (_lines(r"(?<=\d)([.,])--?$"), r"\g<1>00"),  # 12.- is a whole amount
    (_lines(r"^\( *(.*?) *\)$|^(\d.*?) ?-$|^- +(.*)$"), r"-\1\2\3"),
]
_GROUPED = r"[1-9]\d{{0,2}}(?:[{0}]\d\d)*(?:[{0}]\d{{3}})+"  # also in lakhs and crores
_NUMBER = {
    mark: rf"[+-]?(?:(?:\d+|{_GROUPED.format(groups)})(?:[{mark}]\d*)?|[{mark}]\d+)"
    r"(?:[eE][+-]?\d\d?)?"
    for mark, groups in ((".", ", '"), (",", ". '"))
}
_NOT_NUMBER = {mark: _lines(rf"^(?!(?:{number})?$).*") for mark, number in _NUMBER.items()}
_ANY_NUMBER = re.compile("|".join(_NUMBER.values()))
UNSAVED = "#FORMULA!"  # stands in a cell whose formula was never calculated
_FAULT = re.compile(r"#[A-ZÄÖÜ¡¿][A-Z/0_ ]+[!?]|#{3,}|Err:\d+")


def _tidy(text: str) -> str:
    text = text.translate(_PLAIN)
    for pattern, replacement in _TIDY:
        text = pattern.sub(replacement, text)
    return text


_tidy_cell = lru_cache(maxsize=20_000)(_tidy)


def is_missing(cell: object) -> bool:
    """Whether a cell is blank or marked as not available."""
    return isinstance(cell, str) and not cell[-1:].isdigit() and not _tidy_cell(cell)


def is_currency(cell: object) -> bool:
    """Whether a cell holds nothing but a currency's sign or code."""
    return bool(re.fullmatch(_CURRENCY, str(cell))) or cell in _RARER_CODES


def currencies_in(text: str) -> set[str]:
    """The currencies that a title or a heading names, as codes. "$" may be any dollar."""
    found = filter(is_currency, re.findall(r"(?<![A-Z])[A-Z]{3}(?![A-Za-z])|[$€£¥]", text))
    return {code for name in found for code in _CODES_OF_SIGN.get(name, [name])}


def is_fault(cell: object) -> bool:
    """Whether a cell holds a spreadsheet's error, or a formula that was never calculated."""
    return isinstance(cell, str) and bool(_FAULT.fullmatch(cell))


def is_not_available(cell: object) -> bool:
    """Whether a cell holds #N/A, which is a failed look-up or else a way to write a blank."""
    return cell in ("#N/A", "#NV")


def is_amount(cell: object) -> bool:
    """Whether a cell is a number under either decimal mark, or a fault in the place of one."""
    if not isinstance(cell, str) or _ANY_NUMBER.fullmatch(cell):
        return True
    return bool(_ANY_NUMBER.fullmatch(_tidy_cell(cell))) or is_fault(cell)


def is_percentage(cell: object) -> bool:
    """Whether a cell is written as 12.5%."""
    return isinstance(cell, str) and cell[-1:] == "%" and is_amount(cell[:-1])


def is_zero(cell: object) -> bool:
    """Whether a cell is zero, however it is written."""
    return not re.search("[1-9]", str(cell)) and is_amount(cell)


def fault_at(cell: object, place: str) -> ReserveError:
    """Say that an amount is needed where a fault stands."""
    if cell == UNSAVED:
        return ReserveError(
            f"The formula at {place} has no saved value, as it was never calculated. Open the "
            "workbook in a spreadsheet program, recalculate it and save it."
        )
    return ReserveError(f"There is the error {cell} at {place}, where an amount is due. Mend it.")


def read_amounts(
    cells: Array, decimal: str | None, usual: str | None, where: Callable[[int], str]
) -> Array:
    """Return cells as floats, NaN where missing.

    `decimal` is the mark if the user gave it, and `usual` the one to assume if no cell tells.
    `where` names a cell by its position, for errors.
    """
    if cells.dtype.kind == "f" and not np.isinf(cells).any():
        return cells
    if not decimal and usual == "." and _mixes_whole_and_grouped(cells[:500]):
        raise Ambiguous(
            "Some amounts are whole, and all others have three digits after a dot, which could "
            "mark thousands. Pass --decimal . or --decimal , to name the decimal mark."
        )
    if (decimal or usual) == ".":
        try:
            if np.isfinite(plain := cells.astype(float)).all():
                return plain
        except (TypeError, ValueError):
            pass
    amounts = np.full(len(cells), np.nan)
    native = np.array([type(x) in (int, float) and abs(x) != np.inf for x in cells], bool)
    amounts[native] = cells[native]
    written = np.flatnonzero(~native)
    raw = "\n".join(str(cell).replace("\n", " ") for cell in cells[written])
    text = _tidy(raw)

    def named(match: re.Match[str]) -> str:
        k = int(written[text.count("\n", 0, match.start())])
        return f"{cells[k]!r} at {where(k)}"

    signs = {_SIGNS.get(sign, sign) for sign in re.findall(_CURRENCY_SIGN, raw)}
    if len(signs) > 1 and not (len(signs) == 2 and "$" in signs and min(signs - {"$"})[-1] == "D"):
        raise ReserveError(f"The amounts are in {' and '.join(sorted(signs))}. Use one currency.")
    mark = decimal or _decimal_mark(text, _usual(raw, usual), named)
    if bad := _NOT_NUMBER[mark].search(text):
        if is_fault(bad[0]):
            raise fault_at(bad[0], where(int(written[text.count("\n", 0, bad.start())])))
        if is_percentage(bad[0]):
            raise ReserveError(
                f"{named(bad)} is a ratio, and no amount. Give amounts or, for loss ratios, put "
                "the premium beside the triangle."
            )
        raise ReserveError(
            f"{named(bad)} is not a number"
            + (f" with {mark!r} as the decimal mark (--decimal)" if is_amount(bad[0]) else "")
            + ". Correct that cell."
        )
    text = text.translate(str.maketrans(mark, ".", "., '".replace(mark, "")))
    amounts[written] = [float(line or "nan") for line in text.split("\n")][: len(written)]
    return amounts


def _mixes_whole_and_grouped(cells: Array) -> bool:
    """Whether 1.010 stands beside 950: what keeps that last zero would have written 950.000."""
    texts = [cell.strip("-") for cell in cells if isinstance(cell, str) and cell not in ("", "0")]
    grouped = [text for text in texts if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", text)]
    whole = [text for text in texts if re.fullmatch(r"\d{1,3}", text)]
    is_either = len(grouped) + len(whole) == len(texts)
    return bool(is_either and whole and len(grouped) > 4 and any(x[-1] == "0" for x in grouped))


def _usual(raw: str, usual: str | None) -> str | None:
    """Dollars and pounds go with the decimal point. Euros and reals go with either mark."""
    if re.search(r"€|EUR|R\$", raw):
        return None
    return "." if re.search("[$£]", raw) else usual


def _decimal_mark(text: str, usual: str | None, named: Callable[[re.Match[str]], str]) -> str:
    """A number that is valid under only one mark settles it. 1.234 is valid under both."""
    misfit = {mark: pattern.search(text) for mark, pattern in _NOT_NUMBER.items()}
    if all(misfit.values()):  # an error either way: let it name the odd one out
        return min(_NOT_NUMBER, key=lambda mark: len(_NOT_NUMBER[mark].findall(text)))
    if any(misfit.values()):
        return "," if misfit["."] else "."
    marked = re.search(r"[.,]", text)
    if usual or not marked:
        return usual or "."
    is_grouped = (  # short whole numbers, beside many that all have exactly three more digits
        re.search(r"^-?[1-9]\d{0,2}$", text, re.MULTILINE)
        and not re.search(r"^-?\d{5}", text, re.MULTILINE)
        and text.count(marked[0]) >= 5
    )
    if is_grouped:
        return "," if marked[0] == "." else "."
    raise Ambiguous(
        f"In {named(marked)}, the {marked[0]!r} could mark thousands or decimals, and no other "
        "cell settles it. Pass --decimal . or --decimal , to name the decimal mark."
    )
