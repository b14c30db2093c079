"""What identifies this stimlab: its version, and a digest of the code that computes."""

import hashlib
from functools import cache
from pathlib import Path

__version__ = "1.2.0"

_PACKAGE = Path(__file__).parent
_SOURCE_SUFFIXES = ".py", ".yaml"

COMPILED_SOURCES = ("codegen", "neurons", "models", "analysis", "tabular", "recordings")
"""The folders and files that compiled code is made from. An edit to one empties its cache."""

NUMERICAL_SOURCES = (
    *COMPILED_SOURCES,
    "jobs.py",
    "simulation",
    "checks",
    "verdicts",
    "experiments",
    "protocol",
    "parsing",
    "stimuli.py",
    "table.py",
    "status.py",
    "diagnostics.py",
    # Saved progress identifies tasks by their order, which these two decide.
    "execution/job_plan.py",
    "execution/sweep_batches.py",
)
"""The folders and files that can change a number in a result."""


def source_digest(*parts: str) -> str:
    """Hash the named files and folders of the package, whatever their line endings or location.

    Raises:
        FileNotFoundError: A part is missing or holds no source. Hashing it as empty would let
            later edits go unnoticed, so that stale kernels and results were reused.
    """
    digest = hashlib.sha256()
    for part in parts:
        path = _PACKAGE / part
        files = sorted(path.rglob("*")) if path.is_dir() else [path]
        sources = [file for file in files if file.suffix in _SOURCE_SUFFIXES and file.is_file()]
        if not sources:
            raise FileNotFoundError(
                f"stimlab has no source at {path}. Reinstall it; or, if that was moved, "
                "correct the lists in stimlab/version.py."
            )
        for file in sources:
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


@cache
def code_version() -> str:
    """Return the version with a digest of the code that computes, such as `1.1.0+3f2a…`.

    Results and saved progress are reused only if this is the same.
    """
    return f"{__version__}+{source_digest(*NUMERICAL_SOURCES)}"
