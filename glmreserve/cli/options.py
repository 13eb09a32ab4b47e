"""Turn a function into a command, with the shared flags of `flags`.

A command names the groups it takes as parameters, and gets each as a dict of what was given.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Annotated, Any, TypeAlias

import typer

from ..errors import ReserveError, quiet
from ..registry import MODELS, flag
from .flags import GROUPS

Given: TypeAlias = dict[str, Any]
_NAMES = ", ".join(MODELS)
SOURCE = Annotated[
    str,
    typer.Argument(
        help="A file, - for standard input, or a sample such as raa.", show_default=False
    ),
]
MODEL = Annotated[str, typer.Option("--model", "-m", help=f"One of: {_NAMES}.")]
MODEL_LIST = Annotated[
    list[str] | None, typer.Option("--model", "-m", help=f"Repeat it, or use commas: {_NAMES}.")
]

# A parameter named `settings` takes every model's flags.
_BUNDLES = {"settings": ("glm", "factors", "bayes")}
_SPELLINGS = {"cumulative": ["--cumulative/--incremental"], "output": ["--output", "-o"]}


def register(app: typer.Typer, command: Callable[..., int | None]) -> None:
    """Add a command, with its groups spelled out as flags. Its docstring ends in an example."""
    own = inspect.signature(command, eval_str=True).parameters
    groups = {name: _BUNDLES.get(name, (name,)) for name in own if name in GROUPS | _BUNDLES}
    parameters = [parameter for name, parameter in own.items() if name not in groups]
    parameters = [p.replace(kind=inspect.Parameter.KEYWORD_ONLY) for p in parameters]
    members: dict[str, list[str]] = {}
    for name, parts in groups.items():
        for title, flags in (GROUPS[part] for part in parts):
            members.setdefault(name, []).extend(flags)
            for key, (kind, text) in flags.items():
                option = typer.Option(
                    *_SPELLINGS.get(key, [flag(key)]),
                    help=text,
                    rich_help_panel=title,
                    show_default=False,
                )
                annotation: Any = Annotated[kind | None, option]
                parameters.append(
                    inspect.Parameter(
                        key, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
                    )
                )

    def run(**values: Any) -> None:
        from .output import say

        for name, keys in members.items():
            given = {key: values.pop(key) for key in keys}
            values[name] = {key: x for key, x in given.items() if x is not None and x != []}
        try:
            with quiet():
                status = command(**values)
        except ReserveError as error:
            say(f"Error: {error}")
            status = 2
        raise typer.Exit(status or 0)

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    text, _, example = inspect.cleandoc(command.__doc__ or "").rpartition("\n\n")
    app.command(command.__name__, help=text, epilog=example)(run)
