"""Results go to standard output or a file; notes, warnings and progress to standard error."""

from __future__ import annotations

import io
import os
import shutil
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from ..core.result import Analysis, Result
from ..errors import ReserveError, check_choice
from ..io.write import check_writable, expanded, write_file
from ..report.document import as_json
from ..report.terminal import as_csv, as_terminal
from .failure import say as say

_FORMATS = ("table", "csv", "json", "xlsx", "html")
_PATIENCE = 0.5  # seconds before a progress bar is shown


def _format_of(path: str | None, default: str) -> str:
    ending = Path(path or "").suffix.lower().lstrip(".")
    return ending if ending in _FORMATS else {"htm": "html"}.get(ending, default)


def check_ending(path: str) -> None:
    """Refuse an ending, such as .pdf or .xls, that promises a format which is not written."""
    if Path(path).suffix.lower() not in ("", ".txt") and not _format_of(path, ""):
        raise ReserveError(
            f"The ending of {path} names no format. End it with .json, .html, .xlsx, .csv or .txt."
        )


class Printer:
    """Where a command's results go. It is made first, so that a bad destination wastes no work."""

    def __init__(self, printing: Mapping[str, str], inputs: Iterable[str | None]) -> None:
        self.path = printing.get("output")
        self.format = printing.get("format", _format_of(self.path, "table")).lower()
        check_choice("--format", self.format, _FORMATS)
        if self.format == "xlsx" and not self.path:
            raise ReserveError("A workbook needs a file: pass -o results.xlsx.")
        self._inputs = [expanded(name) for name in inputs if name]
        self._outputs: list[Path] = []
        self.check(self.path)

    def check(self, path: str | None) -> None:
        """Claim a path for an output, unless it is an input, is claimed or cannot be written."""
        if path is None:
            return
        check_writable(path)
        target = expanded(path)
        if any(_is_same(target, source) for source in self._inputs):
            raise ReserveError(f"{path} is an input. Choose another name for the output.")
        is_redirected = self.path is None and target.is_file() and _is_open_as(target, sys.stdout)
        if is_redirected or any(_is_same(target, other) for other in self._outputs):
            raise ReserveError(f"Two outputs would go to {path}. Give each a name of its own.")
        self._outputs.append(target)

    def show(self, analysis: Analysis, echo: bool = False) -> None:
        """Print or write a result. Its warnings and remarks go to standard error too.

        With `echo`, and for a page, the terminal gets its tables even when a file is written.
        """
        result = analysis.to_result()
        content = _written(result, self.format, None if self.path else _terminal_width())
        for warning in result.warnings:
            say(f"Warning: {warning}")
        if self.path is None:
            assert isinstance(content, str)
            _print(content, is_data=self.format != "table")
        else:
            _save(self.path, content, result)
            if echo or self.format == "html":
                _print(as_terminal(result, _terminal_width()), is_data=False)
        for remark in result.remarks:
            say(remark)
        if self.path:
            say(f"Wrote {self.path}")

    def save(self, analysis: Analysis, path: str, default: str = "csv") -> None:
        """Write a further result to a path that `check` has passed, by its ending if known."""
        result = analysis.to_result()
        _save(path, _written(result, _format_of(path, default), None), result)
        say(f"Wrote {path}")


def _written(result: Result, form: str, width: int | None) -> str | bytes:
    if form == "html":
        from ..report.page import as_html

        return as_html(result)
    if form == "xlsx":
        from ..report.workbook import as_workbook

        return as_workbook(result)
    if form == "json":
        return as_json(result)
    return as_csv(result) if form == "csv" else as_terminal(result, width)


def _save(path: str, content: str | bytes, result: Result) -> None:
    if isinstance(content, str):
        # Excel needs a byte-order mark to read a CSV file's accents.
        is_marked = path.lower().endswith(".csv") and not content.isascii()
        content = content.encode("utf-8-sig" if is_marked else "utf-8")
    write_file(path, content, result.inputs)


def _print(text: str, is_data: bool) -> None:
    if sys.stdout is None:
        raise ReserveError("Standard output is closed. Pass -o and a file's name.")
    if is_data and isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # data must lose no letter
    sys.stdout.write(text)
    sys.stdout.flush()


def _terminal_width() -> int | None:
    return shutil.get_terminal_size().columns if sys.stdout and sys.stdout.isatty() else None


def _is_same(target: Path, other: Path) -> bool:
    if str(other) == "-":
        return _is_open_as(target, sys.stdin)
    try:
        return target.samefile(other)
    except (OSError, ValueError):  # one of them is not there yet
        return os.path.normcase(os.path.realpath(target)) == os.path.normcase(
            os.path.realpath(other)
        )


def _is_open_as(target: Path, stream: TextIO | None) -> bool:
    try:
        return stream is not None and os.path.samestat(target.stat(), os.fstat(stream.fileno()))
    except (OSError, ValueError):
        return False


@contextmanager
def progress_bar(what: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function of (done, total) that shows a bar on a terminal, once a run proves long."""
    if not (sys.stderr and sys.stderr.isatty()):
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True)
    task = bar.add_task(what, total=None)
    timer = threading.Timer(_PATIENCE, bar.start)  # the first step may be the longest
    timer.start()
    try:
        yield lambda done, total: bar.update(task, completed=done, total=total)
    finally:
        timer.cancel()
        timer.join()
        if bar.live.is_started:
            bar.stop()
