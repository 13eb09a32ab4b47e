"""Stage 1: from a file or stream to bytes, and from bytes to text."""

from __future__ import annotations

import codecs
import re
import sys
from pathlib import Path
from typing import Any

from ..errors import ReserveError, listed
from .samples import SAMPLES

MAX_BYTES = 2_000_000_000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def load(source: Any) -> tuple[str, bytes]:
    """Return the name and the content of a path, an open file, or "-" for standard input."""
    if isinstance(source, str) and source == "-":
        name, data = "standard input", sys.stdin.buffer.read(MAX_BYTES + 1)
    elif hasattr(source, "read"):
        name, data = Path(str(getattr(source, "name", "stream"))).name, source.read()
    else:
        try:
            path = Path(source).expanduser()
            name = path.name
            _check_size(name, path.stat().st_size)
            data = path.read_bytes()
        except FileNotFoundError:
            raise ReserveError(
                f"There is no file {source}. Check the path, or try a sample: {listed(SAMPLES, 9)}."
            ) from None
        except (OSError, TypeError, ValueError) as error:
            reason = getattr(error, "strerror", "it is not a path, a stream or a DataFrame")
            raise ReserveError(f"{source!s:.80} cannot be read: {reason}. Name a file.") from None
    _check_size(name, len(data))
    if not data or data.isspace():
        raise ReserveError(f"{name} is empty. Check that it was saved or exported in full.")
    return name, data.encode() if isinstance(data, str) else data


def _check_size(name: str, size: int) -> None:
    if size > MAX_BYTES:
        raise ReserveError(f"{name} is over {MAX_BYTES / 1e9:g} GB. Sum it by month, or split it.")


def to_text(data: bytes, encoding: str | None = None) -> str:
    """Decode a text file, and end its lines with a line feed."""
    encoding = encoding or _guess(data)
    try:
        text = data.decode(encoding)
    except (LookupError, UnicodeError):
        raise ReserveError(
            f"The file cannot be read as {encoding} text. It may be cut short or not be text; if "
            "it is whole, name its encoding with --encoding, such as utf-8 or cp1252."
        ) from None
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    if "\0" in text or len(re.findall(r"[\x01-\x08\x0e-\x1a\x1c-\x1f]", text[:4000])) > 8:
        raise ReserveError(
            "The file is binary, and not a workbook or Parquet file. Save it as CSV or xlsx."
        )
    if re.search(r"<(html|table|\?xml)[ >]", text[:300].lower().lstrip()[:12]):
        raise ReserveError("The file is a web page or XML. Open it, and save it as xlsx or CSV.")
    if "\r" not in text:
        return text
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _guess(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:4000]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.6 * len(high_bytes):
            return encoding
    if data.isascii() or _decodes(data, "utf-8"):
        return "utf-8"
    # Western European text has its accents one at a time, which guessers often misjudge.
    if not re.search(rb"[\x80-\xff]{4}", data[:200_000]) and _decodes(data, "cp1252"):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(data[:200_000].rsplit(b"\n", 1)[0]).best()
    return best.encoding if best else "latin-1"


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True
