"""What identifies this stimlab: its version, and a digest of the code that computes."""

import hashlib
from functools import cache
from pathlib import Path

__version__ = "1.1.0"

_ROOT = Path(__file__).parent
_SOURCES = ".py", ".yaml"


def source_digest(*parts: str) -> str:
    """Hash the named modules and sub-packages, whatever their line endings or location."""
    digest = hashlib.sha256()
    for part in parts:
        place = _ROOT / part
        files = sorted(place.rglob("*")) if place.is_dir() else [place]
        for file in (file for file in files if file.suffix in _SOURCES):
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


@cache
def engine() -> str:
    """Name the code behind every number. Work from another engine is never reused."""
    parts = ["kernels", "neurons", "models", "analysis", "methods", "recordings", "experiments"]
    parts += ["protocol", "stimuli.py", "table.py"]
    parts += ["execution/plan.py", "execution/patches.py"]  # A journal knows tasks by their order.
    return f"{__version__}+{source_digest(*parts)}"
