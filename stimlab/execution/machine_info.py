"""This process's software and hardware, as provenance records them."""

import platform
import sys
from typing import Any

from stimlab.execution.resource_limits import cores
from stimlab.version import __version__


def versions() -> dict[str, str]:
    """Of the libraries that have been used."""
    found = {"stimlab": __version__, "python": platform.python_version()}
    for name in "numpy", "numba", "llvmlite", "scipy":
        # One that another thread is still importing has no version yet.
        if version := getattr(sys.modules.get(name), "__version__", None):
            found[name] = version
    return found


def hardware() -> dict[str, Any]:
    return {
        "system": f"{platform.system()} {platform.release()}",
        "processor": platform.machine(),
        "cores": cores(),
    }


def processor() -> dict[str, str]:
    """What the kernels run on. This loads numba, so ask only where tasks run."""
    from llvmlite.binding import get_host_cpu_name

    from stimlab.codegen.fused_multiply_add import arithmetic

    return {"cpu": get_host_cpu_name(), "arithmetic": arithmetic()}
