"""Keep compiled kernels on disk, safely. Only this file uses numba's private cache classes.

numba's own cache misses edits to a helper in another file, raises when it cannot write, and lets
different CPUs race for one file name. Here a folder's name covers all that its code depends on,
and a cache that cannot be read or written costs only a compilation.
"""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import caching

from stimlab.codegen.cpu_target import folder_name, users_folder


@cache
def _announce() -> None:
    logging.getLogger("stimlab").info("Compiling the kernels; later runs start at once.")


# Before numba 0.62, its name began with an underscore.
_InTree: Any = getattr(caching, "InTreeCacheLocator", None) or caching._InTreeCacheLocator


class _Locator(_InTree):
    """Our folder in the user's cache or, where that cannot be written, beside the sources."""

    def __init__(self, function: Callable[..., Any], file: str) -> None:
        super().__init__(function, file)
        beside_sources = Path(super().get_cache_path(), folder_name())
        try:
            self._folder = users_folder() / self.get_suitable_cache_subpath(file)
            self.ensure_cache_path()
        except (OSError, RuntimeError):  # The second is for a user without a home folder.
            self._folder = beside_sources
            self.ensure_cache_path()

    def get_cache_path(self) -> str:
        return str(self._folder)


class _Storage(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)


class KernelCache(caching.FunctionCache):
    """Raises OSError if there is nowhere to write."""

    _impl_class = _Storage

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        if folder_name() not in self.cache_path:
            raise RuntimeError("numba chose a folder that other CPUs may share")

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # The base class first imports numba's whole compiler, which loading does not need.
        with suppress(Exception):  # A damaged file can raise anything while it is unpickled.
            compiled = self._load_overload(sig, target_context)
            # Two runs that compile for different argument types can race for one file, too.
            if compiled is not None and compiled.signature.args == tuple(sig):
                return compiled
        _announce()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:  # A full disk or a damaged index: start the index afresh if we can.
            with suppress(Exception):
                self.flush()
