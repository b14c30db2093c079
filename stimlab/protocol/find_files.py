"""Find protocol files: the shipped ones by name, and others in folders or by a pattern."""

import glob
import os
import re
from pathlib import Path

from stimlab.parsing.nodes import SourceLocation, match_name, normalise_name

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the protocols inside the package; a checkout has them beside it.
SHIPPED = _PACKAGE / "shipped" if (_PACKAGE / "shipped").is_dir() else _PACKAGE.parent / "protocols"
SUFFIXES = ".yaml", ".yml"


def shipped() -> dict[str, Path]:
    """The shipped protocols, and folders of them, by name."""
    found = sorted(SHIPPED.rglob("*"), key=lambda path: (path.parent != SHIPPED, path))
    return {p.stem: p for p in found if p.suffix in SUFFIXES or p.is_dir()}


def describe(path: Path) -> str:
    """A shipped protocol's opening comment, or what a shipped folder holds."""
    if path.is_dir():
        return f"All {len(members(path))} protocols of the folder, listed below."
    return path.read_text("utf-8").partition("\n")[0].lstrip("# ")


def find_shipped(name: str) -> Path | None:
    """By its name, its place (`paper/fig10-…`), or a start such as `fig11` that only it has."""
    known = shipped()
    places = {path.relative_to(SHIPPED).with_suffix("").as_posix(): path for path in known.values()}
    if word := match_name(name, known | places):
        return (known | places)[word]
    started = [
        path
        for stem, path in known.items()
        if normalise_name(stem.split("-")[0]) == normalise_name(name)
    ]
    return started[0] if len(started) == 1 and started[0].parent != SHIPPED else None


def file_near(path: Path) -> Path | None:
    """The file of this name, with or without its suffix."""
    near = [path, *(Path(f"{path}{suffix}") for suffix in SUFFIXES)]
    return next((file for file in near if os.path.isfile(file)), None)  # noqa: PTH113 - never raises


def members(folder: Path) -> list[Path]:
    """The protocol files directly in a folder, by name."""
    try:
        files = sorted(folder.iterdir())
    except (OSError, ValueError):
        return []
    return [f for f in files if f.suffix.lower() in SUFFIXES and not f.name.startswith(".")]


def matching(name: str) -> list[str]:
    """The files that a pattern such as *.yaml stands for, which Windows's shells leave to us."""
    if re.search(r"[*?]", name) and not os.path.exists(name):  # noqa: PTH110 - never raises
        return sorted(glob.glob(str(SourceLocation("").path(name)))) or [name]  # noqa: PTH207
    return [name]
