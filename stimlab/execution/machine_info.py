"""Describe this process's software and hardware, for the provenance of a result."""

import platform
import sys
from typing import Any

from stimlab.execution import resource_limits
from stimlab.version import __version__


def software_versions() -> dict[str, str]:
    """Return the versions of stimlab, Python, and the numerical libraries that have been loaded."""
    versions = {"stimlab": __version__, "python": platform.python_version()}
    for library in "numpy", "numba", "llvmlite", "scipy":
        # A library that another thread is still importing has no version yet.
        version = getattr(sys.modules.get(library), "__version__", None)
        if version:
            versions[library] = version
    return versions


def hardware() -> dict[str, Any]:
    """Return the operating system, the processor's architecture, and the number of usable cores."""
    return {
        "system": f"{platform.system()} {platform.release()}",
        "processor": platform.machine(),
        "cores": resource_limits.cores(),
    }


def processor() -> dict[str, str]:
    """Return the CPU's model, and whether multiply-add is "fused" or "unfused" in compiled code.

    This loads numba, which is slow, so call it only in a process that runs tasks.
    """
    from llvmlite.binding import get_host_cpu_name

    from stimlab.codegen.fused_multiply_add import multiply_add_mode

    return {"cpu": get_host_cpu_name(), "arithmetic": multiply_add_mode()}
