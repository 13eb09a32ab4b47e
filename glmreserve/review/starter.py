"""Write a first review file for a data file: its classes, and methods that are known to fit."""

from __future__ import annotations

import os
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from ..errors import ReserveError, listed, quiet
from ..io.read import read_book
from ..io.samples import SAMPLES, data_path
from ..io.segments import find_segments
from ..io.write import printable
from ..triangle.book import Book, main_triangle
from .file import VERSION, Settings
from .methods import method_of

SAMPLE_FILES = {name: [f"{name}.csv"] for name in SAMPLES} | {
    "sample": ["review/invented-2024-12.csv", "review/invented-2025-03.csv"]
}
_YOUNG = 0.75  # an origin that is less developed than this leans on its premium
_OPEN = 1.002  # incurred over paid at the last age, above which payments need a tail

_HEAD = """\
# A reserve review. Run it with:  glmreserve review {name} -o result.json -o result.html
# Next time, point source at the new data and add:  --previous result.json
# The methods and weights are a starting point for your own judgement.
version = {version}
title = "Reserve review"

# These serve every class that does not give its own. Paths are relative to this file.
{shared}
# valuation_date = "2024-12-31"   # leave out later amounts
# earned = false                  # for underwriting years: project the whole of the newest
# whole_exposure = true           # if a part year's premium is given for the whole year
# discount = 0.03                 # a rate a year, or spot rates by year: [0.03, 0.032]

margin_level = 0.75               # the confidence level of the margin
correlation = 0.25                # between any two classes: a placeholder, not an estimate
"""
_HINTS = """\
# A method takes any model's usual settings, for example:
# recent = { model = "chain-ladder", basis = "paid", last = 3, factors = { 12 = 1.8 } }
# bf = { model = "bf", basis = "incurred", loss_ratio = 0.7 }
# curve = { model = "odp", basis = "paid", formula = "C(origin) + smooth(dev)" }"""


def start(source: Path, target: Path, by: Sequence[str], reading: Settings) -> list[str]:
    """Write a review file, which must not exist yet. Return lines on what was found."""
    _check_free(target)
    sections, errors, doubts = list[str](), [], list[str]()
    with quiet():
        segments = find_segments(source, by, notes=doubts, **reading)
        found = [f"Warning: {doubt}" for doubt in doubts]
        for name, keywords in segments.items():
            name = name or source.stem
            try:
                book = read_book(source, **(reading | keywords))
                sections.append(_section(name, keywords, book, is_first=not sections))
                found.append(f"{name}: {_holds(book)}")
                notes = (note for each in book.triangles.values() for note in each.warnings)
                found += [f"Warning: {name}: {note}" for note in dict.fromkeys(notes)]
            except ReserveError as error:
                errors.append(error)
                found.append(f"{name}: left out. {error}")
                sections.append(_comment(f"The class {name} is left out. {error}"))
    if len(errors) == len(sections):
        raise errors[0]
    shared = _lines({"source": _relative(source, target)} | reading)
    head = _HEAD.format(name=printable(ascii(target.name)[1:-1]), version=VERSION, shared=shared)
    _create(target, "\n\n".join([head, *map(_comment, doubts), *sections]).encode() + b"\n")
    return found


def copy_sample(name: str, target: Path) -> list[Path]:
    """Copy a sample's data files to where its review file will be, and return them."""
    _check_free(target)
    copies = {
        target.parent / Path(file).name: data_path(file).read_bytes() for file in SAMPLE_FILES[name]
    }
    missing = {
        path: x for path, x in copies.items() if not path.is_file() or path.read_bytes() != x
    }
    for path in missing:
        _check_free(path)
    for path, content in missing.items():
        _create(path, content)
    return list(copies)


def _check_free(path: Path) -> None:
    if os.path.lexists(path):
        raise ReserveError(
            f"{path} exists already, and init never overwrites. Move it, or pass -o with a name "
            "in another place."
        )


def _create(path: Path, content: bytes) -> None:
    try:
        stream = path.open("xb")
        try:
            with stream:
                stream.write(content)
        except OSError:
            path.unlink()
            raise
    except OSError as error:
        raise ReserveError(f"{path} cannot be written: {error.strerror}. Check the path.") from None


