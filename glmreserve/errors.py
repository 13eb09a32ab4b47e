"""The one error and the one warning that glmreserve raises.

What the user can mend is a `ReserveError`. What the user should know is a `ReserveWarning`, which
also stays on the result as text, so that reports and JSON show it.
"""

from __future__ import annotations

import importlib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType, ModuleType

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
        frame: FrameType | None = sys._getframe()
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


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ReserveError(
            f"This needs the package {module}, which is not installed. In glmreserve's folder, "
            f'run: python -m pip install ".[{extra}]"'
        ) from None
