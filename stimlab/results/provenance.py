"""Where a result came from."""

from datetime import UTC, datetime
from typing import Any

from stimlab.execution import machine_info
from stimlab.execution.worker_pools import Pool
from stimlab.protocol.resolved_protocol import Protocol
from stimlab.version import __version__, code_version


def provenance(protocol: Protocol, pool: Pool, seconds: float, resumed: bool) -> dict[str, Any]:
    """`versions` and `machine` describe this process, and `workers` those that ran its tasks."""
    return {
        "seed": protocol.settings["seed"],
        "protocol_digest": protocol.digest,
        "engine": code_version(),
        "versions": machine_info.versions(),
        "machine": machine_info.hardware(),
        "ran_on": pool.name,
        "workers": pool.workers(),
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "seconds": round(seconds, 3),
        "resumed": resumed,
    }


def made_here(origin: dict[str, Any]) -> bool:
    """Whether a result with this provenance came from the code that is running now."""
    versions = origin.get("versions")
    ours = isinstance(versions, dict) and versions.get("stimlab") == __version__
    return ours and origin.get("engine") == code_version()
