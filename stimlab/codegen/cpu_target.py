"""What code is compiled for, and the folder that keeps it, whose name covers all it depends on."""

import hashlib
import os
import re
from functools import cache
from pathlib import Path

import numba
import platformdirs
from numba.core.registry import cpu_target

from stimlab.version import COMPILED_SOURCES, source_digest


@cache
def target() -> tuple[str, str]:
    """The CPU and its features: this one's, unless NUMBA_CPU_NAME or NUMBA_CPU_FEATURES is set."""
    _, cpu, features = cpu_target.target_context.codegen().magic_tuple()
    return cpu, features


def has_wide_registers() -> bool:
    """Whether one holds eight doubles. Kernels may then work in another order, but must give the
    same numbers."""
    return "+avx512f" in target()[1].split(",")


@cache
def folder_name() -> str:
    system, cpu, features = cpu_target.target_context.codegen().magic_tuple()
    machine = hashlib.sha256(f"{system} {cpu} {features}".encode()).hexdigest()[:8]
    sources = source_digest(*COMPILED_SOURCES)
    return re.sub(r"[^\w.-]", "_", f"{cpu}-{machine}-numba{numba.__version__}-{sources}")


def users_folder() -> Path:
    """Raises RuntimeError for a user without a home folder."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME"):
        return Path(chosen, "stimlab", folder_name())
    return platformdirs.user_cache_path("stimlab", appauthor=False) / folder_name()
