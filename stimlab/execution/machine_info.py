"""Describe this process's software and hardware, for the provenance of a result."""

import platform
import sys
from functools import cache
from typing import Any, NamedTuple

from stimlab.execution import resource_limits
from stimlab.version import __version__


class Arithmetic(NamedTuple):
    """How a machine's compiled code rounds. One result never mixes two kinds of arithmetic."""

    multiply_add: str
    """Whether a·b + c is "fused", with one rounding, or "unfused"."""
    c_math: str
    """The fingerprint of the C library's maths functions."""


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
    """Return the CPU's model, its multiply-add as `arithmetic`, and the fingerprint `c_math`.

    This loads numba, which is slow, so call it only in a process that runs tasks.
    """
    from llvmlite.binding import get_host_cpu_name

    multiply_add, c_math = arithmetic()
    return {"cpu": get_host_cpu_name(), "arithmetic": multiply_add, "c_math": c_math}


@cache
def arithmetic() -> Arithmetic:
    """Return how compiled code rounds in this process. Like `processor`, this loads numba."""
    from stimlab.codegen.c_math import c_math_fingerprint
    from stimlab.codegen.fused_multiply_add import multiply_add_mode

    return Arithmetic(multiply_add_mode(), c_math_fingerprint())
