"""End a command that cannot go on with one line on standard error, and no traceback."""

from __future__ import annotations

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ..errors import ReserveError
from ..io.write import printable

_REFUSED, _INTERRUPTED = 2, 130  # exit statuses
_NO_MEMORY = (
    "There is not enough memory. Use fewer draws (--sims), a coarser --grain or a smaller file."
)
# How a lack of memory shows when a library is loaded or a thread is started.
_MEMORY_SIGNS = ("failed to map segment", "allocate memory", "can't start new thread", "bad_alloc")


def say(text: str) -> None:
    """Print a line on standard error, if that is open."""
    if sys.stderr is not None:
        with suppress(OSError):
            print(printable(text), file=sys.stderr)


@contextmanager
def one_line_failures() -> Iterator[None]:
    """Turn what a user or the machine can cause into a line and an exit status. Bugs stay loud."""
    try:
        yield
    except KeyboardInterrupt:
        say("Interrupted.")
        raise SystemExit(_INTERRUPTED) from None
    except Exception as error:
        if (reason := _reason(error)) is None:
            raise
        say(f"Error: {reason}")
        _abandon_broken_output()
        raise SystemExit(_REFUSED) from None


def _reason(error: BaseException) -> str | None:
    if isinstance(error, ReserveError):
        return str(error)
    if isinstance(error, MemoryError) or any(sign in str(error) for sign in _MEMORY_SIGNS):
        return _NO_MEMORY
    if isinstance(error, OSError) and error.errno:
        # Reading and writing files raise ReserveError, which leaves the standard streams.
        if error.filename is None and error.errno in (errno.EPIPE, errno.ENOSPC, errno.EBADF):
            return (
                f"Standard output cannot be written: {error.strerror}. Pass -o and a file's name."
            )
        return f"{error.strerror}: {error.filename}." if error.filename else f"{error.strerror}."
    return _reason(error.__cause__) if error.__cause__ else None


def _abandon_broken_output() -> None:
    """Keep Python from failing again, as it exits, on output that could not be written."""
    try:
        if sys.stdout is not None:
            sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
