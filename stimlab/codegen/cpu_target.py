"""The CPU that code is compiled for, and the folder in which the compiled code is cached."""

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
def cpu_and_features() -> tuple[str, str]:
    """Return the name of the CPU to compile for, and its features, such as "+avx2,+fma".

    They are this machine's, unless NUMBA_CPU_NAME or NUMBA_CPU_FEATURES is set.
    """
    _, cpu, features = cpu_target.target_context.codegen().magic_tuple()
    return cpu, features


def has_wide_registers() -> bool:
    """Return whether one register of the CPU holds eight doubles, as with AVX-512.

    A kernel may arrange its work differently on such a CPU, but must give the same numbers.
    """
    _, features = cpu_and_features()
    return "+avx512f" in features.split(",")


@cache
def cache_folder_name() -> str:
    """Return a folder name that changes with anything that compiled code depends on.

    That is the operating system, the CPU, the version of numba, and stimlab's own source.
    """
    system, cpu, features = cpu_target.target_context.codegen().magic_tuple()
    machine = hashlib.sha256(f"{system} {cpu} {features}".encode()).hexdigest()[:8]
    sources = source_digest(*COMPILED_SOURCES)
    return re.sub(r"[^\w.-]", "_", f"{cpu}-{machine}-numba{numba.__version__}-{sources}")


def user_cache_folder() -> Path:
    """Return the folder for compiled code in the user's cache. It may not exist yet.

    Raises:
        RuntimeError: The user has no home folder, and no environment variable names a cache.
    """
    chosen_root = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    if chosen_root:
        return Path(chosen_root, "stimlab", cache_folder_name())
    return platformdirs.user_cache_path("stimlab", appauthor=False) / cache_folder_name()
