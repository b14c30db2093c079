"""Find protocol files: the shipped ones by name, and others in folders or by a pattern."""

import glob
import os
import re
from pathlib import Path

from stimlab.parsing.nodes import SourceLocation, match_name, normalise_name

_PACKAGE = Path(__file__).parents[1]
_SUFFIXES = ".yaml", ".yml"

SHIPPED_FOLDER = (
    _PACKAGE / "shipped" if (_PACKAGE / "shipped").is_dir() else _PACKAGE.parent / "protocols"
)
"""The folder of the shipped protocols: inside the package in a wheel, beside it in a checkout."""


def shipped_protocols() -> dict[str, Path]:
    """Return the shipped protocols, and the folders of them, by name. The top level comes first."""
    paths = sorted(
        SHIPPED_FOLDER.rglob("*"), key=lambda path: (path.parent != SHIPPED_FOLDER, path)
    )
    return {path.stem: path for path in paths if path.suffix in _SUFFIXES or path.is_dir()}


def describe_shipped(path: Path) -> str:
    """Return one line about a shipped protocol (its opening comment), or about a shipped folder."""
    if path.is_dir():
        return f"All {len(protocol_files_in(path))} protocols of the folder, listed below."
    first_line = path.read_text("utf-8").partition("\n")[0]
    return first_line.lstrip("# ")


def find_shipped(name: str) -> Path | None:
    """Return the shipped protocol or folder that a name stands for, or None if there is none.

    The name may include its folder, as in `paper/fig10-…`. For a protocol in such a folder, the
    part before the first dash is enough, as in `fig11`, if no other name starts with it.
    """
    by_name = shipped_protocols()
    by_relative_path = {
        path.relative_to(SHIPPED_FOLDER).with_suffix("").as_posix(): path
        for path in by_name.values()
    }
    candidates = by_name | by_relative_path
    full_name = match_name(name, candidates)
    if full_name:
        return candidates[full_name]
    same_prefix = [
        path
        for stem, path in by_name.items()
        if normalise_name(stem.split("-")[0]) == normalise_name(name)
    ]
    if len(same_prefix) == 1 and same_prefix[0].parent != SHIPPED_FOLDER:
        return same_prefix[0]
    return None


def find_yaml_file(path: Path) -> Path | None:
    """Return the file at `path`, or else at `path` with .yaml or .yml added, or else None."""
    for candidate in path, *(Path(f"{path}{suffix}") for suffix in _SUFFIXES):
        if os.path.isfile(candidate):  # noqa: PTH113 - unlike pathlib's, it never raises
            return candidate
    return None


def protocol_files_in(folder: Path) -> list[Path]:
    """Return the YAML files directly in a folder, sorted, without hidden ones.

    The list is empty if the path is not a folder that can be read.
    """
    try:
        paths = sorted(folder.iterdir())
    except (OSError, ValueError):
        return []
    return [
        path for path in paths if path.suffix.lower() in _SUFFIXES and not path.name.startswith(".")
    ]


def expand_wildcards(name: str) -> list[str]:
    """Expand a pattern such as *.yaml, which Windows's shells leave to the program.

    A name that is no pattern, is itself a file's, or matches nothing is returned alone in the list.
    """
    has_wildcard = re.search(r"[*?]", name)
    if not has_wildcard or os.path.exists(name):  # noqa: PTH110 - unlike pathlib's, it never raises
        return [name]
    pattern = str(SourceLocation("").resolve_path(name))
    return sorted(glob.glob(pattern)) or [name]  # noqa: PTH207
