"""Three decorators that compile a function with numba.

Use `kernel` for a function that Python calls. Use `inlined` or `subroutine` for one that only
compiled code calls. None of them may allocate arrays: the caller passes in any working space.
"""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba

from stimlab.errors import InputError

F = TypeVar("F", bound=Callable[..., Any])

# Fast-math stays off: it would hide NaN from the test for divergence, and let sums be reordered.
_NUMBA_OPTIONS = {
    "error_model": "numpy",  # A division by zero gives inf or NaN, and raises nothing.
    "_nrt": False,  # Kernels never allocate, so arrays need no reference counts.
    "no_cfunc_wrapper": True,  # Nothing calls them from C.
}


def inlined(function: F) -> F:
    """Compile a function into each place where compiled code calls it. Python cannot call it."""
    return cast(F, _compile_lazily(function, forceinline=True, no_cpython_wrapper=True))


def subroutine(function: F) -> F:
    """Compile a function that is too long to copy into each caller. Python cannot call it."""
    # Unless it is given here, `forceinline` is inherited from an inlined caller.
    return cast(F, _compile_lazily(function, forceinline=False, no_cpython_wrapper=True))


def kernel(function: F) -> F:
    """Compile a function that Python calls, and cache its machine code on disk.

    It runs on one thread and releases the GIL, so several threads can run kernels at once.
    """
    dispatcher = _compile_lazily(function, nogil=True)
    try:
        from stimlab.codegen.kernel_cache import KernelCache

        dispatcher._cache = KernelCache(function)
    except OSError:
        _log_once(
            "Every run compiles the kernels again, since no cache folder can be written. "
            "Set NUMBA_CACHE_DIR to a folder that you can write to."
        )
    except Exception:  # The cache relies on private classes, which any numba release may change.
        _log_once(
            "Every run compiles the kernels again, since stimlab cannot use the cache of numba "
            f"{numba.__version__}. This slows the start, but changes no result."
        )
    return cast(F, dispatcher)


def _compile_lazily(function: Callable[..., Any], **options: bool) -> Any:
    """Return numba's dispatcher for the function, which compiles it at its first call."""
    if numba.config.DISABLE_JIT:
        raise InputError(
            "NUMBA_DISABLE_JIT is set, but stimlab's simulations run only as compiled code. "
            "Unset it, or set it to 0."
        )
    return numba.njit(**options, **_NUMBA_OPTIONS)(function)


@cache
def _log_once(message: str) -> None:
    logging.getLogger("stimlab").info(message)
