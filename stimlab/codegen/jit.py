"""Compile kernels with numba."""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba

from stimlab.errors import InputError

F = TypeVar("F", bound=Callable[..., Any])

# No fast-math: it would hide NaN from the divergence test and let sums be reordered.
# No runtime (`_nrt`): kernels never allocate, so arrays need no reference counts.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def inlined(function: F) -> F:
    """Mark a function that only compiled code calls."""
    return cast(F, _dispatcher(function, forceinline=True, no_cpython_wrapper=True))


def subroutine(function: F) -> F:
    """Mark a helper that is too long to copy into each place that calls it."""
    # Left unsaid, `forceinline` would be inherited from a helper that calls it.
    return cast(F, _dispatcher(function, forceinline=False, no_cpython_wrapper=True))


def kernel(function: F) -> F:
    """Mark a function that Python calls: serial, cached, and run without the GIL."""
    dispatcher = _dispatcher(function, nogil=True)
    try:
        from stimlab.codegen.kernel_cache import KernelCache

        dispatcher._cache = KernelCache(function)
    except OSError:
        _note_uncached("no cache folder can be written (NUMBA_CACHE_DIR names one)")
    except Exception:  # The cache rests on private classes, which any numba may change.
        _note_uncached(f"stimlab cannot use the cache of numba {numba.__version__}")
    return cast(F, dispatcher)


def _dispatcher(function: Callable[..., Any], **options: bool) -> Any:
    if numba.config.DISABLE_JIT:
        raise InputError(
            "NUMBA_DISABLE_JIT is set, but stimlab's kernels exist only as compiled code. "
            "Unset it, or set it to 0."
        )
    return numba.njit(**options, **_OPTIONS)(function)


@cache
def _note_uncached(reason: str) -> None:
    logging.getLogger("stimlab").info(f"Every run compiles the kernels, since {reason}.")
