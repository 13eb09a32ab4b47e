"""The one error and the one warning that glmreserve raises, and checks of single values.

What the user can mend is a `ReserveError`. What the user should know is a `ReserveWarning`, which
also stays on the result as text, so that reports and JSON show it.
"""

from __future__ import annotations

import importlib
import inspect
import math
import numbers
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType, ModuleType
from typing import Any

_QUIET = ContextVar("quiet", default=False)


class ReserveError(ValueError):
    """The data or the settings do not allow an answer. The message names the cause and the cure."""


class Ambiguous(ReserveError):
    """Some cells do not settle how they are to be read, though more of the file might."""


class ReserveWarning(UserWarning):
    """There is an answer, but something about it should be known."""


def announce(messages: Iterable[str]) -> tuple[str, ...]:
    """Raise each distinct message as a warning at the caller's line, and return them to be kept."""
    kept = tuple(dict.fromkeys(messages))
    if kept and not _QUIET.get():
        level = 1
        frame: FrameType | None = inspect.currentframe()
        while frame and frame.f_globals.get("__name__", "").startswith("glmreserve"):
            level, frame = level + 1, frame.f_back
        for message in kept:
            warnings.warn(message, ReserveWarning, stacklevel=level)
    return kept


@contextmanager
def quiet() -> Iterator[None]:
    """Keep warnings on their results without raising them, for code that shows them itself."""
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)


def listed(items: Iterable[object], most: int = 6) -> str:
    """Join items for a message, counting those that would make it too long."""
    names = [str(item) for item in items]
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def counted(count: int, noun: str) -> str:
    """Write a number of things, such as "1 origin" or "10 origins"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ReserveError(
            f"This needs the package {module}, which is not installed. In glmreserve's folder, "
            f'run: python -m pip install ".[{extra}]"'
        ) from None


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Refuse a setting that is not one of its choices."""
    if not isinstance(value, str | numbers.Real | None) or value not in choices:
        raise ReserveError(f"{name} cannot be {value!r}. Choose from {listed(choices, 30)}.")


def check_number(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, above: bool = False
) -> float:
    """Refuse a setting that is not a finite number from `low` (or `above` it) up to `high`."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    number = float(value) if real else math.nan
    if not (math.isfinite(number) and low <= number <= high) or (above and number == low):
        limits = []
        if low > -math.inf:
            limits.append(f"{'above' if above else 'at least'} {low:,.10g}")
        if high < math.inf:
            limits.append(f"at most {high:,.10g}")
        wanted = f"a number {' and '.join(limits)}".strip()
        raise ReserveError(f"{name} must be {wanted}, not {value!r}.")
    return number


def check_count(name: str, value: Any, low: int = 0, high: float = math.inf) -> int:
    """Refuse a setting that is not a whole number from `low` to `high`."""
    if not check_number(name, value, low, high).is_integer():
        raise ReserveError(f"{name} must be a whole number, not {value!r}.")
    return int(value)


def as_list(setting: Any) -> list[Any]:
    """Return a setting that takes a list as one, also where it was given one item or None."""
    if setting is None:
        return []
    if isinstance(setting, Iterable) and not isinstance(setting, str):
        return list(setting)
    return [setting]


def check_type(name: str, value: object, kind: type, cure: str) -> None:
    """Refuse an argument of the wrong type."""
    if not isinstance(value, kind):
        raise ReserveError(f"{name} needs a {kind.__name__}, not a {type(value).__name__}. {cure}")
