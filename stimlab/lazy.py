"""NumPy, imported on first use, so that `--help` and `--dry-run` never wait for it.

Use `from stimlab.lazy import Array, np` in any module that those two import. `Array` is the type of
a NumPy array, for annotations.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any


class _LazyModule:
    """Stands in for a module, and imports it when one of its attributes is first used."""

    def __init__(self, module_name: str) -> None:
        self._module_name = module_name

    def __getattr__(self, name: str) -> Any:
        value = getattr(import_module(self._module_name), name)
        setattr(self, name, value)  # Later uses find it directly, without calling this method.
        return value


if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    Array = NDArray[Any]
else:
    np = _LazyModule("numpy")
    Array = Any

__all__ = ["Array", "np"]
