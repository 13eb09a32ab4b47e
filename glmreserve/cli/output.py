"""Results go to standard output or a file; notes, warnings and progress to standard error."""

from __future__ import annotations

import io
import os
import sys
import textwrap
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

from ..errors import ReserveError, check_choice
from ..io.write import Tables, flat, key_of, printable, to_csv, to_json, to_workbook, write_file
from ..triangle.format import as_text, fitting

_FORMATS = ("table", "csv", "json", "xlsx")


def say(text: str) -> None:
    """Print a line on standard error."""
    print(printable(text), file=sys.stderr)


class Printer:
    """Where a command's results go. It is made first, so that a bad destination wastes no work."""

    def __init__(
        self, printing: Mapping[str, str], inputs: Iterable[str | None], also: tuple[str, ...] = ()
    ) -> None:
        self.path = printing.get("output")
        ending = Path(self.path or "").suffix.lower().lstrip(".")
        default = ending if ending in _FORMATS + also else "table"
        self.format = printing.get("format", default).lower()
        check_choice("--format", self.format, _FORMATS + also)
        if self.format == "xlsx" and not self.path:
            raise ReserveError("A workbook needs a file: pass -o results.xlsx.")
        self._inputs = [Path(name).expanduser() for name in inputs if name]
        self.check(self.path)

    def check(self, path: str | None) -> None:
        """Refuse to write over an input, or into a folder that is not there."""
        if path is None:
            return
        target = Path(path).expanduser()
        if target.exists() and any(_is_same(target, source) for source in self._inputs):
            raise ReserveError(f"{path} is an input. Choose another name for the output.")
        if target.is_dir() or not target.resolve().parent.is_dir():
            raise ReserveError(f"{path} cannot be written. Name a file in a folder that exists.")

    def write(self, content: str | bytes, path: str | None = None) -> None:
        """Write to a file, by default the output's, or else to standard output."""
        if path := path or self.path:
            if isinstance(content, str):
                # Excel needs a byte-order mark to read a CSV file's accents.
                is_marked = path.lower().endswith(".csv") and not content.isascii()
                content = content.encode("utf-8-sig" if is_marked else "utf-8")
            write_file(path, content)
            say(f"Wrote {path}")
        else:
            assert isinstance(content, str)
            if self.format != "table" and isinstance(sys.stdout, io.TextIOWrapper):
                sys.stdout.reconfigure(encoding="utf-8")  # data must lose no letter
            sys.stdout.write(content)

    def show(
        self,
        tables: Tables,
        warnings: Iterable[str],
        notes: Iterable[str] = (),
        head: Mapping[str, Any] | None = None,
    ) -> None:
        """Print tables. In JSON, `head` stands for the first of them."""
        warnings, notes = list(dict.fromkeys(warnings)), list(notes)
        for warning in warnings:
            say(f"Warning: {warning}")
        if self.format == "json":
            rest = {key_of(title): table for title, table in list(tables.items())[bool(head) :]}
            self.write(to_json({**(head or {}), **rest, "warnings": warnings, "remarks": notes}))
        elif self.format == "table":
            self.write(
                _render(tables, None if self.path or not sys.stdout.isatty() else Console().width)
            )
        else:
            self.write(to_csv(tables) if self.format == "csv" else to_workbook(tables))
        sys.stdout.flush()
        for note in notes:
            say(note)


def _is_same(target: Path, source: Path) -> bool:
    if str(source) != "-":
        return source.exists() and target.samefile(source)
    try:
        return os.path.samestat(target.stat(), os.fstat(sys.stdin.fileno()))
    except (OSError, ValueError):
        return False


def _render(tables: Tables, width: int | None) -> str:
    """Lay tables out. No figure is cut short: columns that do not fit go on below."""
    stream = io.StringIO()
    console = Console(file=stream, width=100_000, color_system=None)
    for title, table in tables.items():
        wordy = [name for name in ("reason", "warnings") if name in table]
        figures = table.drop(columns=wordy)
        figures = figures.dropna(axis=1, how="all") if figures.notna().any(axis=None) else figures
        cells = flat(as_text(figures, precise=True))
        columns = [
            [printable(x).replace("\n", " ") for x in (name, *cells.iloc[:, k])]
            for k, name in enumerate(cells)
        ]
        keys = table.index.nlevels
        if len(tables) > 1:
            stream.write(f"{title}\n")
        for part in fitting([max(map(cell_len, column)) + 3 for column in columns], keys, width):
            grid = Table(
                box=box.Box("    \n    \n -  \n    \n -  \n    \n    \n    \n"),
                show_edge=False,
                pad_edge=False,
            )
            for k in part:
                grid.add_column(Text(columns[k][0]), justify="left" if k < keys else "right")
            for i in range(1, len(cells) + 1):
                if i == len(cells) > 1 and columns[0][i] == "Total":
                    grid.add_section()
                grid.add_row(*(Text(columns[k][i]) for k in part))
            console.print(grid)
            stream.write("\n")
        for name in wordy:
            for label, text in table[name][table[name] != ""].items():
                line = printable(
                    f"{' '.join(map(str, label)) if isinstance(label, tuple) else label}: {text}"
                )
                stream.write(textwrap.fill(line, width or 10_000, subsequent_indent="  ") + "\n")
    return "".join(f"{line.rstrip()}\n" for line in stream.getvalue().rstrip().split("\n"))


@contextmanager
def progress_bar(what: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function of (done, total) that shows a bar on a terminal, once a run proves long."""
    bar, began = Progress(console=Console(stderr=True), transient=True), time.monotonic()
    task = bar.add_task(what)

    def update(done: int, total: int) -> None:
        """Return one step's posterior."""
        bar.update(task, completed=done, total=total)
        if sys.stderr.isatty() and time.monotonic() > began + 0.5:
            bar.start()

    try:
        yield update
    finally:
        if bar.live.is_started:
            bar.stop()
