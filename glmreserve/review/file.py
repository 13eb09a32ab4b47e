"""Read a review file, and each class's data. Every error names its place in the file."""

from __future__ import annotations

import datetime
import difflib
import os
import re
import tomllib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, fields, replace
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .. import __version__
from ..core.discount import Discount
from ..errors import ReserveError, as_list, check_choice, check_count, check_number, listed, quiet
from ..io.options import Options
from ..io.read import read_book, read_triangle
from ..io.segments import find_segments
from ..io.write import expanded
from ..simulation.engine import MAX_SIMS
from ..triangle.book import Book, main_triangle
from ..triangle.periods import fold, month_end

VERSION = 1
Settings: TypeAlias = dict[str, Any]

READING = tuple(field.name for field in fields(Options))
# At the top of the file, these serve every class that does not give its own.
SHARED = ("source", *READING, "earned", "whole_exposure", "discount", "timing")
CLASS_KEYS = (*SHARED, "methods", "select")
OVERALL = {"sims": 10_000, "seed": 1, "correlation": 0, "margin": "quantile", "margin_level": 0.75}
MEASURES = tuple(field.name for field in fields(Book))
_MAX_BYTES = 200_000_000
_AS_KEYS = {
    "cumulative": "cumulative = true",
    "incremental": "cumulative = false",
    "earned": "earned = true",
    "basis": 'basis = "paid" or basis = "incurred" beside the source',
    "where": 'where = { COLUMN = "VALUE" }',
    "by": 'a class for each, with where = { COLUMN = "VALUE" }',
    "Tail": "tail = { factor = ..., se = ..., sigma = ... }",
}


@contextmanager
def at(place: str) -> Iterator[None]:
    """Put a place in the file before any error's message. Places inside places are joined."""
    try:
        yield
    except _Placed as error:
        raise _Placed(f"{place}.{error}") from None
    except ReserveError as error:
        raise _Placed(f"{place}: {error}") from None
    except (TypeError, ValueError, LookupError, AttributeError, ArithmeticError) as error:
        # TOML can give any setting a value of any kind, which a model need not expect.
        raise _Placed(
            f"{place}: A setting here has a value that cannot be used ({error}). Check each "
            "against the manual."
        ) from error


class _Placed(ReserveError):
    """An error whose message starts with a place."""


def in_file_terms(advice: str) -> str:
    """Where the library's advice names a flag or a Python call, add what a review file writes."""
    keys = [
        _AS_KEYS.get(flag, f"{flag.replace('-', '_')} = ...")
        for flag in re.findall(r"(?<=\W--)[a-z][a-z-]+|Tail(?=\()", advice)
    ]
    if "is taken as earned so far" in advice:
        keys.append("whole_exposure = true")
    if not keys:
        return advice
    return f"{advice} In the review file, that is {' or '.join(dict.fromkeys(keys))}."


def table_of(value: object, keys: Collection[str] | None = None) -> Settings:
    """Return a table of the file, and refuse any key that is not among `keys`."""
    if not isinstance(value, dict):
        raise ReserveError(f"This must be a table of keys and values, not {value!r:.60}.")
    for key in value:
        if keys is not None and key not in keys:
            raise ReserveError(f"There is no key {key!r}. {suggestion(key, keys)}")
    return value


def suggestion(word: object, choices: Collection[str]) -> str:
    """Name the choice that a misspelt word is nearest to, or else all of them."""
    near = difflib.get_close_matches(str(word), list(choices), 1)
    return f"Did you mean {near[0]!r}?" if near else f"Choose from {listed(choices, 40)}."


def check_version(document: Mapping[str, Any], what: str, known: int) -> None:
    """Refuse a stored file that has no version, or a later one than this release knows."""
    version = document.get("version")
    if isinstance(version, bool) or not isinstance(version, int) or version < 1:
        found = "no version" if version is None else f"the version {version!r:.20}"
        raise ReserveError(f"A {what} starts with its version, {known}, but this has {found}.")
    if version > known:
        raise ReserveError(
            f"This {what} has version {version}, and glmreserve {__version__} reads only up to "
            f"version {known}. Upgrade glmreserve."
        )


def content_of(path: Path) -> bytes:
    """Return the bytes of a review file or of a stored result."""
    try:
        if not path.is_file():
            raise ReserveError(f"There is no file {path}. Check the path.")
        if path.stat().st_size > _MAX_BYTES:
            raise ReserveError(f"{path} is too large to be a review. Check the path.")
        return path.read_bytes()
    except OSError as error:
        raise ReserveError(f"{path} cannot be read: {error.strerror}. Check the path.") from None


