"""Names that are safe on any file system, and files that appear whole or not at all."""

import os
import re
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

PART = ".part"
_WINDOWS_DEVICE = re.compile(r"^(con|prn|aux|nul|com[\d¹²³]|lpt[\d¹²³])(?=\.|$)", re.I)


def slug(name: str) -> str:
    """A name as one harmless path component."""
    text = re.sub(r"[^\w.+=-]+", "-", unicodedata.normalize("NFC", name))
    text = text.encode()[:100].decode(errors="ignore").strip(".-=+") or "result"
    return _WINDOWS_DEVICE.sub(r"\1_", text)  # Windows reads con.txt, too, as a device.


def default_folder(name: str, digest: str) -> Path:
    return Path("stimlab-results", f"{slug(name)}-{digest[:8]}")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that becomes `path` in one move, if the block succeeds."""
    part = path.with_name(f".{path.name}{PART}")
    try:
        yield part
        with part.open("rb+") as file:
            os.fsync(file.fileno())
        part.replace(path)
    finally:
        part.unlink(missing_ok=True)


def write_text(path: Path, write: Callable[[TextIO], Any]) -> None:
    with replacing(path) as part, part.open("w", encoding="utf-8", newline="") as file:
        write(file)
