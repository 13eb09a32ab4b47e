"""Write files safely: whole or not at all, and never over an input. Users' text stays text."""

from __future__ import annotations

import hashlib
import os
import re
import secrets
import stat
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import ReserveError

if TYPE_CHECKING:
    import pandas as pd

# Control characters, overrides of direction, and the stand-ins for bytes that are not UTF-8.
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: object) -> str:
    """Spell out the characters that could steer a terminal, or that no file can hold."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), str(text))


def expanded(path: str | os.PathLike[str]) -> Path:
    """Expand a leading ~ where it names a home folder, which that of ``~$book.xlsx`` does not."""
    return Path(os.path.expanduser(path))


def check_writable(path: str | os.PathLike[str], inputs: Collection[str] = ()) -> None:
    """Refuse a path that cannot be written, or a file whose SHA-256 is among the `inputs`."""
    target = expanded(path)
    try:
        if target.name.startswith("~$"):
            problem = "Excel keeps names that start with ~$ for its lock files. Choose another name"
        elif target.is_dir() or not target.resolve().parent.is_dir():
            problem = "Name a file in a folder that exists"
        elif target.is_file() and inputs and _checksum(target) in inputs:
            raise ReserveError(f"{path} holds the input data. Choose another name for the output.")
        elif target.exists() and _is_read_only(target):
            problem = "It is read-only. Choose another name, or allow writing to it"
        elif not _is_stream(target) and not os.access(target.resolve().parent, os.W_OK):
            problem = "Its folder is read-only. Choose another folder"
        else:
            return
    except ReserveError:
        raise
    except (OSError, ValueError, RuntimeError) as error:  # too long, a null byte, a loop of links
        problem = f"{getattr(error, 'strerror', None) or error}. Choose another name"
    raise ReserveError(f"{path} cannot be written. {problem}.")


def _checksum(target: Path) -> str:
    with target.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _is_read_only(target: Path) -> bool:
    # An administrator has access to every file, but its mode still says what its owner wants.
    writers = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH
    return not (os.access(target, os.W_OK) and target.stat().st_mode & writers)


def _is_stream(target: Path) -> bool:
    """Whether this is a device or a pipe, which is written to and not replaced."""
    return target.exists() and not target.is_file()


def write_file(path: str | os.PathLike[str], content: bytes, inputs: Collection[str] = ()) -> None:
    """Replace a file in one step and keep its permissions, if `check_writable` allows it."""
    check_writable(path, inputs)
    target = expanded(path)
    try:
        if _is_stream(target):
            target.write_bytes(content)
        else:
            _replace(target.resolve(), content)
    except OSError as error:
        raise ReserveError(
            f"{path} cannot be written: {error.strerror}. Check that there is room for it and "
            "that the file is not open elsewhere."
        ) from None


def _replace(target: Path, content: bytes) -> None:
    draft = target.with_name(f".{secrets.token_hex(6)}.part")
    old = target.stat() if target.exists() else None
    try:
        draft.touch(0o600 if old else 0o666, exist_ok=False)  # no one may read a private draft
        draft.write_bytes(content)
        if old:
            _inherit(draft, old)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _inherit(draft: Path, old: os.stat_result) -> None:
    """Give a draft the group, owner and mode of the file that it replaces, as far as allowed."""
    if hasattr(os, "chown"):
        for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
            with suppress(OSError):
                os.chown(draft, owner, group)
    with suppress(PermissionError):  # some network drives have no modes
        draft.chmod(stat.S_IMODE(old.st_mode))


def flat(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table with its index as its first columns."""
    return table.reset_index(allow_duplicates=True)


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Return a table as an object per row."""
    return [{str(k): v for k, v in row.items()} for row in flat(table).to_dict("records")]


def totalled(table: pd.DataFrame, key: str = "origins") -> dict[str, Any]:
    """Split a table that ends in a total into its rows and that total."""
    *rows, total = records(table)
    del total[table.index.name]
    return {key: rows, "total": total}