def _relative(source: Path, target: Path) -> str:
    try:
        return Path(os.path.relpath(source.resolve(), target.parent.resolve())).as_posix()
    except ValueError:  # they are on different drives
        return source.resolve().as_posix()


def _holds(book: Book) -> str:
    triangle = main_triangle(book)
    measures = [name.replace("_", " ") for name in book.triangles]
    if book.exposure is not None:
        measures.append("exposure")
    origins, ages = triangle.origins, triangle.ages
    return (
        f"{listed(measures)}; origins {origins[0]} to {origins[-1]}, ages {ages[0]} to {ages[-1]}"
    )


def _comment(text: str) -> str:
    return "\n".join(f"# {line}" for line in textwrap.wrap(printable(" ".join(text.split())), 96))


def _item(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    table = tomlkit.inline_table()
    table.update({str(key): _item(each) for key, each in value.items()})
    return table


def _lines(settings: Settings) -> str:
    text: str = tomlkit.dumps({key: _item(value) for key, value in settings.items()})
    return text.rstrip()


def _section(name: str, keywords: Settings, book: Book, is_first: bool) -> str:
    methods, developed = _methods(book.earned())
    key = f"classes.{tomlkit.key(name).as_string()}"
    lines = [_comment(f"{_holds(book)}"), f"[{key}]"]
    if keywords:
        lines.append(_lines(keywords))
    lines += ["", f"[{key}.methods]"]
    if "tail" in methods.get("paid", {}):
        lines.append(_comment("The paid tail is the ratio of incurred to paid at the last age."))
    lines += [_lines(methods), *([_HINTS] if is_first else [])]
    for rule in _rules(methods, developed):
        lines += ["", f"[[{key}.select]]", _lines(rule)]
    if is_first:
        origin = tomlkit.item(main_triangle(book).origins[0]).as_string()
        example = [
            f"[[{key}.select]]",
            f"origins = [{origin}]",
            "ultimate = 5400",
            'reason = "..."',
        ]
        lines += ["", "# A later rule wins. To type an ultimate in:", *map(_comment, example)]
    return "\n".join(lines)


def _methods(book: Book) -> tuple[dict[str, Settings], Any]:
    """Return the usual methods that fit these data, and how far each origin has developed."""
    sides = [side for side in ("paid", "incurred") if side in book.triangles]
    if not sides:
        raise ReserveError("The data hold neither paid nor incurred claims.")
    wanted: dict[str, Settings] = {side: {"model": "chain-ladder", "basis": side} for side in sides}
    if book.paid and book.incurred:
        oldest = book.paid.grid.lengths == len(book.paid.ages)
        paid, incurred = book.paid.latest[oldest].sum(), book.incurred.latest[oldest].sum()
        if paid > 0 and incurred / paid > _OPEN:
            factor = round(float(incurred / paid), 3)
            wanted["paid"]["tail"] = {"factor": factor, "start": book.paid.ages[-1]}
    if book.exposure is not None:
        wanted["cape_cod"] = {"model": "cape-cod", "basis": sides[-1]}
    methods, errors, developed = {}, [], np.ones(1)
    for name, given in wanted.items():
        try:
            fit = method_of(given, book).fit(book)
        except ReserveError as error:
            errors.append(error)
            continue
        methods[name] = given
        if name == "cape_cod":
            to_ultimate = np.append(fit.development.steps[::-1].cumprod()[::-1], 1.0)
            developed = 1 / to_ultimate[fit.triangle.grid.lengths - 1]
    if not methods:
        raise errors[0]
    return methods, developed


def _rules(methods: dict[str, Settings], developed: Any) -> list[Settings]:
    ladders = [name for name in methods if name != "cape_cod"]
    if not ladders:
        return [{"weights": {"cape_cod": 1}, "reason": "No chain ladder fits these data"}]
    weights = dict.fromkeys(ladders, 1 if len(ladders) == 1 else 0.5)
    rules: list[Settings] = [{"weights": weights, "reason": "Development alone"}]
    if "cape_cod" in methods:
        young = max(int((developed < _YOUNG).sum()), 2)  # so a new origin does not push one out
        reason = "Too young for development alone"
        rules.append({"latest": young, "weights": {"cape_cod": 1}, "reason": reason})
    return rules
