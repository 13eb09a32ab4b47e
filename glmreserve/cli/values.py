"""Turn the text of flags and the files they name into the library's arguments."""

from __future__ import annotations

import ast
import contextlib
import re
from pathlib import Path
from typing import Any

import pandas as pd

import glmreserve as gr

from .._periods import plain_label
from ..errors import ReserveError, listed
from ..io.amounts import is_amount, read_amounts
from ..io.cells import sheets_of_bytes
from ..io.decode import load
from ..io.options import Options
from ..io.samples import SAMPLES, data_path
from ..model import Model
from ..registry import choose, flag, takes, usable
from .options import Given
from .output import say

_CODE = ("formula", "weights", "exclude")  # passed on as they are


def parse(key: str, text: Any) -> Any:
    """Read a number, a word, a list ``1,2``, a mapping ``a=1,b=2``, or a call: ``Tail(1.05)``."""
    if not isinstance(text, str) or key in _CODE:
        return text
    if re.match(r"\s*\w+\(", text):
        return _call(key, text)
    parts = [part.strip() for part in text.split(",")]
    if all("=" in part for part in parts):
        pairs = [part.rsplit("=", 1) for part in parts]
        if len({_number(label) for label, _ in pairs}) < len(pairs):
            raise ReserveError(f"{flag(key)} names a label twice. Give one value for each.")
        return {_number(label): _number(value) for label, value in pairs}
    values = [_number(part) for part in parts]
    return values if len(values) > 1 else values[0]


def _number(text: str) -> Any:
    with contextlib.suppress(ValueError):
        number = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
        return int(number) if number.is_integer() else number
    return text.strip() or None


def _call(key: str, text: str) -> Any:
    """Make a settings object from literals. Nothing is evaluated."""
    makers = {
        maker.__name__: maker
        for maker in (gr.Tail, gr.bayes.ConjugatePrior, gr.bayes.IndependentPrior)
    }
    try:
        call: Any = ast.parse(text.strip(), mode="eval").body
        named = {keyword.arg: ast.literal_eval(keyword.value) for keyword in call.keywords}
        return makers[call.func.id](*map(ast.literal_eval, call.args), **named)
    except ReserveError:
        raise
    except (SyntaxError, ValueError, TypeError, KeyError, AttributeError):
        raise ReserveError(
            f"{flag(key)} {text!r} is not understood. Write one of {listed(makers)} with plain "
            "values, such as 'Tail(1.05, se=0.02)'."
        ) from None


def models_of(names: list[str] | None, settings: Given, given: Any = ()) -> dict[str, Model[Any]]:
    """Build models from ``--model`` and the settings. Each GLM is taken with each formula.

    `given` names other inputs at hand, and is None for a command that takes only one model.
    """
    settings = {key: parse(key, value) for key, value in settings.items()}
    formulas = settings.pop("formula", [])
    if names:
        names = [name.strip().lower() for item in names for name in item.split(",")]
    else:
        names = ["odp"] if len(formulas) > 1 else usable([*settings, *(given or ())])
    if formulas and not any("formula" in takes(name) for name in names) and given is not None:
        names.append("odp")  # in a comparison, a formula is a model of its own
    if len(formulas) < 2:
        return choose(names, **settings, **({"formula": formulas[0]} if formulas else {}))
    variants = [choose(names, formula=formula, **settings) for formula in formulas]
    return {model._label(): model for variant in variants for model in variant.values()}


def model_of(name: str, settings: Given) -> Model[Any]:
    """Build the one model of a command that takes only one."""
    model, *more = models_of([name], settings, None).values()
    if more:
        raise ReserveError(
            "This command takes one model and one formula. For several, use compare."
        )
    return model


def discount_of(discounting: Given) -> gr.Discount | None:
    """Build the discount, if one is asked for."""
    if "discount" not in discounting:
        if discounting:
            raise ReserveError("--timing belongs to --discount. Give a rate, or leave it out.")
        return None
    return gr.Discount(
        parse("discount", discounting["discount"]), discounting.get("timing", "middle")
    )


def triangle_of(source: str, reading: Given) -> gr.Triangle:
    """Read a file or a sample, and say what was understood."""
    if source in SAMPLES and not Path(source).is_file():
        cumulative, basis = SAMPLES[source]
        known: Given = {"cumulative": cumulative, "basis": basis} | reading
        triangle = (
            gr.read_triangle(data_path(f"{source}.csv"), **known)
            if reading
            else gr.load_sample(source)
        )
    else:
        triangle = gr.read_triangle(source, **reading)
    say(triangle.describe())
    return triangle


def data_of(source: str, reading: Given, extra: Given) -> tuple[gr.Triangle, gr.Triangle | None]:
    """Read the triangle with any covariates, and any incurred triangle."""
    triangle, incurred = triangle_of(source, reading), None
    if "covariates" in extra:
        triangle = triangle.with_covariates(small_table(extra["covariates"]))
    if name := extra.get("incurred"):
        reading = reading | {"basis": "incurred"}
        if name in SAMPLES or Path(name).is_file():
            incurred = triangle_of(name, reading)
        else:
            is_workbook = Path(source).suffix.lower() in (".xlsx", ".xlsm", ".xls", ".ods")
            part = "sheet" if is_workbook and "value" not in reading else "value"
            incurred = triangle_of(source, reading | {part: name})
        if incurred.to_wide().equals(triangle.to_wide()):
            raise ReserveError(f"--incurred {name} gives the paid triangle again. Name another.")
    return triangle, incurred


def small_table(path: str) -> pd.DataFrame:
    """Read a table with one header row, such as covariates. Columns of numbers become floats."""
    sheet = sheets_of_bytes(*load(path), Options())[0]
    rows = [row for row in sheet.rows() if any(cell != "" for cell in row)]
    if len(rows) < 2:
        raise ReserveError(f"{path} needs a header row, and rows below it.")
    table = pd.DataFrame(rows[1:], columns=[str(plain_label(x)) for x in rows[0]], dtype=object)
    table = table.loc[:, (table != "").any().to_numpy()]
    if table.columns.has_duplicates:
        raise ReserveError(f"{path} has two columns of the same name. Rename one.")
    for name in table.columns:
        cells = table[name].to_numpy()
        if sum(map(is_amount, cells)) > len(cells) / 2:
            table[name] = read_amounts(
                cells, None, sheet.decimal or ".", lambda k: f"row {k + 2} of {path}"
            )
    return table


def correlation_of(text: str) -> Any:
    """Read one correlation, or a file with a matrix labelled by segment."""
    if not isinstance(number := _number(text), str):
        return number
    table = small_table(text)
    return table.set_index(table.iloc[:, 0].map(plain_label)).iloc[:, 1:]
