"""The command line: parse, call the library, print.

The library is imported inside each command, so that ``--help`` loads nothing numerical.
"""

from __future__ import annotations

import atexit
import codecs
import gc
import io
import os
import sys
import unicodedata
from collections.abc import Callable, Iterable
from typing import Annotated

import typer

from .. import __version__
from . import inspect, many, review, single, study
from .failure import one_line_failures
from .options import register

_COMMANDS: tuple[Callable[..., int | None], ...] = (
    single.report,
    inspect.inspect,
    single.fit,
    single.bootstrap,
    single.compare,
    study.study,
    review.init,
    review.review,
    many.backtest,
    many.portfolio,
    many.reproduce,
)


def _version(
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    if version:
        typer.echo(f"glmreserve {__version__}")
        raise typer.Exit


def _app_of(commands: Iterable[Callable[..., int | None]]) -> typer.Typer:
    made = typer.Typer(
        help="Estimate claims reserves and their ranges from a run-off triangle.",
        epilog="Example: glmreserve report raa -o report.html",
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    made.callback(invoke_without_command=True)(_version)
    for command in commands:
        register(made, command)
    return made


def __getattr__(name: str) -> typer.Typer:
    """Make ``app``, which has every command, only for a program that embeds it."""
    if name != "app":
        raise AttributeError(name)
    return _app_of(_COMMANDS)


def _approximate(error: UnicodeError) -> tuple[str, int]:
    """Spell what a console cannot show in plain letters."""
    assert isinstance(error, UnicodeEncodeError)
    text = error.object[error.start : error.end].translate({0xD7: "x", 0x3C3: "sigma", 0xB2: "^2"})
    letters = [c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c)]
    return "".join(letters).encode("ascii", "backslashreplace").decode(), error.end


def main() -> None:
    """Run the command line."""
    # The collector would spend a second walking the libraries, as they load and again at exit.
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # it would start threads that we do not use
    codecs.register_error("approximate", _approximate)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="approximate")
    # Typer takes a while over each command's many flags, so it gets only the one that is named.
    named = [command for command in _COMMANDS if [command.__name__] == sys.argv[1:2]]
    run = _app_of(named or _COMMANDS)
    with one_line_failures():
        run(prog_name="glmreserve", windows_expand_args=False)  # a formula's * and ~ are not paths