@dataclass(frozen=True)
class ReviewFile:
    """A review file, checked as far as the classes. Each class is checked when it is run.

    Attributes
    ----------
    overall : dict
        The settings of the whole review, with their defaults filled in.
    classes : dict
        Each class's table, with the shared keys from the top of the file.
    data_paths : list of Path
        The data files that are named, which no output may replace.
    """

    path: Path
    sha256: str
    title: str
    overall: Settings
    classes: dict[str, Any]
    data_paths: list[Path]

    @classmethod
    def load(cls, path: Path, source: Any = None, valuation_date: Any = None) -> ReviewFile:
        """Read the file. Any `source` or `valuation_date` takes the place of every class's own."""
        content = content_of(path)
        with at(str(path)):
            try:
                document = _plain(tomllib.loads(content.decode("utf-8-sig")))
            except (ValueError, RecursionError) as error:
                raise ReserveError(
                    f"This is not valid TOML in UTF-8: {error}. Mend it, or make a review file "
                    "with glmreserve init."
                ) from None
            check_version(document, "review file", VERSION)
            table_of(document, ("version", "title", *OVERALL, *SHARED, "classes"))
            overall = {key: document.get(key, default) for key, default in OVERALL.items()}
            _check_overall(overall)
            if not isinstance(document.get("classes"), dict) or not document["classes"]:
                raise ReserveError("There are no classes. Add one, as [classes.motor].")
            shared = {key: document[key] for key in SHARED if key in document}
            classes = {
                name: shared | own if isinstance(own, dict) else own
                for name, own in document["classes"].items()
            }
            tables = [each for each in classes.values() if isinstance(each, dict)]
            named = [name for each in tables for name in _file_names(each.get("source"))]
            _override(tables, source, valuation_date)
        paths = [path.parent / name for name in named] + ([expanded(source)] if source else [])
        title = str(document.get("title", "Reserve review"))
        return cls(
            path,
            sha256(content).hexdigest(),
            title,
            overall,
            classes,
            list(filter(os.path.isfile, paths)),
        )

    @property
    def correlation(self) -> Any:
        """One rank correlation, or a matrix labelled by class."""
        given, names = self.overall["correlation"], list(self.classes)
        if not isinstance(given, dict):
            return given
        matrix = pd.DataFrame(float("nan"), names, names)
        for one, others in table_of(given, names).items():
            for other, value in table_of(others, names).items():
                number = check_number(f"The correlation of {one} and {other}", value, -1, 1)
                if abs(matrix.loc[one, other] - number) > 0:
                    raise ReserveError(f"{one} and {other} have two correlations. Keep one.")
                matrix.loc[one, other] = matrix.loc[other, one] = number
        for name in names:
            if pd.isna(matrix.loc[name, name]):
                matrix.loc[name, name] = 1.0
        for name in names:
            if lacking := list(matrix.columns[matrix.loc[name].isna()]):
                raise ReserveError(f"{name} has no correlation with {listed(lacking)}. Give one.")
        return matrix


