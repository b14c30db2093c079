"""Compile kernels with numba, and cache them safely.

numba's own cache misses edits to a helper in another file, and raises when it cannot write.
Here the cache folder is named after a digest of all kernel sources, and a cache that cannot be
read or written costs only a compilation.
"""

import logging
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

from stimlab.version import source_digest

F = TypeVar("F", bound=Callable[..., Any])

# No fast-math: it would hide NaN from the divergence test and let sums be reordered.
# No runtime (`_nrt`): kernels never allocate, so arrays need no reference counts.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def helper(function: F) -> F:
    """Mark a function that only compiled code calls."""
    return cast(F, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def kernel(function: F) -> F:
    """Mark a function that Python calls: serial, cached, and run without the GIL."""
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _folder()
    try:
        with suppress(RuntimeError):  # Nowhere to write: compile on every run.
            dispatcher._cache = _ForgivingCache(function)
    finally:
        numba.config.CACHE_DIR = theirs
    return cast(F, dispatcher)


@cache
def _folder() -> str:
    base = (
        os.environ.get("NUMBA_CACHE_DIR")
        or os.environ.get("XDG_CACHE_HOME")
        or os.path.expanduser("~/.cache")  # noqa: PTH111 - pathlib raises without a home
    )
    return str(Path(base, "stimlab", _digest()))


@cache
def _digest() -> str:
    return source_digest("jit.py", "models", "analysis")


@cache
def _announce() -> None:
    logging.getLogger("stimlab").info("Compiling the kernels; later runs start at once.")


class _ForgivingCache(FunctionCache):
    def _index_key(self, sig: Any, codegen: Any) -> Any:
        # numba falls back on folders of its own when ours is read-only.
        return (*super()._index_key(sig, codegen), _digest())

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # The base class first imports numba's whole compiler, which loading does not need.
        with suppress(Exception):  # A damaged file can raise anything while it is unpickled.
            if (compiled := self._load_overload(sig, target_context)) is not None:
                return compiled
        _announce()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:  # A full disk or a damaged index: start the index afresh if we can.
            with suppress(OSError):
                self.flush()
