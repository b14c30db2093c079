"""stimlab: a stimulus-response laboratory for noisy map neurons and their mean-field models.

    result = stimlab.run("prc-bursting", trials=200)
    result.data["shift"]
    result.plot()
    result.save("out")
    stimlab.load("out")

The names in `__all__` are the public interface. Everything else may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from stimlab.errors import InputError, NoResultError, StimlabError
from stimlab.version import __version__

if TYPE_CHECKING:
    from stimlab.api import Battery, Comparison, Result, compare, load, run

__all__ = [
    "Battery",
    "Comparison",
    "InputError",
    "NoResultError",
    "Result",
    "StimlabError",
    "__version__",
    "compare",
    "load",
    "run",
]


def __getattr__(name: str) -> Any:
    """Import a public name from `stimlab.api` on first use, so that the command starts quickly."""
    if name in __all__:
        return getattr(import_module("stimlab.api"), name)
    raise AttributeError(f"module 'stimlab' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