def _plain(value: Any) -> Any:
    """Write TOML's dates as text, so that the settings can be stored as JSON."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return value.isoformat()[:10] if isinstance(value, datetime.date | datetime.time) else value


def _file_names(source: Any) -> list[str]:
    if isinstance(source, dict):
        own = (each.get("source") if isinstance(each, dict) else each for each in source.values())
        return [name for name in own if isinstance(name, str)]
    return [source] if isinstance(source, str) else []


def _check_overall(overall: Settings) -> None:
    overall["seed"] = check_count("seed", overall["seed"])
    overall["sims"] = check_count("sims", overall["sims"], 0, MAX_SIMS)
    if 0 < overall["sims"] < 100:
        raise ReserveError("sims must be at least 100, or 0 for a review without ranges.")
    check_choice("margin", overall["margin"], ("quantile", "tvar", "apra"))
    check_number("margin_level (0.75 for 75%)", overall["margin_level"], 0.5, 0.9999)


def _override(classes: list[Settings], source: Any, valuation_date: Any) -> None:
    if source is not None:
        written = [each["source"] for each in classes if "source" in each]
        if any(each != written[0] or not isinstance(each, str) for each in written):
            raise ReserveError(
                "The classes are read from several places, so one --source cannot stand for "
                "them. Change each source in the file."
            )
    for each in classes:
        if source is not None:
            each["source"] = str(expanded(source).absolute())
        if valuation_date is not None:
            each["valuation_date"] = _plain(valuation_date)


def _reading(settings: Settings) -> Settings:
    return {key: settings[key] for key in READING if key in settings}


def book_of(settings: Settings, folder: Path) -> Book:
    """Read a class's data for whole periods. Its `source` is a file, or one for each measure."""
    reading = _reading(settings)
    Options(**reading)
    if "source" not in settings:
        raise ReserveError('There is no source. Name the data file, as source = "motor.csv".')
    with at("source"):
        if not isinstance(settings["source"], dict):
            book = read_book(_data_file(settings["source"], folder), **reading)
        else:
            triangles = {}
            for measure, given in table_of(settings["source"], MEASURES).items():
                with at(measure):
                    own = given if isinstance(given, dict) else {"source": given}
                    options = reading | table_of(own, ("source", *READING))
                    if measure in ("paid", "incurred"):
                        options.setdefault("basis", measure)
                    path = _data_file(options.pop("source", None), folder)
                    triangles[measure] = read_triangle(path, **options)
            book = Book(**triangles)
        if book.paid is None and book.incurred is None:
            raise ReserveError("The data hold neither paid nor incurred claims. Add one of them.")
    return book


def _data_file(name: object, folder: Path) -> Path:
    if not isinstance(name, str):
        raise ReserveError(f'It must name a file, as source = "motor.csv", not {name!r:.60}.')
    path = folder / name
    if not os.path.isfile(path):  # which also keeps out pipes and devices
        raise ReserveError(f"There is no file {path}. Paths are relative to the review file.")
    return path.absolute()


def unreviewed(file: ReviewFile) -> list[str]:
    """Warn of rows that no class reads, where several share out one file by one of its columns."""
    shares: dict[tuple[str, str], list[Settings]] = {}
    for settings in file.classes.values():
        match settings:
            case {"source": str(source), "where": dict(where)} if len(where) == 1:
                shares.setdefault((source, next(iter(where))), []).append(settings)
    notes = []
    for (source, column), classes in shares.items():
        if len(classes) < 2:
            continue
        taken = {fold(label) for each in classes for label in as_list(each["where"][column])}
        reading = _reading(classes[0]) | {"where": None}
        with suppress(ReserveError), quiet():  # each class names its own faults
            found = find_segments(_data_file(source, file.path.parent), [column], **reading)
            if left := [name for name in found if name and fold(name) not in taken]:
                notes.append(f"No class reads the rows with {column} {listed(left)}.")
    return notes


def is_earned(settings: Settings) -> bool:
    """Whether a class's newest origin is reserved only as far as it has run."""
    return _switch(settings, "earned", True)


def _switch(settings: Settings, key: str, default: bool) -> bool:
    if not isinstance(given := settings.get(key, default), bool):
        raise ReserveError(f"{key} must be true or false, not {given!r:.40}.")
    return given


def as_reserved(book: Book, settings: Settings) -> Book:
    """Return a class's data as its methods take them: as earned, unless the settings say no."""
    is_whole = _switch(settings, "whole_exposure", False)
    if not is_earned(settings):
        return book
    if not is_whole or book.exposure is None:
        return book.earned()
    so_far = np.append(book.exposure[:-1], book.exposure[-1] * main_triangle(book).grid.run_share)
    triangles = book.triangles.items()
    return Book(**{name: replace(x, exposure=so_far, is_earned=True) for name, x in triangles})


def short_of_date(book: Book, settings: Settings) -> list[str]:
    """Warn where the data stop before the valuation date, as last quarter's file would."""
    wanted = Options(**_reading(settings)).until
    reached = main_triangle(book).grid.valuation_month
    if wanted is None or reached is None or reached >= wanted:
        return []
    return [
        f"The valuation date is {settings['valuation_date']}, but the latest amounts up to then "
        f"are at {month_end(reached)}, so the figures are as at that date. Check the source."
    ]


def discount_of(settings: Settings) -> Discount | None:
    """Return a class's discounting, if it has any."""
    if "discount" not in settings:
        if "timing" in settings:
            raise ReserveError("timing belongs to discount. Give a rate, or leave it out.")
        return None
    with at("discount"):
        rate = settings["discount"]
        if isinstance(rate, dict):
            rate = {float(term): value for term, value in rate.items()}
        return Discount(rate, settings.get("timing", "middle"))
