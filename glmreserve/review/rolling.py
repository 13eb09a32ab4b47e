"""Keep a judgement's meaning when the same file meets a later triangle.

A tail of 1.45, or a plain list of factors, belongs to the ages that the triangle had when it was
written. So each is *pinned* to its ages, and the stored result keeps it so. For as long as the file
says the same, the next review takes the pinned form.
"""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import fields, replace
from typing import Any

import numpy as np

from ..core.ages import could_have_had
from ..core.cut import by_origin
from ..errors import as_list
from ..triangle.periods import plain_label
from ..triangle.triangle import Triangle
from .file import Settings
from .selection import Method

_NOT_JUDGEMENTS = ("source", "valuation_date")  # they change at every review


def pinned(
    written: Settings, triangle: Triangle, before: tuple[Settings, Settings] | None = None
) -> tuple[Settings, list[str]]:
    """Give an age to each tail and typed factor that has none, and return the warnings too.

    `before` holds last time's settings, as written and as pinned.
    """
    if not isinstance(written.get("methods"), dict):
        return written, []  # a fault that is named when the methods are built
    methods: Settings = {}
    notes: dict[str, list[str]] = {}
    for name, given in written["methods"].items():
        methods[name] = dict(given) if isinstance(given, dict) else given
        for key in ("tail", "factors", "loss_ratio") if isinstance(given, dict) else ():
            if (fixed := _anchored(key, given, triangle)) is None:
                continue
            was, was_pinned = (
                (each.get("methods", {}).get(name, {}).get(key) for each in before)
                if before
                else (None, None)
            )
            if was == given[key] and was_pinned != fixed:
                fixed = was_pinned
                how = "It keeps the meaning that it had in the previous review"
            else:
                how = "It would change meaning as the triangle grows"
            methods[name][key] = fixed
            text = (
                f"{key} = {shown(given[key])} names no {'origin' if key == 'loss_ratio' else 'age'}"
                f". {how}. Write {key} = {shown(fixed)}."
            )
            notes.setdefault(text, []).append(name)
    warnings = [f"Method {', '.join(names)}: {text}" for text, names in notes.items()]
    return written | {"methods": methods}, warnings


def _anchored(key: str, method: Settings, triangle: Triangle) -> Any:
    """A setting with this triangle's age or origin written out; None if it needs neither."""
    value = method.get(key)
    if key == "loss_ratio":  # with a trend, one ratio is the newest origin's
        is_trended = method.get("trend") and not {"on_level", "claim_adjustment"} & set(method)
        is_one = isinstance(value, int | float)
        return {str(triangle.origins[-1]): value} if is_trended and is_one else None
    if key == "factors":
        if not isinstance(value, list):
            return None
        fits = len(value) == len(triangle.ages) - 1
        return dict(zip(map(str, triangle.ages), value, strict=False)) if fits else value
    table = value if isinstance(value, dict) else {"factor": value}
    factor = table.get("factor")
    if "start" in table or not isinstance(factor, int | float) or factor == 1:
        return None
    return table | {"start": triangle.ages[-1]}


def with_exclusions_moved(settings: Settings, triangle: Triangle) -> tuple[Settings, list[str]]:
    """Move an excluded cell to the nearest age, where the triangle's ages have moved."""
    if not isinstance(settings.get("methods"), dict):
        return settings, []
    methods, notes = dict(settings["methods"]), []
    for name, given in methods.items():
        if not isinstance(given, dict) or "exclude" not in given:
            continue
        items = as_list(given["exclude"])
        for k, item in enumerate(items):
            cell = item.rsplit(":", 1) if isinstance(item, str) else as_list(item)
            if len(cell) != 2 or (origin := plain_label(cell[0])) not in triangle.origins:
                continue
            if (age := plain_label(cell[1])) in triangle.ages or not could_have_had(triangle, age):
                continue
            gaps = np.abs(np.array(triangle.ages) - np.array(age))
            if gaps.min() < triangle.dev_months:
                nearest = triangle.ages[np.flatnonzero(gaps == gaps.min())[-1]]
                items[k] = f"{origin}:{nearest}"
                notes.append(
                    f"Method {name}: the triangle has no age {age}, so the exclusion "
                    f"{origin}:{age} is taken as {items[k]}. Check that this is the cell meant."
                )
        methods[name] = given | {"exclude": items}
    return settings | {"methods": methods}, notes


def carried(method: Method, then: Triangle, now: Triangle) -> Method:
    """Fit last time's settings by origin, such as loss ratios, to today's origins.

    Where every origin had a value, a new origin takes that of the newest before it.
    """
    model: Any = method.model
    changes = {}
    for field in fields(model):
        given = getattr(model, field.name)
        if field.metadata.get("cut") is not by_origin or not isinstance(given, dict | list):
            continue
        values = _by_label(given, then)
        if set(values) == set(then.origins):
            values = dict.fromkeys(now.origins, values[then.origins[-1]]) | values
        changes[field.name] = {key: x for key, x in values.items() if key in now.origins}
    return Method(replace(model, **changes), method.basis)


def _by_label(given: Any, triangle: Triangle) -> dict[Any, Any]:
    if isinstance(given, dict):
        return {plain_label(key): value for key, value in given.items()}
    return dict(zip(triangle.origins, given, strict=False))


def changed(before: Settings, now: Settings) -> list[dict[str, str]]:
    """List the settings that differ, each with its ``previous`` and its ``current`` value."""
    old, new = dict(_flat(before)), dict(_flat(now))
    return [
        {"setting": place, "previous": shown(old.get(place)), "current": shown(new.get(place))}
        for place in new | old
        if old.get(place) != new.get(place)
    ]


def _flat(settings: Settings) -> Iterator[tuple[str, Any]]:
    for key, value in settings.items():
        if key == "methods":
            for name, method in value.items():
                yield from ((f"methods.{name}.{own}", x) for own, x in method.items())
        elif key == "select":
            yield from ((f"select, rule {number}", rule) for number, rule in enumerate(value, 1))
        elif key not in _NOT_JUDGEMENTS:
            yield key, value


def shown(value: Any) -> str:
    """Write a setting as the review file does."""
    if isinstance(value, dict):
        pairs = (
            f"{key if key.replace('_', '').isalnum() else shown(key)} = {shown(item)}"
            for key, item in value.items()
        )
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(shown, value))}]"
    return "not set" if value is None else json.dumps(value, ensure_ascii=False)
