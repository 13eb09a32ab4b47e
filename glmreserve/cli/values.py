"""Turn the text of flags into the library's arguments."""

from __future__ import annotations

import ast
import contextlib
import re
from typing import Any

import glmreserve as gr

from ..core.model import Model
from ..errors import ReserveError, listed
from ..registry import choose, flag, takes, usable
from ..triangle.periods import plain_label
from .data import small_table
from .options import Given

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
    return {model.full_name(): model for variant in variants for model in variant.values()}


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


def correlation_of(text: str) -> Any:
    """Read one correlation, or a file with a matrix labelled by segment."""
    if not isinstance(number := _number(text), str):
        return number
    table = small_table(text)
    return table.set_index(table.iloc[:, 0].map(plain_label)).iloc[:, 1:]
