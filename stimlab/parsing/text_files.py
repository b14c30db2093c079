"""Read a text file in any common encoding, and undo what pasting from a page or PDF does to it."""

import codecs
import re
from pathlib import Path
from typing import NamedTuple, TextIO

from stimlab.errors import InputError
from stimlab.parsing.input_limits import MAX_FILE_BYTES

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_LEGACY_ENCODING = "cp1252"  # The guess for a file that is not Unicode: Western Windows.
_SAMPLE_BYTES = 1 << 16  # How much of a long file is examined to find its encoding.
_INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u202a-\u202e\u2060\u2066-\u2069\ufeff\x1a\x0c]")
_UNUSUAL_SPACE = re.compile("[\u00a0\u2000-\u200a\u202f\u205f\u3000]")
_NEWLINE = re.compile("\r*\n|[\r\x0b\x85\u2028\u2029]")


class DecodedText(NamedTuple):
    """The decoded content of a text file."""

    lines: list[str]
    """Its lines, without line endings, as `split_clean_lines` returns them."""
    encoding_is_guessed: bool = False
    """Whether the file was in some legacy code page, so that only its ASCII is certain."""


def split_clean_lines(text: str) -> list[str]:
    """Split `text` into lines, making all spaces ordinary and removing invisible characters."""
    visible = _INVISIBLE.sub("", text)
    return _NEWLINE.split(_UNUSUAL_SPACE.sub(" ", visible))


def read(path: Path, max_bytes: int = MAX_FILE_BYTES) -> DecodedText:
    """Read and decode a whole file. Raise `InputError` if it is missing, binary or too large."""
    raw = _read_bytes(path, max_bytes + 1)
    if len(raw) > max_bytes:
        limit = f"{max_bytes >> 20} MiB"
        raise InputError(f"{path} is larger than the limit of {limit}. Is it the right file?")
    return _decode(path, raw)


def read_head(path: Path, size: int) -> list[str]:
    """Return the first lines of a file: as many whole lines as cover `size` characters."""
    with open_text(path) as file:
        return split_clean_lines("".join(file.readlines(size)))


def open_text(path: Path) -> TextIO:
    """Open a file that is too long to read at once, in the encoding that its start suggests."""
    sample = _read_bytes(path, _SAMPLE_BYTES)
    encoding = _detect_encoding(sample)
    if encoding == "utf-8":
        whole_lines = sample[: sample.rfind(b"\n") + 1]  # The sample may end in mid-character.
        if _decode(path, whole_lines).encoding_is_guessed:
            encoding = _LEGACY_ENCODING
    return path.open(encoding=encoding, errors="replace")


def _read_bytes(path: Path, count: int) -> bytes:
    """Return up to `count` bytes from the start of a file, or raise `InputError` saying why not."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file in it.")
        with path.open("rb") as file:
            return file.read(count)
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the path.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be read: {reason}.") from None


def _decode(path: Path, raw: bytes) -> DecodedText:
    """Decode a file's bytes, falling back on the legacy encoding. `path` is for the message."""
    encoding_is_guessed = False
    try:
        text = raw.decode(_detect_encoding(raw))
    except UnicodeDecodeError:
        text = raw.removeprefix(codecs.BOM_UTF8).decode(_LEGACY_ENCODING, "replace")
        encoding_is_guessed = True
    text = text.rstrip("\0")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as plain text, in UTF-8.")
    return DecodedText(split_clean_lines(text), encoding_is_guessed)


def _detect_encoding(raw: bytes) -> str:
    """Return the name of the Unicode encoding that these bytes seem to be in."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero high byte of each ASCII character.
    for high_bytes, encoding in (raw[1::2], "utf-16-le"), (raw[::2], "utf-16-be"):
        if high_bytes.count(0) > len(raw) / 4:
            return encoding
    return "utf-8"
