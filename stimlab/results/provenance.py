"""Where a result came from."""

import platform
import sys
from datetime import UTC, datetime
from typing import Any

from stimlab.execution.pools import cores
from stimlab.protocol.spec import Protocol
from stimlab.version import __version__, engine


def provenance(protocol: Protocol, pool: str, seconds: float, resumed: bool) -> dict[str, Any]:
    used = [name for name in ("numpy", "numba", "llvmlite", "scipy") if name in sys.modules]
    return {
        "seed": protocol.settings["seed"],
        "protocol_digest": protocol.digest,
        "engine": engine(),
        "versions": {
            "stimlab": __version__,
            "python": platform.python_version(),
            **{name: sys.modules[name].__version__ for name in used},
        },
        "machine": {
            "system": f"{platform.system()} {platform.release()}",
            "processor": platform.machine(),
            "cores": cores(),
        },
        "ran_on": pool,
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "seconds": round(seconds, 3),
        "resumed": resumed,
    }


def made_here(origin: dict[str, Any]) -> bool:
    """Whether a result with this provenance came from the code that is running now."""
    versions = origin.get("versions")
    ours = isinstance(versions, dict) and versions.get("stimlab") == __version__
    return ours and origin.get("engine") == engine()
