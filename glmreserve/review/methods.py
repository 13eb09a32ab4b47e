"""Turn a class's ``methods`` and ``select`` tables into a `Selection`. Nothing in them is run."""

from __future__ import annotations

import re
from dataclasses import fields
from typing import Any

from ..core.tail import Tail
from ..errors import ReserveError, check_choice, check_count, check_number, listed
from ..registry import MODELS, choose, lacks, takes
from ..triangle.book import Book, main_triangle
from ..triangle.periods import plain_label
from ..triangle.triangle import Triangle
from .expressions import check_expression, check_formula
from .file import Settings, at, suggestion, table_of
from .selection import Method, Rule, Selection

_RULE_KEYS = ("weights", "ultimate", "origins", "latest", "reason")
_RESERVED = ("origin", "selected", "typed", "reason", "warnings")  # columns beside the methods'
_WORD = re.compile(r"[\w-]{1,40}", re.ASCII)


def selection_of(settings: Settings, book: Book) -> Selection:
    """Check a class's methods and rules against its data, and return them as a model."""
    if not settings.get("methods"):
        raise ReserveError(
            'There are no methods. Add one, such as methods.paid = { model = "chain-ladder" }.'
        )
    with at("methods"):
        methods = {}
        for name, given in table_of(settings["methods"]).items():
            with at(name):
                if name in _RESERVED:
                    raise ReserveError("The review's tables use this name. Rename the method.")
                methods[name] = method_of(given, book)
    return Selection(methods, rules_of(settings, main_triangle(book)))


def rules_of(settings: Settings, triangle: Triangle) -> tuple[Rule, ...]:
    """Check a class's rules against its methods and its origins."""
    tables, methods = settings.get("select", []), list(settings["methods"])
    with at("select"):
        if not isinstance(tables, list):
            raise ReserveError("Each rule starts with double brackets: [[classes.NAME.select]].")
    rules = []
    if len(methods) == 1:  # which leaves nothing to choose
        rules.append(Rule({methods[0]: 1.0}))
    for number, given in enumerate(tables, 1):
        with at(f"select, rule {number}"):
            rules.append(_rule_of(given, methods, triangle))
    return tuple(rules)


def method_of(given: object, book: Book) -> Method:
    """Build one method. Its model is one of the registry's names, and never a formula."""
    settings = dict(table_of(given))
    if "model" not in settings:
        raise ReserveError(
            f'It has no model, only {listed(settings) or "nothing"}. Add one, such as model = "bf".'
        )
    name = settings.pop("model")
    if not isinstance(name, str) or name not in MODELS:
        raise ReserveError(f"There is no model {name!r:.60}. {suggestion(name, MODELS)}")
    table_of(settings, ("basis", *sorted(takes(name))))
    basis = settings.pop("basis", None)
    if missing := lacks(name, [*settings, "incurred"]):
        raise ReserveError(f"The {name} model needs {listed(missing)}. Add it.")
    for key, value in settings.items():
        with at(key):
            settings[key] = _setting(key, value, main_triangle(book))
    (model,) = choose(name, **settings).values()
    if basis is None:
        has_both = book.paid is not None and book.incurred is not None
        basis = "both" if has_both and model.reads_book else main_triangle(book).basis
    check_choice("basis", basis, ("paid", "incurred", "both"))
    if basis == "both" and not model.reads_book:
        raise ReserveError(
            f"The {name} model takes one triangle. For both, give it twice: one method with "
            'basis = "paid", and one with basis = "incurred".'
        )
    return Method(model, basis)


def _setting(key: str, value: Any, triangle: Triangle) -> Any:
    """Check one setting for code, and make the objects that TOML writes as tables."""
    labels = {"origin_label": triangle.origins, "age": triangle.ages}
    text_columns = [name for name in labels if any(isinstance(x, str) for x in labels[name])]
    if key == "formula":
        check_formula(value, text_columns)
    elif key == "weights" and isinstance(value, str):
        check_expression(value, text_columns)
    elif key != "exclude":  # which is only ever matched against labels
        _check_data(value, {*triangle.origins, *triangle.ages})
    if key == "tail" and isinstance(value, dict):
        return _made(Tail, value)
    if key == "prior" and isinstance(value, dict):
        from ..bayes import ConjugatePrior, IndependentPrior

        return _made(IndependentPrior if "sd" in value else ConjugatePrior, value)
    return value


def _check_data(value: Any, labels: set[Any]) -> None:
    """Allow only numbers, single words and labels, whatever settings a model may gain."""
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            _check_data(item, labels)
    elif isinstance(value, str) and value not in labels and not _WORD.fullmatch(value):
        raise ReserveError(
            f"{value!r:.60} is not allowed here. Give numbers without quotes, a single word, or a "
            "table such as tail = { factor = 1.05, start = 120 }."
        )


def _made(kind: Any, table: Settings) -> Any:
    return kind(**table_of(table, [field.name for field in fields(kind)]))


def _rule_of(given: object, methods: list[str], triangle: Triangle) -> Rule:
    rule = table_of(given, _RULE_KEYS)
    if ("weights" in rule) == ("ultimate" in rule):
        raise ReserveError("A rule has either weights or an ultimate. Give one of the two.")
    if "origins" in rule and "latest" in rule:
        raise ReserveError("A rule is for named origins or for the latest ones. Give only one.")
    if not isinstance(reason := rule.get("reason", ""), str):
        raise ReserveError("The reason must be text. Put it in quotes.")
    latest = check_count("latest", rule["latest"], 1) if "latest" in rule else None
    origins = None
    if "origins" in rule:
        named = rule["origins"] if isinstance(rule["origins"], list) else [rule["origins"]]
        origins = tuple(plain_label(origin) for origin in named)
        if not origins or len(set(origins)) < len(origins):
            raise ReserveError("origins must name at least one origin, and each only once.")
        if unknown := [origin for origin in origins if origin not in triangle.origins]:
            raise ReserveError(
                f"The data have no origin {listed(unknown)}. Choose from "
                f"{triangle.origins[0]} to {triangle.origins[-1]}."
            )
    if "weights" in rule:
        return Rule(_weights(rule["weights"], methods), {}, origins, latest, reason)
    if origins is None:  # `latest` would hand the amount to another origin next time
        example = f"origins = [{triangle.origins[-1]!r}]"
        raise ReserveError(f"A typed ultimate belongs to an origin. Name it, as {example}.")
    typed = rule["ultimate"]
    typed = typed if isinstance(typed, list) else [typed] * len(origins)
    if len(typed) != len(origins):
        raise ReserveError(
            f"There are {len(typed)} ultimates for {listed(origins)}. Give one each."
        )
    ultimates = [check_number("ultimate", each) for each in typed]
    return Rule({}, dict(zip(origins, ultimates, strict=True)), origins, None, reason)


def _weights(given: object, methods: list[str]) -> dict[str, float]:
    if not isinstance(given, dict):
        raise ReserveError(f"weights must be a table, such as {{ {methods[0]} = 1 }}.")
    for name in given:
        if name not in methods:
            raise ReserveError(
                f"The weights name {name!r}, which is not a method. {suggestion(name, methods)}"
            )
    weights = {name: check_number(f"The weight of {name}", x, 0) for name, x in given.items()}
    if abs((total := sum(weights.values())) - 1) > 1e-9:
        raise ReserveError(f"The weights add up to {total:.10g}. Make them add up to 1.")
    return weights
