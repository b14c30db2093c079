"""Cache compiled kernels on disk. Only this file uses numba's private cache classes.

numba's own cache misses edits to an inlined function in another file, raises an error when it
cannot write, and lets different CPUs race for one file name. Here the folder's name covers all
that the code depends on, and a cache that cannot be read or written costs only a compilation.
"""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import caching

from stimlab.codegen.cpu_target import cache_folder_name, user_cache_folder


@cache
def _announce_compiling_once() -> None:
    logging.getLogger("stimlab").info("Compiling the kernels; later runs start at once.")


# Before numba 0.62, the name of this class began with an underscore.
_InTreeLocator: Any = getattr(caching, "InTreeCacheLocator", None) or caching._InTreeCacheLocator


class _FolderLocator(_InTreeLocator):
    """Choose a kernel's folder: in the user's cache or, failing that, beside the source file."""

    def __init__(self, function: Callable[..., Any], file: str) -> None:
        super().__init__(function, file)
        beside_sources = Path(super().get_cache_path(), cache_folder_name())
        try:
            self._folder = user_cache_folder() / self.get_suitable_cache_subpath(file)
            self.ensure_cache_path()
        except (OSError, RuntimeError):  # RuntimeError means that the user has no home folder.
            self._folder = beside_sources
            self.ensure_cache_path()

    def get_cache_path(self) -> str:
        return str(self._folder)


class _KernelStorage(caching.CompileResultCacheImpl):
    """Store compiled functions as numba does, but in the folder that `_FolderLocator` chooses."""

    _locator_classes = (_FolderLocator,)


class KernelCache(caching.FunctionCache):
    """The disk cache of one kernel. Once it is made, loading and saving never raise an error.

    Raises:
        OSError: No folder can be written.
        RuntimeError: numba ignored our choice of folder.
    """

    _impl_class = _KernelStorage

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        if cache_folder_name() not in self.cache_path:
            raise RuntimeError("numba chose a cache folder that other CPUs may share")

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return the cached code for the argument types `sig`, or None if it must be compiled."""
        # The base class's method first imports numba's whole compiler, which loading does not need.
        with suppress(Exception):  # A damaged file can raise anything while it is unpickled.
            compiled = self._load_overload(sig, target_context)
            # Two runs that compile for different argument types can race for one file name.
            if compiled is not None and compiled.signature.args == tuple(sig):
                return compiled
        _announce_compiling_once()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        """Save the compiled code for the argument types `sig`, if that is possible."""
        try:
            super().save_overload(sig, data)
        except Exception:  # A full disk or a damaged index: start the index afresh if we can.
            with suppress(Exception):
                self.flush()
