"""Turn a function into a command, with the shared flags of `flags`.

A command names the groups it takes as parameters, and gets each as a dict of what was given.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Annotated, Any, TypeAlias, get_args

import typer
from typer.models import OptionInfo

from ..errors import quiet
from ..registry import MODELS, flag
from .command import MOST_USED, Command
from .failure import one_line_failures
from .flags import GROUPS

Given: TypeAlias = dict[str, Any]
_NAMES = ", ".join(MODELS)
SOURCE = Annotated[
    str,
    typer.Argument(
        help="A file, - for standard input, or a sample such as raa.", show_default=False
    ),
]
MODEL = Annotated[str, typer.Option("--model", "-m", metavar="NAME", help=f"One of: {_NAMES}.")]
MODEL_LIST = Annotated[
    list[str] | None,
    typer.Option("--model", "-m", metavar="NAMES", help=f"Repeat it, or use commas: {_NAMES}."),
]

# A parameter named `settings` takes every model's flags.
_BUNDLES = {"settings": ("glm", "factors", "bayes")}
_SPELLINGS = {"cumulative": ["--cumulative/--incremental"], "output": ["--output", "-o"]}
# The shared flags that are shown first, with a command's own.
_MOST_USED = {
    *("sheet", "range", "cumulative", "formula", "tail", "loss_ratio"),
    *("sims", "discount", "margin_level", "by", "output"),
}
_PLACEHOLDERS = {int: "N", float: "NUMBER"}


def register(app: typer.Typer, command: Callable[..., int | None]) -> None:
    """Add a command, with its groups spelled out as flags. Its docstring ends in an example."""
    own = inspect.signature(command, eval_str=True).parameters
    groups = {name: _BUNDLES.get(name, (name,)) for name in own if name in GROUPS | _BUNDLES}
    parameters = [_own(parameter) for name, parameter in own.items() if name not in groups]
    members: dict[str, list[str]] = {}
    for name, parts in groups.items():
        for title, flags in (GROUPS[part] for part in parts):
            members.setdefault(name, []).extend(flags)
            parameters += [_shared(title, key, *entry) for key, entry in flags.items()]

    def run(**values: Any) -> None:
        for name, keys in members.items():
            given = {key: values.pop(key) for key in keys}
            values[name] = {key: x for key, x in given.items() if x is not None and x != []}
        with one_line_failures(), quiet():
            status = command(**values)
        raise typer.Exit(status or 0)

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    text, _, example = inspect.cleandoc(command.__doc__ or "").rpartition("\n\n")
    first = text.partition(". ")[0].rstrip(".") + "."
    app.command(command.__name__, cls=Command, help=text, short_help=first, epilog=example)(run)


def _placeholder(kind: Any) -> str:
    """What the help shows after a flag that names neither its choices nor its kind of value."""
    return next((_PLACEHOLDERS[x] for x in (kind, *get_args(kind)) if x in _PLACEHOLDERS), "TEXT")


def _own(parameter: inspect.Parameter) -> inspect.Parameter:
    kind, declared = get_args(parameter.annotation)
    if isinstance(declared, OptionInfo) and declared.metavar is None:
        declared.metavar = _placeholder(kind)
    return parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)


def _shared(title: str, key: str, kind: Any, text: str, value: str = "") -> inspect.Parameter:
    option = typer.Option(
        *_SPELLINGS.get(key, [flag(key)]),
        help=text,
        metavar=value or _placeholder(kind),
        rich_help_panel=MOST_USED if key in _MOST_USED else title,
    )
    annotation: Any = Annotated[kind | None, option]
    return inspect.Parameter(
        key, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )
