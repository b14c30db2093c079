"""Read a text file however it was saved, and undo what pasting from a page or a PDF does to it."""

import codecs
import re
from pathlib import Path
from typing import NamedTuple, TextIO

from stimlab.errors import InputError
from stimlab.parsing.input_limits import FILE_BYTES

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u202a-\u202e\u2060\u2066-\u2069\ufeff\x1a\x0c]")
_SPACE = re.compile("[\u00a0\u2000-\u200a\u202f\u205f\u3000]")
_NEWLINE = re.compile("\r*\n|[\r\x0b\x85\u2028\u2029]")


class Text(NamedTuple):
    lines: list[str]
    guessed: bool = False
    """Whether the file was in some legacy code page, so that only its ASCII is certain."""


def clean(text: str) -> list[str]:
    """Split into lines, with plain spaces and without invisible characters."""
    return _NEWLINE.split(_SPACE.sub(" ", _INVISIBLE.sub("", text)))


def read(path: Path, most_bytes: int = FILE_BYTES) -> Text:
    raw = _bytes(path, most_bytes + 1)
    if len(raw) > most_bytes:
        limit = f"{most_bytes >> 20} MiB"
        raise InputError(f"{path} is larger than the limit of {limit}. Is it the right file?")
    return _decoded(path, raw)


def read_head(path: Path, size: int) -> list[str]:
    """The whole lines among its first characters."""
    with opened(path) as file:
        return clean("".join(file.readlines(size)))


def opened(path: Path) -> TextIO:
    """For a file too long to read at once."""
    raw = _bytes(path, 1 << 16)
    text = _decoded(path, raw[: raw.rfind(b"\n") + 1] if _encoding(raw) == "utf-8" else b"")
    return path.open(encoding="cp1252" if text.guessed else _encoding(raw), errors="replace")


def _bytes(path: Path, most: int) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file in it.")
        with path.open("rb") as file:
            return file.read(most)
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the path.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be read: {reason}.") from None


def _decoded(path: Path, raw: bytes) -> Text:
    guessed = False
    try:
        text = raw.decode(_encoding(raw))
    except UnicodeDecodeError:
        text = raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
        guessed = True
    text = text.rstrip("\0")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as plain text, in UTF-8.")
    return Text(clean(text), guessed)


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    for half, encoding in (raw[1::2], "utf-16-le"), (raw[::2], "utf-16-be"):
        if half.count(0) > len(raw) / 4:
            return encoding
    return "utf-8"
