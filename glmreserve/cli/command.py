"""How a command shows its help, and its refusal of a flag that is given twice."""

from __future__ import annotations

import shutil
import textwrap
from collections import Counter
from typing import Any

from typer.core import TyperCommand

MOST_USED = "Most used"
_COLUMN, _WIDEST = 30, 110  # where a flag's text starts, and where it ends at the latest


class Command(TyperCommand):
    """A command whose ``-h`` shows the flags that most people need, and ``--help`` all of them."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Parse as usual, unless a later flag would override an earlier one in silence."""
        ctx.meta["short_help"] = "-h" in args and "--help" not in args
        given = Counter(self.make_parser(ctx).parse_args(list(args))[2])
        for option, count in given.items():
            if count > 1 and not option.multiple and _disagrees(option, count, args):
                name = " or ".join([max(option.opts, key=len), *option.secondary_opts])
                cure = "For several models, use compare." if option.name == "model" else "Keep one."
                ctx.fail(f"{name} is given {count} times, but only one can count. {cure}")
        return super().parse_args(ctx, args)

    def format_help(self, ctx: Any, formatter: Any) -> None:
        """Write the usage, then the flags by section, the most used first."""
        width = max(60, min(shutil.get_terminal_size().columns - 1, _WIDEST))
        sections: dict[str, list[str]] = {MOST_USED: []}
        usage = [f"Usage: {ctx.command_path}"]
        parameter: Any
        for parameter in self.params:
            if parameter.param_type_name == "argument":
                name = parameter.name.upper()
                usage.append(name if parameter.required else f"[{name}]")
            else:
                name = _spelling(parameter)
            text = parameter.help or ""
            if parameter.show_default and parameter.default not in (None, False):
                text += f" By default {parameter.default}."
            title = parameter.rich_help_panel or MOST_USED
            sections.setdefault(title, []).extend(_entry(name, text, width))
        lines = [" ".join([*usage, "[FLAGS]"]), ""]
        for paragraph in (self.help or "").split("\n\n"):
            lines += [*textwrap.wrap(paragraph, width, break_on_hyphens=False), ""]
        lines.append(self.epilog or "")
        for title, entries in sections.items():
            if title == MOST_USED or not ctx.meta.get("short_help"):
                lines += ["", f"{title}:", *entries]
        lines += ["", "-h shows only the most used flags, and --help shows them all."]
        formatter.write("\n".join(lines))


def _disagrees(option: Any, count: int, args: list[str]) -> bool:
    """Whether the uses of a flag say different things."""
    if option.is_flag:
        return bool(set(option.opts) & set(args) and set(option.secondary_opts) & set(args))
    values = [args[k + 1] for k, word in enumerate(args[:-1]) if word in option.opts]
    values += [
        word.partition("=")[2] for word in args if word.startswith(f"{max(option.opts, key=len)}=")
    ]
    return len(values) != count or len(set(values)) > 1


def _spelling(option: Any) -> str:
    """A flag's names, and its choices or the kind of value that it takes."""
    names = ", ".join([*sorted(option.opts, key=len), *option.secondary_opts])
    return names if option.is_flag else f"{names} {option.metavar}"


def _entry(name: str, text: str, width: int) -> list[str]:
    indent, name = " " * _COLUMN, f"  {name}"
    lines = textwrap.wrap(
        text, width, initial_indent=indent, subsequent_indent=indent, break_on_hyphens=False
    )
    if not lines or len(name) + 2 > _COLUMN:
        return [name, *lines]
    return [name + lines[0][len(name) :], *lines[1:]]
