"""File names that are safe on any file system, and files that appear whole or not at all."""

import os
import re
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

_SCRATCH_SUFFIX = ".part"
# Well below the usual limit of 255, which leaves room for a hash or a number.
_MAX_NAME_BYTES = 100
# Windows takes these names for devices, even with an extension, as in con.txt.
_WINDOWS_DEVICE = re.compile(r"^(con|prn|aux|nul|com[\d¹²³]|lpt[\d¹²³])(?=\.|$)", re.I)


def safe_name(name: str) -> str:
    """Turn any text into one harmless component of a path."""
    text = re.sub(r"[^\w.+=-]+", "-", unicodedata.normalize("NFC", name))
    text = text.encode()[:_MAX_NAME_BYTES].decode(errors="ignore")
    text = text.strip(".-=+") or "result"
    return _WINDOWS_DEVICE.sub(r"\1_", text)


def default_folder(name: str, digest: str) -> Path:
    """Return where a result is saved if no folder is given: `stimlab-results/NAME-HASH`."""
    return Path("stimlab-results", f"{safe_name(name)}-{digest[:8]}")


@contextmanager
def atomic_replace(path: Path) -> Iterator[Path]:
    """Yield a scratch path to write to, which replaces `path` in one move if the block succeeds."""
    scratch = path.with_name(f".{path.name}{_SCRATCH_SUFFIX}")
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def is_scratch_file(name: str) -> bool:
    """Return whether a file name is of the kind that a killed `atomic_replace` leaves behind."""
    return name.startswith(".") and name.endswith(_SCRATCH_SUFFIX)


def write_text_atomically(path: Path, write: Callable[[TextIO], Any]) -> None:
    """Create or replace a UTF-8 file with what `write` puts in the stream that it is given."""
    with atomic_replace(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        write(file)
