"""Stage 1: from a file or stream to bytes, and from bytes to text."""

from __future__ import annotations

import codecs
import re
import sys
from pathlib import Path
from typing import Any

from ..errors import ReserveError, listed
from .samples import SAMPLES
from .write import expanded, printable

MAX_BYTES = 2_000_000_000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# The accented letters of each language that a code page serves, the likelier page first.
_ALPHABETS = {
    "cp1252": (
        "äöüßé", "àâçèéêëîïôùûœ", "áéíñóúü", "àèéìòù", "àáâãçéêíóôõú", "åäöé", "æøåé", "áðéíóúýþæö"
    ),
    "cp1250": ("ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "áéíóöőúüű", "čćđšž", "ăâîşţ"),
}  # fmt: skip
# Signs inside a word, and accents where no Western language has them, betray the wrong page.
_NOT_WESTERN = re.compile(r"[^\W\d][¹³¿¥¾][a-z]|[a-z][¹¥]|£[a-zó]{2}|[ìò][a-z]|\bè[a-z]|\bœ[^iu]")


def load(source: Any) -> tuple[str, bytes]:
    """Return the name and the content of a path, an open file, or "-" for standard input."""
    if isinstance(source, str) and source == "-":
        name, data = "standard input", sys.stdin.buffer.read(MAX_BYTES + 1)
    elif hasattr(source, "read"):
        name, data = Path(str(getattr(source, "name", "stream"))).name, source.read()
    else:
        try:
            path = Path(expanded(source))
            name = path.name
            _check_size(name, path.stat().st_size)
            data = path.read_bytes()
        except FileNotFoundError:
            raise ReserveError(
                f"There is no file {source}. Check the path, or try a sample: {listed(SAMPLES, 9)}."
            ) from None
        except ReserveError:
            raise
        except (OSError, TypeError, ValueError) as error:
            reason = getattr(error, "strerror", "it is not a path, a stream or a DataFrame")
            raise ReserveError(f"{source!s:.80} cannot be read: {reason}. Name a file.") from None
    name = printable(name)
    _check_size(name, len(data))
    if name.startswith("~$") and len(data) < 1000:
        raise ReserveError(f"{name} is the lock file of an open workbook. Name {name[2:]} itself.")
    if not data or data.isspace():
        raise ReserveError(f"{name} is empty. Check that it was saved or exported in full.")
    return name, data.encode() if isinstance(data, str) else data


def _check_size(name: str, size: int) -> None:
    if size > MAX_BYTES:
        raise ReserveError(f"{name} is over {MAX_BYTES / 1e9:g} GB. Sum it by month, or split it.")


def damaged(name: str, kind: str, error: BaseException) -> ReserveError:
    """Say that a file cannot be opened."""
    return ReserveError(
        f"{name} is not a readable {kind} ({error}). It may be truncated, damaged or protected by "
        "a password: save a fresh copy."
    )


def to_text(data: bytes, encoding: str | None = None) -> tuple[str, str | None]:
    """Return a file's text, with line feeds for line ends, and its encoding if that is a guess."""
    evident = encoding or _evident_encoding(data)
    encoding = evident or _guess(data[:200_000], data)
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
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text, None if evident else encoding


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:4000]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.6 * len(high_bytes):
            return encoding
    return "utf-8" if data.isascii() or _decodes(data, "utf-8") else None


def _guess(head: bytes, data: bytes) -> str:
    """Choose a legacy code page. General guessers misjudge a few labels among many numbers."""
    if head.isascii():  # look where the accents are
        head = b"\n".join(re.findall(rb"[^\n\x80-\xff]{0,40}[\x80-\xff][^\n]{0,80}", data)[:2000])
    words = re.findall(rb"[A-Za-z\xc0-\xff]*[\xc0-\xff][A-Za-z\xc0-\xff]*", head)
    foreign = [word for word in words if len(word) > 1 and min(word) >= 0xC0]
    if len(foreign) > len(words) / 2 and _decodes(data, "cp1251"):
        text = head.decode("cp1251")
        letters = re.findall("[а-я]", text.lower())
        vowels = sum(letter in "аеиоуыэюя" for letter in letters) / len(letters)
        if vowels > 0.25 and not re.search("[а-я][А-Я]", text):
            return "cp1251"
    elif not re.search(rb"[\x80-\xff]{5}", head):
        for encoding, alphabets in _ALPHABETS.items():
            if _decodes(data, encoding) and not _NOT_WESTERN.search(text := head.decode(encoding)):
                accented = {x for x in text.lower() if x.isalpha() and x > "¿"}
                if any(accented <= set(alphabet) for alphabet in alphabets):
                    return encoding
    if not re.search(rb"[\x80-\xff]{4}", head) and _decodes(data, "cp1252"):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(head.rsplit(b"\n", 1)[0]).best()
    return best.encoding if best else "latin-1"


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True
